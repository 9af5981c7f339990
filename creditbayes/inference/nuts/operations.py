"""The steps that a tape can hold, and the derivatives of those that work on single numbers."""

import math
from enum import IntEnum, auto
from functools import cache
from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address
from scipy import LowLevelCallable
from scipy.special import cython_special

from creditbayes.runtime.native import call, inlined_subroutine

PLACE_SIZE = 6
"""Whether an array lies among the values or the derivatives, its offset, and three lengths."""
_FROM_SCIPY = ("psi", "erfcx", "erfcinv", "betainc")
_PSI, _ERFCX, _ERFCINV, _BETAINC = range(len(_FROM_SCIPY))
_ERF_SLOPE = 2 / math.sqrt(math.pi)
_NUDGE = 1e-6


class Operation(IntEnum):
    """The first five are replayed in loops of their own, and the rest by `value_and_slopes`."""

    KERNEL = auto()
    MATRIX = auto()
    SUM = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    SQRT = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    TANH = auto()
    SIN = auto()
    COS = auto()
    ERF = auto()
    ERFC = auto()
    ERFCX = auto()
    ERFCINV = auto()
    GAMMALN = auto()
    BETAINC = auto()
    ABS = auto()
    SIGN = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    LESS = auto()
    AT_MOST = auto()
    EQUAL = auto()
    SWITCH = auto()


class Step(NamedTuple):
    """`times` results from slot `out` on. Each reads `width` operands, listed from `first` on.

    Under `MATRIX` all read the same ones, and `address` is the matrix's. A `KERNEL` has no
    operands. Its `address` leads to those of its code and its pullback's, each followed by the
    address of the places of its arrays.

    Arithmetic may go in runs of neighbouring slots, which is several times quicker. Then `times`
    counts runs, `length` is each one's, and only their first operands are listed. The operand whose
    number is `steady` stays in one slot through a run; −1 means neither.
    """

    operation: int
    out: int = 0
    times: int = 0
    first: int = 0
    width: int = 0
    address: int = 0
    length: int = 1
    steady: int = -1


@cache
def scipy_functions() -> np.ndarray:
    """The addresses of the special functions that `math` lacks, as SciPy has them for doubles."""

    def address(name: str) -> int:
        for variant in (name, f"__pyx_fuse_0{name}", f"__pyx_fuse_1{name}"):
            try:
                signature = LowLevelCallable.from_cython(cython_special, variant).signature
            except ValueError:
                continue
            if signature.startswith("double (double"):
                return get_cython_function_address(cython_special.__name__, variant)
        raise ImportError(f"SciPy has no compiled {name}")

    return np.array([address(name) for name in _FROM_SCIPY], dtype=np.int64)


@inlined_subroutine
def value_and_slopes(
    operation: int, x: float, y: float, z: float, scipy: np.ndarray
) -> tuple[float, float, float, float]:
    """The value at up to three operands, and its derivative in each."""
    if operation == Operation.DIVIDE:
        return x / y, 1 / y, -x / y / y, 0.0
    if operation == Operation.POWER:
        value = x**y
        return value, y * x ** (y - 1), value * math.log(x) if value != 0 else 0.0, 0.0
    if operation == Operation.SQRT:
        value = math.sqrt(x)
        return value, 0.5 / value, 0.0, 0.0
    if operation == Operation.EXP:
        value = math.exp(x)
        return value, value, 0.0, 0.0
    if operation == Operation.EXPM1:
        return math.expm1(x), math.exp(x), 0.0, 0.0
    if operation == Operation.LOG:
        return math.log(x), 1 / x, 0.0, 0.0
    if operation == Operation.LOG1P:
        return math.log1p(x), 1 / (1 + x), 0.0, 0.0
    if operation == Operation.SIGMOID:
        small = math.exp(-abs(x))
        return (1.0 if x > 0 else small) / (1 + small), small / (1 + small) ** 2, 0.0, 0.0
    if operation == Operation.SOFTPLUS:
        small = math.exp(-abs(x))
        return max(x, 0.0) + math.log1p(small), (1.0 if x > 0 else small) / (1 + small), 0.0, 0.0
    if operation == Operation.TANH:
        return math.tanh(x), math.cosh(x) ** -2, 0.0, 0.0
    if operation == Operation.SIN:
        return math.sin(x), math.cos(x), 0.0, 0.0
    if operation == Operation.COS:
        return math.cos(x), -math.sin(x), 0.0, 0.0
    if operation == Operation.ERF:
        return math.erf(x), _ERF_SLOPE * math.exp(-x * x), 0.0, 0.0
    if operation == Operation.ERFC:
        return math.erfc(x), -_ERF_SLOPE * math.exp(-x * x), 0.0, 0.0
    if operation == Operation.ERFCX:
        value = call(scipy[_ERFCX], (x, np.int32(0)))
        return value, 2 * x * value - _ERF_SLOPE, 0.0, 0.0
    if operation == Operation.ERFCINV:
        value = call(scipy[_ERFCINV], (x, np.int32(0)))
        return value, -math.exp(value * value) / _ERF_SLOPE, 0.0, 0.0
    if operation == Operation.GAMMALN:
        return math.lgamma(x), call(scipy[_PSI], (x, np.int32(0))), 0.0, 0.0
    if operation == Operation.BETAINC:
        return _betainc(x, y, z, scipy[_BETAINC])
    if operation == Operation.ABS:
        return abs(x), np.sign(x), 0.0, 0.0
    if operation == Operation.SIGN:
        return np.sign(x), 0.0, 0.0, 0.0
    if operation == Operation.MAXIMUM:
        return (x, 1.0, 0.0, 0.0) if x >= y or math.isnan(x) else (y, 0.0, 1.0, 0.0)
    if operation == Operation.MINIMUM:
        return (x, 1.0, 0.0, 0.0) if x <= y or math.isnan(x) else (y, 0.0, 1.0, 0.0)
    if operation == Operation.LESS:
        return 1.0 if x < y else 0.0, 0.0, 0.0, 0.0
    if operation == Operation.AT_MOST:
        return 1.0 if x <= y else 0.0, 0.0, 0.0, 0.0
    if operation == Operation.EQUAL:
        return 1.0 if x == y else 0.0, 0.0, 0.0, 0.0
    if operation == Operation.SWITCH:
        return (y, 0.0, 1.0, 0.0) if x != 0 else (z, 0.0, 0.0, 1.0)
    return math.nan, math.nan, math.nan, math.nan


@inlined_subroutine
def _betainc(a: float, b: float, x: float, function: int) -> tuple[float, float, float, float]:
    """The slopes in the shapes are differences. Their error slows the sampler, and no more."""
    flag = np.int32(0)
    value = call(function, (a, b, x, flag))
    by_a = (call(function, (a * (1 + _NUDGE), b, x, flag)) - value) / (a * _NUDGE)
    by_b = (call(function, (a, b * (1 + _NUDGE), x, flag)) - value) / (b * _NUDGE)
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return value, by_a, by_b, x ** (a - 1) * (1 - x) ** (b - 1) * math.exp(-log_beta)
