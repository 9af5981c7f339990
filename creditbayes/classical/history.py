"""A default history as the arrays that the estimators work on."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtr

from creditbayes.classical.inputs import by_bucket
from creditbayes.data import pooled_rate, read
from creditbayes.data.dataset import ONLY_BUCKET, has_bucket_rates, is_counted
from creditbayes.errors import DataError
from creditbayes.numerics.checks import Array, fraction

_FEW_PERIODS = 10
NEEDS_TABLE = (
    "The history must be one table, not separate lists of numbers. Give a file, or "
    "pandas.DataFrame({'period': years, 'defaults': defaults, 'obligors': obligors})."
)


def read_history(source: Any) -> xr.Dataset:
    """Counts or one series of rates, which is all that these estimators take."""
    if isinstance(source, list | tuple | np.ndarray) and any(
        isinstance(x, Real | list | np.ndarray) for x in source[:1]
    ):
        raise DataError(NEEDS_TABLE)
    data = read(source)
    if has_bucket_rates(data):
        raise DataError(
            f"There are rates for {data.sizes['bucket']} buckets but no counts, and the classical "
            "estimators take counts or one series of rates. Fit SectorFactor, estimate each bucket "
            "separately with read_segments(data, 'bucket'), or give their sizes with obligors=."
        )
    return data


@dataclass(frozen=True, eq=False)
class History:
    """Defaults and obligors by (period, bucket), both 0 in a missing cell.

    A series of rates is held as one bucket with an exposure of 1 in place of its obligors.
    """

    defaults: Array
    obligors: Array
    counted: bool
    periods: np.ndarray
    buckets: list[str]
    given_pd: Array | None

    @classmethod
    def of(cls, data: Any, pd: Any = None) -> Self:
        """Read `data`, and refuse it unless it can say something about ρ."""
        data = read_history(data)
        if counted := is_counted(data):
            defaults, obligors = data["defaults"].values, data["obligors"].values
            buckets = data["bucket"].values.tolist()
        else:
            defaults = pooled_rate(data)[:, None].astype(float)
            obligors, buckets = np.isfinite(defaults).astype(float), [ONLY_BUCKET]
        if pd is not None:
            pd = fraction("pd", by_bucket("pd", pd, buckets), zero=False, one=False)
        defaults, obligors = (np.ascontiguousarray(np.nan_to_num(x)) for x in (defaults, obligors))
        history = cls(defaults, obligors, counted, data["period"].values, buckets, pd)
        history._check()
        return history

    def _check(self) -> None:
        if self.observed.sum() < 2:
            raise DataError(
                "Fewer than two periods have data. A correlation shows in how the default rate "
                "moves between periods, so add more of them."
            )
        if not self.defaults.any():
            raise DataError(
                "The history has no defaults, so it says nothing about rho. For upper bounds on "
                "the PD use classical.pluto_tasche, or fit a Bayesian model."
            )
        if not self.informative(self.once).all():
            raise DataError(
                "Every bucket has either no defaults or no survivors, so the history says nothing "
                "about rho. See whether the defaults and the obligors are the right columns."
            )
        if self.counted and self.obligors[:, self.mixed(self.once)[0]].sum(1).max() < 2:
            raise DataError(
                "No period has two obligors whose defaults could be correlated. Give the counts "
                "of whole cohorts, or give rates in a column 'default_rate'."
            )

    @property
    def observed(self) -> np.ndarray:
        """Whether each period has data."""
        return self.obligors.any(axis=1)

    @property
    def once(self) -> Array:
        """The weights, by (sample, period), of one sample that is the history itself."""
        return self.observed[None].astype(float)

    @property
    def pooled(self) -> Array:
        """Each period's default rate over all buckets; 0 where it is missing."""
        return self.defaults.sum(1) / np.maximum(self.obligors.sum(1), 1)

    @property
    def shares(self) -> Array:
        """Each cell's share of its period's obligors."""
        return self.obligors / np.maximum(self.obligors.sum(1, keepdims=True), 1)

    def mixed(self, weights: Array) -> np.ndarray:
        """Whether a bucket has both defaults and survivors, by (sample, bucket)."""
        return (weights @ self.defaults > 0) & (weights @ (self.obligors - self.defaults) > 0)

    def informative(self, weights: Array) -> np.ndarray:
        """Whether each sample can say anything about ρ."""
        return np.any(self.mixed(weights), axis=1)

    def resample(self, count: int, rng: np.random.Generator) -> Array:
        """How often each period is drawn in each of `count` resamples."""
        size = self.observed.sum()
        weights = np.zeros((count, len(self.periods)))
        weights[:, self.observed] = rng.multinomial(size, np.full(size, 1 / size), count)
        return weights

    def simulate(self, intercept: Array, s: float, theta: float, rng: np.random.Generator) -> Self:
        """Another history of this design, with conditional PDs Φ(intercept + s y_t)."""
        factor = rng.standard_normal(len(self.periods))
        for t in range(1, len(factor)):
            factor[t] = theta * factor[t - 1] + np.sqrt(1 - theta**2) * factor[t]
        rates = ndtr(intercept + s * factor[:, None])
        if not self.counted:
            return replace(self, defaults=rates * self.obligors)
        return replace(self, defaults=rng.binomial(self.obligors.astype(int), rates).astype(float))

    def cautions(self, *, ar1: bool = False) -> list[str]:
        """What weakens any classical estimate from this history."""
        notes, size = [], self.observed.sum()
        if size < _FEW_PERIODS:
            notes.append(
                f"With only {size} periods, expect rho to be low and intervals too narrow."
            )
        moves = (self.pooled - self.pooled[self.observed].mean()) * self.observed
        if not ar1 and np.ptp(self.pooled[self.observed]) > 1e-12:
            persistence = moves[1:] @ moves[:-1] / (moves @ moves)
            if persistence > max(0.5, 2 / np.sqrt(size)):
                notes.append(
                    f"The default rate's autocorrelation is {persistence:.2f}, but this estimate "
                    "takes periods as independent, so its intervals are too narrow. "
                    "mle(ar1=True) allows for that."
                )
        return notes
