"""Dufek and Šmíd: do losses feed back into defaults and house prices?

Their house price index is not ours to ship. The thesis's price factor stands in for it: the index
that `CohortBook` extracts from the US rates. The paper gives neither its σ nor its units, so only
the signs of its coefficients can be set beside ours.
"""

import numpy as np

import creditbayes as cb

data = cb.example("us_mortgages")
changes = cb.formulas.CohortBook().extract(data["default_rate"], data["lgd"]).changes
data["house_price"] = ("period", 100 * np.exp(changes[:, 1].cumsum()))

models = {"feedback": cb.LossFeedback(), "linear": cb.LossFeedback(feedback=False)}
fits = {name: cb.fit(model, data, seed=1) for name, model in models.items()}
print(cb.compare(fits)[["elpd", "verdict"]].to_string())
for term, printed in {"dL[t-3]": 173.6, "dL[t-4]": -46.4}.items():
    draws = fits["feedback"].posterior["Y_coef"].sel(Y_term=term)
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    print(f"{term} on dY: {median:.1f} ({low:.1f} to {high:.1f}); the paper has {printed}")
