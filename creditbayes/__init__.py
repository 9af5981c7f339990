"""Bayesian asset correlation, long-run PD and 99.9% credit loss from default histories.

The names in `__init__.pyi` are imported on first use, so that reading a file or calling a formula
does not load PyMC.
"""

from lazy_loader import attach_stub as _attach_stub

from creditbayes.runtime.collector import paused as _paused
from creditbayes.runtime.folders import find_room_for_pytensor as _find_room_for_pytensor
from creditbayes.runtime.quiet import hide_compiler_advice as _hide_compiler_advice

__version__ = "0.4.0"

_hide_compiler_advice()
_find_room_for_pytensor()

_imported, __dir__, __all__ = _attach_stub(__name__, __file__)
__getattr__ = _paused()(_imported)
