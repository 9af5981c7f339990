"""Whether a fit's sectors differ in persistence."""

import numpy as np
import xarray as xr

from creditbayes.models.draws import Draws, draw_count, take
from creditbayes.models.graph.backend import ARRAYS
from creditbayes.models.latent.base import LatentModel
from creditbayes.models.latent.readings import cycles
from creditbayes.notes import warning

_DRAWS = 500
_FEWEST_PERIODS = 8
_UNLIKELY = 0.2  # Short histories can show little, and a missed difference is costly.
_LEAST_RATIO = 2.5  # Of the roughest cycle to the smoothest.


def unlike_persistence(model: LatentModel, draws: Draws, data: xr.Dataset) -> list[str]:
    """A warning if the sectors' cycles differ in smoothness more than the model's own would.

    This is a posterior predictive check. A cycle's roughness is the mean square of its second
    differences over its variance, which falls with both θ and the momentum.
    """
    count = draw_count(draws)
    if "factor" not in draws or count < _DRAWS or draws["factor"].shape[1] < _FEWEST_PERIODS:
        return []
    draws = take(draws, np.linspace(0, count - 1, _DRAWS).astype(int))
    probits = model._probits(ARRAYS, draws, data)
    fitted = cycles(probits, draws)
    normals = np.random.default_rng(0).standard_normal(
        (_DRAWS, 1, fitted.shape[1], model.shock_count)
    )
    simulated = probits.ahead([], normals, {}, long_run=False)[:, 0]
    seen, expected = _roughness(fitted, 2), _roughness(simulated, 2)
    chance = np.mean(np.log(expected).std(axis=1) >= np.log(seen).std(axis=1))
    roughness = np.median(seen, axis=0)
    if chance > _UNLIKELY or roughness.max() < _LEAST_RATIO * roughness.min():
        return []
    persistence = 1 - np.median(_roughness(fitted, 1), axis=0) / 2
    sectors = model.coords(data)["sector"]
    low, high = np.argmax(roughness), np.argmin(roughness)
    text = (
        f"The sectors appear to differ in persistence, and this model gives them one. The cycle's "
        f"autocorrelation is {persistence[low]:.2f} in {sectors[low]} and {persistence[high]:.2f} "
        f"in {sectors[high]}. So a sector's loss may be far from its own fit's. Fit each portfolio "
        "alone and combine them: combine(fits), or combine=True in analyse (--combine)."
    )
    return [warning("unlike-sectors", text)]


def _roughness(paths: np.ndarray, order: int) -> np.ndarray:
    return np.mean(np.diff(paths, order, axis=1) ** 2, axis=1) / paths.var(axis=1)
