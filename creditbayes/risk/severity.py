"""The LGD along a forecast's paths."""

import numpy as np

from creditbayes.errors import DataError
from creditbayes.models import Draws, Model, Paths
from creditbayes.numerics.lgd import tasche_lgd
from creditbayes.risk.book import Book


def moving_lgd(
    model: Model, book: Book, draws: Draws, paths: Paths
) -> tuple[np.ndarray, np.ndarray | float]:
    """The multiplier of `book.at_risk` on each path, and one loan's dispersion around it."""
    if book.lgd is None:
        assert paths.lgd is not None
        return paths.lgd, paths.lgd_dispersion
    if book.beta is None:
        return np.ones((1, 1, 1, 1)), 0.0
    pd_ = model.long_run_pd(draws)
    rho = model.asset_correlation(draws)
    if paths.factor is None or pd_ is None or rho is None:
        raise DataError(
            "BetaLGD needs a model with an asset correlation, such as SingleFactor or AR1Factor. "
            "Choose one of those, or give a constant lgd."
        )
    mean = np.full(len(book.buckets), 0.5)
    mean[book.bucket] = book.lgd
    pd_ = pd_[:, None, None]
    rho = rho[:, None, None]
    lgd = tasche_lgd(pd_, rho, paths.factor, mean, book.beta.v)
    if not book.finite:
        return lgd, 0.0
    variance = tasche_lgd(pd_, rho, paths.factor, mean, book.beta.v, power=2) - lgd**2
    return lgd, np.clip(variance / np.maximum(lgd * (1 - lgd), 1e-12), 0, 0.999)
