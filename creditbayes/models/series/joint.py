"""The default rate and the LGD, moving together."""

from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from creditbayes.errors import check_between
from creditbayes.models.graph.backend import Backend, Value, Values
from creditbayes.models.parts.links import COLLATERAL, PROBIT
from creditbayes.models.series.base import Past, Step
from creditbayes.models.series.vecm import ErrorCorrection
from creditbayes.priors import Parameter, Prior


@dataclass(frozen=True, kw_only=True, repr=False)
class JointFactor(ErrorCorrection):
    """Default and LGD factors in an error-correction model (Gapko, second essay).

        default_rate_t = Φ(−Y_t),   lgd_t = h(I_t; collateral_sd),   F = (Y, I)
        ΔF_t = const + lag ΔF_(t−1) + alpha (Y_(t−1) + beta I_(t−1)) + effect x_t + shocks

    Parameters
    ----------
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str, optional
        Series of the data that explain part of the cycle. "gdp[t-1]" is "gdp" one period before.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.
    innovations : {"nig", "gh", "hyperbolic", "student_t", "normal"}
        The distribution of the shocks.
    volatility : {"arch", "constant"}
        Whether the scale of the shock to Y follows its last move.
    scaled : bool, default False
        True gives the paper's form: a system in (ΔY_t / √(ΔY²_(t−1) + c), I_t), with shocks of
        constant scale.
    c : float, default 0.001
        The constant in that form.

    Examples
    --------
    >>> model = cb.JointFactor(innovations="normal", volatility="constant")
    """

    innovations: str = "gh"
    scaled: bool = False
    c: float = 0.001

    name = "joint-factor"
    acceptance = 0.9  # With larger steps, a chain can stick where gh_zeta is small.
    watched = ("collateral_sd",)
    series = MappingProxyType({"default_rate": PROBIT, "lgd": COLLATERAL})

    def __post_init__(self) -> None:
        check_between("c", self.c, 0, np.inf)
        super().__post_init__()

    @property
    def lags(self) -> int:
        return 4 if self.scaled else 2

    def parameters(self) -> dict[str, Parameter]:
        parameters = super().parameters()
        if self.scaled:
            parameters.pop("arch", None)
            parameters["base_sd"] = Parameter(Prior("LogNormal", mu=0, sigma=1.5), 0)
        collateral = Parameter(Prior("LogNormal", mu=np.log(0.12), sigma=0.25), 0)
        return parameters | {"collateral_sd": collateral}

    def link_setting(self, p: Values) -> Value:
        return p["collateral_sd"]

    def _divisor(self, xp: Backend, y: Value, k: int) -> Value:
        return xp.sqrt((y[k] - y[k + 1]) ** 2 + xp.constant(self.c))

    def levels(self, xp: Backend, past: Past) -> Past:
        y, i = past
        if self.scaled:
            y = [None, *((y[k] - y[k + 1]) / self._divisor(xp, y, k + 1) for k in (1, 2))]
        return y, i

    def steps(self, xp: Backend, p: Values, past: Past, covariates: Value) -> list[Step]:
        first, second = super().steps(xp, p, past, covariates)
        if self.scaled:
            divisor = self._divisor(xp, past[0], 1)
            first = Step(past[0][1] + divisor * first.mean, divisor * first.sd)
        return [first, second]
