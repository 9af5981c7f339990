"""`grades`: long-run PDs by grade, with a margin for estimation error."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri

from creditbayes.data.tables.grades import agency_ranks
from creditbayes.data.wording import listed
from creditbayes.errors import (
    DataError,
    NoteKind,
    check_between,
    doubt,
    note_attrs,
    notes_in,
    of_kind,
    warned,
)
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.models.preparation import bucket_labels, history_means
from creditbayes.risk.basel import STOCK_DOUBT
from creditbayes.risk.year import adds_up_periods, yearly_pd

_NUMBERED = re.compile(
    r"(?:grade|rating|class|band|bucket|[rg]|rc|pd)?[\s_-]*(\d+(?:\.\d+)?)", re.I
)
_FAR = 3  # Standard errors by which an order may move a PD without a warning.
_CLEAR_TREND = 0.5  # The least correlation of grades' numbers with their PDs that shows an order.

type Order = Sequence[str] | bool | None


def grades(fit: xr.DataTree, level: float = 0.9, *, order: Order = None) -> pd.DataFrame:
    """Each bucket's long-run one-year PD, and a margin for its estimation error.

    `observed` is the mean of the one-year default rates, and `pd` the posterior median.
    `pd_with_margin` is the posterior's `level` point, and `margin` the difference. Ordered grades
    get PDs that never fall from one to the next. The order comes from agency names or numbers;
    `order` gives it instead, best first, and False leaves it out. `.attrs["notes"]` says which.
    """
    parts = unpack(fit)
    table = grade_table(parts, level, order)
    parts.warn_unless_converged()
    for text in of_kind(notes_in(table.attrs), NoteKind.DOUBT):
        warned(text)
    return table


def grade_table(fit: Unpacked, level: float = 0.9, order: Order = None) -> pd.DataFrame:
    """The table of `grades`."""
    level = check_between("level", level, 0, 1)
    if level < 0.5:
        raise DataError(f"A level of {level:g} would make the margin negative. Give 0.5 or more.")
    pds = yearly_pd(fit)
    if pds is None:
        raise DataError(f"{fit.model.name} has no long-run PD. Use a model such as CycleFactor.")
    buckets = bucket_labels(fit.data)
    probits = ndtri(np.clip(pds, 1e-300, 1 - 1e-16)) * np.ones(len(buckets))
    unordered = np.median(probits, axis=0)
    scales = _scales(fit, order, unordered)
    precision = 1 / (probits.var(axis=0) + 1e-12)
    notes = [f"The margin takes each PD from its posterior median to its {100 * level:g}% point."]
    for scale in scales:
        for row in probits:
            row[scale] = isotonic_regression(row[scale], weights=precision[scale]).x
        names = listed([buckets[b] for b in scale], most=25)
        notes.append(f"Each draw is made to rise along {names}, weighted by precision.")
    moves = np.abs(np.median(probits, axis=0) - unordered) * np.sqrt(precision)
    if moved := [buckets[b] for b in np.flatnonzero(moves > _FAR)]:
        notes.append(
            doubt(
                f"The data contradict that order: it moves the PD of {listed(moved)} by over "
                f"{_FAR} standard errors. Check that it has the best grade first, or leave it out."
            )
        )
    if not scales and len(buckets) > 1:
        notes.append("The buckets count as unordered. To make the PDs rise, give order.")
    if adds_up_periods(fit):
        notes.append("The PDs are compounded from the data's periods to one year.")
    if not fit.sampled:
        notes.append("The parameters were given, so there is no estimation error and no margin.")
    if fit.data.attrs["basis"] == "stock":
        notes.append(STOCK_DOUBT)
    median, upper = ndtr(np.quantile(probits, [0.5, level], axis=0))
    observed = history_means(fit.data)[0] if fit.data.data_vars else np.nan
    columns = {
        "observed": observed,
        "pd": median,
        "margin": upper - median,
        "pd_with_margin": upper,
    }
    table = pd.DataFrame(columns, index=pd.Index(buckets, name="bucket"))
    ranked = [b for scale in scales for b in scale]
    table = table.iloc[[*ranked, *(b for b in range(len(buckets)) if b not in ranked)]]
    table.attrs |= note_attrs([*notes, *(f"Not converged. {text}" for text in fit.problems)])
    return table


def rating_scales(fit: Unpacked) -> list[dict[str, int]]:
    """The buckets as {grade: position}: one such scale, or one for each sector."""
    if "grade" not in fit.data.coords:
        return [{bucket: b for b, bucket in enumerate(bucket_labels(fit.data))}]
    scales: dict[str, dict[str, int]] = {}
    for b, (sector, grade) in enumerate(
        zip(fit.data["sector"].values, fit.data["grade"].values, strict=True)
    ):
        scales.setdefault(sector, {})[str(grade)] = b
    return list(scales.values())


def _scales(fit: Unpacked, order: Order, probits: np.ndarray) -> list[list[int]]:
    """The positions along each ordered scale, best first."""
    scales = rating_scales(fit)
    if order is False:
        return []
    if order is None or order is True:
        are_sectors = "sector" in fit.data.coords and "grade" not in fit.data.coords
        are_sectors = are_sectors and fit.data["sector"].values.tolist() == bucket_labels(fit.data)
        found = [] if are_sectors else [_by_name(scale, probits) for scale in scales]
    else:
        names = [order] if isinstance(order, str) else list(map(str, order))
        known = list(dict.fromkeys(grade for scale in scales for grade in scale))
        if sorted(names) != sorted(known):
            raise DataError(
                f"order must name each grade once, best first: {listed(known, most=30)}."
            )
        found = [[scale[name] for name in names if name in scale] for scale in scales]
    return [positions for positions in found if len(positions) > 1]


def _by_name(scale: dict[str, int], probits: np.ndarray) -> list[int]:
    positions = np.array(list(scale.values()))
    ranks = agency_ranks(scale)
    if ranks and len(set(ranks)) == len(ranks):
        return [position for _, position in sorted(zip(ranks, scale.values(), strict=True))]
    numbers = [float(found[1]) for name in scale if (found := _NUMBERED.fullmatch(name))]
    if all(name in "ABCDEFGHIJKLM" and len(name) == 1 for name in scale):
        numbers = [ord(name) for name in scale]
    if len(set(numbers)) < len(scale) or len(scale) < 2 or not np.ptp(probits[positions]):
        return []
    ascending = positions[np.argsort(numbers)]
    trend = np.corrcoef(np.arange(len(scale)), probits[ascending])[0, 1]  # Some scales count down.
    return ascending[:: int(np.sign(trend))].tolist() if abs(trend) > _CLEAR_TREND else []
