"""Forecasts of nine quarters' mean rate, given the macro path that really followed.

Each series is fitted from its start to each year's end from 2000 to 2013.
"""

import numpy as np
import pandas as pd
from histories import SHARED, bundled
from records import Run, show
from scipy import special

import creditbayes as cb
from creditbayes.diagnostics.scoring import score_sample
from creditbayes.inference.result import unpack
from creditbayes.projection.member import hindcast
from creditbayes.runtime.parallel import seed_for

AHEAD = 9
PATHS = 8000
DRIVERS = ["unemployment_pct", "real_gdp", "hpi_case_shiller"]
LEVELS = ["unemployment_pct", "gdp_growth", "hpi_growth"]
MODELS = {
    "MacroFactor": cb.MacroFactor(DRIVERS),
    "AR1Factor with covariates": cb.AR1Factor(covariates=LEVELS),
    "AR1Factor, no macro": cb.AR1Factor(),
}


def economy():
    """The drivers, and the yearly growth of the two indices for the other methods."""
    table = pd.read_csv(SHARED / "us_macro_1959_2023.csv")
    growth = np.log(table[["real_gdp", "hpi_case_shiller"]]).diff(4)
    table[["gdp_growth", "hpi_growth"]] = growth
    return cb.read(table[["period", *dict.fromkeys(DRIVERS + LEVELS)]].dropna())


def by_model(model, data, seed):
    """Paths of the rate in the last nine quarters, and whether the fit converged."""
    fit = unpack(cb.fit(model, data.isel(period=slice(-AHEAD)), seed=seed, progress=False))
    ahead = hindcast(fit.model, fit.draws, fit.data, data)
    shocks = ahead.plain_shocks(PATHS, np.random.default_rng(seed))
    return ahead.paths(fit.draws, shocks).default_rate.reshape(-1, AHEAD), not fit.problems


def by_least_squares(data, rng, *, lagged):
    """On the probit, with the coefficients' sampling error. With `lagged`, on seasons too."""
    table = data[["default_rate", *LEVELS]].to_dataframe().dropna()
    probit = special.ndtri(table["default_rate"].to_numpy())
    seasons = np.eye(4)[[int(label[-1]) - 1 for label in table.index]]
    x = np.c_[table[LEVELS], seasons if lagged else np.ones(len(table))]
    design = (np.c_[x[1:], probit[:-1]] if lagged else x)[:-AHEAD]
    response = probit[int(lagged) : -AHEAD]
    best, (squares,), *_ = np.linalg.lstsq(design, response)
    sd = np.sqrt(squares / rng.chisquare(len(design) - len(best), PATHS))
    root = np.linalg.cholesky(np.linalg.inv(design.T @ design))
    b = best + sd[:, None] * rng.standard_normal((PATHS, len(best))) @ root.T
    paths = [probit[-AHEAD - 1]]
    for row in x[-AHEAD:]:
        carried = b[:, -1] * paths[-1] if lagged else 0
        paths.append(b[:, : len(row)] @ row + carried + sd * rng.standard_normal(PATHS))
    return special.ndtr(np.transpose(paths[1:])), True


def one_forecast(data, seed):
    rng = np.random.default_rng(seed)
    found = {name: by_model(model, data, seed) for name, model in MODELS.items()}
    found["Least squares on macro levels"] = by_least_squares(data, rng, lagged=False)
    found["Least squares with a lagged rate"] = by_least_squares(data, rng, lagged=True)
    came = np.log(data["default_rate"].values[-AHEAD:].mean())
    return pd.DataFrame(
        score_sample(np.log(paths.mean(axis=1)), came, rng) | {"method": name, "converged": sound}
        for name, (paths, sound) in found.items()
    )


def jobs():
    """A forecast needs nine quarters after it, and rates that are all above 0."""
    macro = economy()
    for name, history in bundled():
        rates = history.quarters[["default_rate"]]
        for year in range(2000, 2014):
            last = f"{year + 3}Q1"
            own = rates.sel(period=slice(last))
            if last in own["period"] and (own["default_rate"] > 0).all():
                data = cb.read([own, macro], last=last)
                yield (name, year), (one_forecast, data, seed_for(year, name))


def main(run):
    if not SHARED.is_dir():
        raise SystemExit(f"The macro series are missing from {SHARED}.")
    table = run.gathered("Forecasts", dict(jobs()), ["series", "year"])
    crisis = table["year"].isin([2006, 2007])
    rows = [
        [
            method,
            f"{own['crps'].mean():.3f}",
            f"{own['pit'].between(0.05, 0.95).mean():.0%}",
            f"{(own['pit'] > 0.95).mean():.0%}",
            f"{own.loc[crisis, 'pit'].between(0.05, 0.95).mean():.0%}",
            (~own["converged"]).sum(),
        ]
        for method, own in table.groupby("method", sort=False)
    ]
    count = table.groupby("method").size().max()
    header = ["CRPS", "In the 90% interval", "Above it", "In it, from 2006 and 2007"]
    show([f"{count} forecasts", *header, "Not converged"], rows)


if __name__ == "__main__":
    main(Run.from_command_line("stress-record", __doc__))
