"""The special functions of the models' densities, each in two forms.

A graph gets standard operations, which every backend of PyTensor can compile. Inside
`with_kernels` it gets the package's own kernels in their place, which are several times quicker.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from creditbayes.models.graph.backend import Backend, Tensor, Value, normal_logpdf
from creditbayes.models.graph.ops import KernelOp, given, indices, ndtr, ndtri
from creditbayes.numerics import cover, hyperbolic, normal, recursion
from creditbayes.numerics.kernels import partials_pullback

_TABLE_TERMS = KernelOp(normal.table_terms, (0, 0, 0), normal.table_terms_pullback, moved=1)
_LOG_KVE = KernelOp(hyperbolic.log_kve, (0, 0, 0), partials_pullback, moved=2)
_COVER = KernelOp(cover.collateral_cover, (0, 0, 0), partials_pullback, moved=2)
_FOLLOW = KernelOp(recursion.follow, (0,), recursion.follow_pullback, moved=3)
_GH_FROM_NORMAL = KernelOp(hyperbolic.hyperbolic_from_normal, (0,))

_FAR_TAIL = -30.0  # Φ itself rounds to 0 below −38.
_BESSEL_NODES = 64
_NEGLIGIBLE = 36.0  # A fall in the log of an integrand.
_NEWTON_STEPS = 20
_FRACTION_TERMS = 100
_use_kernels = ContextVar("use_kernels", default=False)


@contextmanager
def with_kernels() -> Iterator[None]:
    """For graphs that only the package will compute."""
    token = _use_kernels.set(True)
    try:
        yield
    finally:
        _use_kernels.reset(token)


def probit_terms(probit: Tensor, defaults: Tensor, obligors: Tensor) -> Tensor:
    """Each cell's binomial log-likelihood at Φ(probit), without its coefficient."""
    if _use_kernels.get():
        return _TABLE_TERMS(probit, defaults, obligors)[0]
    return defaults * _log_ndtr(probit) + (obligors - defaults) * _log_ndtr(-probit)


def log_kve(order: Value, x: Value) -> Tensor:
    """log(eˣ K_order(x)), by the trapezoid rule as in `numerics.hyperbolic`."""
    if _use_kernels.get():
        return _elementwise(_LOG_KVE, order, x)
    nu = abs(pt.as_tensor(order, dtype="float64"))[..., None]
    x = pt.as_tensor(x, dtype="float64")[..., None]
    peak = pt.arcsinh(nu / x)
    fall = _NEGLIGIBLE / pt.maximum(nu, 1e-9)
    first = pt.maximum(peak - fall - pt.sqrt(2 * fall), 0)
    last = peak + 2 * pt.arcsinh(pt.sqrt(_NEGLIGIBLE / 2 / pt.sqrt(nu**2 + x**2)))
    step = disconnected_grad((last - first) / _BESSEL_NODES)
    t = disconnected_grad(first) + step * (np.arange(_BESSEL_NODES) + 0.5)
    terms = nu * t + pt.softplus(-2 * nu * t) - 2 * x * pt.sinh(t / 2) ** 2
    top = disconnected_grad(terms.max(axis=-1, keepdims=True))
    return top[..., 0] + pt.log(pt.sum(pt.exp(terms - top) * step / 2, axis=-1))


def collateral_cover(lgd: Value, sd: Value) -> Tensor:
    """The i at which h(i; sd) = lgd, by Newton's method as in `numerics.cover`."""
    if _use_kernels.get():
        return _elementwise(_COVER, lgd, sd)
    start = pt.log1p(-lgd) - sd**2 / 2
    steps = pytensor.scan(
        _newton_step, None, [start], [lgd, sd], n_steps=_NEWTON_STEPS, return_updates=False
    )
    # One more step leaves the root where it is, and has the root's derivatives.
    return _newton_step(disconnected_grad(steps[-1]), lgd, sd)


def _newton_step(i: Tensor, lgd: Tensor, sd: Tensor) -> Tensor:
    log_short = _log_ndtr(-i / sd)
    steepness = i + sd**2 / 2 + _log_ndtr(-i / sd - sd)
    log_lgd = log_short + pt.log1p(-pt.exp(steepness - log_short))
    step = (log_lgd - pt.log(lgd)) * pt.exp(log_lgd - steepness)
    return pt.minimum(i + step, sd * pt.sqrt(-2 * pt.log(lgd)))


def betainc(a: Tensor, b: Tensor, x: Tensor) -> Tensor:
    """The Beta CDF by its continued fraction (DLMF 8.17.22), since JAX's has no slope in a or b."""
    if _use_kernels.get():
        return pt.betainc(a, b, x)
    is_high = x > (a + 1) / (a + b + 2)  # The fraction converges quickly on the other side.
    a, b, x = (pt.switch(is_high, *pair) for pair in ((b, a), (a, b), (1 - x, x)))

    def widen(n: Tensor, rest: Tensor, a: Tensor, b: Tensor, x: Tensor) -> Tensor:
        m = pt.floor(n / 2)
        numerator = pt.switch(n > 2 * m, -(a + m) * (a + b + m), m * (b - m))
        return 1 + numerator * x / ((a + n - 1) * (a + n) * rest)

    terms = given(np.arange(_FRACTION_TERMS, 0, -1))
    fractions = pytensor.scan(widen, [terms], [pt.ones_like(x)], [a, b, x], return_updates=False)
    log_beta = pt.gammaln(a) + pt.gammaln(b) - pt.gammaln(a + b)
    part = pt.exp(a * pt.log(x) + b * pt.log1p(-x) - log_beta) / (a * fractions[-1])
    return pt.switch(is_high, 1 - part, part)


def follow(forcing: Tensor, first: Value, second: Value) -> Tensor:
    """x_t = first_t x_(t−1) + second_t x_(t−2) + forcing_t, along the last axis."""
    if _use_kernels.get() and forcing.ndim <= 2:
        rows = pt.atleast_2d(forcing)
        zeros = pt.zeros_like(rows)
        path = _FOLLOW(rows, zeros + first, zeros + second)
        return path if forcing.ndim == 2 else path[0]
    length = forcing.shape[-1]
    system = pt.eye(length)
    for lag, weight in enumerate((first, second), 1):
        system -= (pt.ones(length) * weight)[..., None] * pt.eye(length, k=-lag)
    return pt.linalg.solve_triangular(system, forcing, lower=True, b_ndim=1)


def _log_ndtr(x: Tensor) -> Tensor:
    far = pt.minimum(x, _FAR_TAIL)
    r = far**-2
    mills = normal_logpdf(far) + pt.log((1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))) / -far)
    return pt.switch(x < _FAR_TAIL, mills, pt.log(ndtr(pt.maximum(x, _FAR_TAIL))))


def _elementwise(op: KernelOp, *arguments: Value) -> Tensor:
    """The first result of a kernel of equal vectors, on tensors that broadcast."""
    zeros = pt.zeros_like(pt.add(*arguments), dtype="float64")
    first = op(*((zeros + part).ravel() for part in arguments), return_list=True)[0]
    if zeros.ndim <= 1:
        return first if zeros.ndim else first[0]
    return first.reshape(zeros.shape, ndim=zeros.ndim)


TENSORS = Backend(
    constant=given,
    indices=indices,
    aligned=lambda values, ndim: values,
    where=pt.switch,
    clip=pt.clip,
    sqrt=pt.sqrt,
    log=pt.log,
    exp=pt.exp,
    expit=pt.sigmoid,
    gammaln=pt.gammaln,
    ndtr=ndtr,
    ndtri=ndtri,
    log_kve=log_kve,
    collateral_cover=collateral_cover,
    # This one is always a kernel. Only random draws need it, and no density does.
    hyperbolic_from_normal=partial(_elementwise, _GH_FROM_NORMAL),
)
