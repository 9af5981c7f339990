"""A stress test's sections, for its text and its page, and the sheets of its workbook."""

import textwrap
from collections.abc import Callable

import pandas as pd

from creditbayes.data.calendar import Calendar
from creditbayes.data.wording import percent
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.notes import with_code
from creditbayes.report import tables
from creditbayes.report.audit import trail_blocks
from creditbayes.report.document import Listing, Section, TextTable
from creditbayes.report.export import Sheet, as_given, sheets_of
from creditbayes.report.headings import SHARE, Heading
from creditbayes.risk.stress.losses import total_column
from creditbayes.risk.stress.outcome import StressResults, by_scenario

_HEADING_WIDTH = 16
_AS_DEFAULTS = {
    "loss": Heading("Defaults", SHARE),
    "cumulative_loss": Heading("Cumulative defaults", SHARE),
    "loss_rate": Heading("Defaults over its own exposure", SHARE),
    "worst_loss": Heading("Defaults in its worst episode", SHARE),
    "worst_loss_rate": Heading("Worst defaults over its own exposure", SHARE),
}


def stress_sections(test: StressResults) -> list[Section]:
    """In reading order."""
    bank = unpack_bank(test.fit)
    said = {*test.warnings, *with_code(test.notes, "qualifier")}
    rest = [note for note in test.notes if note not in said]
    return [
        _summary(test, bank),
        *_parts(test, bank.calendar),
        *([Section("warnings", "Warnings", test.warnings)] if test.warnings else []),
        *([] if test.contributions.empty else [_drivers(test)]),
        _by_period(test, bank.calendar),
        *([tables.data_section(bank.data)] if bank.data.data_vars else []),
        tables.posterior_section({name: own.tree for name, own in bank.portfolios.items()}),
        Section("notes", "Assumptions", rest),
        Section("repeat", "To repeat this run", [*trail_blocks(test.settings), Listing(str(bank))]),
    ]


def _rate_name(calendar: Calendar, name: str) -> str:
    units = {"annualised": ", annualised", "stock": ", delinquent"}
    return name + units.get(calendar.basis, f", a {calendar.unit}" if calendar.compounds else "")


def _interval(row: pd.Series, name: str) -> str:
    return f"{percent(row[f'{name}_low'])} to {percent(row[f'{name}_high'])}"


def _amount(test: StressResults, share: float) -> list[str]:
    return [] if test.exposure is None else [f"{test.exposure * share:,.0f}"]


def _summary(test: StressResults, bank: Bank) -> Section:
    total = total_column(bank.calendar)
    parts = by_scenario(test.table)
    periods = next(iter(parts.values())).index

    def row(label: str, part: pd.DataFrame, interval: str) -> list[str]:
        loss = part[total].iloc[-1]
        peak = percent(part["default_rate"].max())
        return [label, peak, interval, percent(loss), *_amount(test, loss)]

    rows = [row(str(k), part, _interval(part.iloc[-1], total)) for k, part in parts.items()]
    if (worst := test.worst_episode) is not None:
        rows.append(row(f"History's worst, {worst.index[0]} to {worst.index[-1]}", worst, ""))
    span = f"over {periods[0]} to {periods[-1]}"
    span = span if total != "loss" and len(periods) > 1 else f"in {periods[-1]}"
    losses = [f"{percent(part[total].iloc[-1])} under {name}" for name, part in parts.items()]
    listed = " and ".join(filter(None, [", ".join(losses[:-1]), losses[-1]]))
    peak = _rate_name(bank.calendar, "Peak rate")
    header = ["Scenario", peak, "Loss's 90% interval", "Loss", "Amount"][: len(rows[0])]
    source = "the portfolios' own fits" if bank.is_combined else bank.name
    blocks: list[str | TextTable] = [
        *(["DO NOT RELY ON THIS: the fit did not converge."] if bank.problems else []),
        f"As a share of exposure, the expected loss {span} is {listed}.",
        TextTable(header, rows),
        f"The figures come from {source}. The intervals hold the uncertainty of the "
        "parameters and of what the scenarios leave open. On real histories such intervals have "
        "been too narrow.",
        " ".join(with_code(test.notes, "qualifier")),
    ]
    return Section("answer", "Stress test", blocks)


def _parts(test: StressResults, calendar: Calendar) -> list[Section]:
    """By portfolio and by grade, where each says more than the figures before it."""
    sections = []
    known = 1
    for title, table in {"Portfolio": test.by_portfolio, "Grade": test.by_bucket}.items():
        labels = table.index.unique(1)
        if len(labels) > known:
            blocks = _part_tables(title, table, total_column(calendar))
            sections.append(Section(title.lower(), f"By {title.lower()}", blocks))
        known = len(labels)
    return sections


def _part_tables(title: str, table: pd.DataFrame, total: str) -> list[TextTable]:
    scenarios = by_scenario(table)
    first = next(iter(scenarios.values()))
    names = [textwrap.fill(str(name), _HEADING_WIDTH) for name in scenarios]

    def cells(
        exposure: str, loss: str, worst: str, style: Callable[[float], str]
    ) -> list[list[str]]:
        columns = [first[exposure], *(own[loss] for own in scenarios.values()), first[worst]]
        return tables.rows_of(pd.concat(columns, axis=1), style)

    header = [title, "Exposure", *names, "Its own\nworst"]
    rates = cells("exposure", "loss_rate", "worst_loss_rate", percent)
    dated = [
        [*row, when] for row, when in zip(rates, first["worst_episode"].fillna(""), strict=True)
    ]
    caption = (
        "The expected loss as a share of each row's own exposure, beside its own worst run of as "
        "many periods. Exposure is a share of the whole."
    )
    found = [TextTable([*header, "When"], dated, caption)]
    if "exposure_amount" in table:
        style, unit = tables.money(first["exposure_amount"].max())
        amounts = cells("exposure_amount", f"{total}_amount", "worst_loss_amount", style)
        found.append(TextTable(header, amounts, f"The same as amounts{unit}."))
    return found


def _drivers(test: StressResults) -> Section:
    shares = test.contributions.assign(**{"In all ": test.contributions.sum(axis=1)}).T
    rows = [
        [str(name).strip(), *(f"{100 * x:+.2f}%" for x in row)] for name, row in shares.iterrows()
    ]
    first, *others = by_scenario(test.table)
    caption = (
        f"The expected loss beyond that under {first if others else 'no scenario'}, as a share of "
        "exposure. Each series has its mean effect over all the orders in which they could be set."
    )
    table = TextTable(["Series", *map(str, shares.columns)], rows, caption)
    return Section("drivers", "What each driver adds", [table])


def _by_period(test: StressResults, calendar: Calendar) -> Section:
    total = total_column(calendar)
    figures = {"default_rate": _rate_name(calendar, "Default rate"), "loss": "Loss"}
    figures.setdefault(total, "Cumulative")
    header = ["Period", *figures.values(), "90% interval", *(["Amount"] if test.exposure else [])]

    def cells(row: pd.Series) -> list[str]:
        shares = map(percent, row[list(figures)])
        return [str(row.name), *shares, _interval(row, total), *_amount(test, row[total])]

    blocks = [
        TextTable(header, [cells(row) for _, row in part.iterrows()], f"{name}:")
        for name, part in by_scenario(test.table).items()
    ]
    return Section("periods", "By period", blocks)


def stress_sheets(test: StressResults, *, has_lgd: bool) -> dict[str, Sheet]:
    """Without an LGD, the headings call no default rate a loss."""
    own = {} if has_lgd else _AS_DEFAULTS
    found = sheets_of(test.table, own)
    found["drivers"] = Sheet.of(test.contributions, as_given(list(test.contributions), SHARE))
    tables = {
        "worst episode": test.worst_episode,
        "by portfolio": test.by_portfolio,
        "by bucket": test.by_bucket,
    }
    found |= {name: Sheet.of(table, own) for name, table in tables.items() if table is not None}
    return found | {"warnings": Sheet.of_lines("warning", test.warnings)}
