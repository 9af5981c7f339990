"""The LGD: a constant, Tasche's, or the model's own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy.special import ndtr, ndtri

from creditbayes.errors import DataError, check_between
from creditbayes.numerics.labels import as_mapping
from creditbayes.numerics.lgd import tasche_moments
from creditbayes.priors import Parameter
from creditbayes.projection.paths import PathBlock

_LGD = Parameter(None, 0, 1, dims=("bucket",), closed=(0, 1))
_MOST_LEVELS = 12
_DEGREE = 11

type Quantile = Callable[[np.ndarray], np.ndarray]
type Value = np.ndarray | float
type ByBucket = float | Sequence[float] | np.ndarray | Mapping[Any, float] | pd.Series
type LgdSource = ByBucket | BetaLGD | None


@dataclass(frozen=True)
class BetaLGD:
    """Tasche's LGD: Beta-distributed, and higher the deeper a borrower's default.

    It rises in bad years, with no parameter to fit.

    Parameters
    ----------
    mean : float or mapping, optional
        The long-run mean, weighted by defaults: one for all, or one for each bucket. By default it
        is each loan's own LGD. Over 12 different ones are pooled, and each keeps its ratio to its
        pool's.
    v : float, default 0.25
        The variance is `v` · mean · (1 − mean).

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> loss = cb.predict_loss(fit, lgd=cb.BetaLGD(0.45), seed=1)
    """

    mean: ByBucket | None = None
    v: float = 0.25

    def __post_init__(self) -> None:
        check_between("v", self.v, 0, 1)
        if self.mean is not None:
            _LGD.given("lgd", as_mapping("lgd", self.mean, known=()))


class Severity(ABC):
    """A position's LGD is its `fixed` part times its pool's part that moves `along` a path.

    A pool is a bucket, or one of several `levels` of LGD within a bucket.
    """

    moves: ClassVar[bool] = True
    cost: ClassVar[int] = 1
    """How many times it multiplies the work in a path."""
    is_assumed = False
    """Whether none was given, so that a loss is a default rate."""
    fixed: Value = 1.0

    @property
    def levels(self) -> tuple[int, np.ndarray | int]:
        """How many there are, and each position's."""
        return 1, 0

    def mean(self, unknown: Value) -> Value:
        """Each position's long-run mean; `unknown` if only a forecast can tell."""
        return unknown if self.moves else self.fixed

    @abstractmethod
    def along(self, block: PathBlock) -> tuple[np.ndarray, Value]:
        """The moving part, and v, where one loan's varies around it by v · lgd · (1 − lgd)."""


@dataclass(frozen=True)
class Constant(Severity):
    """The same in every year."""

    fixed: Value
    is_assumed: bool = False

    moves = False

    def along(self, block: PathBlock) -> tuple[np.ndarray, float]:
        return np.ones((1, 1, 1, 1)), 0.0


class Modelled(Severity):
    """The model's own."""

    def along(self, block: PathBlock) -> tuple[np.ndarray, Value]:
        assert block.paths.lgd is not None
        return block.paths.lgd, block.paths.lgd_dispersion


@dataclass(frozen=True)
class Tasche(Severity):
    """`BetaLGD`, with the `means` of its pools, (level, bucket), and each position's `own`."""

    means: np.ndarray
    own: np.ndarray
    level: np.ndarray | int
    v: float
    fixed: Value = 1.0

    cost = 16

    @classmethod
    def around(cls, own: np.ndarray, share: np.ndarray, buckets: int, v: float) -> Self:
        """With each position's own mean. If pooled, each keeps its ratio to its pool's."""
        level, values = pd.factorize(own, sort=True)
        if len(values) > _MOST_LEVELS:
            steps = (own - values[0]) / np.ptp(values) * (_MOST_LEVELS - 1)
            level = pd.factorize(np.round(steps), sort=True)[0]
        means = np.bincount(level, (share + 1e-300) * own) / np.bincount(level, share + 1e-300)
        scale = own / np.maximum(means, 1e-300)[level]
        return cls(means[:, None] * np.ones(buckets), own, level, v, scale)

    @property
    def levels(self) -> tuple[int, np.ndarray | int]:
        return len(self.means), self.level

    def mean(self, unknown: Value) -> Value:
        return self.own

    def along(self, block: PathBlock) -> tuple[np.ndarray, np.ndarray]:
        by_portfolio = [self._moments(block, name) for name in block.own]
        by_level = [np.concatenate(own, axis=-1) for own in zip(*by_portfolio, strict=True)]
        lgd, square = np.concatenate(by_level, axis=-1)
        return lgd, np.clip((square - lgd**2) / np.maximum(lgd * (1 - lgd), 1e-12), 0, 0.999)

    def _moments(self, block: PathBlock, portfolio: str) -> list[tuple[np.ndarray, np.ndarray]]:
        """The LGD's mean and mean square in a portfolio's buckets, for each level."""
        model = block.projection.members[portfolio].fit.model
        draws = block.draws(portfolio)
        paths = block.own[portfolio]
        pd_ = model.long_run_pd(draws)
        rho = model.asset_correlation(draws)
        if paths.factor is None or pd_ is None or rho is None:
            raise DataError(
                "BetaLGD needs a model with an asset correlation in Vasicek's sense, such as "
                "SingleFactor or AR1Factor. Choose one of those, or give a constant lgd."
            )
        given = pd_[:, None, None], rho[:, None, None], paths.factor
        quantile = _interpolated(paths.asset_quantile, pd_)
        own = self.means[:, block.projection.bank.columns[portfolio]]
        return [tasche_moments(*given, means, self.v, quantile) for means in own]


def _interpolated(quantile: Quantile, pds: np.ndarray) -> Quantile:
    """The quantile at (draw, 1, 1, bucket), from a few costly values at and below these PDs."""
    if quantile is ndtri:
        return ndtri
    top, bottom = (ndtri(np.maximum(pds, 1e-100) * part) for part in (1, 1e-9))
    nodes = chebyshev.chebpts2(_DEGREE + 1)
    values = np.array([quantile(ndtr(bottom + (top - bottom) * (x + 1) / 2)) for x in nodes])
    weights = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)), values, 1)

    def at(levels: np.ndarray) -> np.ndarray:
        x = 2 * (ndtri(levels[:, 0, 0]) - bottom) / (top - bottom) - 1
        return chebyshev.chebval(np.maximum(x, -1), weights, tensor=False)[:, None, None]

    return at


def lgd_by_bucket(lgd: ByBucket, buckets: list[str], held: np.ndarray) -> np.ndarray:
    """One LGD for each bucket. A mapping may leave out the buckets that are not `held`."""
    if isinstance(lgd, Mapping):
        empty = {bucket: 0.0 for bucket, used in zip(buckets, held, strict=True) if not used}
        lgd = empty | {str(bucket): value for bucket, value in lgd.items()}
    values = _LGD.given("lgd", lgd).on("lgd", {"bucket": buckets})
    if values.free:
        raise DataError("lgd takes a number, one for each bucket, or a BetaLGD; not a Prior.")
    return values.prior
