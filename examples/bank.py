"""A bank from files to capital: three portfolios, each with its own fit and asset class.

The default rates are the Federal Reserve's net charge-offs at US banks. They are losses already,
so the LGD is 1. The loans are simulated.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import creditbayes as cb

PORTFOLIOS = {  # The Federal Reserve's segment, the asset class, and the number and size of loans.
    "Business": ("commercial_industrial", "corporate", 2_000, 1_000_000),
    "Mortgages": ("residential_re", "residential_mortgage", 10_000, 200_000),
    "Cards": ("credit_cards", "qualifying_revolving", 50_000, 5_000),
}
segments = cb.read_segments("example:us_segments", "segment")
rng = np.random.default_rng(1)
histories = []
loans = []
for name, (segment, asset_class, count, size) in PORTFOLIOS.items():
    rates = segments[segment]["chargeoff_rate"].to_series().rename("default_rate").reset_index()
    histories.append(rates.assign(sector=name))
    exposure = rng.lognormal(np.log(size), 0.7, count).round()
    loans.append(pd.DataFrame({"sector": name, "asset_class": asset_class, "exposure": exposure}))

with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    pd.concat(histories).to_csv(folder / "history.csv", index=False)
    pd.concat(loans).to_csv(folder / "loans.csv", index=False)

    history = cb.read(folder / "history.csv", basis="annualised")
    report = cb.analyse(history, portfolio=folder / "loans.csv", lgd=1, combine=True, seed=1)
    print(report)
