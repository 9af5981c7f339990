"""ρ over moving windows of years."""

from typing import Any

import numpy as np
import pandas

from creditbayes.classical.bootstrap import check_bootstrap
from creditbayes.classical.history import History
from creditbayes.classical.inputs import ByBucket, one_fraction
from creditbayes.classical.likelihood import mle
from creditbayes.classical.matching import fitch, moments
from creditbayes.data import read
from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_choice, check_count

_ESTIMATORS: dict[str, Any] = {"mle": mle, "fitch": fitch, "moments": moments}


def rolling(
    data: Source,
    window: int,
    *,
    method: str = "mle",
    pd: ByBucket | None = None,
    level: float = 0.9,
    bootstrap: int = 0,
    seed: int | None = None,
) -> pandas.DataFrame:
    """ρ in windows of `window` years, a year apart, the last of which ends with the data.

    Rows are labelled by a window's last period. `low` and `high` come from the bootstrap if there
    is one, else from the profile of "mle"; otherwise they are NaN. A window that gives no estimate
    has NaN for `rho`, and the reason in `notes`.

    Parameters
    ----------
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    window : int
        Its length in years.
    method : {"mle", "fitch", "moments"}, default "mle"
        The estimator.
    pd : float, list or mapping, optional
        Holds the PDs at given values, by bucket.
    level : float, default 0.9
        The level of the interval.
    bootstrap : int, default 0
        The number of refits for intervals.
    seed : int, optional
        Makes the bootstrap repeatable.

    Returns
    -------
    DataFrame
        A row for each window.

    Examples
    --------
    >>> table = cb.classical.rolling("example:simulated_grades", 15)
    """
    check_choice("method", method, _ESTIMATORS)
    check_bootstrap(bootstrap, seed)
    level, data = one_fraction("level", level), read(data)
    periods, per_year = History.of(data, pd).periods, data.attrs["periods_per_year"]
    if len(periods) < per_year:
        raise DataError("The history is shorter than a year, so it holds no window. Use mle.")
    years = check_count("window, in years,", window, 1 + (per_year == 1), len(periods) // per_year)
    length, rows = years * per_year, {}
    for end in reversed(range(len(periods), length - 1, -per_year)):
        row = {"start": periods[end - length], "rho": np.nan, "low": np.nan, "high": np.nan}
        row |= {"on_boundary": False, "notes": ""}
        try:
            part = data.isel(period=slice(end - length, end))
            found = _ESTIMATORS[method](part, pd=pd, bootstrap=bootstrap, seed=seed)
            row |= {"rho": found.rho, "on_boundary": found.on_boundary}
            row["notes"] = " ".join(found.notes)
            if bootstrap or method == "mle":
                row["low"], row["high"] = found.interval(level=level)
        except DataError as error:
            row["notes"] = f"{error} {row['notes']}".strip()
        rows[periods[end - 1]] = row
    return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("period")
