"""The shape of a latent model's posterior, for the sampler. None of it changes the posterior."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import logit, ndtri

from creditbayes.models.graph.backend import Built, Tensor
from creditbayes.models.graph.deferred import TENSORS, given, ops, pt
from creditbayes.models.graph.geometry import Description, LatentFactor, Linear, Located, Mapped
from creditbayes.models.parts.counts import Counts
from creditbayes.models.parts.observation import Observation
from creditbayes.models.parts.probits import Probits
from creditbayes.models.parts.rates import Rates
from creditbayes.models.parts.thresholds import Thresholds
from creditbayes.numerics.laplace import expand
from creditbayes.priors import Placed
from creditbayes.priors.families import zero_sum_basis

type Placements = Mapping[str, Placed]

_ONE_SD = np.array([[0.1587], [0.5], [0.8413]])


def latent_geometry(
    built: Built,
    placed: Placements,
    seen: Observation,
    probits: Probits,
    stretch: Tensor,
    linear: Linear,
) -> list[Description]:
    """`stretch` is the probit's change for one unit of the threshold."""
    if isinstance(seen, Counts):
        by_bucket = "rho" not in placed or bool(placed["rho"].dims)
        likelihood = expand(seen.defaults, seen.obligors, by_bucket=by_bucket)
        cycle = built["cycle" if "cycle" in built else "factor"]
        ridge = LatentFactor(
            cycle, linear, stretch, probits.slope, probits.shift, probits.laws, likelihood
        )
        weight = likelihood.loading_precision * likelihood.loading**2 / 4
        offsets = pooled_offsets(built, placed, "rho", weight, 2 * np.log(likelihood.loading))
        found: list[Description] = [ridge, *offsets]
        noise_share = likelihood.noise_share
    else:
        assert isinstance(seen, Rates)
        found = list(_level(linear, seen, probits, stretch))
        noise_share = 0.0
    cycle_shape = probits.cycle.shape(built)
    clear_periods = seen.data.sizes["period"] * (1 - noise_share)
    return [
        *found,
        *probits.cycle.shocks.geometry(clear_periods, *cycle_shape),
        *sizes(built, placed, probits, noise_share, seen.empirical_probit()),
        *persistence(built, placed, seen.empirical_probit()),
    ]


def sizes(
    built: Built, placed: Placements, probits: Probits, noise_share: float, probit: np.ndarray
) -> Iterator[Description]:
    """The data fix the size of the probits' one-period moves, once they stand out of the noise."""
    moves = probits.laws[-1].sd ** 2 + given(noise_share)
    if "effect_std" in placed:
        yield Located(built["effect_std"], scale=pt.sqrt(moves))
    if "effect" in placed and placed["effect"].free:
        yield _by_its_root(built["effect"], pt.log(moves) / 2)
    name = "rho" if "rho" in placed else "rho_mean"
    if placed[name].free:
        response = _response(placed[name], len(probit) * (1 - noise_share) / 2)
        # Smaller moves need a larger ρ. The centre stops following well short of a prior's bound.
        least = 4 * _mean_square_move(probit) * (1 / np.asarray(placed[name].support[1]) - 1)
        centre = -given(response) * pt.log(moves * probits.scale**2 + given(least))
        yield Located(built[name], centre)


def _mean_square_move(probit: np.ndarray) -> float:
    return np.mean(np.diff(probit[~np.isnan(probit)]) ** 2)


def _response(fraction: Placed, precision: float) -> np.ndarray:
    """How far a fraction's logit follows a reading of this precision, against its prior's pull."""
    points = fraction.quantile(_ONE_SD.reshape(-1, *[1] * len(fraction.shape)))
    sd = np.ptp(logit(np.clip(points, 1e-12, 1 - 1e-12)), axis=0) / 2
    return precision * sd**2 / (1 + precision * sd**2)


def _by_its_root(variable: Tensor, log_scale: Tensor) -> Mapped:
    """A positive effect that may well be near 0 has a long tail in its log, but not in its root."""

    def function(z: Tensor) -> tuple[list[Tensor], Tensor]:
        log_root = pt.log(pt.softplus(z))
        return [log_scale + 2 * log_root], pt.sum(-pt.softplus(-z) - log_root)

    return Mapped((variable,), function)


def pooled_offsets(
    built: Built, placed: Placements, name: str, weight: np.ndarray, estimate: np.ndarray
) -> Iterator[Located]:
    """The data fix each sd · offset at `estimate`, up to a constant, with precision `weight`."""
    offset = placed.get(f"{name}_offset")
    if offset is None or not offset.free or offset.basis is None:
        return
    information = np.diag(weight) - np.outer(weight, weight) / (weight.sum() + 1e-12)
    basis = zero_sum_basis(len(weight))
    strength, axes = np.linalg.eigh(basis.T @ information @ basis)
    pull = given(strength * (estimate @ basis @ axes))
    sd = built[f"{name}_sd"]
    precision = 1 + given(np.abs(strength)) * sd**2
    yield Located(built[f"{name}_offset"], sd * pull / precision, precision**-0.5, given(axes))


def persistence(built: Built, placed: Placements, probit: np.ndarray) -> Iterator[Located]:
    """A smooth series rules out low θ steeply: its log-likelihood has a term −b (1 − θ)²."""
    theta = placed.get("theta")
    if theta is None or not theta.free or theta.support[1] < 1:
        return
    seen = probit[~np.isnan(probit)]
    onset = np.sqrt(4 * _mean_square_move(probit) / (len(seen) * seen.var() + 1e-12))
    coordinate = ndtri if theta.spans_unit_interval else theta.unconstrain
    wall = coordinate(np.array(1 - onset)) if 0 < onset < 0.25 else -50.0
    yield Located(built["theta"], wall=given(np.maximum(wall, -50.0)))


def linear_thresholds(built: Built, placed: Placements, thresholds: Thresholds) -> Linear:
    """How ν depends on the variables that the sampler can move freely."""
    buckets = len(built.coords["bucket"])
    offset = given(np.zeros(buckets))
    moving = []
    for name in {"pd", "normal_pd"} & set(placed):
        if placed[name].spans_unit_interval:
            points = ndtri(np.clip(placed[name].quantile(_ONE_SD), 1e-300, 1 - 1e-16))
            moving.append((built[name], np.eye(buckets), points))
        else:
            offset = ops.ndtri(built[name])
    for name, columns in thresholds.addends(buckets).items():
        if name not in placed:
            continue
        parameter = placed[name]
        if parameter.free and np.isinf(parameter.support).all():
            columns = columns if parameter.basis is None else columns @ parameter.basis
            moving.append((built[name], columns, parameter.coordinate_quantile(_ONE_SD)))
        else:
            offset = offset + given(columns) @ pt.atleast_1d(built[name])
    if not moving:
        return Linear((), offset, np.zeros((buckets, 0)), np.zeros(0), np.zeros(0))
    # Each has its variable, its columns of the basis, and its prior's median ± one sd.
    low, mean, high = np.hstack([np.broadcast_to(q, (3, m.shape[1])) for _, m, q in moving])
    basis = np.hstack([columns for _, columns, _ in moving])
    return Linear(tuple(v for v, _, _ in moving), offset, basis, mean, (2 / (high - low)) ** 2)


def _level(linear: Linear, seen: Rates, probits: Probits, stretch: Tensor) -> Iterator[Located]:
    """On a series of rates, each period implies ν plus a multiple of the cycle: least squares."""
    if not linear.variables:
        return
    probit = given(np.nan_to_num(seen.empirical_probit()))
    implied = (probit - probits.slope * probits.shift) / stretch - pt.sum(linear.offset)
    spacing = seen.spacing_tensors()
    response = probits.cycle.surprises(TENSORS, probits.dynamics, implied, spacing)
    regressor = probits.cycle.surprises(TENSORS, probits.dynamics, pt.ones_like(probit), spacing)
    weight = given(seen.present) * regressor * (stretch / probits.slope) ** 2
    prior = given(linear.precision[0])
    precision = prior + pt.sum(weight * regressor)
    centre = (prior * given(linear.mean[0]) + pt.sum(weight * response)) / precision
    yield Located(linear.variables[0], centre, precision**-0.5)
