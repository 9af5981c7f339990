"""The likelihood under cycles with momentum, heavy-tailed shocks and sectors.

    e_ts = first_t e_(t−1)s + second_t e_(t−2)s + sd_t (l_s ε_t + √(1 − l_s²) N(0, 1))

Each sector s has the loading l_s on the common shock ε, which is a mixture of normals. Between
periods the filter keeps the last two values of every sector jointly normal. Within one it lets ε be
N(0, 1) and takes the sectors' data in turn, matching moments. With the last sector it puts the true
law of ε back, so one sector's period is integrated exactly, given the state before it. After
a period with no data, it follows each of that shock's normals apart for two periods.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from creditbayes.numerics.filter import LOG_2PI, filled, has_obligors, period_mode, period_terms
from creditbayes.numerics.kalman import Laws, law_table
from creditbayes.numerics.mixture import Mixture, merge, restart
from creditbayes.numerics.normal import observed_probits
from creditbayes.runtime.native import kernel, subroutine
from creditbayes.runtime.threads import blocks, map_threads

_STEP = 0.3  # Of u, where the nodes are centre + scale · sinh(u).
_NEGLIGIBLE = 13.0
_APART = 2  # Periods after a gap.
_TINY = 1e-12
# The rows of a mixture that is being worked on, and of the sums over its nodes.
_LOG_WEIGHT, _MEAN, _VARIANCE = range(3)


class Filtered(NamedTuple):
    """By draw: each period's log evidence and mean of ε, and the law of the last state.

    The state has every sector's last value, and then every sector's value before that.
    """

    terms: np.ndarray
    shocks: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


class Dynamics(NamedTuple):
    """The cycle: its `laws`, the mixture of ε, and each sector's `loading` by draw."""

    laws: Laws
    shocks: Mixture
    loading: np.ndarray


def filter_counts(
    defaults: np.ndarray,
    obligors: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    shift: np.ndarray,
    sector: np.ndarray,
    dynamics: Dynamics,
) -> Filtered:
    """For binomial counts whose probits are intercept_b + slope_b (shift_t + e_(t, sector_b))."""
    order = np.argsort(sector, kind="stable")
    edges = np.searchsorted(sector[order], np.arange(dynamics.loading.shape[1] + 1))
    cells = np.stack([defaults, obligors, *observed_probits(defaults, obligors)], axis=-1)
    lines = np.stack(np.broadcast_arrays(intercept, slope), axis=1)
    readings = np.full((1, len(cells), len(edges) - 1), np.nan)
    result = _run(cells[:, order], edges, lines[..., order], shift, readings, dynamics)
    ways = gammaln(obligors + 1) - gammaln(defaults + 1) - gammaln(obligors - defaults + 1)
    return result._replace(terms=result.terms + ways.sum(axis=1))


def filter_readings(readings: np.ndarray, dynamics: Dynamics) -> Filtered:
    """For values of e that are known exactly, (draw, period, sector), with NaN in the gaps."""
    count, periods, sectors = readings.shape
    no_cells = np.zeros((periods, 0, 4))
    edges = np.zeros(sectors + 1, dtype=np.int64)
    return _run(no_cells, edges, np.zeros((count, 2, 0)), np.zeros(1), readings, dynamics)


def _run(
    cells: np.ndarray,
    edges: np.ndarray,
    lines: np.ndarray,
    shift: np.ndarray,
    readings: np.ndarray,
    dynamics: Dynamics,
) -> Filtered:
    count = len(lines)
    weight, mean, variance = dynamics.shocks
    mixture = np.stack([np.log(weight + 1e-300), mean, variance], axis=1)
    laws = law_table(dynamics.laws, count)
    shift = np.broadcast_to(shift, (count, len(cells)))
    by_draw = [lines, shift, readings, laws, mixture, dynamics.loading]
    by_draw = [np.broadcast_to(x, (count, *x.shape[1:])) for x in by_draw]
    cells = filled(cells, cells.shape)
    turns = _turns(cells, edges)
    is_empty = ~cells[..., 1].any(axis=1) & np.isnan(readings[0]).all(axis=1)
    splits = is_empty & ~np.r_[is_empty[1:], True]

    def run(rows: slice) -> tuple[np.ndarray, ...]:
        own = (filled(x[rows], x[rows].shape) for x in by_draw)
        return _filter(cells, edges, turns, splits, *own)

    parts = map_threads(run, blocks(count, max(8, 5000 // len(cells))))
    return Filtered(*map(np.concatenate, zip(*parts, strict=True)))


def _turns(cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each period's order of sectors. Few defaults are the least normal, so they come last."""
    totals = np.pad(cells[..., :2].cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    defaults, obligors = np.moveaxis(np.diff(totals[:, edges], axis=1), -1, 0)
    return np.argsort(np.where(obligors > 0, -defaults, -np.inf), axis=1, kind="stable")


@subroutine
def _advance(mean: np.ndarray, cov: np.ndarray, law: np.ndarray, loading: np.ndarray) -> None:
    """Move the state one period on. Its last entry is that period's ε, as a standard normal."""
    sectors = len(loading)
    shock = 2 * sectors
    for s in range(sectors):
        latest = mean[s]
        mean[s] = law[0] * latest + law[1] * mean[sectors + s]
        mean[sectors + s] = latest
        for j in range(shock):
            latest = cov[s, j]
            cov[s, j] = law[0] * latest + law[1] * cov[sectors + s, j]
            cov[sectors + s, j] = latest
    for i in range(shock):
        for s in range(sectors):
            latest = cov[i, s]
            cov[i, s] = law[0] * latest + law[1] * cov[i, sectors + s]
            cov[i, sectors + s] = latest
        cov[i, shock] = cov[shock, i] = law[2] * loading[i] if i < sectors else 0.0
    for s in range(sectors):
        for r in range(sectors):
            cov[s, r] += law[2] ** 2 * (1.0 if r == s else loading[s] * loading[r])
    mean[shock] = 0.0
    cov[shock, shock] = 1.0


@subroutine
def _revise(mean: np.ndarray, cov: np.ndarray, at: int, new_mean: float, new_var: float) -> None:
    """Give one entry of the state these moments, and let the others follow it linearly."""
    variance = max(cov[at, at], _TINY)
    gain = np.empty(len(mean))
    for i in range(len(mean)):
        gain[i] = cov[at, i] / variance
    move = new_mean - mean[at]
    for i in range(len(mean)):
        mean[i] += gain[i] * move
        change = gain[i] * (new_var - variance)
        for j in range(len(mean)):
            cov[i, j] += change * gain[j]


@subroutine
def _integrate(
    cells: np.ndarray, intercept: np.ndarray, slope: np.ndarray, shift: float, mixture: np.ndarray
) -> float:
    """Turn a mixture for e into its posterior given a sector's counts; return the log evidence."""
    count = mixture.shape[1]
    mass = first = second = 0.0
    height = np.empty(count)
    for k in range(count):
        weight = math.exp(mixture[_LOG_WEIGHT, k])
        mass += weight
        first += weight * mixture[_MEAN, k]
        second += weight * (mixture[_VARIANCE, k] + mixture[_MEAN, k] ** 2)
        height[k] = mixture[_LOG_WEIGHT, k] - 0.5 * (math.log(mixture[_VARIANCE, k]) + LOG_2PI)
    variance = max(second / mass - (first / mass) ** 2, _TINY)
    centre, sd = period_mode(cells, intercept, slope, first / mass + shift, variance)
    centre -= shift
    scale = min(0.8 * sd, 0.35 * math.sqrt(variance)) / _STEP

    sums = np.zeros((3, count))
    values = np.empty(count)
    top = -math.inf
    for direction in (1, -1):
        for i in range(0 if direction > 0 else 1, 40):
            offset = direction * scale * math.sinh(i * _STEP)
            shared = period_terms(cells, intercept, slope, centre + offset + shift)[0]
            shared += 0.5 * math.log(scale**2 + offset**2)
            best = -math.inf
            for k in range(count):
                miss = centre + offset - mixture[_MEAN, k]
                values[k] = shared + height[k] - 0.5 * miss**2 / mixture[_VARIANCE, k]
                best = max(best, values[k])
            if best > top:
                shrink = math.exp(top - best)
                for k in range(3 * count):
                    sums[k // count, k % count] *= shrink
                top = best
            elif i > 2 and not best > top - _NEGLIGIBLE:
                break
            for k in range(count):
                if values[k] > top - _NEGLIGIBLE:
                    weight = math.exp(values[k] - top)
                    sums[_LOG_WEIGHT, k] += weight
                    sums[_MEAN, k] += weight * offset
                    sums[_VARIANCE, k] += weight * offset**2
    mass = 0.0
    for k in range(count):
        mass += sums[_LOG_WEIGHT, k]
    for k in range(count):
        weight = sums[_LOG_WEIGHT, k] + 1e-300
        offset = sums[_MEAN, k] / weight
        mixture[_LOG_WEIGHT, k] = math.log(weight / mass)
        mixture[_MEAN, k] = centre + offset
        mixture[_VARIANCE, k] = sums[_VARIANCE, k] / weight - offset**2
    return top + math.log(mass * _STEP)


@subroutine
def _true_shock(prior: np.ndarray, mean: float, variance: float, posterior: np.ndarray) -> float:
    """The mixture for ε, from its moments under a normal prior; returns the evidence's change."""
    top = -math.inf
    for k in range(prior.shape[1]):
        own_mean = prior[_MEAN, k]
        own_variance = prior[_VARIANCE, k]
        spread = own_variance + variance * (1 - own_variance)
        miss = (mean - own_mean) ** 2 - mean**2 * own_variance - own_mean**2 * variance
        posterior[_LOG_WEIGHT, k] = prior[_LOG_WEIGHT, k] - 0.5 * (math.log(spread) + miss / spread)
        posterior[_MEAN, k] = (mean * own_variance + own_mean * variance) / spread
        posterior[_VARIANCE, k] = variance * own_variance / spread
        top = max(top, posterior[_LOG_WEIGHT, k])
    mass = 0.0
    for k in range(prior.shape[1]):
        mass += math.exp(posterior[_LOG_WEIGHT, k] - top)
    for k in range(prior.shape[1]):
        posterior[_LOG_WEIGHT, k] -= top + math.log(mass)
    return top + math.log(mass)


@subroutine
def _finish_period(
    mean: np.ndarray,
    cov: np.ndarray,
    at: int,
    cells: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    shift: float,
    prior: np.ndarray,
) -> float:
    """Take in the true law of ε together with the counts, if any, of the sector `at`.

    Before that the state is linear in ε and in u, the part of the sector's e that ε leaves.
    """
    shock = len(mean) - 1
    shock_var = min(max(cov[shock, shock], _TINY), 1.0)
    of_shock = np.empty(prior.shape)
    evidence = _true_shock(prior, mean[shock], shock_var, of_shock)
    beta = cov[at, shock] / shock_var
    rest_var = max(cov[at, at] - beta**2 * shock_var, _TINY)
    of_sector = np.empty(prior.shape)
    for k in range(prior.shape[1]):
        of_shock[_MEAN, k] -= mean[shock]
        of_sector[_LOG_WEIGHT, k] = of_shock[_LOG_WEIGHT, k]
        of_sector[_MEAN, k] = mean[at] + beta * of_shock[_MEAN, k]
        of_sector[_VARIANCE, k] = rest_var + beta**2 * of_shock[_VARIANCE, k]
    if len(cells):
        evidence += _integrate(cells, intercept, slope, shift, of_sector)

    move = rest = move_square = rest_square = product = 0.0
    for k in range(prior.shape[1]):
        weight = math.exp(of_sector[_LOG_WEIGHT, k])
        before = rest_var + beta**2 * of_shock[_VARIANCE, k]
        to_shock = beta * of_shock[_VARIANCE, k] / before
        to_rest = rest_var / before
        surprise = of_sector[_MEAN, k] - mean[at] - beta * of_shock[_MEAN, k]
        narrowing = of_sector[_VARIANCE, k] - before
        own_move = of_shock[_MEAN, k] + to_shock * surprise
        own_rest = to_rest * surprise
        move += weight * own_move
        rest += weight * own_rest
        move_square += weight * (own_move**2 + of_shock[_VARIANCE, k] + to_shock**2 * narrowing)
        rest_square += weight * (own_rest**2 + rest_var + to_rest**2 * narrowing)
        product += weight * (own_move * own_rest + to_shock * to_rest * narrowing)

    by_shock = np.empty(len(mean))
    by_rest = np.empty(len(mean))
    for i in range(len(mean)):
        by_shock[i] = cov[i, shock] / shock_var
        by_rest[i] = (cov[i, at] - beta * cov[i, shock]) / rest_var
    for i in range(len(mean)):
        mean[i] += by_shock[i] * move + by_rest[i] * rest
        with_shock = by_shock[i] * (move_square - move**2 - shock_var)
        with_shock += by_rest[i] * (product - move * rest)
        with_rest = by_rest[i] * (rest_square - rest**2 - rest_var)
        with_rest += by_shock[i] * (product - move * rest)
        for j in range(len(mean)):
            cov[i, j] += with_shock * by_shock[j] + with_rest * by_rest[j]
    return evidence


@subroutine
def _take_period(
    mean: np.ndarray,
    cov: np.ndarray,
    cells: np.ndarray,
    edges: np.ndarray,
    turns: np.ndarray,
    lines: np.ndarray,
    shift: float,
    readings: np.ndarray,
    prior: np.ndarray,
) -> float:
    """Revise the state by one period's data, and return their log evidence."""
    evidence = 0.0
    normal = np.empty((3, 1))
    for turn in range(len(turns)):
        s = turns[turn]
        own = cells[edges[s] : edges[s + 1]]
        intercept = lines[0, edges[s] : edges[s + 1]]
        slope = lines[1, edges[s] : edges[s + 1]]
        variance = max(cov[s, s], _TINY)
        if not math.isnan(readings[s]):
            miss = readings[s] - mean[s]
            evidence -= 0.5 * (miss**2 / variance + math.log(variance) + LOG_2PI)
            _revise(mean, cov, s, readings[s], 0.0)
        if s == turns[-1]:
            evidence += _finish_period(mean, cov, s, own, intercept, slope, shift, prior)
        elif has_obligors(own):
            normal[_LOG_WEIGHT, 0] = 0.0
            normal[_MEAN, 0] = mean[s]
            normal[_VARIANCE, 0] = variance
            evidence += _integrate(own, intercept, slope, shift, normal)
            _revise(mean, cov, s, normal[_MEAN, 0], normal[_VARIANCE, 0])
    return evidence


@kernel
def _filter(
    cells: np.ndarray,
    edges: np.ndarray,
    turns: np.ndarray,
    splits: np.ndarray,
    lines: np.ndarray,
    shift: np.ndarray,
    readings: np.ndarray,
    laws: np.ndarray,
    mixture: np.ndarray,
    loading: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count, periods, sectors = readings.shape
    size = 2 * sectors + 1
    terms = np.zeros((count, periods))
    shocks = np.zeros((count, periods))
    last_mean = np.zeros((count, size))
    last_cov = np.zeros((count, size, size))
    component = np.empty((3, 1))
    for d in range(count):
        means = np.zeros((mixture.shape[2], size))
        covs = np.zeros((len(means), size, size))
        log_weights = np.zeros(len(means))
        split = -_APART - 1
        for t in range(periods):
            split = t if splits[t] else split
            branches = len(means) if t <= split + _APART else 1
            for k in range(branches):
                if t == split or branches == 1:
                    restart(means[k], covs[k], last_mean[d], last_cov[d])
                    log_weights[k] = 0.0
                for row in range(3):
                    component[row, 0] = mixture[d, row, k]
                prior = component if t == split else mixture[d]
                _advance(means[k], covs[k], laws[d, min(t, laws.shape[1] - 1)], loading[d])
                seen = cells[t], edges, turns[t], lines[d], shift[d, t], readings[d, t]
                log_weights[k] += _take_period(means[k], covs[k], *seen, prior)
            terms[d, t] = merge(log_weights[:branches], means, covs, last_mean[d], last_cov[d])
            shocks[d, t] = last_mean[d, -1]
    return terms, shocks, last_mean[:, :-1], last_cov[:, :-1, :-1]
