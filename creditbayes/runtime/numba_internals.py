"""What the package takes from parts of Numba that are not public. It also works without them.

Numba's own cache trusts its files and notices a change only in a function's own module, so
`DiskCache` replaces it. An entry that fails any check is compiled again.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from typing import Any

from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

import creditbayes
from creditbayes.runtime.cache import digest, read_entry, source_digest, write_entry

_loaded: dict[str, Any] = {}


@cache
def toolchain() -> str:
    """A hash of the versions of all that makes machine code."""
    libraries = [
        version(name) for name in ("numba", "llvmlite", "numpy", "scipy", "pytensor", "pymc")
    ]
    return digest(sys.version, libraries, creditbayes.__version__, source_digest(__name__))


class DiskCache(NullCache):
    """Stands in for a Numba function's cache. `identify` must describe its code completely."""

    def __init__(self, identify: Callable[[], str]) -> None:
        self._identify = identify

    def _name(self, signature: Any, codegen: Any) -> str:
        return digest(self._identify(), str(signature), codegen.magic_tuple(), toolchain())

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # If Numba has changed, the code is compiled again.
            context.refresh()
            if payload := read_entry(self._name(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if not result.library.has_dynamic_globals and all(x.can_cache for x in result.lifted):
                write_entry(self._name(signature, result.codegen), dumps(result._reduce()))


class _PrivateLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                # Not "internal": the loader lets other libraries bind to those by name, and crash.
                function.linkage = "private"


class SelfContained(Compiler):
    """Compiles a function so that it calls its own copies of its callees.

    Numba would call whichever copy the process loaded first. The copies round differently, so a
    seed's draws would depend on what was in the cache and on what ran before.
    """

    def compile_extra(self, function: Any) -> Any:
        with suppress(AttributeError, TypeError):  # If Numba has changed, its own library serves.
            library = _PrivateLibrary(self.state.targetctx.codegen(), function.__qualname__)
            library.enable_object_caching()
            if hasattr(library, "_final_module"):
                self.state.library = library
        return super().compile_extra(function)


@global_compiler_lock
def c_function(
    function: Callable[..., Any], signature: Any, key: str, announce: Callable[[], object]
) -> int:
    """The address of a function with C's calling convention, kept in this process and on disk.

    `key` must describe its code completely. `announce` is called if it has to be compiled.
    """
    if key not in _loaded:
        disk = DiskCache(lambda: key)
        code = disk.load_overload("C", cpu_target.target_context)
        if code is None:
            announce()
            types = signature.args, signature.return_type
            options = {"error_model": "numpy"}
            code = CFunc(function, types, {}, options, SelfContained)._compile_uncached()
            disk.save_overload("C", code)
        _loaded[key] = code
    code = _loaded[key]
    return code.library.get_pointer_to_function(code.fndesc.llvm_cfunc_wrapper_name)
