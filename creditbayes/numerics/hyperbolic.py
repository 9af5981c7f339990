"""Kernels for the generalized hyperbolic distribution."""

import math

import numpy as np

from creditbayes.numerics.kernels import cubic
from creditbayes.numerics.normal import log_cdf
from creditbayes.runtime.native import kernel, subroutine

_NODES = 641
_STRIDE = 16
_NEGLIGIBLE = 36.0  # A fall in the log of the integrand.
_MOST_NODES = 400  # More are needed only where the order is near 0 and x is below 1e-40.


@subroutine
def _log_kve(order: float, x: float) -> tuple[float, float, float]:
    """By the trapezoid rule on eˣ K_ν(x) = ∫₀^∞ exp(−x (cosh t − 1)) cosh(νt) dt.

    The integrand is analytic, so the error falls exponentially with the step, which follows the
    width of its peak. Differentiating under the integral gives both derivatives. All three are NaN
    where the rule would be slow or wrong, and the sampler then rejects the point.
    """
    nu = abs(order)
    if not (1e-290 < x < 1e300 and nu < 1e5):
        return math.nan, math.nan, math.nan
    step = 1 / math.sqrt(14 + 1.9 * math.hypot(x, nu) + nu)
    peak_at = math.asinh(nu / x)
    peak = nu * peak_at - 2 * x * math.sinh(peak_at / 2) ** 2
    fall = _NEGLIGIBLE / max(nu, 1e-9)
    first = int(max(peak_at - fall - math.sqrt(2 * fall), 0.0) / step)  # Before it lies nothing.
    grow, shrink = math.expm1(step / 2), math.exp(-2 * nu * step)
    # exp(t/2) − 1, which keeps its digits however small the step is, and exp(−2νt).
    half, mirror = (math.expm1(first * step / 2), shrink**first) if first else (0.0, 1.0)
    total, by_order, by_x = math.exp(-peak), 0.0, 0.0
    for node in range(first + 1, first + _MOST_NODES):
        half, mirror, t = half + (1 + half) * grow, mirror * shrink, node * step
        rise = 0.5 * (half + half / (1 + half)) ** 2
        term = math.exp(nu * t - x * rise - peak)
        total += term * (1 + mirror)
        by_order += term * (1 - mirror) * t
        by_x -= term * (1 + mirror) * rise
        if t > peak_at and term < 1e-15:
            by_order = by_order if order > 0 else -by_order
            return peak + math.log(total * step / 2), by_order / total, by_x / total
    return math.nan, math.nan, math.nan


@kernel
def log_kve(order: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log(eˣ K_order(x)) for the modified Bessel function K, and its derivatives in order and x."""
    value, by_order, by_x = np.empty(len(x)), np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        value[i], by_order[i], by_x[i] = _log_kve(order[i], x[i])
    return value, by_order, by_x


@subroutine
def _slow_part(lam: float, a: float, first: float, step: float, density: np.ndarray) -> None:
    """The log density's Bessel and power terms. They are smooth, so most are interpolated."""
    known = np.empty(_NODES // _STRIDE + 4)
    for k in range(len(known)):
        radius = math.cosh(first + (k - 1) * _STRIDE * step)
        known[k] = _log_kve(lam - 0.5, a * radius)[0] + (lam + 0.5) * math.log(radius)
    for j in range(_NODES):
        density[j] = cubic(known, j // _STRIDE + 1, j % _STRIDE / _STRIDE)


@subroutine
def _tabulate(lam: float, zeta: float, skew: float, u: np.ndarray, logit: np.ndarray) -> None:
    """The log odds of the CDF at points sinh(u). In u the density falls like exp(−ζ cosh u)."""
    reach = math.acosh(1 + (40 + 1.5 * abs(lam) * math.log(2 + 2 * (40 + abs(lam)) / zeta)) / zeta)
    if lam < -1:  # It also falls like cosh(u)^lam, at least.
        reach = min(reach, math.acosh(math.exp(-40 / lam)) + abs(math.atanh(skew)))
    first = math.atanh(skew) - reach
    step = 2 * reach / (_NODES - 1)
    density = np.empty(_NODES)
    _slow_part(lam, zeta / math.sqrt(1 - skew * skew), first, step, density)
    top = -math.inf
    half = math.exp(-reach / 2)  # exp((u − centre) / 2)
    grow = math.exp(step / 2)
    for j in range(_NODES):
        u[j] = first + j * step
        density[j] -= 0.5 * zeta * (half - 1 / half) ** 2
        top = max(top, density[j])
        half *= grow
    mass = np.empty(_NODES - 1)
    right = math.exp(density[0] - top)
    for j in range(_NODES - 1):  # Exact where the log density is straight.
        left = right
        right = math.exp(density[j + 1] - top)
        rise = density[j + 1] - density[j]
        mass[j] = (right - left) / rise if abs(rise) > 1e-6 else left
    below = above = 1e-300
    for j in range(_NODES):
        logit[j] = below
        below += mass[min(j, _NODES - 2)]
    for j in range(_NODES - 1, -1, -1):
        logit[j] = math.log(logit[j] / above)
        above += mass[max(j - 1, 0)]


@kernel
def hyperbolic_from_normal(
    z: np.ndarray, lam: np.ndarray, zeta: np.ndarray, skew: np.ndarray
) -> np.ndarray:
    """The quantile of the unstandardised distribution at Φ(z).

    One table serves each run of equal parameters, so these should vary slowly along the arrays.
    """
    out, u, logit = np.empty(len(z)), np.empty(_NODES), np.empty(_NODES)
    for i in range(len(z)):
        if i == 0 or lam[i] != lam[i - 1] or zeta[i] != zeta[i - 1] or skew[i] != skew[i - 1]:
            _tabulate(lam[i], zeta[i], skew[i], u, logit)
        target = log_cdf(min(z[i], 8.5))[0] - log_cdf(min(-z[i], 8.5))[0]
        low, high = 0, _NODES - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if logit[middle] < target else (low, middle)
        share = (target - logit[low]) / (logit[high] - logit[low])
        out[i] = math.sinh(u[low] + share * (u[high] - u[low]))
    return out
