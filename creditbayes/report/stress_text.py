"""A stress test's sections, for its text and its page."""

from typing import Any

import pandas as pd

import creditbayes
from creditbayes.data.wording import counted, percent
from creditbayes.errors import NoteKind, of_kind
from creditbayes.report import tables
from creditbayes.report.document import Listing, Section, Table
from creditbayes.risk.stress.outcome import Outcome


def stress_sections(test: Outcome) -> list[Section]:
    """In reading order."""
    fit = test._losses.book.fit
    said = {*test.warnings, *of_kind(test.notes, NoteKind.CONDITION)}
    rest = [note for note in test.notes if note not in said]
    repeat = f"creditbayes {creditbayes.__version__}, with seed {test._losses.seed}."
    return [
        _summary(test),
        *([Section("warnings", "Warnings", test.warnings)] if test.warnings else []),
        *([] if test.contributions.empty else [_drivers(test)]),
        _by_period(test),
        *([tables.data_section(fit.data)] if fit.data.data_vars else []),
        tables.posterior_section(
            {k: own.tree for k, own in (fit.portfolios or {fit.model.name: fit}).items()}
        ),
        Section("notes", "Assumptions", [*rest, Listing(str(fit.model)), repeat]),
    ]


def total_name(test: Outcome) -> str:
    """The column whose last value sums a scenario up."""
    return "loss" if test._losses.book.fit.calendar.is_stock else "cumulative_loss"


def _rate_name(test: Outcome, name: str) -> str:
    calendar = test._losses.book.fit.calendar
    units = {"annualised": ", annualised", "stock": ", delinquent"}
    return name + units.get(calendar.basis, f", a {calendar.unit}" * calendar.compounds)


def _interval(row: pd.Series, name: str) -> str:
    return f"{percent(row[f'{name}_low'])} to {percent(row[f'{name}_high'])}"


def _by_scenario(test: Outcome) -> dict[Any, pd.DataFrame]:
    return {name: test.table.loc[name] for name in test._projections}


def _summary(test: Outcome) -> Section:
    fit = test._losses.book.fit
    total = total_name(test)
    parts = _by_scenario(test)
    periods = next(iter(parts.values())).index
    amount = test._losses.book.amount if "loss_amount" in test.table else None

    def row(label: str, part: pd.DataFrame, interval: str) -> list[str]:
        loss = part[total].iloc[-1]
        peak = percent(part["default_rate"].max())
        return [
            label,
            peak,
            interval,
            percent(loss),
            *([f"{amount * loss:,.0f}"] if amount else []),
        ]

    rows = [row(str(k), part, _interval(part.iloc[-1], total)) for k, part in parts.items()]
    if (worst := test.worst_episode) is not None:
        rows.append(row(f"History's worst, {worst.index[0]} to {worst.index[-1]}", worst, ""))
    span = f"over {counted(len(periods), fit.calendar.unit)}, {periods[0]} to {periods[-1]}"
    span = span if total != "loss" and len(periods) > 1 else f"in {periods[-1]}"
    losses = [f"{percent(part[total].iloc[-1])} under {name}" for name, part in parts.items()]
    listed = " and ".join(filter(None, [", ".join(losses[:-1]), losses[-1]]))
    peak = _rate_name(test, "Peak rate")
    header = ["Scenario", peak, "Loss's 90% interval", "Loss", *["Amount"] * bool(amount)]
    conditions = of_kind(test.notes, NoteKind.CONDITION)
    source = "the portfolios' own fits" if fit.portfolios else fit.model.name
    blocks: list[str | Table] = [
        *["DO NOT RELY ON THIS: the fit did not converge."] * bool(fit.problems),
        f"As a share of exposure, the expected loss {span}, is {listed}.",
        Table(header, rows),
        f"The figures come from {source}. The intervals hold the uncertainty of its "
        "parameters and of what the scenarios leave open. On real histories such intervals have "
        "been too narrow.",
        " ".join(conditions),
    ]
    return Section("answer", "Stress test", blocks)


def _drivers(test: Outcome) -> Section:
    shares = test.contributions.assign(**{"In all ": test.contributions.sum(axis=1)}).T
    rows = [
        [str(name).strip(), *(f"{100 * x:+.2f}%" for x in row)] for name, row in shares.iterrows()
    ]
    first, *others = test._projections
    caption = (
        f"The expected loss beyond that under {first if others else 'no scenario'}, as a share of "
        "exposure. Each series has its mean effect over all the orders in which they could be set."
    )
    table = Table(["Series", *map(str, shares.columns)], rows, caption)
    return Section("drivers", "What each driver adds", [table])


def _by_period(test: Outcome) -> Section:
    total = total_name(test)
    rate = _rate_name(test, "Default rate")
    header = ["Period", rate, "Loss", *["Cumulative"] * (total != "loss"), "90% interval"]
    figures = list(dict.fromkeys(["default_rate", "loss", total]))
    amounts = [f"{total}_amount"] if "loss_amount" in test.table else []
    blocks = [
        Table(
            header + ["Amount"] * len(amounts),
            [
                [
                    str(period),
                    *map(percent, row[figures]),
                    _interval(row, total),
                    *map("{:,.0f}".format, row[amounts]),
                ]
                for period, row in part.iterrows()
            ],
            f"{name}:",
        )
        for name, part in _by_scenario(test).items()
    ]
    return Section("periods", "By period", blocks)
