"""The default factor with ARCH dynamics and heavy-tailed shocks."""

from dataclasses import dataclass

from creditbayes.models.graph.backend import Backend, Value, Values
from creditbayes.models.series.base import ARCH, SHOCK_SD, Past, SeriesModel, Step, arch_scale
from creditbayes.priors import Parameter, Prior


@dataclass(frozen=True, repr=False)
class DynamicFactor(SeriesModel):
    """A random walk in the default factor, with ARCH volatility (Gapko, first essay).

        Y_t = −Φ⁻¹(default_rate_t),   s_t = √(base_sd² + arch · ΔY²_(t−1))
        ΔY_t = s_t (drift + effect · (x_t − mean x) + ε_t)

    `innovations` is the family of ε: "gh", "nig", "hyperbolic", "student_t" or "normal". It takes
    a series of rates, or one bucket's counts, which it scores as rates.

    Parameters
    ----------
    innovations : {"nig", "gh", "hyperbolic", "student_t", "normal"}
        The distribution of the shocks.
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str, optional
        Series of the data that explain part of the cycle. "gdp[t-1]" is "gdp" one period before.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.

    Examples
    --------
    >>> model = cb.DynamicFactor(innovations="normal")
    """

    innovations: str = "gh"

    name = "dynamic-factor"

    def parameters(self) -> dict[str, Parameter]:
        effects = {"effect_std": Parameter(Prior("Normal"), dims=("covariate",))}
        return {
            "base_sd": SHOCK_SD,
            "arch": ARCH,
            "drift": Parameter(Prior("Normal", sigma=0.25)),
            **(effects if self.covariates else {}),
            **self.shape_parameters(),
        }

    def in_data_units(self, xp: Backend, p: Values) -> dict[str, Value]:
        if not self.covariates:
            return {}
        return {"effect": p["effect_std"] / self.measured(xp, "covariate")[1]}

    def steps(self, xp: Backend, p: Values, past: Past, covariates: Value) -> list[Step]:
        (y,) = past
        scale = arch_scale(xp, p, y[1] - y[2])
        drift = p["drift"]
        if self.covariates:
            mean = self.measured(xp, "covariate")[0]
            drift = drift + (p["effect"] * (covariates - mean)).sum(axis=-1)
        return [Step(y[1] + scale * drift, scale)]
