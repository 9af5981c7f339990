"""`loo_pit`: where each period's default rate lies in its own leave-one-out prediction.

ArviZ would reweight whole simulated histories. But a period's term here is conditional on the
periods before it, and is for all buckets together, so the prediction must be so too.
"""

import numpy as np
import xarray as xr

from creditbayes.data import pooled_rate
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, check_seed
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.models import Draws, Model
from creditbayes.models.draws import draw_count, take
from creditbayes.models.from_graph.model import check_has, graph_for
from creditbayes.models.parts.observed import observation
from creditbayes.models.preparation import up_to_last_default
from creditbayes.notes import warn, warning
from creditbayes.numerics.monte_carlo import good_k, smooth
from creditbayes.projection.member import hindcast

_PATHS = 4096
_STATES = 16  # For each draw of the parameters.
_FEWEST_DRAWS = 16
_DRAW_WORK = 1500  # Draws times periods: each draw's state is filtered afresh for each period.


def loo_pit(fit: xr.DataTree, *, seed: int | None = None) -> xr.DataTree:
    """The probability of a pooled default rate below each period's own, given those before it.

    The parameters are reweighted to leave out that period's term, as in `compare`. Under a sound
    model the values are uniform. They are in the group `loo_pit`, which
    `az.plot_ecdf_pit(result, group="loo_pit", sample_dims="period")` plots.

    Parameters
    ----------
    fit : DataTree
        A fit from `fit`, `fix` or `load`.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataTree
        With the group `loo_pit`, by period.

    Examples
    --------
    >>> fit = cb.fit(cb.SingleFactor(), "example:simulated_grades", seed=1)
    >>> values = cb.loo_pit(fit, seed=1)["loo_pit"]
    """
    parts = unpack(fit)
    rng = np.random.default_rng(check_seed(seed))
    parts.require_whole("LOO-PIT")
    terms = parts.terms()
    check_has(parts.model, "forecast")
    if graph_for(parts.model, "log_likelihood") and parts.reads_states:
        raise DataError(
            f"The states of {type(parts.model).__name__} have seen the later periods, so it has no "
            "prediction from the earlier ones alone. Use backtest, whose table has the same values."
        )
    parts.warn_unless_converged()
    labels = parts.data["period"].values.tolist()
    present = np.flatnonzero(~np.isnan(pooled_rate(parts.data)))[parts.model.memory :]
    periods = [labels[t] for t in present if labels[t] in terms["period"]]
    if not periods:
        raise DataError("A prediction needs periods before it. Use a longer history.")

    count = max(_FEWEST_DRAWS, _DRAW_WORK // len(periods)) if parts.sampled else 1
    values = []
    unreliable = []
    for period in periods:
        weights, k = smooth(-terms.sel(period=period).values.ravel())
        if k > good_k(len(weights)):
            unreliable.append(period)
        rows = rng.choice(len(weights), count, p=np.exp(weights))
        values.append(_pit(parts, rows, labels.index(period), rng))
    if unreliable:
        message = (
            f"The values of {listed(unreliable)} may be too near the middle, because the fit leans "
            "heavily on those periods. backtest gives values from refits."
        )
        warn([warning("rough-score", message)])
    group = xr.Dataset({"default_rate": ("period", values)}, {"period": periods})
    return xr.DataTree.from_dict({"loo_pit": group})


def _pit(fit: FittedModel, rows: np.ndarray, t: int, rng: np.random.Generator) -> float:
    model = fit.model
    past = up_to_last_default(fit.data.isel(period=slice(t)))
    # The fit's own latent states have seen this period and the later ones.
    dated = {name for name, v in fit.tree["posterior"].items() if "period" in v.dims}
    kept = {name: fit.draws[name][rows] for name in model.essentials() if name not in dated}
    try:
        draws = _with_states(model, kept, past, rng)
        ahead = hindcast(model, draws, past, fit.data.isel(period=slice(t + 1)))
        paths = ahead.paths(draws, ahead.plain_shocks(_PATHS, rng))
    except KeyError as error:
        raise DataError(
            f"{type(model).__name__} cannot forecast from its parameters and the earlier periods "
            f"alone: it needs {error}. Give it a method states, or use backtest."
        ) from None
    rates = observation(fit.data).pooled(paths.default_rate[:, :, -1], t, rng)
    observed = pooled_rate(fit.data)[t]
    # Randomised across a count's step, to be uniform.
    return rng.uniform(np.sum(rates < observed), np.sum(rates <= observed) + 1) / (rates.size + 1)


def _with_states(model: Model, draws: Draws, past: xr.Dataset, rng: np.random.Generator) -> Draws:
    """Each draw several times over, with its latent states as `past` alone shows them."""
    count = draw_count(draws)
    each = max(_STATES, _PATHS // 4 // count)
    blocks = []
    for row in range(count):
        states = model.states(take(draws, slice(row, row + 1)), past, rng)
        if not states.data_vars:
            return draws
        chosen = rng.integers(states.sizes["sample"], size=each)
        blocks.append({str(name): state.values[chosen] for name, state in states.items()})
    repeated = take(draws, np.repeat(np.arange(count), each))
    return repeated | {name: np.concatenate([b[name] for b in blocks]) for name in blocks[0]}
