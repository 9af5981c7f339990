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
from creditbayes.diagnostics.sensitivity import PD, prior_notes
from creditbayes.errors import DataError, check_between
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.models.preparation import history_means
from creditbayes.notes import note_attrs, warn, warning
from creditbayes.risk.book.placement import rating_scales
from creditbayes.risk.tail.basel import ON_STOCK

_NUMBERED = re.compile(
    r"(?:grade|rating|class|band|bucket|[rg]|rc|pd)?[\s_-]*(\d+(?:\.\d+)?)", re.I
)
_FAR = 3  # Standard errors by which an order may move a PD without a warning.
_CLEAR_TREND = 0.5  # The least correlation of grades' numbers with their PDs that shows an order.

type Order = Sequence[str] | bool | None


def grades(fit: xr.DataTree, level: float = 0.9, *, order: Order = None) -> pd.DataFrame:
    """Estimate each bucket's long-run one-year PD, with a margin for its estimation error.

    Ordered grades get PDs that never fall from one to the next.

    Parameters
    ----------
    fit : DataTree
        A fit from `fit`, `fix` or `load`.
    level : float, default 0.9
        The posterior quantile that the margin reaches.
    order : sequence of str or False, optional
        The grades, best first. By default the order comes from agency names or numbers. False
        leaves them unordered. Sectors have no order, and the grades within each have their own.

    Returns
    -------
    DataFrame
        By bucket: the mean `observed` rate, the posterior median `pd`, `pd_with_margin`, and the
        `margin` between the two. The assumptions are in `.attrs["notes"]`.

    Examples
    --------
    >>> fit = cb.fit(cb.SingleFactor(), "example:simulated_grades", seed=1)
    >>> table = cb.grades(fit, level=0.9)
    """
    parts = unpack_bank(fit)
    table, notes = grade_table(parts, level, order)
    notes += [*parts.notes, *prior_notes(parts, [PD])]
    table.attrs |= note_attrs(notes)
    warn(notes)
    return table


def grade_table(
    fit: Bank, level: float = 0.9, order: Order = None
) -> tuple[pd.DataFrame, list[str]]:
    """The table of `grades`, and the notes that are its own."""
    level = check_between("level", level, 0, 1)
    if level < 0.5:
        raise DataError(f"A level of {level:g} would make the margin negative. Give 0.5 or more.")
    pds = fit.yearly_pd
    if pds is None:
        raise DataError(
            f"{fit.name} has no long-run PD. Use a model such as CycleFactor, or in a model of "
            "your own name a variable pd."
        )
    buckets = fit.buckets
    probits = ndtri(np.clip(pds, 1e-300, 1 - 1e-16))
    unordered = np.median(probits, axis=0)
    scales = _scales(fit, order, unordered)
    precision = 1 / (probits.var(axis=0) + 1e-12)
    notes = [f"The margin takes each PD from its posterior median to its {100 * level:g}% point."]
    if fit.data.data_vars:
        notes.append(
            "A long-run PD differs from the observed mean where the model finds that the history's "
            "years were better or worse than usual."
        )
    for scale in scales:
        for row in probits:
            row[scale] = isotonic_regression(row[scale], weights=precision[scale]).x
        names = listed([buckets[b] for b in scale], most=25)
        notes.append(
            f"The PDs are made to rise along {names}. The least certain move most, so an ordered "
            "PD can differ from the fitted one."
        )
    moves = np.abs(np.median(probits, axis=0) - unordered) * np.sqrt(precision)
    if moved := [buckets[b] for b in np.flatnonzero(moves > _FAR)]:
        text = (
            f"The data contradict that order: it moves the PD of {listed(moved)} by over "
            f"{_FAR} standard errors. Check that it has the best grade first, or leave it out."
        )
        notes.append(warning("grade-order", text))
    if not scales and len(buckets) > 1:
        notes.append("The buckets count as unordered. To make the PDs rise, give order.")
    if fit.calendar.compounds:
        notes.append("The PDs are compounded from the data's periods to one year.")
    if not fit.sampled:
        notes.append("The parameters were given, so there is no estimation error and no margin.")
    if fit.calendar.is_stock:
        notes.append(ON_STOCK)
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
    table.attrs = {"ordered": bool(scales), **note_attrs(notes)}
    return table, notes


def _scales(fit: Bank, order: Order, probits: np.ndarray) -> list[list[int]]:
    """The positions along each ordered scale, best first."""
    scales = rating_scales(fit)
    if order is False:
        return []
    if order is None or order is True:
        are_sectors = "sector" in fit.data.coords and "grade" not in fit.data.coords
        are_sectors = are_sectors and fit.data["sector"].values.tolist() == fit.buckets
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
