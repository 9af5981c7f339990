"""Results that are asked for again, kept for a while by the content of their inputs."""

import hashlib
from collections.abc import Callable

import numpy as np

_MOST = 256
_recent: dict[bytes, object] = {}


def remembered[T](compute: Callable[[], T], *inputs: object) -> T:
    """`compute()`, unless it was lately called for the same arrays and other `inputs`.

    The result is shared, so it must be small, and the caller must not change it.
    """
    digest = hashlib.sha256()
    for each in inputs:
        if isinstance(each, np.ndarray) and each.dtype.kind != "O":
            digest.update(f"{each.shape} {each.dtype}".encode())
            digest.update(np.ascontiguousarray(each).tobytes())
        else:
            digest.update(repr(each.tolist() if isinstance(each, np.ndarray) else each).encode())
    key = digest.digest()
    found = _recent.get(key)
    if found is None:
        found = compute()
        if len(_recent) >= _MOST:
            _recent.clear()
        _recent[key] = found
    return found  # type: ignore[return-value]
