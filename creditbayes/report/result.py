"""`Report`: everything that an analysis found."""

from dataclasses import dataclass
from typing import Any

from creditbayes.data import describe
from creditbayes.report import tables
from creditbayes.report.document import as_text
from creditbayes.report.export import write_workbook
from creditbayes.report.findings import Findings
from creditbayes.report.serial import plain, with_notes
from creditbayes.report.text import sections
from creditbayes.report.workbook import sheets
from creditbayes.runtime.files import PAGE, PathLike, write_atomically
from creditbayes.runtime.notebook import framed


@dataclass(frozen=True, repr=False)
class Report(Findings):
    """The results of `analyse`. It prints as a summary.

    Attributes
    ----------
    answer, answer_diagnosis : Answer, Diagnosis
        The headline results for one year, and the checks of the fit behind them.
    warnings, notes : list of str
        What a reader must know before using the figures, the gravest first; and the lesser findings
        about the fits. A bank has at most five warnings, and any others are among its notes.
    capital, grades, sectors, checks : DataFrame or None
        From the same fit: the tables of `capital`, `grades` and `predictive_checks`, and each
        sector's shares of exposure and capital.
    assumptions : DataFrame or None
        The headline capital with one assumption changed at a time.
    portfolios, correlations : DataFrame or None
        For a combined fit: each portfolio's stand-alone capital and contribution, and the
        correlations between the portfolios.
    fits, diagnoses, losses : dict
        By model, on the data's own periods. For a combined fit they are by portfolio, after the
        bank's, and a portfolio's loss is next year's.
    comparisons : list of DataFrame
        The models ranked by LOO.
    best : str
        The name of the fit that predicts best.
    classical : DataFrame or None
        Point estimates of the asset correlation.
    data : Dataset
        The history.
    settings : dict
        The options of the run, its date, and each input's name, size and SHA-256.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), "example:simulated_grades", pd=0.02, rho=0.1)
    >>> report = cb.analyse(fit, lgd=0.45, asset_class="corporate", seed=1)
    >>> report.write_html("report.html")
    """

    def to_dict(self) -> dict[str, Any]:
        """The figures, in a form that JSON can hold."""
        models = {
            name: {
                "posterior": tables.posterior_table(fit),
                "diagnosis": self.diagnoses[name],
                "loss": self.losses[name].summary(self.answer.level)
                if name in self.losses
                else None,
            }
            for name, fit in self.fits.items()
        }
        optional = {
            "capital": self.capital,
            "classical": self.classical,
            "checks": self.checks,
            "grades": self.grades,
            "sectors": self.sectors,
            "assumptions": self.assumptions,
        }
        bank: dict[str, Any] = {}
        if self.portfolios is not None and self.correlations is not None:
            bank["portfolios"] = with_notes(self.portfolios)
            bank["correlations"] = self.correlations.reset_index().to_dict("records")
        return plain(
            {
                "converged": self.converged,
                "answer": self.answer.to_dict(),
                "best": self.best,
                "warnings": self.warnings,
                "notes": self.notes,
                "data": describe(self.data) if self.data.data_vars else [],
                "models": models,
                "comparisons": [with_notes(table) for table in self.comparisons],
                **{
                    k: None if table is None else with_notes(table) for k, table in optional.items()
                },
                **bank,
                "settings": self.settings,
            }
        )

    def write_html(self, path: PathLike) -> None:
        """Write the report as one self-contained page."""
        from creditbayes.report.page import render  # Matplotlib is slow to import.

        write_atomically(path, render(self), PAGE)

    def write_xlsx(self, path: PathLike) -> None:
        """Write the report's tables, its warnings and its audit trail as a workbook."""
        write_workbook(path, sheets(self), self.settings)

    def _repr_html_(self) -> str:
        from creditbayes.report.page import render

        return framed(render(self), "Credit risk report")

    def __repr__(self) -> str:
        return as_text(sections(self))
