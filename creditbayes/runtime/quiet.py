"""Silencing a library's advice that does not apply to this package."""

import logging


def hide_compiler_advice() -> None:
    """Without a C++ compiler PyTensor asks for one in every process. Numba needs none."""
    logging.getLogger("pytensor.configdefaults").addFilter(
        lambda record: not str(record.msg).startswith(("g++ not available", "g++ not detected"))
    )
