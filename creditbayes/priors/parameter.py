"""`Parameter`: a model's unknown, with its prior, its possible values and its shape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit, logit

from creditbayes.errors import DataError
from creditbayes.numerics.labels import aligned
from creditbayes.priors.families import zero_sum_basis
from creditbayes.priors.prior import Prior, as_prior, by_element, ordered

type Coords = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Parameter:
    """One unknown of a model.

    Parameters
    ----------
    prior : Prior, PreliZ distribution or number
        The default prior, or the value at which the parameter is fixed.
    lower : float, optional
        The lowest value that makes sense.
    upper : float, optional
        The highest value that makes sense.
    dims : tuple of str, optional
        The dimensions of a vector or matrix, such as `("bucket",)`.
    closed : tuple of float, optional
        The bounds that a fixed value may equal.

    Examples
    --------
    >>> rho = cb.Parameter(cb.Prior("Beta", alpha=2, beta=10), lower=0, upper=1)
    """

    prior: Any = None
    lower: float = -np.inf
    upper: float = np.inf
    dims: tuple[str, ...] = ()
    closed: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "prior", as_prior(self.prior))

    @property
    def free(self) -> bool:
        """Whether it is estimated."""
        return isinstance(self.prior, Prior)

    def given(self, name: str, prior: Any) -> Self:
        """The parameter with a user's prior or value, checked."""
        parts = list(prior.values()) if isinstance(prior, Mapping) else [prior]
        if isinstance(prior, Mapping) and len(self.dims) != 1:
            raise DataError(f"{name} is not a vector, so give it one Prior or value, not {prior}.")
        if len({part.family if isinstance(part, Prior) else None for part in parts}) != 1:
            raise DataError(f"Give every element of {name} a number, or a prior of one family.")
        for part in parts:
            if isinstance(part, Prior):
                self._check_prior(name, part)
            else:
                self._check_value(name, part)
        return replace(self, prior=prior)

    def _check_prior(self, name: str, prior: Prior) -> None:
        low, high = prior._scipy.support()
        if np.any(low < self.lower - 1e-12) or np.any(high > self.upper + 1e-12):
            raise DataError(
                f"The prior {prior} allows values that {name} cannot take: it lies between "
                f"{self.lower:g} and {self.upper:g}. Use a family within those bounds, such as "
                "Beta, Uniform or TruncatedNormal."
            )
        if prior.family == "ZeroSumNormal" and len(self.dims) != 1:
            raise DataError(f"ZeroSumNormal is a prior for a vector, which {name} is not.")

    def _check_value(self, name: str, value: Any) -> None:
        numbers = np.asarray(value)
        if numbers.dtype.kind not in "iuf":
            raise DataError(f"{name} needs a Prior or a number, not {value!r}.")
        if not np.all(
            (numbers > self.lower) & (numbers < self.upper) | np.isin(numbers, self.closed)
        ):
            raise DataError(
                f"{name} must lie between {self.lower:g} and {self.upper:g}, not at {value}."
                + (" Give it as a fraction." if self.upper == 1 and np.any(numbers > 1) else "")
            )

    def on(self, name: str, coords: Coords) -> "Placed":
        """The parameter with its shape on these coordinates."""
        shape = tuple(len(coords[dim]) for dim in self.dims)
        own = {dim: coords[dim] for dim in self.dims}
        prior: Any
        if isinstance(self.prior, Prior):
            prior = ordered(name, self.prior, own)
        else:
            prior = aligned(name, self.prior, own)
        if isinstance(self.prior, Mapping) and isinstance(prior[0], Prior):
            stacked = {key: [p.parameters[key] for p in prior] for key in prior[0].parameters}
            prior = Prior(prior[0].family, **stacked)
        for value in prior.parameters.values() if isinstance(prior, Prior) else [prior]:
            if np.shape(value) not in ((), shape):
                wanted = " by ".join(f"{len(coords[d])} ({d})" for d in self.dims) or "1"
                given = " by ".join(map(str, np.shape(value)))
                raise DataError(f"{name} is given {given} values, and needs {wanted}.")
        if not isinstance(prior, Prior):
            prior = np.broadcast_to(np.asarray(prior, float), shape)
        return Placed(prior, self.lower, self.upper, self.dims, self.closed, shape)


def settled(name: str, parameter: Parameter, coords: Coords) -> Any:
    """Its labelled prior or value as a saved fit holds one: by the data's labels, or in order.

    One that does not suit the data stays as it is. It is refused where it is used, and `fix` does
    not use priors.
    """
    try:
        placed = parameter.on(name, coords)
    except DataError:
        return parameter.prior
    if len(placed.dims) != 1:
        return placed.prior if placed.free else placed.prior.tolist()
    labels = list(map(str, coords[placed.dims[0]]))
    if placed.free:
        return by_element(placed.prior, labels)
    return dict(zip(labels, placed.prior.tolist(), strict=True))


@dataclass(frozen=True)
class Placed(Parameter):
    """A parameter of known shape. Its methods take and give arrays with a leading axis of draws."""

    shape: tuple[int, ...] = ()

    @property
    def support(self) -> tuple[Any, Any]:
        """The bounds of the prior."""
        return self.prior._scipy.support()

    @property
    def spans_unit_interval(self) -> bool:
        """Whether it is estimated, with a prior that allows everything from 0 to 1 and no more."""
        return self.free and bool(np.all(self.support[0] == 0) and np.all(self.support[1] == 1))

    @property
    def unbounded(self) -> bool:
        """Whether it is estimated, and each element may take any value whatever the others are."""
        return self.free and self.basis is None and bool(np.isinf(self.support).all())

    @property
    def basis(self) -> np.ndarray | None:
        """The directions in which a zero-sum vector can move; None for any other parameter."""
        return zero_sum_basis(self.shape[0]) if self.prior.family == "ZeroSumNormal" else None

    @property
    def free_shape(self) -> tuple[int, ...]:
        """The shape of its unconstrained coordinates."""
        return self.shape if self.basis is None else (self.shape[0] - 1,)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        """The prior's values at probabilities shaped (draw, *free_shape)."""
        if not self.free:
            return np.broadcast_to(self.prior, (len(probability), *self.shape))
        values = self.coordinate_quantile(probability)
        return values if self.basis is None else values @ self.basis.T

    def coordinate_quantile(self, probability: np.ndarray) -> np.ndarray:
        """The same before any `basis` is applied."""
        return self.prior._scipy.ppf(probability)

    def probability(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `coordinate_quantile`."""
        return self.prior._scipy.cdf(values)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws from the prior."""
        return self.quantile(rng.random((count, *(self.free_shape if self.free else ()))))

    def log_prior(self, values: np.ndarray) -> np.ndarray:
        """The log prior density of each draw."""
        values = values if self.basis is None else values @ self.basis
        return self.prior._scipy.logpdf(values).reshape(len(values), -1).sum(axis=1)

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        """The values on the whole real line, by log or logit as the prior's bounds require."""
        low, high = self.support
        if self.basis is not None:
            return values @ self.basis
        if np.isfinite(low).all() and np.isfinite(high).all():
            return logit(np.clip((values - low) / (high - low), 1e-300, 1 - 1e-16))
        if np.isfinite(low).all():
            return np.log(values - low)
        return np.log(high - values) if np.isfinite(high).all() else values

    def constrain(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `unconstrain`, and each draw's log Jacobian."""
        low, high = self.support
        if self.basis is not None:
            values = free @ self.basis.T
            slope = 0 * free
        elif np.isfinite(low).all() and np.isfinite(high).all():
            values = low + (high - low) * expit(free)
            slope = np.log(high - low) + log_expit(free) + log_expit(-free)
        elif np.isfinite(low).all():
            values = low + np.exp(free)
            slope = free
        elif np.isfinite(high).all():
            values = high - np.exp(free)
            slope = free
        else:
            values = free
            slope = 0 * free
        return values, slope.reshape(len(free), -1).sum(axis=1)
