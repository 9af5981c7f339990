"""Dufek and Šmíd: do losses feed back into defaults and house prices?

Their house price index is not ours to ship, so this one is made up from the thesis's LGD proxy: the
share recovered, growing by 1% a quarter. The paper gives neither its σ nor its units, so only the
signs of its coefficients can be set beside ours. The manual has the result on real prices.
"""

import numpy as np

import creditbayes as cb

data = cb.example("us_mortgages")
index = (1 - data["lgd"]) * 1.01 ** np.arange(data.sizes["period"])
data["house_price"] = 100 * index / index[0]
print(
    "House prices:", data["house_price"].sel(period=["1979Q1", "2006Q1", "2009Q1"]).values.round()
)

models = {"feedback": cb.LossFeedback(), "linear": cb.LossFeedback(feedback=False)}
fits = {name: cb.fit(model, data, seed=1) for name, model in models.items()}
print(cb.compare(fits)[["elpd", "verdict"]].to_string())
for term, printed in {"dL[t-3]": 173.6, "dL[t-4]": -46.4}.items():
    draws = fits["feedback"].posterior["Y_coef"].sel(Y_term=term)
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    print(f"{term} on dY: {median:.1f} ({low:.1f} to {high:.1f}); the paper has {printed}")
