"""The report in words: its answer, and the order of its sections."""

import json

import pandas as pd

import creditbayes
from creditbayes.errors import NoteKind, of_kind
from creditbayes.inference.result import unpack
from creditbayes.report import tables
from creditbayes.report.document import Listing, Section
from creditbayes.report.findings import Findings
from creditbayes.risk.summary import Summary, percent


def sections(report: Findings) -> list[Section]:
    """The report in reading order."""
    r = report
    summaries = {name: loss.summary() for name, loss in report.losses.items()}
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


def _answer(r: Findings, summaries: dict[str, Summary]) -> list[str]:
    loss = summaries[r.best]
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
    if points := tables.shared_correlation(r.fits[r.best]):
        rho, low, high = points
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
    return of_kind(loss["notes"], NoteKind.CONDITION)


def _repeat(r: Findings) -> Section:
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
