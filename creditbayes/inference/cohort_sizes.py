"""Where a user has supplied the cohort sizes for rates: how much do they decide ρ?"""

import numpy as np
import xarray as xr

from creditbayes import classical
from creditbayes.data.calendar import Calendar
from creditbayes.data.dataset import GIVEN_RATE
from creditbayes.errors import DataError
from creditbayes.models.preparation import with_notes
from creditbayes.notes import warn, warning

_MATTERS = 0.1  # The relative change in ρ.


def with_size_warning(data: xr.Dataset) -> xr.Dataset:
    """The data, with a warning if some rate is 0 or if ρ depends much on the sizes."""
    if GIVEN_RATE not in data:
        return data
    half, own, double = rhos = [_rho(data, times) for times in (0.5, 1, 2)]
    if np.isnan(rhos).any() or (np.ptp(rhos) <= _MATTERS * own and (data[GIVEN_RATE] != 0).all()):
        return data
    text = (
        "The cohort sizes were given with obligors=, and they help to decide rho. By maximum "
        f"likelihood on {Calendar.of(data).unit}s it is {own:.3f} at those sizes, "
        f"{half:.3f} at half and {double:.3f} at double. If they are a guess, so is the capital: "
        "find the true sizes. For a whole market's rate, estimate the loans behind it."
    )
    warn(notes := [warning("cohort-sizes", text)])
    return with_notes(data, notes)


def _rho(data: xr.Dataset, times: float) -> float:
    obligors = np.maximum((times * data["obligors"]).round(), 1)
    counts = data[["obligors"]].assign(
        obligors=obligors, defaults=(data[GIVEN_RATE] * obligors).round()
    )
    try:
        return classical.mle(counts).rho
    except DataError:
        return np.nan
