"""Numerical functions compiled by Numba, and kept in the package's cache.

The cache holds machine code, so it must not be in a folder that other people can write.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from creditbayes.runtime.cache import digest, source_digest

# Reordering and fusing arithmetic is allowed; assuming that nothing is NaN or infinite is not.
_FAST_MATH = {"arcp", "contract", "reassoc", "nsz"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a numerical function on first use. It releases the GIL and is cached on disk."""
    return _compiled(function, for_python=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A small kernel of an innermost loop. Its callers take a copy, in place of a call."""
    return _compiled(function, for_python=True, forceinline=True)


@cache
def subroutine(function: Callable[..., Any]) -> Any:
    """A kernel that only compiled code may call. Without Python's wrapper it compiles sooner."""
    return _compiled(function, for_python=False)


def inlined_subroutine(function: Callable[..., Any]) -> Any:
    """A `subroutine` that its callers take a copy of."""
    return _compiled(function, for_python=False, forceinline=True)


def _compiled(function: Callable[..., Any], *, for_python: bool, **extra: bool) -> Any:
    options = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, **extra}
    try:
        from creditbayes.runtime.numba_internals import DiskCache, SelfContained
    except ImportError:  # Numba has changed. Each process compiles afresh, and `fit` says so.
        return numba.njit(**options)(function)
    compiled = numba.njit(
        **options,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=not for_python,
        **({"pipeline_class": SelfContained} if for_python else {}),
    )(function)
    compiled._cache = DiskCache(
        lambda: digest(kernel_digest(compiled), for_python, source_digest(__name__))
    )
    return compiled


def kernel_digest(compiled: Any) -> str:
    """A hash that changes whenever a kernel's code could have."""
    return digest(compiled.py_func.__qualname__, source_digest(compiled.py_func.__module__))


def _pointer_to(element: Any) -> Any:
    """A function for compiled code, from an address to a pointer."""

    @intrinsic
    def pointer(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return numba.types.CPointer(element)(numba.types.int64), generate

    return pointer


doubles = _pointer_to(numba.types.float64)
integers = _pointer_to(numba.types.int64)
short_integers = _pointer_to(numba.types.int32)


@intrinsic
def call(typing_context: Any, address: Any, values: Any) -> Any:
    """The double that the C function at `address` gives for a tuple of `values`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        unpacked = [builder.extract_value(arguments[1], k) for k in range(len(values))]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in unpacked])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), unpacked)

    return numba.types.float64(numba.types.int64, values), generate
