"""A description of a user's own code, which changes when what the code does could have."""

import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import cached_property, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


def own_code(kind: type) -> list[str]:
    """The code of a class and its bases outside this package, and the values that it reads.

    Comments, line numbers and the rest of the user's script do not count.
    """
    bases = [base for base in kind.__mro__ if not base.__module__.startswith("creditbayes.")]
    seen: dict[int, Any] = {}
    return [part for base in bases[:-2] for part in _of_class(base, seen)]  # Not ABC or object.


def _is_a_library(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:
        return name.partition(".")[0] in sys.stdlib_module_names
    is_installed = "site-packages" in file or file.startswith(_STANDARD_LIBRARY)
    return is_installed or name.partition(".")[0] == "creditbayes"


def _of_class(kind: type, seen: dict[int, Any]) -> Iterator[str]:
    for name, member in vars(kind).items():
        if name == "__post_init__" or not name.startswith(("__", "_abc")):
            yield name
            yield from _described(member, seen, kind.__module__)


def _described(value: Any, seen: dict[int, Any], home: str) -> Iterator[str]:
    value = _unwrapped(value)
    if isinstance(value, FunctionType | type):
        is_own = value.__module__ == home or not _is_a_library(value.__module__)
        yield value.__qualname__
        if is_own and id(value) not in seen:
            seen[id(value)] = value
            yield from (
                _of_class(value, seen) if isinstance(value, type) else _of_function(value, seen)
            )
    elif isinstance(value, Mapping | list | tuple) and id(value) not in seen:
        seen[id(value)] = value
        for item in list(value.items()) if isinstance(value, Mapping) else value:
            yield from _described(item, seen, home)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield repr(value.tolist())
    elif not isinstance(value, ModuleType | Mapping | list | tuple):
        is_plain = type(value).__repr__ is object.__repr__ and not is_dataclass(value)
        text = repr(getattr(value, "__dict__", "") if is_plain else value)
        yield re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _unwrapped(value: Any) -> Any:
    if isinstance(value, property):
        return value.fget
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, cached_property):
        return value.func
    if isinstance(value, classmethod | staticmethod):
        return value.__func__
    return getattr(value, "__wrapped__", value) if callable(value) else value


def _of_function(function: Any, seen: dict[int, Any]) -> Iterator[str]:
    codes = list(_with_inner(function.__code__))
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    read = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [m for m in read if isinstance(m, ModuleType) and not _is_a_library(m.__name__)]
    read += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    constants = [c for code in codes for c in code.co_consts if not isinstance(c, CodeType)]
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    yield repr([names, [code.co_code for code in codes]])
    values = [constants, function.__defaults__, function.__kwdefaults__, cells, read]
    yield from _described(values, seen, function.__module__)


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)
