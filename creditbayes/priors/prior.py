"""`Prior`: a named distribution as plain data."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.errors import DataError, check_choice
from creditbayes.numerics.labels import Axis, arranged, axes_of, together
from creditbayes.priors.families import FAMILIES, is_distribution, preliz, preliz_class
from creditbayes.runtime.quiet import ignoring

_FROM_INTERVAL = (
    "Normal",
    "HalfNormal",
    "LogNormal",
    "Gamma",
    "InverseGamma",
    "Beta",
    "Uniform",
    "LogitNormal",
    "HalfCauchy",
)


class Prior:
    """A prior distribution, with PyMC's names.

    Parameters
    ----------
    family : str
        Normal, StudentT, TruncatedNormal, HalfNormal, HalfCauchy, LogNormal, LogitNormal,
        Exponential, Gamma, InverseGamma, Beta, ScaledBeta, Uniform or ZeroSumNormal. ScaledBeta is
        a Beta from `lower` to `upper`.
    **parameters : float, list, mapping, Series or DataArray
        The family's parameters. PreliZ's other sets serve too, such as `mu` and `sigma` for Beta.
        For a vector, give lists, or values by label.

    Examples
    --------
    >>> prior = cb.Prior("Beta", alpha=2, beta=10)
    >>> prior = cb.Prior.between("Beta", 0.03, 0.24, mass=0.9)
    """

    _axes: Sequence[Axis] = ()

    def __init__(self, family: str, **parameters: Any) -> None:
        check_choice("distribution", family, FAMILIES)
        arrays, axes = together({name: _restored(value) for name, value in parameters.items()})
        try:
            values = {name: np.asarray(value, dtype=float) for name, value in arrays.items()}
        except (TypeError, ValueError):
            raise DataError(f"The parameters of a prior must be numbers: {parameters}.") from None
        names = FAMILIES[family].parameters
        if not set(values) <= set(names):
            values = _converted(family, values)
        given: dict[str, Any] = {**FAMILIES[family].defaults, **values}
        if set(given) != set(names):
            raise DataError(
                f"A {family} prior takes {', '.join(names)}; it was given "
                f"{', '.join(parameters) or 'nothing'}."
            )
        self._family = family
        self._parameters = {name: np.asarray(given[name], float).tolist() for name in names}
        if len({np.shape(value) for value in given.values()} - {()}) > 1:
            raise DataError(f"The lists in {self!r} differ in length. Give one value for each.")
        if not is_distribution(self._parameters):
            raise DataError(
                f"{self!r} is not a distribution. Scales and shapes must be above 0, and lower "
                "must be below upper."
            )
        self._axes = axes

    @classmethod
    def between(cls, family: str, lower: float, upper: float, *, mass: float = 0.9) -> Self:
        """The least informative member of `family` with `mass` between `lower` and `upper`."""
        check_choice("distribution for an interval", family, _FROM_INTERVAL)
        if not (lower < upper and 0 < mass <= 1):
            raise DataError(
                f"An interval needs lower < upper and a mass from 0 to 1, not {lower}, {upper} "
                f"and {mass}."
            )
        if family == "Uniform":
            margin = (upper - lower) * (1 / mass - 1) / 2
            return cls(family, lower=lower - margin, upper=upper + margin)
        refusal = (
            f"No {family} prior was found with {mass:.0%} of its mass between {lower} and {upper}. "
            "Give the bounds as fractions and a mass below 1, or choose another family."
        )
        fitted = preliz_class(family)()
        if lower < fitted.support[0] - 1e-12 or upper > fitted.support[1] + 1e-12 or mass == 1:
            raise DataError(refusal)
        with ignoring(module="preliz|scipy|creditbayes.priors"):  # The mass is checked below.
            preliz.maxent(fitted, *np.clip([lower, upper], *fitted.support), mass, plot=False)
        prior = cls(family, **_parameters_of(fitted, family))
        if not abs(prior._scipy.cdf(upper) - prior._scipy.cdf(lower) - mass) < 0.005:
            raise DataError(refusal)
        return prior

    @property
    def family(self) -> str:
        """The distribution's name."""
        return self._family

    @property
    def parameters(self) -> dict[str, Any]:
        """Its parameters by name."""
        return dict(self._parameters)

    @cached_property
    def _scipy(self) -> Any:
        return _frozen(self._family, json.dumps(self._parameters))

    def __repr__(self) -> str:
        shown = (
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in stored(self).items()
        )
        return f"{self._family}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Prior) or self._family != other._family:
            return False
        return self._parameters == other._parameters and stored(self) == stored(other)

    def __hash__(self) -> int:
        return hash((self._family, repr(self._parameters)))

    def __getstate__(self) -> dict[str, Any]:
        state = {"_family": self._family, "_parameters": self._parameters}
        return state | {"_axes": self._axes} if self._axes else state


def is_labelled(prior: Any) -> bool:
    """Whether a prior or a fixed value came with the axes of pandas or xarray."""
    return bool(prior._axes if isinstance(prior, Prior) else axes_of(prior))


def ordered(name: str, prior: Prior, coords: Mapping[str, Sequence[Any]]) -> Prior:
    """The prior without labels, in the order of `coords`."""
    if not prior._axes:
        return prior
    shape = [axis.size for axis in prior._axes]
    order = arranged(name, np.arange(np.prod(shape)).reshape(shape), prior._axes, coords)
    parameters = {k: np.take(v, order) if np.ndim(v) else v for k, v in prior.parameters.items()}
    return Prior(prior.family, **parameters)


def vector_labels(prior: Prior) -> list[str]:
    """The labels of its elements, if it is for a vector and has them."""
    if len(prior._axes) != 1:
        return []
    return list(next((value for value in stored(prior).values() if isinstance(value, dict)), {}))


def by_element(prior: Prior, labels: Sequence[str]) -> dict[str, Prior]:
    """A vector's prior as one for each of its labels."""
    each = {name: np.broadcast_to(value, len(labels)) for name, value in prior.parameters.items()}
    return {
        label: Prior(prior.family, **{name: values[at] for name, values in each.items()})
        for at, label in enumerate(labels)
    }


def stored(prior: Prior) -> dict[str, Any]:
    """Its parameters as JSON holds them, with any labels."""
    return {
        name: as_plain(value, prior._axes) if np.ndim(value) else value
        for name, value in prior.parameters.items()
    }


def as_plain(values: list[Any], axes: Sequence[Axis]) -> Any:
    """A labelled vector as a dict, and a labelled matrix as `DataArray.to_dict` has it."""
    labels = {
        at: list(map(str, axis.labels)) for at, axis in enumerate(axes) if not axis.is_default
    }
    if len(axes) == 1 and labels and axes[0].labels.is_unique:
        return dict(zip(labels[0], values, strict=True))
    if len(axes) < 2:
        return values
    dims = [f"dim_{at}" if axis.dim is None else str(axis.dim) for at, axis in enumerate(axes)]
    coords = {dims[at]: {"dims": [dims[at]], "data": own} for at, own in labels.items()}
    return {"dims": dims, "coords": coords, "data": values}


def as_prior(value: Any) -> Any:
    """A PreliZ distribution as a `Prior`, also by bucket. Anything else stays as it is."""
    if isinstance(value, Mapping):  # Buckets are always text.
        return {str(label): as_prior(part) for label, part in value.items()}
    if not type(value).__module__.startswith("preliz."):
        return value
    family = next((name for name in FAMILIES if type(value) is preliz_class(name)), None)
    if family is None:
        known = ", ".join(kind.__name__ for kind in map(preliz_class, FAMILIES) if kind)
        raise DataError(f"PreliZ's {type(value).__name__} cannot be a prior. Use one of: {known}.")
    if not value.is_frozen:
        raise DataError(f"This {family} has no parameters yet. Give them, or use preliz.maxent.")
    return Prior(family, **_parameters_of(value, family))


def _restored(value: Any) -> Any:
    """The inverse of `as_plain`."""
    if not isinstance(value, Mapping):
        return value
    is_matrix = set(value) == {"dims", "coords", "data"}
    return xr.DataArray.from_dict(value) if is_matrix else pd.Series(value)


def _parameters_of(distribution: Any, family: str) -> dict[str, Any]:
    return {name: getattr(distribution, name) for name in FAMILIES[family].parameters}


def _converted(family: str, values: dict[str, Any]) -> dict[str, Any]:
    """The family's own parameters, if these are another whole set that PreliZ knows."""
    try:
        with np.errstate(all="ignore"):
            found = preliz_class(family)(**values)
    except (TypeError, ValueError):
        return values
    is_whole = found.is_frozen and set(found.param_names) == set(values)
    return _parameters_of(found, family) if is_whole else values


@lru_cache(maxsize=256)
def _frozen(family: str, parameters: str) -> Any:
    """SciPy's distribution, from the parameters as JSON. Making one takes a millisecond."""
    return FAMILIES[family].scipy(*map(np.asarray, json.loads(parameters).values()))
