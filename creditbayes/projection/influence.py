"""Do a few periods decide the covariates' effects, and so a scenario's loss?

The periods in which a covariate moved most are made missing. The loss at the posterior's mode is
then set beside that at the mode with them. Reweighting the draws could not reach so far.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # Loads `scipy.optimize`, which is slow, on first use.
import xarray as xr

from creditbayes.data.dataset import is_counted
from creditbayes.data.excluding import without_defaults
from creditbayes.data.wording import counted
from creditbayes.errors import DataError
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.inference.space import Space
from creditbayes.models import Draws
from creditbayes.models.draws import draw_count, take
from creditbayes.models.preparation import up_to_last_default
from creditbayes.notes import warning
from creditbayes.projection.member import Member
from creditbayes.runtime.memory import remembered

_STANDS_OUT = 0.25  # A year's share of a covariate's squared moves.
_NOTED = 0.05  # The relative change in the loss.
# The changes that earn no warning. On US cards and business loans, leaving out the crisis of 2008
# gave -18% to +22%, and leaving out the pandemic up to +77%.
_SOUND = (-0.5, 0.25)
_YEARS = (1, 2.25)  # The lengths of the spans that are tried.
_FEWEST_DEFAULTS = 10  # For each effect: the usual rule for a regression on rare events.
_PATHS = 2000
_STEP = 1e-3
_WITH_FEW = (
    "Put these loans in the grades of a history with more defaults, such as an agency's. Or fit "
    "CycleFactor, and give the scenario a path of its factor."
)


def influence_notes(member: Member, rows: np.ndarray) -> list[str]:
    """A warning if leaving out a short span would change the loss in these periods ahead much."""
    if "sample_stats" not in member.fit.tree.children:
        return []
    if _has_few_defaults(member.fit, []):
        return _on_few_defaults(member.fit)
    if not (spans := _spans(member)):
        return []
    fit = unpack(member.fit.tree)  # The member's own may be for other buckets.
    try:
        modes = [] if fit.reads_states else _modes(fit, spans)
    except DataError:  # A graph that reads its own lags cannot bridge a gap.
        modes = []
    if not modes:
        return []
    usual, *others = (_mean_rate(replace(member, fit=fit, draws=mode), rows) for mode in modes)
    changes = np.array(others) / usual - 1
    sizes = np.maximum(changes / _SOUND[0], changes / _SOUND[1])
    if not np.abs(changes).max() > _NOTED:
        return []
    shortest = int(np.argmax(sizes >= max(0.85 * sizes.max(), min(1, sizes.max()))))
    change = changes[shortest]
    periods = spans[shortest]
    first, last = periods[0], periods[-1]
    before = fit.data["period"].values.tolist().index(first) - 1
    span = f"{first}:{last}" if first != last else f"{first}"
    remedy = f"read the data with exclude=[{span!r}]"
    if not _can_bridge(fit, periods):
        remedy = f"end the history with last={str(fit.data['period'].values[before])!r}"
    advice = f"If relief measures or a data fault distorted those periods, {remedy}."
    if _has_few_defaults(fit, periods):
        advice = f"Too few defaults lie outside those periods to leave them out. {_WITH_FEW}"
    size = f"about {abs(change):.0%} {'higher' if change > 0 else 'lower'}"
    those = f"defaults of {span.replace(':', ' to ')}"
    text = f"this scenario's expected loss would be {size}. A real crisis belongs in the data."
    if sizes[shortest] < 1:
        return [f"Without the {those}, {text} {advice}"]
    text = f"The {those} decide the covariates' effects. Without them, {text} {advice}"
    return [warning("influential-periods", text)]


def _has_few_defaults(fit: FittedModel, without: list[Any]) -> bool:
    if not is_counted(fit.data):
        return False
    count = fit.data["defaults"].drop_sel(period=without).sum().item()
    return bool(count < _FEWEST_DEFAULTS * len(fit.model.covariates))


def _on_few_defaults(fit: FittedModel) -> list[str]:
    """A warning, unless the effects were given."""
    effects = [values for name, values in fit.draws.items() if name.startswith("effect")]
    if effects and not np.ptp(effects[0], axis=0).any():
        return []
    text = (
        f"Too few defaults stand behind the covariates' effects: {fit.data['defaults'].sum():.0f}, "
        f"for {counted(len(fit.model.covariates), 'effect')}. So the priors and the timing of "
        f"single defaults decide this scenario's loss. {_WITH_FEW}"
    )
    return [warning("few-defaults", text)]


def _modes(fit: FittedModel, spans: list[list[Any]]) -> list[Draws]:
    """With all the data, and then without each span. A fit's are found once."""
    points = Space(fit.model, fit.data).points(fit.draws)
    missing = [[], *spans]
    return remembered(lambda: [_mode(fit, own, points) for own in missing], *fit.content, missing)


def _spans(member: Member) -> list[list[Any]]:
    """Spans that start where a covariate's largest move does, if it stands out; shortest first."""
    covariates = member.covariates
    labels = covariates.data["period"].values
    per_year = member.fit.calendar.per_year
    counts = covariates.usable[1:] & covariates.usable[:-1]
    moves = np.diff(covariates.regressors().to_numpy(), axis=0) ** 2 * counts[:, None]
    starts = set()
    for squares in moves.T:
        start = int(np.argmax(squares))
        while start and squares[start - 1] > squares.max() / 4:
            start -= 1
        in_a_year = squares[start : start + max(2, per_year)].sum()
        if in_a_year > _STANDS_OUT * squares.sum():
            starts.add(start + 1)
    lengths = [round(years * per_year) for years in _YEARS]
    return [
        labels[start : start + length].tolist()
        for length in lengths
        for start in sorted(starts)
        if 4 * length <= len(labels)
    ]


def _mode(fit: FittedModel, missing: list[Any], points: np.ndarray) -> Draws:
    """By quasi-Newton steps from the posterior mean, in units of the posterior's spread."""
    data = without_defaults(fit.data, fit.data["period"].isin(missing).values)
    space = Space(fit.model, data)
    centre = points.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    root = (axes * np.sqrt(np.maximum(variances, 0))).T
    steps = _STEP * np.vstack([np.zeros(len(centre)), np.eye(len(centre))])

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        values = -np.nan_to_num(space.log_posterior(centre + (z + steps) @ root), neginf=-1e10)
        return values[0], (values[1:] - values[0]) / _STEP

    options = {"maxfun": 60, "gtol": 0.02, "ftol": 1e-6}
    best = scipy.optimize.minimize(cost, 0 * centre, jac=True, method="L-BFGS-B", options=options).x
    point = space.draws((centre + best @ root)[None])[0]
    return _with_state(fit, point, data)


def _with_state(fit: FittedModel, point: Draws, data: xr.Dataset) -> Draws:
    """The state is as of the fit's last period, so any missing ones at the end are restored."""
    if up_to_last_default(data).sizes["period"] < up_to_last_default(fit.data).sizes["period"]:
        data = fit.data
    states = fit.model.states(point, data, np.random.default_rng(0))
    samples = {str(name): state.values[:50] for name, state in states.items()}
    count = draw_count(samples) if samples else 1
    return take(point, np.zeros(count, int)) | samples


def _mean_rate(member: Member, rows: np.ndarray) -> float:
    shocks = member.plain_shocks(_PATHS, np.random.default_rng(0))
    return float(member.paths(member.draws, shocks).default_rate[:, :, rows].mean())


def _can_bridge(fit: FittedModel, periods: list[Any]) -> bool:
    try:
        fit.model.prepare(without_defaults(fit.data, fit.data["period"].isin(periods).values))
    except DataError:
        return False
    return True
