"""Silencing a library's advice that does not apply to this package."""

import logging
import warnings


def hide_compiler_advice() -> None:
    """Without a C++ compiler PyTensor asks for one in every process. Numba needs none."""
    logging.getLogger("pytensor.configdefaults").addFilter(
        lambda record: not str(record.msg).startswith(("g++ not available", "g++ not detected"))
    )
    # Without one it also fuses fewer operations into a loop, and says so each time.
    warnings.filterwarnings("ignore", "Loop fusion failed", module=r"pytensor\.")
