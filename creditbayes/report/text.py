"""The order of the report's sections."""

import json

import creditbayes
from creditbayes.inference.result import unpack
from creditbayes.report import filings, tables
from creditbayes.report.document import Listing, Section
from creditbayes.report.findings import Findings, every_fit
from creditbayes.report.headline import answer_blocks


def sections(report: Findings) -> list[Section]:
    """The report in reading order."""
    r = report
    summaries = {name: loss.summary() for name, loss in r.losses.items()}
    every = every_fit(r)
    lead = next(iter(every))
    return [
        Section("answer", "Answer", answer_blocks(r, summaries[r.best])),
        *([Section("warnings", "Warnings", r.warnings)] if r.warnings else []),
        *([tables.data_section(r.data)] if r.data.data_vars else []),
        *([] if r.capital is None else [tables.capital_section(r.capital, lead)]),
        *([] if r.grades is None else [filings.grades_section(r.grades, lead)]),
        *([] if r.sectors is None else [filings.sectors_section(r.sectors, r.answer.fit)]),
        tables.posterior_section({name: fit for name, (fit, _) in every.items()}),
        *([] if r.classical is None else [tables.classical_section(r.classical, r.fits)]),
        *([tables.comparison_section(r.comparisons)] if r.comparisons else []),
        tables.loss_section(summaries),
        tables.checks_section({name: d for name, (_, d) in every.items()}, r.checks, lead),
        _repeat(r),
    ]


def _repeat(r: Findings) -> Section:
    settings = ", ".join(
        f"{name}={value}" for name, value in r.settings.items() if value is not None
    )
    libraries = json.loads(r.fits[r.best].attrs["libraries"])
    versions = ", ".join(f"{name} {version}" for name, version in libraries.items())
    blocks: list[str | Listing] = [f"Settings: {settings}."]
    for name, (fit, _) in every_fit(r).items():
        parts = unpack(fit)
        size = fit["posterior"].sizes
        run = f"{size['chain']} chains of {size['draw']} draws, seed {fit.attrs.get('seed')}"
        blocks.append(
            Listing(f"{name}: {run if parts.sampled else 'given parameters'}\n{parts.model}")
        )
    blocks.append(f"creditbayes {creditbayes.__version__}, with {versions}.")
    return Section("repeat", "To repeat this run", blocks)
