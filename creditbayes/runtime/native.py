"""Numba compilation, with a disk cache that is safe to share, damage or lose.

Numba's own cache trusts its files and notices a change only in a function's own module. Here an
entry's name covers everything that went into the code, its content carries a checksum, and it is
written atomically. An entry that fails any check is compiled again.
"""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

import creditbayes

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Reordering and fusing arithmetic is allowed; assuming that nothing is NaN or infinite is not.
_FAST_MATH = {"arcp", "contract", "reassoc", "nsz"}


def cache_folder() -> Path:
    """Where compiled code is kept: `CREDITBAYES_CACHE`, or the user's cache folder."""
    return Path(os.environ.get("CREDITBAYES_CACHE") or platformdirs.user_cache_dir("creditbayes"))


def digest(*parts: object) -> str:
    """A hash of the parts' representations."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def source_digest(module_name: str) -> str:
    """A hash of a module's source and of every module whose kernels it imports."""
    module = sys.modules[module_name]
    others = {v.py_func.__module__ for v in vars(module).values() if isinstance(v, Dispatcher)}
    imported = [source_digest(name) for name in sorted(others - {module_name})]
    return digest(inspect.getsource(module), imported)


@cache
def _toolchain() -> str:
    libraries = [version(name) for name in ("numba", "llvmlite", "numpy", "scipy", "pytensor")]
    return digest(sys.version, libraries, creditbayes.__version__, source_digest(__name__))


class DiskCache(NullCache):
    """Stands in for a Numba function's cache. `identify` must describe its code completely."""

    def __init__(self, identify: Callable[[], str]) -> None:
        self._identify = identify

    def _path(self, signature: Any, codegen: Any) -> Path:
        name = digest(self._identify(), str(signature), codegen.magic_tuple(), _toolchain())
        return cache_folder() / f"{name}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, payload):
            return None
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals or not all(x.can_cache for x in result.lifted):
            return
        path = self._path(signature, result.codegen)
        payload = dumps(result._reduce())
        with suppress(OSError):  # A cache that cannot be written costs time and nothing else.
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete_on_close=False) as file:
                file.write(_checksum(path, payload) + payload)
                file.close()
                os.replace(file.name, path)


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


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
        self.state.library = _PrivateLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a numerical function on first use. It releases the GIL and is cached on disk."""
    return _compiled(function, for_python=True)


@cache
def subroutine(function: Callable[..., Any]) -> Any:
    """A kernel that only compiled code may call. Without Python's wrapper it compiles sooner."""
    return _compiled(function, for_python=False)


def _compiled(function: Callable[..., Any], *, for_python: bool) -> Any:
    compiled = numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath=_FAST_MATH,
        no_cfunc_wrapper=True,
        no_cpython_wrapper=not for_python,
        pipeline_class=SelfContained if for_python else Compiler,
    )(function)
    compiled._cache = DiskCache(lambda: digest(kernel_digest(compiled), for_python))
    return compiled


def kernel_digest(compiled: Any) -> str:
    """A hash that changes whenever a kernel's code could have."""
    return digest(compiled.py_func.__qualname__, source_digest(compiled.py_func.__module__))
