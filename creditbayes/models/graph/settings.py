"""The settings of PyTensor that this package's own work needs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

from creditbayes.models.graph.built import apart
from creditbayes.models.graph.functions import with_kernels
from creditbayes.runtime.quiet import ignoring
from creditbayes.runtime.stopping import never_swallowed

_lock = threading.RLock()


@contextmanager
def own_settings() -> Iterator[None]:
    """For building and compiling a graph. The user's settings return afterwards.

    They are the whole process's, so one thread has them at a time. Without `cxx`, PyTensor never
    calls a C compiler, which may be on the path and yet not work. It would also note the call
    stack of every node, which is a tenth of building a graph.
    """
    flags = {"floatX": "float64", "cxx": "", "traceback__limit": 0}
    unfused = ignoring(message="Loop fusion failed")
    configured = pytensor.config.change_flags(**flags)
    with _lock, never_swallowed(), configured, unfused, apart(), with_kernels():
        yield
