"""The example data sets, each with its provenance."""

from pathlib import Path

import pandas as pd
import xarray as xr

from creditbayes.data.histories.tidy import to_dataset
from creditbayes.data.options import Options
from creditbayes.data.tables.table import Table
from creditbayes.errors import check_choice

_FOLDER = Path(__file__).parent / "examples"
_PROVENANCE = {
    "us_mortgages": (
        "The rates are a reconstruction of the US 90+ day mortgage delinquency rate and of an LGD "
        "proxy, computed from the factors printed in appendix A.4 of Petr Gapko's doctoral thesis."
    ),
    "simulated_grades": (
        "The counts are simulated, not observed. They come from the one-factor model with "
        "rho 0.12, theta 0.5 and PDs of 0.1% (A), 0.3% (BBB), 1% (BB), 2.5% (B+), 6% (B) "
        "and 20% (CCC)."
    ),
    "us_segments": (
        "The rates are the Federal Reserve Board's, for loans at all US commercial banks, not "
        "seasonally adjusted. delinquency_rate is the share of balances 30 days or more past due "
        "or in nonaccrual, and chargeoff_rate is annualised and net of recoveries."
    ),
    "us_cards": (
        "The rates are the Federal Reserve Board's net charge-offs on credit cards at all US "
        "commercial banks, annualised and seasonally adjusted. The other series are from the "
        "historical table of its 2025 supervisory stress scenarios."
    ),
    "us_macro": (
        "The series are US real GDP growth, year on year, and the unemployment rate, both as "
        "fractions, from the public-domain macrodata of statsmodels (BEA and BLS figures)."
    ),
}
_BASES = {"us_mortgages": "stock", "us_cards": "annualised"}
_SCENARIOS = {
    "fed_2025_baseline": "Supervisory Baseline",
    "fed_2025_severely_adverse": "Supervisory Severely Adverse",
}
_OF_SCENARIOS = "The paths are from the Federal Reserve Board's 2025 supervisory stress scenarios."


def example(name: str) -> xr.Dataset:
    """Load a bundled data set.

    Parameters
    ----------
    name : {"us_mortgages", "us_segments", "us_cards", "us_macro", "simulated_grades"}
        The data set.

    Returns
    -------
    Dataset
        As from `read`. Its notes give its source.

    Examples
    --------
    >>> cb.example("us_mortgages").sizes["period"]
    133
    """
    part = open_example(name)
    return to_dataset(part, Options()) if isinstance(part, Table) else part


def open_example(name: str) -> Table | xr.Dataset:
    """The example as a Dataset, or as a table if there are several ways to read it."""
    check_choice("example", name, _PROVENANCE)
    frame = _us_macro() if name == "us_macro" else pd.read_csv(_FOLDER / f"{name}.csv")
    if name == "us_segments":
        return Table(frame, f"example:{name}", notes=[_PROVENANCE[name]])
    data = to_dataset(Table(frame), Options())
    data.attrs["basis"] = _BASES.get(name, data.attrs["basis"])
    return data.assign_attrs(source=f"example:{name}", notes=_PROVENANCE[name])


def open_scenario(name: str) -> Table:
    """A bundled scenario, which follows the history of "us_cards"."""
    check_choice("example scenario", name, _SCENARIOS)
    frame = pd.read_csv(_FOLDER / "fed_2025_scenarios.csv")
    rows = frame[frame["scenario"] == _SCENARIOS[name]]
    return Table(rows, f"example:{name}", notes=[_OF_SCENARIOS])


def _us_macro() -> pd.DataFrame:
    from statsmodels.datasets import macrodata  # slow to import, and only this example needs it

    macro = macrodata.load_pandas().data
    return pd.DataFrame(
        {
            "period": [f"{row.year:.0f}Q{row.quarter:.0f}" for row in macro.itertuples()],
            "gdp_growth": macro["realgdp"].pct_change(4),
            "unemployment": macro["unemp"] / 100,
        }
    ).dropna()
