"""Another import path for `creditbayes.classical`, which released programs may use."""

from creditbayes.classical import *  # noqa: F403
from creditbayes.classical import __all__ as __all__
