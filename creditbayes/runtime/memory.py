"""Results that are asked for again, kept for a while by the content of their inputs."""

import hashlib
from collections.abc import Callable, Mapping

import numpy as np

_MOST = 256
_recent: dict[str, object] = {}


def remembered[T](compute: Callable[[], T], *inputs: object) -> T:
    """`compute()`, unless it was lately called for the same arrays and other `inputs`.

    The result is shared, so it must be small, and the caller must not change it.
    """
    key = key_of(*inputs)
    found = _recent.get(key)
    if found is None:
        found = compute()
        remember({key: found})
    return found  # type: ignore[return-value]


def remember(results: Mapping[str, object]) -> None:
    """Take in results by their `key_of`, such as those that a file has kept."""
    if len(_recent) >= _MOST:
        _recent.clear()
    _recent.update(results)


def key_of(*inputs: object) -> str:
    """A hash of the inputs' content, which is the same in any process."""
    digest = hashlib.sha256()
    for each in inputs:
        if isinstance(each, np.ndarray) and each.dtype.kind == "f":
            digest.update(f"{each.shape} {each.dtype}".encode())
            digest.update(np.ascontiguousarray(each).tobytes())
        else:
            digest.update(repr(each.tolist() if isinstance(each, np.ndarray) else each).encode())
    return digest.hexdigest()
