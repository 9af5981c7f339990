"""Were another sampler's draws made on this graph? Its record of the log density can tell."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import logodds
from pymc.logprob import conditional_logp
from pymc.logprob.utils import replace_rvs_by_values

from creditbayes.models import Draws
from creditbayes.models.graph.backend import Built, Tensor
from creditbayes.models.graph.graphs import substitute
from creditbayes.models.graph.ops import Probit, given
from creditbayes.notes import qualifier, warning

_DRAWS = 100
_DIFFERS = warning(
    "imported-draws",
    "The sampler's log density is not that of this model on this data, as after a pm.Potential. "
    "Only a change of priors carries over to the loss. If the factor's distribution, the link, the "
    "likelihood or the data differed, the loss may be far out, because it is forecast with this "
    "model's equations. Write those changes as a model of your own, and fit that.",
)
_NO_RECORD = qualifier(
    "The sampler stored no log density, so the draws could not be checked against this model and "
    "data. Only a change of priors carries over to the loss."
)


def density_notes(built: Built, drawn: Draws, fixed: Draws, record: np.ndarray | None) -> list[str]:
    """A warning unless the sampler's `record` is the graph's log density, up to a constant."""
    if record is None or not np.isfinite(record).all():
        return [_NO_RECORD]
    rows = np.unique(np.linspace(0, record.size - 1, _DRAWS).astype(int))
    theirs = record.ravel()[rows]
    ours = _densities(built, {name: values[rows] for name, values in drawn.items()}, fixed)
    is_single = all(np.array_equal(v, v.astype(np.float32)) for v in drawn.values())
    rounding = np.finfo(np.float32 if is_single else float).eps * np.abs(theirs).max()
    # NumPyro stores the potential energy, which has the other sign.
    misses = np.ptp([theirs - ours, theirs + ours], axis=-1)
    return [] if (misses < 1e-3 + 1e2 * rounding).any() else [_DIFFERS]


def _densities(built: Built, drawn: Draws, fixed: Draws) -> np.ndarray:
    """The log density by draw: in the graph's coordinates, in PyMC's usual ones, and in none."""
    constants = {built[name]: given(values[0]) for name, values in fixed.items()}
    originals = [*(built[name] for name in drawn), *built.observed_RVs]
    graphs = substitute([*originals, *built.potentials], constants)
    rvs = graphs[: len(originals)]
    inputs = [rv.type() for rv in rvs[: len(drawn)]]
    values = dict(
        zip(rvs, [*inputs, *map(built.rvs_to_values.get, built.observed_RVs)], strict=True)
    )

    own = [built.rvs_to_transforms[built[name]] for name in drawn]
    usual = [logodds if isinstance(transform, Probit) else transform for transform in own]
    potentials = sum(map(pt.sum, graphs[len(originals) :]))
    extras = [potentials + _jacobian(rvs, transforms) for transforms in (own, usual, [])]
    density = sum(map(pt.sum, conditional_logp(values).values()))
    totals = density + pt.stack(replace_rvs_by_values(extras, rvs_to_values=values))
    function = pm.compile(inputs, totals, mode="FAST_COMPILE", on_unused_input="ignore")
    typed = (each.astype(rv.dtype) for each, rv in zip(drawn.values(), inputs, strict=True))
    with np.errstate(all="ignore"):
        return np.transpose([function(*point) for point in zip(*typed, strict=True)])


def _jacobian(rvs: list[Tensor], transforms: list) -> Tensor:
    total = pt.zeros(())
    for rv, transform in zip(rvs, transforms, strict=False):
        if transform is not None:
            free = transform.forward(rv, *rv.owner.inputs)
            total += transform.log_jac_det(free, *rv.owner.inputs).sum()
    return total
