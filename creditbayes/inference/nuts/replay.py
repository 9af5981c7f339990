"""Machine code that runs any tape: forwards for the log density, and backwards for its gradient.

It is compiled once on a machine, as is each kernel that a tape calls. So new options, new priors
and new data compile nothing.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from creditbayes.inference.nuts.operations import (
    PLACE_SIZE,
    Operation,
    Step,
    scipy_functions,
    value_and_slopes,
)
from creditbayes.inference.nuts.tape import Tape
from creditbayes.runtime.cache import digest, source_digest
from creditbayes.runtime.native import (
    call,
    doubles,
    inlined_subroutine,
    integers,
    kernel_digest,
    short_integers,
    subroutine,
)
from creditbayes.runtime.numba_internals import c_function

STORE, NEXT = range(2)
"""A table starts with two addresses, or 0: where to store the variables, and the next branch's."""
_STEPS, _STEP_COUNT, _OPERANDS, _OPERAND_COUNT, _CONSTANTS, _CONSTANT_COUNT = range(2, 8)
_SIZE, _RESULTS, _RESULT_COUNT, _SCIPY = range(8, 12)
_OPERATION, _OUT, _TIMES, _FIRST, _WIDTH, _ADDRESS, _LENGTH, _STEADY = range(len(Step._fields))
_STEP_BYTES = 8 * len(Step._fields)
_DOUBLES = numba.types.CPointer(numba.float64)

type Announce = Callable[[], object]
"""Is called before anything is compiled."""


class Program:
    """A finished tape. The first of its `results` is the log density, and the rest are stored."""

    def __init__(self, tape: Tape, results: np.ndarray) -> None:
        first = tape.listed(results)
        steps = np.array(tape.steps, dtype=np.int64)
        operands = np.concatenate(tape.operands)
        constants = np.concatenate([[], *tape.constants])
        self._arrays = tape, steps, operands, constants  # The table holds only their addresses.
        lists = [n for x in (steps, operands, constants) for n in (x.ctypes.data, len(x))]
        rest = [tape.size, first, len(results), scipy_functions().ctypes.data]
        self.table = np.array([0, 0, *lists, *rest], dtype=np.int64)


def density_address(announce: Announce) -> int:
    """nutpie's log density, whose user data is the address of a `Program`'s table."""
    signature = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.int64)
    return c_function(_density, signature, _key("density"), announce)


def copier_address() -> int:
    """Code that has nutpie store each position as it is. In Python it would wait for the GIL."""
    signature = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.int64)
    return c_function(_copy, signature, _key("copy"), lambda: None)


def kernel_address(kernel: Any, outputs: int, announce: Announce, axes: Sequence[int]) -> int:
    """Code that gives a kernel the arrays at a list of places, and puts its outputs at the next."""
    reads = "".join(f"_array{n}(_at(places, {k}, x, dx)), " for k, n in enumerate(axes))
    results = ["results"] if outputs == 1 else [f"results[{k}]" for k in range(outputs)]
    lines = [
        "def function(places, x, dx):",
        f"results = kernel({reads})",
        *(f"_put({r}.ravel(), _at(places, {k}, x, dx))" for k, r in enumerate(results, len(axes))),
        "return 0.0",
    ]
    source = "\n    ".join(lines)  # Numba cannot build a tuple of unlike arrays in a loop.
    names = globals() | {"kernel": kernel}
    exec(source, names)
    signature = numba.float64(numba.int64, numba.int64, numba.int64)
    return c_function(names["function"], signature, _key(source, kernel_digest(kernel)), announce)


def _key(*parts: str) -> str:
    return digest(parts, source_digest(__name__), source_digest(subroutine.__module__))


@subroutine
def _at(places: int, k: int, x: int, dx: int) -> tuple[int, int, int, int, int]:
    """The address of the kth array, its shape, and whether it holds derivatives."""
    place = integers(places + 8 * PLACE_SIZE * k)
    return place[0] * x + place[1] * dx + place[2], place[3], place[4], place[5], place[1]


@subroutine
def _array1(place: Any) -> np.ndarray:
    return numba.carray(doubles(place[0]), (place[1],))


@subroutine
def _array2(place: Any) -> np.ndarray:
    return numba.carray(doubles(place[0]), (place[1], place[2]))


@subroutine
def _array3(place: Any) -> np.ndarray:
    return numba.carray(doubles(place[0]), (place[1], place[2], place[3]))


@subroutine
def _put(numbers: np.ndarray, place: Any) -> None:
    """Values are set, and derivatives add up."""
    target = doubles(place[0])
    for i in range(len(numbers)):
        target[i] = target[i] + numbers[i] if place[4] else numbers[i]


@subroutine
def _forward_runs(step: Any, reads: Any, values: int) -> None:
    operation, length, steady = step[_OPERATION], step[_LENGTH], step[_STEADY]
    sign = -1.0 if operation == Operation.SUBTRACT else 1.0
    for run in range(step[_TIMES]):
        out = doubles(values + 8 * (step[_OUT] + run * length))
        first = doubles(values + 8 * reads[2 * run])
        second = doubles(values + 8 * reads[2 * run + 1])
        if steady >= 0:
            moving, held = (second, first[0]) if steady == 0 else (first, second[0])
            if operation == Operation.MULTIPLY:
                slope, offset = held, 0.0
            else:
                slope, offset = (sign, held) if steady == 0 else (1.0, sign * held)
            for i in range(length):
                out[i] = offset + slope * moving[i]
        elif operation == Operation.MULTIPLY:
            for i in range(length):
                out[i] = first[i] * second[i]
        else:
            for i in range(length):
                out[i] = first[i] + sign * second[i]


@subroutine
def _backward_runs(step: Any, reads: Any, values: int, derivatives: int) -> None:
    operation, length, steady = step[_OPERATION], step[_LENGTH], step[_STEADY]
    for run in range(step[_TIMES]):
        out = doubles(derivatives + 8 * (step[_OUT] + run * length))
        for side in range(2):
            if reads[2 * run + side] + (0 if steady == side else length - 1) < 0:  # A constant.
                continue
            own = doubles(derivatives + 8 * reads[2 * run + side])
            other = doubles(values + 8 * reads[2 * run + 1 - side])
            slope = -1.0 if operation == Operation.SUBTRACT and side == 1 else 1.0
            is_product = operation == Operation.MULTIPLY
            if steady == side:
                total = 0.0
                for i in range(length):
                    total += _passed(out[i], other[i] if is_product else slope)
                own[0] += total
            elif is_product and steady < 0:
                for i in range(length):
                    own[i] += _passed(out[i], other[i])
            else:
                slope = other[0] if is_product else slope
                for i in range(length):
                    own[i] += _passed(out[i], slope)


@inlined_subroutine
def _passed(derivative: float, slope: float) -> float:
    """A derivative of 0 is not passed on, so a branch that was not taken may hold NaN."""
    return derivative * slope if derivative != 0 else 0.0


@subroutine
def _forward(table: Any, values: int, slopes: int) -> None:
    """Fill in the values. `slopes` gets the derivative in each operand that needs one kept."""
    x = doubles(values)
    scipy = integers(table[_SCIPY])
    for number in range(table[_STEP_COUNT]):
        step = integers(table[_STEPS] + number * _STEP_BYTES)
        operation, count, width = step[_OPERATION], step[_TIMES], step[_WIDTH]
        out = doubles(values + 8 * step[_OUT])
        reads = short_integers(table[_OPERANDS] + 4 * step[_FIRST])
        slope = doubles(slopes + 8 * step[_FIRST])
        if step[_LENGTH] > 1:
            _forward_runs(step, reads, values)
        elif operation == Operation.MULTIPLY:
            for i in range(count):
                out[i] = x[reads[2 * i]] * x[reads[2 * i + 1]]
        elif operation == Operation.SUBTRACT:
            for i in range(count):
                out[i] = x[reads[2 * i]] - x[reads[2 * i + 1]]
        elif operation == Operation.SUM and width == 2:
            for i in range(count):
                out[i] = x[reads[2 * i]] + x[reads[2 * i + 1]]
        elif operation == Operation.SUM:
            for i in range(count):
                total = 0.0
                for k in range(i * width, (i + 1) * width):
                    total += x[reads[k]]
                out[i] = total
        elif operation == Operation.KERNEL:
            calls = integers(step[_ADDRESS])
            call(calls[0], (calls[1], values, 0))
        elif operation == Operation.MATRIX:
            for k in range(width):
                slope[k] = x[reads[k]]
            for i in range(count):
                row = doubles(step[_ADDRESS] + 8 * i * width)
                total = 0.0
                for k in range(width):
                    total += row[k] * slope[k]
                out[i] = total
        else:
            second, third = min(1, width - 1), width - 1
            for i in range(count):
                k = i * width
                a, b, c = x[reads[k]], x[reads[k + second]], x[reads[k + third]]
                out[i], first_slope, second_slope, third_slope = value_and_slopes(
                    operation, a, b, c, scipy
                )
                slope[k + third] = third_slope  # With fewer operands, the next lines write over it.
                slope[k + second] = second_slope
                slope[k] = first_slope


@subroutine
def _backward(table: Any, values: int, slopes: int, derivatives: int) -> None:
    """Pass each result's derivative to its operands."""
    x = doubles(values)
    dx = doubles(derivatives)
    for number in range(table[_STEP_COUNT] - 1, -1, -1):
        step = integers(table[_STEPS] + number * _STEP_BYTES)
        operation, count, width = step[_OPERATION], step[_TIMES], step[_WIDTH]
        out = doubles(derivatives + 8 * step[_OUT])
        reads = short_integers(table[_OPERANDS] + 4 * step[_FIRST])
        slope = doubles(slopes + 8 * step[_FIRST])
        if step[_LENGTH] > 1:
            _backward_runs(step, reads, values, derivatives)
        elif operation == Operation.MULTIPLY:
            for i in range(count):
                d, first, second = out[i], reads[2 * i], reads[2 * i + 1]
                dx[first] += _passed(d, x[second])
                dx[second] += _passed(d, x[first])
        elif operation == Operation.SUBTRACT:
            for i in range(count):
                d = out[i]
                dx[reads[2 * i]] += d
                dx[reads[2 * i + 1]] -= d
        elif operation == Operation.SUM and width == 2:
            for i in range(count):
                d = out[i]
                dx[reads[2 * i]] += d
                dx[reads[2 * i + 1]] += d
        elif operation == Operation.SUM:
            for i in range(count):
                d = out[i]
                for k in range(i * width, (i + 1) * width):
                    dx[reads[k]] += d
        elif operation == Operation.KERNEL:
            calls = integers(step[_ADDRESS])
            call(calls[2], (calls[3], values, derivatives))
        elif operation == Operation.MATRIX:
            for k in range(width):
                slope[k] = 0.0
            for i in range(count):
                d, row = out[i], doubles(step[_ADDRESS] + 8 * i * width)
                for k in range(width):
                    slope[k] += d * row[k]
            for k in range(width):
                dx[reads[k]] += slope[k]
        else:
            for i in range(count):
                d = out[i]
                for k in range(i * width, (i + 1) * width):
                    dx[reads[k]] += _passed(d, slope[k])


@subroutine
def _branch(table: Any, size: int, point: Any, work: np.ndarray) -> float:
    """One branch's log density, or −inf if it has no gradient. That is left at the top of `work`.

    `work` holds the constants and values, then the derivatives in those, and then the slopes.
    """
    fixed = table[_CONSTANT_COUNT]
    length = fixed + table[_SIZE]
    constants = doubles(table[_CONSTANTS])
    for i in range(fixed):
        work[i] = constants[i]
    for i in range(length, 2 * length):
        work[i] = 0.0
    values = np.int64(work.ctypes.data) + 8 * fixed
    derivatives, slopes = values + 8 * length, values + 8 * (2 * length - fixed)
    x, dx = doubles(values), doubles(derivatives)
    for i in range(size):
        x[i] = point[i]
    results = short_integers(table[_OPERANDS] + 4 * table[_RESULTS])
    _forward(table, values, slopes)
    dx[results[0]] = 1.0
    _backward(table, values, slopes, derivatives)
    for i in range(1, table[_RESULT_COUNT] if table[STORE] else 0):
        doubles(table[STORE])[i - 1] = x[results[i]]
    logp = check = x[results[0]]
    for i in range(size):
        work[i] = dx[i]
        check += work[i]
    return logp if math.isfinite(check) else -math.inf


def _density(size: Any, point: Any, gradient: Any, logp_out: Any, address: int) -> int:
    """The sum over the branches. Any result but 0 tells nutpie to reject the point."""
    total = -math.inf
    for i in range(size):
        gradient[i] = 0.0
    while address:
        table = integers(address)
        work = np.empty(2 * (table[_CONSTANT_COUNT] + table[_SIZE]) + table[_OPERAND_COUNT])
        logp = _branch(table, np.int64(size), point, work)
        if logp > -math.inf:
            total = max(total, logp) + math.log1p(math.exp(-abs(total - logp)))
            share = math.exp(logp - total)
            for i in range(size):
                gradient[i] = (1 - share) * gradient[i] + share * work[i]
        address = table[NEXT]
    logp_out[0] = total
    return 0 if total > -math.inf else 3


def _copy(size: Any, _: Any, position: Any, out: Any, user_data: int) -> int:
    for i in range(size):
        out[i] = position[i]
    return 0
