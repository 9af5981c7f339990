"""A stress test's sections, for its text and its page."""

import pandas as pd

import creditbayes
from creditbayes.data.calendar import Calendar
from creditbayes.data.wording import percent
from creditbayes.errors import NoteKind, of_kind
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.report import tables
from creditbayes.report.document import Listing, Section, Table
from creditbayes.risk.stress.outcome import Outcome, by_scenario


def stress_sections(test: Outcome) -> list[Section]:
    """In reading order."""
    bank = unpack_bank(test.fit)
    said = {*test.warnings, *of_kind(test.notes, NoteKind.CONDITION)}
    rest = [note for note in test.notes if note not in said]
    repeat = f"creditbayes {creditbayes.__version__}, with seed {test.seed}."
    return [
        _summary(test, bank),
        *([Section("warnings", "Warnings", test.warnings)] if test.warnings else []),
        *([] if test.contributions.empty else [_drivers(test)]),
        _by_period(test, bank.calendar),
        *([tables.data_section(bank.data)] if bank.data.data_vars else []),
        tables.posterior_section({name: own.tree for name, own in bank.portfolios.items()}),
        Section("notes", "Assumptions", [*rest, Listing(str(bank)), repeat]),
    ]


def _total(calendar: Calendar) -> str:
    """The column whose last value sums a scenario up."""
    return "loss" if calendar.is_stock else "cumulative_loss"


def _rate_name(calendar: Calendar, name: str) -> str:
    units = {"annualised": ", annualised", "stock": ", delinquent"}
    return name + units.get(calendar.basis, f", a {calendar.unit}" if calendar.compounds else "")


def _interval(row: pd.Series, name: str) -> str:
    return f"{percent(row[f'{name}_low'])} to {percent(row[f'{name}_high'])}"


def _amount(test: Outcome, share: float) -> list[str]:
    return [] if test.exposure is None else [f"{test.exposure * share:,.0f}"]


def _summary(test: Outcome, bank: Bank) -> Section:
    total = _total(bank.calendar)
    parts = by_scenario(test)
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
    blocks: list[str | Table] = [
        *(["DO NOT RELY ON THIS: the fit did not converge."] if bank.problems else []),
        f"As a share of exposure, the expected loss {span} is {listed}.",
        Table(header, rows),
        f"The figures come from {source}. The intervals hold the uncertainty of its "
        "parameters and of what the scenarios leave open. On real histories such intervals have "
        "been too narrow.",
        " ".join(of_kind(test.notes, NoteKind.CONDITION)),
    ]
    return Section("answer", "Stress test", blocks)


def _drivers(test: Outcome) -> Section:
    shares = test.contributions.assign(**{"In all ": test.contributions.sum(axis=1)}).T
    rows = [
        [str(name).strip(), *(f"{100 * x:+.2f}%" for x in row)] for name, row in shares.iterrows()
    ]
    first, *others = by_scenario(test)
    caption = (
        f"The expected loss beyond that under {first if others else 'no scenario'}, as a share of "
        "exposure. Each series has its mean effect over all the orders in which they could be set."
    )
    table = Table(["Series", *map(str, shares.columns)], rows, caption)
    return Section("drivers", "What each driver adds", [table])


def _by_period(test: Outcome, calendar: Calendar) -> Section:
    total = _total(calendar)
    figures = {"default_rate": _rate_name(calendar, "Default rate"), "loss": "Loss"}
    figures.setdefault(total, "Cumulative")
    header = ["Period", *figures.values(), "90% interval", *(["Amount"] if test.exposure else [])]

    def cells(row: pd.Series) -> list[str]:
        shares = map(percent, row[list(figures)])
        return [str(row.name), *shares, _interval(row, total), *_amount(test, row[total])]

    blocks = [
        Table(header, [cells(row) for _, row in part.iterrows()], f"{name}:")
        for name, part in by_scenario(test).items()
    ]
    return Section("periods", "By period", blocks)
