"""A bank's history: split into its portfolios', and joined from them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from creditbayes.data.calendar import Calendar
from creditbayes.data.dataset import (
    ONLY_BUCKET,
    PANEL,
    bucket_rates,
    has_history,
    is_counted,
    ordinals_of,
    tallies,
)
from creditbayes.data.periods import grid, labels
from creditbayes.data.segments import read_segments
from creditbayes.data.tables.grades import agency_ranks
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.notes import warning


def split(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each sector's history. Without sectors, each bucket that is no grade is a portfolio."""
    by = "sector" if "sector" in data.coords else "bucket"
    names = list(dict.fromkeys(map(str, data[by].values))) if by in data.coords else []
    are_grades = by == "bucket" and (agency_ranks(names) or all(map(str.isdecimal, names)))
    if len(names) < 2 or are_grades:
        raise DataError(
            "To combine, the history needs two portfolios or more. Add a column 'sector' that "
            "names each row's portfolio, or name it with columns={'sector': ...}."
        )
    parts = {}
    for name, part in read_segments(data, by).items():
        if isinstance(part, DataError):
            raise DataError(f"{name}: {part}")
        parts[name] = part
    return parts


def shared_calendar(histories: Mapping[str, xr.Dataset]) -> tuple[Calendar, list[str]]:
    """The bank's calendar, and any warning about it. Refuses histories that cannot share one."""
    calendars = {name: Calendar.of(data) for name, data in histories.items()}
    _check_alike(
        {name: f"{calendar.unit}s" for name, calendar in calendars.items()},
        "one frequency",
        "Fit each to yearly(data).",
    )
    ends = {name: data["period"].values[-1].item() for name, data in histories.items()}
    _check_alike(
        ends, "one last period", f"Read each history with last={str(min(ends.values()))!r}."
    )
    first = next(iter(calendars.values()))
    bases = {name: calendar.basis for name, calendar in calendars.items()}
    if len(set(bases.values())) == 1:
        return first, []
    if all(calendar.has_new_defaults for calendar in calendars.values()):
        return Calendar(first.per_year, "flow"), []
    if not first.is_yearly:
        _check_alike(bases, "rates of one basis", "Give each its basis=, and fit yearly(data).")
    if not (stocks := [name for name, basis in bases.items() if basis == "stock"]):
        return Calendar(1, "unknown"), []
    text = (
        f"The rates of {listed(stocks)} are a stock, and the others' are not. So the bank has a "
        "loss for each single year, and none over several."
    )
    return Calendar(1, "stock"), [warning("stock-rates", text)]


def _check_alike(values: Mapping[str, object], need: str, remedy: str) -> None:
    examples = {value: name for name, value in reversed(list(values.items()))}
    if len(examples) > 1:
        found = ", and ".join(f"{name} has {value}" for value, name in examples.items())
        raise DataError(f"To be combined, the portfolios need {need}: {found}. {remedy}")


def joined(histories: Mapping[str, xr.Dataset], calendar: Calendar) -> xr.Dataset:
    """The default histories side by side: as counts if all have them, and else as rates."""
    ordinals = np.concatenate([ordinals_of(data)[0] for data in histories.values()])
    periods = labels(grid(np.unique(ordinals), calendar.per_year), calendar.per_year)
    parts = []
    for name, data in histories.items():
        grades = list(map(str, data["bucket"].values)) if "bucket" in data.coords else [ONLY_BUCKET]
        buckets = [name if own in (ONLY_BUCKET, name) else f"{name} / {own}" for own in grades]
        part = xr.Dataset(coords={"period": data["period"].values, "bucket": buckets})
        part = part.assign_coords(sector=("bucket", [name] * len(grades)), grade=("bucket", grades))
        if all(map(is_counted, histories.values())):
            part["defaults"], part["obligors"] = ((PANEL, panel) for panel in tallies(data))
        elif all(map(has_history, histories.values())):
            scale = Calendar.of(data).rate_scale / calendar.rate_scale
            part["default_rate"] = PANEL, scale * bucket_rates(data)
        parts.append(part.reindex(period=periods))
    bank = xr.concat(parts, "bucket")
    if not (names := bank.indexes["bucket"]).is_unique:
        raise DataError(f"Two of the buckets {listed(names)} are alike. Rename a portfolio.")
    sources = dict.fromkeys(data.attrs.get("source", "") for data in histories.values())
    attrs = {"periods_per_year": calendar.per_year, "basis": calendar.basis, "notes": ""}
    return bank.assign_attrs(attrs, source=listed(sources))
