"""The likelihood of default counts with the factor integrated out.

    defaults_tb ~ Binomial(obligors_tb, Φ(intercept_b + slope_b (shift_t + e_t)))
    e_1 ~ N(0, 1),   e_t = θ e_(t−1) + √(1 − θ²) N(0, 1)

A forward filter carries the log density of e_t on an even grid. Each period's grid is centred on
that period's mode, spaced by its curvature, and refined until the density is smooth on it, so the
trapezoid rule is accurate at any cohort size. The densities are log-concave, which makes it safe
to walk outwards from any point and stop once they are negligible.
"""

import math

import numpy as np
from scipy.special import gammaln

from creditbayes.numerics.kernels import cubic
from creditbayes.numerics.normal import cell_terms, observed_probits
from creditbayes.runtime.native import inlined, kernel, subroutine
from creditbayes.runtime.threads import blocks, map_threads

_SPACING = 1.1  # In standard deviations; the rule's error on a normal density is 2e-7.
_ROUGH = 2.0  # A second difference above this, where the density matters, halves the spacing.
_NEGLIGIBLE, _FAR, _REMOTE = 9.0, 24.0, 150.0  # Falls in log density from the mode.
_MAX_NODES = 1024
_KNOTS = 64
LOG_2PI = math.log(2 * math.pi)
# A grid is one array: a header, then the log density at each node, then each interval's bend.
_START, _STEP, _COUNT, _MEAN, _VARIANCE, _VALUES = range(6)
_BENDS = _VALUES + _MAX_NODES
_GRID_SIZE = _BENDS + _MAX_NODES


def count_log_likelihood(
    defaults: np.ndarray,
    obligors: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    theta: np.ndarray | float = 0.0,
    shift: np.ndarray | float = 0.0,
) -> np.ndarray:
    """log p(period's counts | earlier counts), shaped (draw, period); 0 for an empty period.

    The counts are (period, bucket), with NaN or no obligors in a missing cell. `intercept` is
    (draw, bucket) and `slope` broadcasts against it; `theta` is (draw,), `shift` (draw, period).
    """
    cells, intercept, slope, shift = _arrange(defaults, obligors, intercept, slope, shift)
    theta = filled(theta, len(intercept))
    parts = map_threads(
        lambda rows: _filter(cells, intercept[rows], slope[rows], theta[rows], shift[rows])[0],
        blocks(len(intercept), max(8, 50_000 // defaults.size)),
    )
    k, n = cells[..., 0], cells[..., 1]
    return np.concatenate(parts) + (gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)).sum(1)


def last_cycle_quantiles(
    defaults: np.ndarray,
    obligors: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    theta: np.ndarray,
    shift: np.ndarray,
    probabilities: np.ndarray,
) -> np.ndarray:
    """Quantiles of e in the last period with data, given all the counts and one draw."""
    cells, intercept, slope, shift = _arrange(defaults, obligors, intercept, slope, shift)
    _, grid = _filter(cells, intercept, slope, filled(theta, 1), shift)
    edges = grid[_START] + grid[_STEP] * np.linspace(0, grid[_COUNT] - 1, 4001)
    log_density = [_predict(grid, 1.0, x) for x in (edges[1:] + edges[:-1]) / 2]
    mass = np.r_[0, np.cumsum(np.exp(log_density))]
    return np.interp(probabilities, mass / mass[-1], edges)


def companion_log_density(
    defaults: np.ndarray,
    obligors: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    correlation: np.ndarray,
    points: np.ndarray,
    shift: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A second standard normal factor, correlated with e_t, given that period's counts alone.

    Returns its log density at `points` (draw, period, point), and its mean and variance.
    """
    cells, intercept, slope, shift = _arrange(defaults, obligors, intercept, slope, shift)
    correlation = filled(correlation, len(intercept))
    return _companion(cells, intercept, slope, correlation, shift, filled(points, points.shape))


def filled(values: np.ndarray | float, shape: int | tuple[int, ...]) -> np.ndarray:
    """The values in the one layout that the kernels are compiled for."""
    return np.array(np.broadcast_to(values, shape), dtype=float, order="C")


def _arrange(
    defaults: np.ndarray,
    obligors: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    shift: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Arrays of one layout. A cell holds its counts, its empirical probit and that's precision."""
    k, n = np.nan_to_num(defaults), np.nan_to_num(obligors)
    shape = (len(intercept), k.shape[1])
    return (
        filled(np.stack([k, n, *observed_probits(k, n)], axis=-1), (*k.shape, 4)),
        filled(intercept, shape),
        filled(slope, shape),
        filled(shift, (len(intercept), len(k))),
    )


@inlined
def has_obligors(cells: np.ndarray) -> bool:
    total = 0.0
    for b in range(len(cells)):
        total += cells[b, 1]
    return total > 0


@inlined
def period_terms(
    cells: np.ndarray, intercept: np.ndarray, slope: np.ndarray, factor: float
) -> tuple[float, float, float]:
    """One period's log-likelihood at a value of the factor, with its score and curvature."""
    value = score = curvature = 0.0
    for b in range(len(cells)):
        v, s, c = cell_terms(intercept[b] + slope[b] * factor, cells[b, 0], cells[b, 1])
        value += v
        score += s * slope[b]
        curvature += c * slope[b] * slope[b]
    return value, score, curvature


@subroutine
def period_mode(
    cells: np.ndarray, intercept: np.ndarray, slope: np.ndarray, mean: float, variance: float
) -> tuple[float, float]:
    """The mode and standard deviation of the factor under a normal prior, by bracketed Newton."""
    weight, total = 1 / variance, mean / variance
    for b in range(len(cells)):
        weight += cells[b, 3] * slope[b] * slope[b]
        total += cells[b, 3] * slope[b] * (cells[b, 2] - intercept[b])
    x, low, high = total / weight, -math.inf, math.inf
    for _ in range(200):
        _, score, curvature = period_terms(cells, intercept, slope, x)
        weight = curvature + 1 / variance
        step = (score - (x - mean) / variance) / weight
        if not step * step * weight > 0.04:
            break
        if step > 0:
            low = x
        else:
            high = x
        x = x + step if low < x + step < high else 0.5 * (low + high)
    return x, 1 / math.sqrt(weight)


@kernel
def _predict(grid: np.ndarray, phi: float, x: float) -> float:
    """The log density at `x` of phi e + √(1 − phi²) N(0, 1), for e distributed as on the grid."""
    if phi == 0:
        return -0.5 * (x * x + LOG_2PI)
    noise = max(1 - phi * phi, 1e-14)
    gain = phi * grid[_VARIANCE] / (phi * phi * grid[_VARIANCE] + noise)
    centre = grid[_MEAN] + gain * (x - phi * grid[_MEAN])
    step = 1 / math.sqrt(1 / grid[_STEP] ** 2 + phi * phi / (noise * _SPACING**2))
    top, total = -math.inf, 0.0
    for direction in (1, -1):
        for i in range(0 if direction > 0 else 1, 4 * _MAX_NODES):
            e = centre + direction * i * step
            position = (e - grid[_START]) / grid[_STEP]
            j = int(min(max(position, 0.0), grid[_COUNT] - 2)) if position == position else 0
            u = position - j
            value = grid[_VALUES + j] * (1 - u) + grid[_VALUES + j + 1] * u
            value += 0.5 * u * (1 - u) * grid[_BENDS + j] - 0.5 * (x - phi * e) ** 2 / noise
            if value > top:
                top, total = value, total * math.exp(top - value) + 1
            elif value > top - _NEGLIGIBLE:
                total += math.exp(value - top)
            else:
                break
    return top + math.log(total * step / math.sqrt(2 * math.pi * noise))


@subroutine
def _interpolate(grid: np.ndarray, phi: float, centre: float, x: float, knots: np.ndarray) -> float:
    """`_predict` as a cubic through `knots` around `centre`. A knot is NaN until it is needed."""
    spacing = _knot_spacing(phi)
    position = (x - centre) / spacing + _KNOTS // 2
    if not 1 <= position < _KNOTS - 2:
        return _predict(grid, phi, x)
    k = int(position)
    for j in range(k - 1, k + 3):
        if math.isnan(knots[j]):
            knots[j] = _predict(grid, phi, centre + (j - _KNOTS // 2) * spacing)
    return cubic(knots, k, position - k)


@subroutine
def _knot_spacing(phi: float) -> float:
    """The shock's standard deviation. A prediction is smooth on that scale, whatever the data."""
    return math.sqrt(max(1 - phi * phi, 1e-14))


@subroutine
def _bend(values: np.ndarray, i: int) -> float:
    return max(2 * values[i] - values[i - 1] - values[i + 1], 1e-12)


@subroutine
def _update(
    cells: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    shift: float,
    phi: float,
    before: np.ndarray,
    after: np.ndarray,
    reach: float,
) -> float:
    """Fill `after` with the factor's density given one more period; return the log evidence."""
    mean, variance = phi * before[_MEAN], 1 + phi * phi * (before[_VARIANCE] - 1)
    centre, sd = period_mode(cells, intercept, slope, mean + shift, variance)
    centre, step = centre - shift, _SPACING * sd
    middle = _BENDS + _MAX_NODES // 2  # The bends' space is free until the walk is done.
    knots = np.full(_KNOTS, np.nan)
    while True:
        is_fine = phi != 0 and 1.5 * step < _knot_spacing(phi)
        first, last, top = middle, middle, -math.inf
        for direction in (1, -1):
            for i in range(0 if direction > 0 else 1, _MAX_NODES // 2):
                x, slot = centre + direction * i * step, middle + direction * i
                after[slot] = period_terms(cells, intercept, slope, x + shift)[0]
                if is_fine:
                    after[slot] += _interpolate(before, phi, centre, x, knots)
                else:
                    after[slot] += _predict(before, phi, x)
                first, last, top = min(first, slot), max(last, slot), max(top, after[slot])
                if i > 1 and not after[slot] > top - reach:
                    break
        rough = False
        for slot in range(first + 1, last):
            rough |= after[slot] > top - _NEGLIGIBLE and _bend(after, slot) > _ROUGH
        if not rough or last - first > _MAX_NODES // 4:
            break
        step /= 2

    count = last - first + 1
    mass, moment, square = 0.0, 0.0, 0.0
    for slot in range(first, last + 1):
        weight = math.exp(after[slot] - top)
        mass += weight
        moment += weight * (slot - middle)
        square += weight * (slot - middle) ** 2
    evidence = top + math.log(mass * step)
    after[_START], after[_STEP], after[_COUNT] = centre + (first - middle) * step, step, count
    after[_MEAN] = centre + step * moment / mass
    after[_VARIANCE] = step * step * (square / mass - (moment / mass) ** 2)
    for i in range(count):
        after[_VALUES + i] = after[first + i] - evidence
    for i in range(count - 1):  # A harmonic mean cannot overshoot beside a steep fall.
        left = _bend(after, _VALUES + max(i, 1))
        right = _bend(after, _VALUES + min(i + 1, count - 2))
        after[_BENDS + i] = 2 * left * right / (left + right)
    return evidence


@kernel
def _filter(
    cells: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    theta: np.ndarray,
    shift: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each period's log evidence, and the last draw's last grid."""
    terms = np.zeros(shift.shape)
    before, after = np.zeros(_GRID_SIZE), np.zeros(_GRID_SIZE)
    for d in range(len(terms)):
        phi, before[_MEAN], before[_VARIANCE] = 0.0, 0.0, 1.0
        reach = _NEGLIGIBLE if theta[d] == 0 else _FAR  # A later shock may lean on these tails.
        for t in range(len(cells)):
            if has_obligors(cells[t]):
                terms[d, t] = _update(
                    cells[t], intercept[d], slope[d], shift[d, t], phi, before, after, reach
                )
                before, after, phi = after, before, 1.0
            phi *= theta[d]
    return terms, before


@kernel
def _companion(
    cells: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    correlation: np.ndarray,
    shift: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    density, mean, variance = np.empty(points.shape), np.empty(shift.shape), np.empty(shift.shape)
    unused, grid = np.zeros(_GRID_SIZE), np.zeros(_GRID_SIZE)
    for d in range(len(points)):
        r = correlation[d]
        for t in range(len(cells)):
            _update(cells[t], intercept[d], slope[d], shift[d, t], 0.0, unused, grid, _REMOTE)
            mean[d, t], variance[d, t] = r * grid[_MEAN], 1 + r * r * (grid[_VARIANCE] - 1)
            for i in range(points.shape[2]):
                density[d, t, i] = _predict(grid, r, points[d, t, i])
    return density, mean, variance
