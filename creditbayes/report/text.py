"""The order of the report's sections."""

import json

import creditbayes
from creditbayes.diagnostics.sensitivity import PRIOR_CODES
from creditbayes.inference.result import unpack
from creditbayes.notes import WARNINGS, with_code
from creditbayes.report import provision_tables, tables
from creditbayes.report.assumptions_text import assumptions_section
from creditbayes.report.audit import trail_blocks
from creditbayes.report.bank_text import portfolios_section
from creditbayes.report.document import Listing, Section
from creditbayes.report.findings import Findings, every_fit
from creditbayes.report.headline import answer_blocks


def sections(report: Findings) -> list[Section]:
    """The report in reading order."""
    r = report
    losses = r.losses if r.portfolios is None else {r.best: r.losses[r.best]}
    summaries = {name: loss.summary(r.answer.level) for name, loss in losses.items()}
    for summary in summaries.values():  # The warnings and the notes speak of these.
        told = with_code(summary["notes"], "convergence", *PRIOR_CODES, *WARNINGS)
        summary["notes"] = [note for note in summary["notes"] if note not in told]
    every = every_fit(r)
    lead = next(iter(every)) if r.portfolios is None else "the combined fit"
    return [
        Section("answer", "Headline results", answer_blocks(r, summaries[r.best])),
        *_portfolios(r),
        *([] if r.assumptions is None else [assumptions_section(r.assumptions, r.answer)]),
        *([Section("warnings", "Warnings", r.warnings)] if r.warnings else []),
        *([tables.data_section(r.data)] if r.data.data_vars else []),
        *([] if r.capital is None else [tables.capital_section(r.capital, lead)]),
        *([] if r.grades is None else [provision_tables.grades_section(r.grades, lead)]),
        *(
            []
            if r.sectors is None or r.portfolios is not None
            else [provision_tables.sectors_section(r.sectors, r.answer.fit)]
        ),
        tables.posterior_section({name: fit for name, (fit, _) in every.items()}),
        *([] if r.classical is None else [tables.classical_section(r.classical, r.fits)]),
        *([tables.comparison_section(r.comparisons)] if r.comparisons else []),
        tables.loss_section(summaries),
        tables.checks_section({name: d for name, (_, d) in every.items()}, r.checks, lead),
        *([Section("notes", "Notes", r.notes)] if r.notes else []),
        _repeat(r),
    ]


def _portfolios(r: Findings) -> list[Section]:
    if r.portfolios is None or r.correlations is None:
        return []
    return [portfolios_section(r.portfolios, r.correlations)]


def _repeat(r: Findings) -> Section:
    libraries = json.loads(r.fits[r.best].attrs["libraries"])
    versions = ", ".join(f"{name} {version}" for name, version in libraries.items())
    blocks = trail_blocks(r.settings)
    for name, (fit, _) in every_fit(r).items():
        if "portfolios" in fit.attrs:  # Each has its own entry.
            continue
        parts = unpack(fit)
        size = fit["posterior"].sizes
        run = f"{size['chain']} chains of {size['draw']} draws, seed {fit.attrs.get('seed')}"
        blocks.append(
            Listing(f"{name}: {run if parts.sampled else 'given parameters'}\n{parts.model}")
        )
    blocks.append(f"creditbayes {creditbayes.__version__}, with {versions}.")
    return Section("repeat", "To repeat this run", blocks)
