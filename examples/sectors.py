"""A whole bank: the Federal Reserve's eight loan segments, each with a cycle of its own.

The exposures are made up. The rates are a stock of delinquencies, which only stands in for a PD.
"""

import creditbayes as cb

fit = cb.fit(cb.SectorFactor(), cb.yearly("example:us_segments"), seed=1)
print(fit.posterior["sector_correlation"].median(["chain", "draw"]).to_pandas().round(2))

book = {"residential_re": 30, "commercial_re": 25, "commercial_industrial": 25, "credit_cards": 20}
table = cb.capital(fit, "corporate", book, lgd=0.4, seed=1)
print(table[["exposure", "rho", "diversification", "capital", "capital_ttc"]].round(4))

slump = cb.predict_loss(fit, book, 0.4, scenario={"factor": {"commercial_re": -3}}, seed=1)
print(slump.summary())
