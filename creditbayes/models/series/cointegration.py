"""The shape of an error-correction model's posterior, for the sampler.

Given `beta` and the shocks' scales, the other coefficients are those of a linear regression.
`beta` itself can be sharp, flat or split in two: where Y and I share a trend, the data fix only
alpha (1 + beta), so both signs of alpha fit. Its marginal is worked out on a grid.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from creditbayes.models.graph.backend import Value
from creditbayes.models.graph.deferred import given, pt
from creditbayes.models.graph.geometry import Regression, Tabulated
from creditbayes.numerics.regression import coefficients
from creditbayes.priors import Placed

_TEMPER = 0.8  # The marginal is only approximate, so it is flattened a little.
_ONE_SD = np.array([0.1587, 0.5, 0.8413])


class System(NamedTuple):
    """Standardised series over the scored periods, as lists of arrays or of tensors."""

    change: Sequence[Value]
    lagged_change: Sequence[Value]
    level: Sequence[Value]
    covariate: Sequence[Value]

    def regressors(self, beta: Value, ones: Value) -> dict[str, Sequence[Value]]:
        """What each group of coefficients multiplies."""
        return {
            "const_std": [ones],
            "lag_std": self.lagged_change,
            "alpha_std": [self.level[0] + beta * self.level[1]],
            **({"effect_std": self.covariate} if self.covariate else {}),
        }


def coefficient_geometry(
    p: Mapping[str, Value], placed: Mapping[str, Placed], system: System, scales: Sequence[Value]
) -> Iterator[Regression]:
    """`scales` are the two shocks' standard deviations and the second's loading on the first."""
    ones = pt.ones_like(system.change[0])
    response = pt.stack(system.change)
    moving = {}
    for name, rows in system.regressors(p["beta_std"], ones).items():
        if placed[name].unbounded:
            moving[name] = rows
        else:
            response -= pt.sum(p[name].reshape((2, -1, 1)) * pt.stack(rows), axis=1)
    if moving:
        x = pt.stack([row for rows in moving.values() for row in rows])
        mix = pt.stack([entry * ones for entry in _mix(*scales)]).reshape((2, 2, -1))
        prior = map(given, _normal_prior([placed[name] for name in moving]))
        yield Regression(tuple(p[name] for name in moving), x, response, mix, *prior)


def beta_geometry(
    beta: Value, placed: Mapping[str, Placed], system: System, last_change: np.ndarray | None
) -> Iterator[Tabulated]:
    """`system` holds arrays. `last_change` is what drives the ARCH scale, if there is one."""
    prior = placed["beta_std"]
    if not prior.unbounded:
        return
    log_likelihood = _marginal_likelihood(placed, system, last_change)
    grid = np.zeros(0)
    values = np.zeros(0)
    fresh = prior.quantile(ndtr(np.linspace(-6, 6, 81)))
    for _ in range(4):  # Each round adds points where the last found the mass.
        found = _TEMPER * np.array([log_likelihood(x) for x in fresh]) + prior.log_prior(fresh)
        grid, first = np.unique(np.r_[grid, fresh], return_index=True)
        values = np.r_[values, np.nan_to_num(found, nan=-1e300)][first]
        mass = np.r_[
            0, np.cumsum(np.diff(grid) * np.exp(np.fmax(values[1:], values[:-1]) - values.max()))
        ]
        fresh = np.interp(ndtr(np.linspace(-3.5, 3.5, 24)), mass / mass[-1], grid)
    yield Tabulated(beta, grid, values)


def _mix(first_sd: Value, second_sd: Value, loading: Value) -> list[Value]:
    """The matrix from the two residuals to independent standard shocks, by rows."""
    return [1 / first_sd, 0.0, -loading / (first_sd * second_sd), 1 / second_sd]


def _normal_prior(groups: Sequence[Placed]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and precision of the coefficients, as (equation, term)."""
    low, mean, high = np.concatenate(
        [
            p.quantile(np.multiply.outer(_ONE_SD, np.ones(p.shape))).reshape(3, 2, -1)
            for p in groups
        ],
        axis=2,
    )
    return np.ascontiguousarray(mean), np.maximum((high - low) / 2, 1e-4) ** -2


def _marginal_likelihood(
    placed: Mapping[str, Placed], system: System, last_change: np.ndarray | None
) -> Callable[[float], float]:
    """A function of beta, with normal shocks whose scales are at their best values."""
    y = np.array(system.change)
    ones = np.ones(len(system.change[0]))
    mean, precision = _normal_prior([placed[name] for name in system.regressors(0, ones)])
    spread = ones if last_change is None else _arch_profile(system, last_change)
    freedom = max(len(ones) - mean.shape[1], 2)
    z = np.zeros(mean.shape)
    zero = np.zeros(1)

    def log_likelihood(beta: float) -> float:
        x = np.array([row for rows in system.regressors(beta, ones).values() for row in rows])
        scales = 1e-3 * spread, 1e-3, 0.0
        for _ in range(4):
            mix = np.array([entry * ones for entry in _mix(*scales)]).reshape(2, 2, -1)
            b, log_volume = coefficients(z, x, y, mix, mean, precision, zero)
            first, second = y - b @ x
            size = np.sqrt(np.sum((first / spread) ** 2) / freedom) + 1e-9
            shock = first / (size * spread)
            loading = second @ shock / freedom
            rest = np.sqrt(np.sum((second - loading * shock) ** 2) / freedom) + 1e-9
            scales = size * spread, rest, loading
        penalty = np.sum(precision * (b - mean) ** 2) / 2
        return float(log_volume[0] - len(ones) * np.log(size * rest) - penalty)

    return log_likelihood


def _arch_profile(system: System, last_change: np.ndarray) -> np.ndarray:
    """The first shock's scale by period, up to a factor, from weighted least squares."""
    x = np.column_stack([last_change**0, *system.lagged_change, *system.level, *system.covariate])

    def deviance(spread: np.ndarray) -> float:
        weighted = x / spread[:, None]
        target = system.change[0] / spread
        residual = target - weighted @ np.linalg.lstsq(weighted, target)[0]
        return float(np.log(np.mean(residual**2) + 1e-30) + 2 * np.log(spread).mean())

    floors = (np.mean(last_change**2) + 1e-30) * np.geomspace(1e-3, 1e2, 16)
    best = min((np.sqrt(floor + last_change**2) for floor in floors), key=deviance)
    return best / best.mean()
