"""`Report`: everything that an analysis found."""

from dataclasses import dataclass
from typing import Any

from creditbayes.data import describe
from creditbayes.report import tables
from creditbayes.report.document import as_text
from creditbayes.report.findings import Findings
from creditbayes.report.serial import plain, with_notes
from creditbayes.report.text import sections
from creditbayes.runtime.files import PathLike, write_atomically
from creditbayes.runtime.notebook import framed


@dataclass(frozen=True, repr=False)
class Report(Findings):
    """The results of `analyse`. It prints as a summary.

    `answer` has the figures for one year, and its fit is also behind `capital`, `grades`, the
    `sectors`' shares and the predictive `checks`.
    `fits`, `losses` and `comparisons` are on the data's own periods, and `best` names the
    fit there that predicts best. `settings` has the arguments of the run. `warnings` are what a
    reader must know before using the figures.
    """

    def to_dict(self) -> dict[str, Any]:
        """The figures, in a form that JSON can hold."""
        models = {
            name: {
                "posterior": tables.posterior_table(fit),
                "diagnosis": self.diagnoses[name],
                "loss": self.losses[name].summary(),
            }
            for name, fit in self.fits.items()
        }
        optional = {
            "capital": self.capital,
            "classical": self.classical,
            "checks": self.checks,
            "grades": self.grades,
            "sectors": self.sectors,
        }
        return plain(
            {
                "converged": self.converged,
                "answer": self.answer.to_dict(),
                "best": self.best,
                "warnings": self.warnings,
                "data": describe(self.data) if self.data.data_vars else [],
                "models": models,
                "comparisons": [with_notes(table) for table in self.comparisons],
                **{
                    k: None if table is None else with_notes(table) for k, table in optional.items()
                },
                "settings": self.settings,
            }
        )

    def write_html(self, path: PathLike) -> None:
        """Write the report as one self-contained page."""
        from creditbayes.report.page import render  # Matplotlib is slow to import.

        write_atomically(path, render(self).encode())

    def _repr_html_(self) -> str:
        from creditbayes.report.page import render

        return framed(render(self), "Credit risk report")

    def __repr__(self) -> str:
        return as_text(sections(self))
