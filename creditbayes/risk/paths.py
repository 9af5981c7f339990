"""`forecast`: labelled paths of the default rate, the LGD and the loss."""

from typing import Any

import numpy as np
import xarray as xr

from creditbayes.errors import DataError, check_count, check_seed, note_attrs
from creditbayes.inference.result import unpack
from creditbayes.models.base import draw_count, take
from creditbayes.risk.book import make_book
from creditbayes.risk.request import make_outlook
from creditbayes.risk.severity import moving_lgd
from creditbayes.risk.summary import caution

_MOST_VALUES = 50_000_000


def forecast(
    fit: xr.DataTree,
    horizon: int = 1,
    *,
    portfolio: Any = None,
    lgd: Any = None,
    scenario: Any = None,
    paths: int = 4000,
    seed: int | None = None,
) -> xr.Dataset:
    """Equally likely future paths, for fan charts and point-in-time PDs.

    Returns `default_rate` by path, period and bucket, on the data's own basis, and the book's
    `pooled_rate`, `lgd` and `loss` in each single period, as if it were infinitely fine. The mean
    of `default_rate` over paths is the point-in-time PD. The other arguments are those of
    `predict_loss`, which is the one to use for far quantiles.
    """
    parts = unpack(fit)
    rng = np.random.default_rng(check_seed(seed))
    book = make_book(parts, portfolio, lgd)
    parts = book.fit
    outlook = make_outlook(parts, horizon, False, scenario)
    paths = check_count("paths", paths, 1, _MOST_VALUES)
    if paths * horizon * len(book.buckets) > _MOST_VALUES:
        raise DataError(f"That is over {_MOST_VALUES:,} values. Ask for fewer paths or periods.")
    parts.warn_unless_converged()

    count = min(paths, draw_count(parts.draws))
    draws = take(parts.draws, np.linspace(0, draw_count(parts.draws) - 1, count).astype(int))
    result = outlook.paths(
        draws, rng.standard_normal((count, -(-paths // count), *outlook.shock_shape))
    )
    severity = moving_lgd(parts.model, book.infinitely_fine(), draws, result)[0] * book.total(
        book.at_risk
    )

    def flat(values: np.ndarray) -> np.ndarray:
        return values.swapaxes(0, 1).reshape(-1, *values.shape[2:])[:paths]

    rate = np.maximum(result.default_rate, 1e-300)
    pooled = flat(rate @ book.total(book.share))
    lost = flat((rate * severity).sum(axis=-1))
    cautions = [caution(text, flag.mean()) for text, flag in result.flags.items() if flag.any()]
    by_period = ("path", "period")
    return xr.Dataset(
        {
            "default_rate": ((*by_period, "bucket"), flat(result.default_rate)),
            "pooled_rate": (by_period, pooled),
            "lgd": (by_period, lost / pooled),
            "loss": (by_period, lost * outlook.rate_scale),
        },
        coords={"period": outlook.periods, "bucket": book.buckets},
        attrs=note_attrs([*book.notes, *outlook.notes, *cautions]),
    )
