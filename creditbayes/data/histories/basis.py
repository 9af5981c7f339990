"""What a history's figures count: new defaults, a stock, or a running total."""

import re

import numpy as np
import xarray as xr

from creditbayes.data.dataset import GIVEN_RATE, bucket_rates, checked, is_counted, ordinals_of
from creditbayes.data.options import Options
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError

_STOCK = re.compile(r"delinq|non.?performing", re.IGNORECASE)
_LATE = re.compile(
    r"^(?!.*(?:new|enter|flow)).*(?:arrears|past.?due|(?<![a-z])np[le](?![a-z]))", re.I
)
_RUNNING = re.compile(r"cumul|kumul|(?<![a-z])(?:cum|ytd)(?![a-z])|to.date", re.IGNORECASE)
_ONE_YEAR = re.compile(r"12.?m|(?<!\d)1.?y|one.?year|trailing|rolling|ttm|ltm", re.IGNORECASE)
_MANY_RISES = 10


def settled(data: xr.Dataset, table: Table, column: str, options: Options) -> xr.Dataset:
    """The history on the basis that its heading states, with warnings if the caller gave none."""
    heading = " ".join(table.origins.get(column, [column]))
    named = table.named(column)
    if data.attrs["periods_per_year"] > 1 and _ONE_YEAR.search(column) and not options.overlapping:
        text = (
            f"{quoted(column)} may cover a year from each date, yet the periods are read as "
            "separate. If the windows overlap, give overlapping=True."
        )
        table.warn("basis", text)
    if options.basis is not None:
        return data
    is_by_horizon = ordinals_of(data)[0][0] == 1 and data.sizes["period"] > 3  # as in Y1 to Y5
    is_by_horizon = is_by_horizon and (np.diff(bucket_rates(data), axis=0) > 0).all()
    if _RUNNING.search(heading) or is_by_horizon or (is_counted(data) and _never_fall(data)):
        remedy = "give basis='cumulative'" if is_counted(data) else "give each period's own rate"
        text = (
            f"{named} is read as each period's new defaults, but looks like a running total. If it "
            f"is one, {remedy}; if not, basis='flow'."
        )
        table.warn("basis", text)
    if _STOCK.search(heading) and is_counted(data):
        raise table.error(
            f"{named} looks like a stock of delinquent loans. If it is, give basis='stock'. If it "
            "counts each period's new defaults, give basis='flow'."
        )
    if not _STOCK.search(heading) and (GIVEN_RATE in data or not _LATE.search(heading)):
        return data
    table.notes.append(f"The basis is taken from the name {named}; basis= gives another.")
    return as_stock(data)


def as_stock(data: xr.Dataset) -> xr.Dataset:
    """The share that is delinquent at each date. No model takes a stock as counts."""
    if is_counted(data):
        rates = data["defaults"] / data["obligors"]
        data = checked(data.drop_vars(["defaults", "obligors"]).assign(default_rate=rates))
    return data.assign_attrs(basis="stock")


def as_new_defaults(data: xr.Dataset) -> xr.Dataset:
    """Each period's own counts, from a running total. One within years starts afresh in each."""
    if not is_counted(data):
        raise DataError("basis='cumulative' is for counts. Give each period's own rate.")
    ordinals, per_year = ordinals_of(data)
    total = data["defaults"].values
    new = np.diff(total, axis=0, prepend=0)
    opens_year = (ordinals % per_year == 0) & (per_year > 1)
    if (new[opens_year] < 0).any():
        new[opens_year] = total[opens_year]
    return checked(data.assign(defaults=data["defaults"].copy(data=new)))


def _never_fall(data: xr.Dataset) -> bool:
    """Whether the counts and their rates only rise, or do so within each year."""
    ordinals, per_year = ordinals_of(data)
    within = (ordinals[1:] % per_year > 0) | (per_year == 1)
    steps = np.diff(data["defaults"].values, axis=0)[within]
    growth = np.diff(data["defaults"].values / np.maximum(data["obligors"].values, 1), axis=0)
    return not (steps < 0).any() and (growth[within] > 0).sum() >= _MANY_RISES
