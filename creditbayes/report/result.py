"""`Report`: everything that an analysis found."""

import json
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

import creditbayes
from creditbayes.data import describe
from creditbayes.diagnostics.diagnosis import Diagnosis
from creditbayes.inference.result import unpack
from creditbayes.report import tables
from creditbayes.report.document import Listing, Section, as_text
from creditbayes.report.serial import plain, with_notes
from creditbayes.risk.loss import Loss
from creditbayes.risk.summary import Summary, percent
from creditbayes.runtime.files import PathLike, write_atomically


@dataclass(frozen=True, repr=False)
class Report:
    """The results of `analyse`. It prints as a summary.

    `best` names the fit behind the headline, the capital and the predictive `checks`. `settings`
    has the arguments of the run. `warnings` are what a reader must know before using the figures.
    """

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
        optional = {"capital": self.capital, "classical": self.classical, "checks": self.checks}
        return plain(
            {
                "converged": self.converged,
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
        from creditbayes.report.page import render

        write_atomically(path, render(self).encode())

    def __repr__(self) -> str:
        return as_text(sections(self))


def sections(report: Report) -> list[Section]:
    """The report in reading order."""
    r, summaries = report, {name: loss.summary() for name, loss in report.losses.items()}
    return [
        Section("answer", "Answer", _answer(r, summaries)),
        *([Section("warnings", "Warnings", r.warnings)] if r.warnings else []),
        *([tables.data_section(r.data)] if r.data.data_vars else []),
        tables.posterior_section(r.fits),
        *([] if r.classical is None else [tables.classical_section(r.classical, r.fits)]),
        *([tables.comparison_section(r.comparisons)] if r.comparisons else []),
        tables.loss_section(summaries),
        *([] if r.capital is None else [tables.capital_section(r.capital, r.best)]),
        tables.checks_section(r.diagnoses, r.checks, r.best),
        _repeat(r),
    ]


def _answer(r: Report, summaries: dict[str, Summary]) -> list[str]:
    loss, posterior = summaries[r.best], tables.posterior_table(r.fits[r.best])
    sentences = [] if r.diagnoses[r.best].ok else ["DO NOT RELY ON THIS: the fit did not converge."]
    sentences.append(
        f"Under {r.best}, the loss {loss.span()} is expected to be {percent(loss['mean'])} of "
        f"exposure, and exceeds {percent(loss['quantile'])} once in a thousand. Point estimates "
        f"alone, without their uncertainty, would give {percent(loss['plug_in'])}."
    )
    sentences += _terms_of(loss)
    others = [
        f"{percent(other['quantile'])} under {name}"
        for name, other in summaries.items()
        if name != r.best and (other.span(), _terms_of(other)) == (loss.span(), _terms_of(loss))
    ]
    if others:
        sentences.append(f"The 99.9% loss is {' and '.join(others)}.")
    paragraphs = [" ".join(sentences)]
    if "rho" in posterior.index:
        rho, low, high = posterior.loc["rho"]
        paragraphs.append(
            f"The asset correlation is {rho:.3f} (90% interval {low:.3f} to {high:.3f})."
        )
    if r.capital is None:
        return [*paragraphs, "For Basel's capital beside ours, give an asset class and an LGD."]
    return [*paragraphs, _capital_answer(r.capital.iloc[-1], bool(r.settings["scenario"]))]


def _capital_answer(total: pd.Series, has_scenario: bool) -> str:
    sentences = [
        f"One year's capital is {percent(total['capital'])} of exposure. Basel's formula gives "
        f"{percent(total['basel_k'])}, with an asset correlation of {total['basel_rho']:.3f}."
    ]
    if abs(total["state_of_cycle"]) > 0.1 * total["capital"]:
        sentences.append(
            "Ours is point-in-time: it starts from the latest period, which changes it by "
            f"{100 * total['state_of_cycle']:+.2f}% of exposure. Basel's is through the cycle."
        )
    return " ".join(sentences + ["The scenario does not apply to capital."] * has_scenario)


def _terms_of(loss: Summary) -> list[str]:
    """The notes without which a loss figure cannot be read, or set beside another."""
    return [
        n for n in loss["notes"] if n.startswith(("The LGD is", "The scenario", "The model uses"))
    ]


def _repeat(r: Report) -> Section:
    settings = ", ".join(
        f"{name}={value}" for name, value in r.settings.items() if value is not None
    )
    libraries = json.loads(r.fits[r.best].attrs["libraries"])
    versions = ", ".join(f"{name} {version}" for name, version in libraries.items())
    blocks: list[str | Listing] = [f"Settings: {settings}."]
    for name, fit in r.fits.items():
        parts = unpack(fit)
        size = fit["posterior"].sizes
        run = f"{size['chain']} chains of {size['draw']} draws, seed {fit.attrs.get('seed')}"
        blocks.append(
            Listing(f"{name}: {run if parts.sampled else 'given parameters'}\n{parts.model}")
        )
    blocks.append(f"creditbayes {creditbayes.__version__}, with {versions}.")
    return Section("repeat", "To repeat this run", blocks)
