"""The one-factor models' ρ, θ and default thresholds ν = Φ⁻¹(pd), as PyMC variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats
from scipy.special import ndtri

from creditbayes.models.graph import ops
from creditbayes.models.graph.declare import declare
from creditbayes.models.graph.distributions import Spacing
from creditbayes.models.graph.geometry import Linear, Located, describe
from creditbayes.models.graph.ops import given
from creditbayes.numerics.laplace import Expansion
from creditbayes.priors import Parameter, Placed, Prior
from creditbayes.priors.families import zero_sum_basis

RHO = Parameter(Prior("Uniform"), 0, 1, closed=(0,))
PD = Parameter(None, 0, 1, dims=("bucket",))
POOLED_PD = {
    "level": Parameter(Prior("Normal", mu=-2.3, sigma=1)),
    "spread": Parameter(Prior("ZeroSumNormal"), dims=("bucket",)),
}
POOLED_RHO = {
    "rho_mean": Parameter(Prior("Uniform"), 0, 1),
    "rho_sd": Parameter(Prior("HalfNormal", sigma=0.5), lower=0),
    "rho_offset": Parameter(Prior("ZeroSumNormal"), dims=("bucket",)),
}
_OTHER_RHO = [(1, 1), (1, 4), (2, 10), (0.5, 0.5)]  # Flat, low, Basel's range, at the edges.
_OTHER_BETAS = {"rho": _OTHER_RHO, "rho_mean": _OTHER_RHO, "theta": [(1, 1), (2, 2), (0.5, 0.5)]}
_ONE_SD = np.array([[0.1587], [0.5], [0.8413]])


def pooled_rho(xp: Any, mean: Any, sd: Any, offset: Any) -> Any:
    """logit ρ_b = logit rho_mean + rho_sd · rho_offset_b."""
    return xp.expit(xp.log(mean) - xp.log(1 - mean) + sd * offset)


def declare_correlation(placed: Mapping[str, Placed], likelihood: Expansion | None) -> Any:
    """ρ, shared or by bucket, and the variable that sets its overall size."""
    if "rho" in placed:
        rho = declare("rho", placed["rho"], probit=False)
        return rho, rho
    mean, sd, offset = (declare(name, placed[name], probit=False) for name in POOLED_RHO)
    if likelihood and placed["rho_offset"].free and placed["rho_offset"].basis is not None:
        # The data fix the buckets' log loadings, which are half of sd · offset, up to a constant.
        weight = likelihood.loading_precision * likelihood.loading**2 / 4
        information = np.diag(weight) - np.outer(weight, weight) / (weight.sum() + 1e-12)
        basis = zero_sum_basis(len(weight))
        strength, axes = np.linalg.eigh(basis.T @ information @ basis)
        pull = given(strength * (2 * np.log(likelihood.loading) @ basis @ axes))
        precision = 1 + given(np.abs(strength)) * sd**2
        describe(Located(offset, sd * pull / precision, precision**-0.5, given(axes)))
    return pm.Deterministic("rho", pooled_rho(ops.TENSORS, mean, sd, offset), dims="bucket"), mean


def declare_persistence(placed: Mapping[str, Placed], probit: np.ndarray) -> Any:
    """θ, or 0 in a model without it."""
    if "theta" not in placed:
        return pt.as_tensor(0.0)
    theta = declare("theta", placed["theta"])
    if placed["theta"].spans_unit_interval:
        # A smooth series rules out low θ steeply: its log-likelihood has a term −b (1 − θ)².
        seen = probit[~np.isnan(probit)]
        onset = np.sqrt(4 * np.mean(np.diff(seen) ** 2) / (len(seen) * seen.var() + 1e-12))
        describe(Located(theta, wall=given(-ndtri(onset) if 0 < onset < 0.25 else -50.0)))
    return pt.minimum(theta, 1 - 1e-9)  # Any nearer to 1, rounding would turn 1 − θ² into 0.


def declare_thresholds(placed: Mapping[str, Placed], buckets: int) -> tuple[Any, Linear]:
    """ν by bucket, and how it depends on the variables that the sampler can move freely."""
    if "pd" in placed:
        pd = placed["pd"]
        if pd.spans_unit_interval:
            variable = declare("pd", pd)
            moments = ndtri(np.clip(pd.quantile(_ONE_SD), 1e-300, 1 - 1e-16))
            linear = _linear([(variable, np.eye(buckets), moments)], given(np.zeros(buckets)))
            return ops.ndtri(variable), linear
        nu = ops.ndtri(declare("pd", pd))
        return nu, _linear([], nu, buckets)

    nu = offset = given(np.zeros(buckets))
    moving = []
    for name, columns in (("level", np.ones((buckets, 1))), ("spread", np.eye(buckets))):
        parameter = placed[name]
        variable = declare(name, parameter)
        nu = nu + variable
        if parameter.free and np.isinf(parameter.support).all():
            columns = columns if parameter.basis is None else parameter.basis
            moving.append((variable, columns, parameter.prior._scipy.ppf(_ONE_SD)))
        else:
            offset = offset + variable
    pm.Deterministic("pd", ops.ndtr(nu), dims="bucket")
    return nu, _linear(moving, offset, buckets)


def _linear(moving: list[tuple[Any, np.ndarray, np.ndarray]], offset: Any, size: int = 0) -> Linear:
    """Each part is a variable, its columns of the basis, and its prior's median ± one sd."""
    if not moving:
        return Linear((), offset, np.zeros((size, 0)), np.zeros(0), np.zeros(0))
    low, mean, high = np.hstack([np.broadcast_to(q, (3, m.shape[1])) for _, m, q in moving])
    basis = np.hstack([columns for _, columns, _ in moving])
    return Linear(tuple(v for v, _, _ in moving), offset, basis, mean, (2 / (high - low)) ** 2)


def describe_level(
    thresholds: Linear, implied: Any, variance: Any, theta: Any, spacing: Spacing
) -> None:
    """On a series of rates, each period implies ν plus AR(1) noise: locate ν by least squares."""
    if not thresholds.variables:
        return
    implied, phi = implied - pt.sum(thresholds.offset), spacing.persistence(theta)
    weight = spacing.present * (1 - phi) / (variance * (1 - phi**2))
    prior = given(thresholds.precision[0])
    precision = prior + pt.sum(weight * (1 - phi))
    pull = pt.sum(weight * (implied - phi * implied[spacing.previous]))
    centre = (prior * given(thresholds.mean[0]) + pull) / precision
    describe(Located(thresholds.variables[0], centre, precision**-0.5))


def other_priors(placed: Mapping[str, Placed], draws: Mapping[str, np.ndarray]) -> dict:
    """The log ratio of each alternative prior to the one in use."""
    ratios = {}
    for name, parameter in placed.items():
        if not parameter.free or name not in (*_OTHER_BETAS, "pd"):
            continue
        values, current = draws[name], parameter.log_prior(draws[name])
        for a, b in _OTHER_BETAS.get(name, []):
            other = stats.beta.logpdf(values, a, b).reshape(len(values), -1).sum(axis=1)
            ratios[f"{name} ~ Beta({a:g}, {b:g})"] = other - current
        if name == "pd":
            nu, coords = ndtri(values), {"bucket": range(values.shape[1])}
            level, spread = (p.on(key, coords) for key, p in POOLED_PD.items())
            other = level.log_prior(nu.mean(axis=1)) + spread.log_prior(nu)
            ratios["the default prior on the PDs"] = other - ops.normal_logpdf(nu).sum(1) - current
    return ratios
