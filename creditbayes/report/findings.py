"""What an analysis found, apart from how it is shown."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from creditbayes.diagnostics.diagnosis import Diagnosis
from creditbayes.risk.loss import Loss


@dataclass(frozen=True, repr=False)
class Findings:
    """The fields of a `Report`, which its text and its page both read."""

    data: xr.Dataset
    fits: dict[str, xr.DataTree]
    best: str
    diagnoses: dict[str, Diagnosis]
    comparisons: list[pd.DataFrame]
    losses: dict[str, Loss]
    capital: pd.DataFrame | None
    classical: pd.DataFrame | None
    checks: pd.DataFrame | None
    warnings: list[str]
    settings: dict[str, Any]

    @property
    def converged(self) -> bool:
        """Whether every fit can be trusted."""
        return all(diagnosis.ok for diagnosis in self.diagnoses.values())
