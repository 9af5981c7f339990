"""`Prior`: a named distribution as plain data."""

import json
import warnings
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from creditbayes.errors import DataError, check_choice
from creditbayes.priors.families import FAMILIES, FROM_MOMENTS, is_distribution

_FROM_INTERVAL = ("Normal", "HalfNormal", "LogNormal", "Gamma", "InverseGamma", "Beta", "Uniform")


class Prior:
    """A prior distribution, with PyMC's names: `Prior("Beta", alpha=2, beta=10)`.

    The families are Normal, StudentT, TruncatedNormal, HalfNormal, LogNormal, Exponential, Gamma,
    InverseGamma, Beta, ScaledBeta (a Beta from `lower` to `upper`), Uniform and ZeroSumNormal.
    Beta and Gamma also take `mu` and `sigma`. For a vector, a parameter may be a list.
    """

    def __init__(self, family: str, **parameters: Any) -> None:
        check_choice("distribution", family, FAMILIES)
        try:
            values = {name: np.asarray(value, dtype=float) for name, value in parameters.items()}
        except (TypeError, ValueError):
            raise DataError(f"The parameters of a prior must be numbers: {parameters}.") from None
        if family in FROM_MOMENTS and set(values) == {"mu", "sigma"}:
            values = FROM_MOMENTS[family](values["mu"], values["sigma"])
        names = FAMILIES[family].parameters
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

    @classmethod
    def between(cls, family: str, lower: float, upper: float, *, mass: float = 0.9) -> Self:
        """The least informative member of `family` with `mass` between `lower` and `upper`."""
        import preliz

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
        fitted = getattr(preliz, family)()
        if lower < fitted.support[0] - 1e-12 or upper > fitted.support[1] + 1e-12 or mass == 1:
            raise DataError(refusal)
        with warnings.catch_warnings(action="ignore"):  # The mass is checked below.
            preliz.maxent(fitted, *np.clip([lower, upper], *fitted.support), mass, plot=False)
        prior = cls(family, **{name: getattr(fitted, name) for name in FAMILIES[family].parameters})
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
            for name, value in self._parameters.items()
        )
        return f"{self._family}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __getstate__(self) -> dict[str, Any]:
        return {"_family": self._family, "_parameters": self._parameters}


@lru_cache(maxsize=256)
def _frozen(family: str, parameters: str) -> Any:
    """SciPy's distribution, from the parameters as JSON. Making one takes a millisecond."""
    return FAMILIES[family].scipy(*map(np.asarray, json.loads(parameters).values()))
