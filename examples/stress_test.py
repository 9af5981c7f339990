"""A baseline against a recession: US mortgage delinquency, driven by growth and unemployment.

The macro series are statsmodels' public-domain `macrodata`, which ends in 2009Q3.
"""

import creditbayes as cb

data = cb.read([cb.example("us_mortgages"), cb.example("us_macro")]).sel(period=slice("2009Q3"))
fit = cb.fit(cb.AR1Factor(covariates=["gdp_growth", "unemployment"]), data, seed=1)

scenarios = {
    "baseline": {"gdp_growth": [0, 0.01, 0.02, 0.025], "unemployment": [0.096, 0.094, 0.092, 0.09]},
    "recession": {
        "gdp_growth": [-0.03, -0.04, -0.04, -0.03],
        "unemployment": [0.1, 0.11, 0.12, 0.13],
    },
}
for name, scenario in scenarios.items():
    pds = cb.forecast(fit, 4, scenario=scenario, seed=1)["pooled_rate"].mean("path")
    loss = cb.predict_loss(fit, lgd=0.25, horizon=4, scenario=scenario, seed=1)
    print(f"{name}: point-in-time PD", *(f"{pd:.2%}" for pd in pds.values))
    print(f"  loss in 2010Q3: mean {loss.mean():.2%}, 99.9% {loss.quantile():.2%}")
