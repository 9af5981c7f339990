"""What an analysis found, apart from how it is shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from creditbayes.diagnostics.diagnosis import Diagnosis
from creditbayes.report.answer import Answer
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
    answer: Answer = None  # type: ignore[assignment]
    answer_diagnosis: Diagnosis = None  # type: ignore[assignment]
    grades: pd.DataFrame | None = None
    sectors: pd.DataFrame | None = None
    assumptions: pd.DataFrame | None = None
    portfolios: pd.DataFrame | None = None
    correlations: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.answer is None:
            object.__setattr__(self, "answer", Answer(self.best, self.fits[self.best]))
            object.__setattr__(self, "answer_diagnosis", self.diagnoses[self.best])

    @property
    def converged(self) -> bool:
        """Whether every fit can be trusted."""
        return all(diagnosis.ok for diagnosis in self.diagnoses.values())


def label_of(answer: Answer, fits: Mapping[str, xr.DataTree]) -> str:
    """What a report calls the fit behind its headline results."""
    if "portfolios" in answer.fit.attrs:
        return next(iter(fits))
    return answer.model if fits.get(answer.model) is answer.fit else f"{answer.model} on years"


def every_fit(findings: Findings) -> dict[str, tuple[xr.DataTree, Diagnosis]]:
    """Each fit with its diagnosis, that of the headline results first."""
    answer = findings.answer
    own = {name: (fit, findings.diagnoses[name]) for name, fit in findings.fits.items()}
    return {label_of(answer, findings.fits): (answer.fit, findings.answer_diagnosis)} | own
