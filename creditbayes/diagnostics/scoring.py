"""Scoring the forecast of one period against what happened."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import logsumexp, ndtri

from creditbayes.data.dataset import history_names
from creditbayes.diagnostics.reweighting import score_last
from creditbayes.errors import DataError
from creditbayes.models import Draws, Model
from creditbayes.models.draws import take
from creditbayes.models.parts.observed import observation
from creditbayes.projection.member import Member, hindcast

_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95, "q99": 0.99, "q999": 0.999}
_SHOCK_NODES = np.linspace(-8, 8, 65)
_DENSITY_PATHS = 4000


@dataclass(frozen=True)
class HeldOutPeriod:
    """The last period of `data`, as forecast from `past`, which ends `horizon` periods before."""

    model: Model
    draws: Draws
    past: xr.Dataset
    data: xr.Dataset
    horizon: int

    def _projection(self, most_draws: int) -> Member:
        return hindcast(self.model, take(self.draws, slice(most_draws)), self.past, self.data)

    def rates(self, rng: np.random.Generator) -> np.ndarray:
        """Simulations of the period's pooled default rate."""
        paths = int(np.clip(4e6 / self._projection(1).path_cost, 20_000, 200_000))
        ahead = self._projection(paths)
        pds = ahead.paths(ahead.draws, ahead.plain_shocks(paths, rng)).default_rate[:, :, -1]
        return observation(self.data).pooled(pds, -1, rng).ravel()

    def log_score(self, rng: np.random.Generator) -> tuple[float, bool]:
        """Its log predictive density, or NaN if there is no way to it, and whether it is sound."""
        data = self.data
        if self.horizon > 1:
            if self.model.scored(data) == ("default_rate",) and data["default_rate"].ndim == 1:
                return self._log_density_of_rate(rng), True
            seen = ~data["period"].isin(data["period"][-self.horizon : -1])
            hidden = {*self.model.scored(data), *history_names(data)}
            data = data.assign({name: data[name].where(seen) for name in hidden})
            try:
                data = self.model.prepare(data)
            except DataError:  # The model cannot bridge a gap.
                return np.nan, True
        return score_last(self.model, data, self.model.log_likelihood(self.draws, data)[:, -1], rng)

    def _log_density_of_rate(self, rng: np.random.Generator) -> float:
        """Each path gives the rate's exact density through the last period's own shock."""
        ahead = self._projection(_DENSITY_PATHS)
        shocks = np.repeat(ahead.plain_shocks(_DENSITY_PATHS, rng), len(_SHOCK_NODES), axis=1)
        shocks[:, :, -1, 0] = np.resize(_SHOCK_NODES, shocks.shape[1])
        rates = (
            ahead.paths(ahead.draws, shocks).default_rate[:, :, -1].reshape(-1, len(_SHOCK_NODES))
        )
        observed = ndtri(self.data["default_rate"].values[-1])
        misses = ndtri(np.clip(rates, 1e-300, 1 - 1e-16)) - observed
        path, node = np.nonzero(np.diff(misses > 0, axis=1))
        slope = (misses[path, node + 1] - misses[path, node]) / np.diff(_SHOCK_NODES)[node]
        shock = _SHOCK_NODES[node] - misses[path, node] / slope
        total = logsumexp(np.r_[stats.norm.logpdf(shock) - np.log(np.abs(slope)), -np.inf])
        return float(total - np.log(len(rates)) - stats.norm.logpdf(observed))


def score_sample(sample: np.ndarray, observed: float, rng: np.random.Generator) -> dict[str, float]:
    """The quantiles of simulated rates, and the PIT value and CRPS of the observed one."""
    sample = np.sort(sample)
    below = np.mean(sample < observed)
    up_to = np.mean(sample <= observed)
    spread = np.mean(sample * (2 * (np.arange(len(sample)) + 0.5) / len(sample) - 1))
    return {
        "observed": observed,
        **{name: np.quantile(sample, q, method="inverted_cdf") for name, q in _QUANTILES.items()},
        "pit": rng.uniform(below, up_to),  # Randomised across a count's step, to be uniform.
        "crps": np.mean(np.abs(sample - observed)) - spread,
    }
