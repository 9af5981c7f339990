"""The real default histories behind the reference priors and the track record.

The Federal Reserve's are bundled. The others are not ours to ship, and are used where
`../shared/data` is present.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import creditbayes as cb

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"
WINDOW = 10
US_BANKS = "US banks"
CORPORATES = "Rated corporates"
EUROZONE = "Eurozone"
CLOSURES = "Firm closures"
WORLD = "The world"
STATES = "US states"
RETAIL = {
    "residential_re": "residential_mortgage",
    "credit_cards": "qualifying_revolving",
    "other_consumer": "other_retail",
    "mortgage": "residential_mortgage",
    "creditcard": "qualifying_revolving",
    "auto": "other_retail",
}


class History(NamedTuple):
    """`teaches` says whether the reference priors are learned from it."""

    family: str
    years: xr.Dataset
    quarters: xr.Dataset | None = None
    asset_class: str = "corporate"
    teaches: bool = True


def histories():
    """Every history at hand that had a part in choosing the model or its priors, by name."""
    return dict(bundled()) | (dict(third_party()) if SHARED.is_dir() else {})


def bundled():
    for segment, data in cb.read_segments("example:us_segments", "segment").items():
        kind = RETAIL.get(segment, "corporate")
        years = cb.yearly(data)
        yield f"{segment} delinquencies", History(US_BANKS, years, data, kind)
        pair = charge_offs(years, "flow"), charge_offs(data, "annualised")
        yield f"{segment} charge-offs", History(US_BANKS, *pair, kind)
    data = cb.example("us_mortgages")
    yield "us_mortgages", History(US_BANKS, cb.yearly(data), data, "residential_mortgage", False)


def charge_offs(data, basis):
    return data[["chargeoff_rate"]].rename(chargeoff_rate="default_rate").assign_attrs(basis=basis)


def third_party():
    for name in ("altman_1982_2005", "sp_defaults_1981_2000", "esma_sp_2000_2025"):
        yield name, History(CORPORATES, cb.read(SHARED / f"{name}.csv"))
    closures = cb.read(SHARED / "us_firm_deaths_by_sector_1979_2022.csv")
    yield "firm closures", History(CLOSURES, cb.read(closures.sum("bucket")), teaches=False)
    table = pd.read_csv(SHARED / "eurozone_npl_macro_2005_2024.csv").dropna(subset="npl_ratio")
    for country, rows in table.groupby("country"):
        percent = rows.groupby("year")["npl_ratio"].last()
        # The source fills the latest years with the last value that it has.
        percent = percent.iloc[: np.flatnonzero(percent.diff() != 0)[-1] + 1]
        if len(percent) >= 15:
            rates = pd.DataFrame({"period": percent.index, "default_rate": percent.values / 100})
            yield f"{country} non-performing loans", History(EUROZONE, stock(rates))


def held_out():
    """The histories that had no part in choosing the model or its priors, by name."""
    world = pd.read_csv(SHARED / "world_npl_1998_2025.csv")
    world = world[(world["eurozone"] == 0) & (world["country"] != "United States")]
    found = {
        # A country's loans are of every class. This one has Basel's middle correlation, 0.15.
        country: History(WORLD, stock(rows), None, "residential_mortgage", False)
        for country, rows in world.groupby("country")
        if len(rows) > WINDOW
    }
    states = pd.read_csv(SHARED / "us_state_delinquency_2003_2024.csv")
    for name, rows in states.groupby("history"):
        found[name] = History(STATES, stock(rows), None, RETAIL[name.split("_")[0]], False)
    return found


def stock(rows):
    return cb.read(rows[["period", "default_rate"]], units="fraction", basis="stock")


def learned(without=None, folder=None):
    """Priors with equal weight on each family of histories, but for the one to go `without`."""
    used = {name: h for name, h in histories().items() if h.teaches}
    families = pd.Series({name: history.family for name, history in used.items()})
    weights = (families != without) / families.map(families.value_counts())
    years = {name: history.years for name, history in used.items()}
    return cb.learn_priors(years, weights=weights, seed=1, folder=folder)
