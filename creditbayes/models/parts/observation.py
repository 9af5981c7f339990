"""How the conditional PD is seen: through counts of defaults, or as a rate."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr

from creditbayes.models.graph.backend import Built, Tensor
from creditbayes.models.parts.probits import Probits
from creditbayes.runtime.late import late

if TYPE_CHECKING:
    from creditbayes.models.parts import distributions as distributions
else:
    distributions = late("creditbayes.models.parts.distributions")


@dataclass(frozen=True)
class Observation(ABC):
    """The default history in `data`, and all that depends on which kind it is."""

    data: xr.Dataset

    name: ClassVar[str]
    """The series that is scored."""

    @abstractmethod
    def check(self) -> None:
        """Refuse values that have no probability."""

    @abstractmethod
    def empirical_probit(self) -> np.ndarray:
        """Φ⁻¹ of each period's pooled default rate: finite, but NaN in a gap."""

    @abstractmethod
    def declare(self, probits: Probits) -> None:
        """Add the cycle and the observed series to the open PyMC model."""

    @abstractmethod
    def factor_in(self, built: Built, probits: Probits) -> Tensor:
        """The path of the factor in a model to which it was added."""

    @abstractmethod
    def log_likelihood(self, probits: Probits) -> np.ndarray:
        """Each period's term by draw, with the cycle integrated out."""

    @abstractmethod
    def residuals(self, probits: Probits) -> np.ndarray:
        """The cycle's shocks, as far as the data show them."""

    @abstractmethod
    def states(self, probits: Probits, rng: np.random.Generator) -> xr.Dataset:
        """What forecasts need of the factor, where the sampler has not drawn it."""

    @abstractmethod
    def simulate(self, pds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The scored series at conditional PDs (draw, period, bucket), with the data's gaps."""

    @abstractmethod
    def weights(self, period: int) -> np.ndarray:
        """Each bucket's weight in the pooled rate of the period at this position."""

    @abstractmethod
    def pooled(self, pds: np.ndarray, period: int, rng: np.random.Generator) -> np.ndarray:
        """The pooled rates that would be seen in that period at conditional PDs (..., bucket)."""

    @abstractmethod
    def default_shares(self) -> np.ndarray:
        """Each bucket's share of each period's defaults."""

    @abstractmethod
    def companion(self, probits: Probits, r: np.ndarray) -> "Companion":
        """A standard normal w with correlation `r` to an independent factor, given each period."""


@dataclass(frozen=True)
class Companion:
    """A second factor's law by draw and period. `log_density` takes (point, draw, period)."""

    mean: np.ndarray
    sd: np.ndarray
    log_density: Callable[[np.ndarray], np.ndarray]
