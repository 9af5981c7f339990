"""Dufek and Šmíd: do losses feed back into defaults and house prices?

Their house price index is not ours to ship, so this one is simulated, with a long boom and a bust
after 2006. The paper gives neither its σ nor its units, so only the signs of its coefficients can
be set beside ours. The manual has the result on real prices.
"""

import numpy as np

import creditbayes as cb

data = cb.example("us_mortgages")
trend = np.where(data["period"] <= "2006Q2", 0.013, -0.014)
growth = trend + np.random.default_rng(0).normal(0, 0.006, len(trend))
data["house_price"] = ("period", 100 * np.exp(growth.cumsum()))

models = {"feedback": cb.LossFeedback(), "linear": cb.LossFeedback(feedback=False)}
fits = {name: cb.fit(model, data, seed=1) for name, model in models.items()}
print(cb.compare(fits)[["elpd", "verdict"]].to_string())
for term, printed in {"dL[t-3]": 173.6, "dL[t-4]": -46.4}.items():
    draws = fits["feedback"].posterior["Y_coef"].sel(Y_term=term)
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    print(f"{term} on dY: {median:.1f} ({low:.1f} to {high:.1f}); the paper has {printed}")
