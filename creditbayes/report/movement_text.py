"""A movement's sections, for its text and its page, and the sheets of its workbook."""

from collections.abc import Callable

import pandas as pd

from creditbayes.data.wording import percent
from creditbayes.notes import gravest, notes_in, with_code
from creditbayes.report.audit import trail_blocks
from creditbayes.report.document import Section, TextTable
from creditbayes.report.export import Sheet
from creditbayes.report.headings import IN_MONEY, SHARE, Heading
from creditbayes.report.tables import money
from creditbayes.risk.movement.figures import FIGURES
from creditbayes.risk.movement.walk import STEPS

ENDS = ("opening", "closing")
NOISE = 2  # Monte Carlo errors.
_MOST_COLUMNS = 6


def _parts(table: pd.DataFrame, key: str) -> dict[object, pd.DataFrame]:
    return {label: pd.DataFrame(own) for label, own in table.attrs[f"by_{key}"].items()}


def split_by(table: pd.DataFrame, key: str) -> pd.DataFrame:
    """The table for each portfolio or stage, one below the other."""
    return pd.concat(_parts(table, key), names=[key, "step"])


def style_of(table: pd.DataFrame) -> tuple[Callable[[float], str], str]:
    """How to show its amounts, and words for their unit."""
    if table.attrs.get("is_share"):
        return percent, ", as a share of exposure"
    return money(table["amount"].abs().max())


def signed(step: object, value: float, style: Callable[[float], str]) -> str:
    """A step's amount as text. One in which nothing changed is a plain 0."""
    if step in ENDS:
        return style(value)
    return f"{'+' if value > 0 else '-'}{style(abs(value))}" if value else "0"


def may_be_noise(table: pd.DataFrame) -> pd.Series:
    """The steps that their Monte Carlo error could explain."""
    size = table["amount"].abs()
    return (size > 0) & (size < NOISE * table["mcse"]) & ~table.index.isin(ENDS)


def movement_sections(table: pd.DataFrame) -> list[Section]:
    """In reading order."""
    notes = notes_in(table.attrs)
    warnings = gravest(notes, few=len(table.attrs["by_portfolio"]) > 1)
    conditions = with_code(notes, "qualifier")
    rest = [note for note in notes if note not in warnings and note not in conditions]
    return [
        _summary(table),
        *_split(table, "portfolio"),
        *_split(table, "stage"),
        *([Section("warnings", "Warnings", warnings)] if warnings else []),
        Section("notes", "Assumptions", [*conditions, " ".join(rest)]),
        Section("repeat", "To repeat this run", trail_blocks(table.attrs["settings"])),
    ]


def _summary(table: pd.DataFrame) -> Section:
    style, unit = style_of(table)
    amounts = table["amount"]
    rows = [
        [STEPS[str(step)], style(error) if error else "0", signed(step, amount, style)]
        for step, amount, error in table.itertuples()
    ]
    opening, closing = (
        style(amounts[end]) + (f" on {day}" if day else "")
        for end, day in zip(ENDS, table.attrs["dates"], strict=True)
    )
    text = f"The {FIGURES[table.attrs['figure']].words} went from {opening} to {closing}{unit}."
    is_noise = may_be_noise(table)
    clear = amounts[~is_noise].drop(list(ENDS))
    if clear.any():
        step = str(clear.abs().idxmax())
        text += f" The largest step is '{STEPS[step]}', at {signed(step, clear[step], style)}."
    noisy = ", ".join(f"'{STEPS[step]}'" for step in table.index[is_noise])
    blocks: list[str | TextTable] = [
        *([] if table.attrs["converged"] else ["DO NOT RELY ON THIS: a fit did not converge."]),
        text,
        TextTable(["Step", "Monte Carlo error", "Amount"], rows),
    ]
    if noisy:
        blocks.append(f"Within {NOISE} Monte Carlo errors of 0, and so perhaps noise: {noisy}.")
    return Section("answer", "Movement", blocks)


def _split(table: pd.DataFrame, key: str) -> list[Section]:
    """A column for each portfolio or stage, if there are several."""
    parts = _parts(table, key)
    labels = [label for label, own in parts.items() if own["amount"].any()]
    if len(labels) < 2:
        return []
    style, unit = style_of(table)
    caption = f"The same steps{unit}. A * marks one within {NOISE} Monte Carlo errors of 0."
    cells = {
        label: [
            signed(step, amount, style) + ("*" if is_noise else "")
            for (step, amount), is_noise in zip(
                own["amount"].items(), may_be_noise(own), strict=True
            )
        ]
        for label, own in parts.items()
    }
    blocks = []
    for start in range(0, len(labels), _MOST_COLUMNS):
        shown = labels[start : start + _MOST_COLUMNS]
        header = [f"Stage {label}" if key == "stage" else str(label) for label in shown]
        rows = list(zip(STEPS.values(), *(cells[label] for label in shown), strict=True))
        blocks.append(TextTable(["Step", *header], rows, "" if start else caption))
    return [Section(key, f"By {key}", blocks)]


def movement_sheets(table: pd.DataFrame) -> dict[str, Sheet]:
    """The steps in all, by portfolio and by stage, with the notes."""
    own = {"amount": Heading("Share of exposure", SHARE)} if table.attrs["is_share"] else IN_MONEY
    tables = {"table": table}
    keys = [key for key in ("portfolio", "stage") if table.attrs[f"by_{key}"]]
    tables |= {f"by {key}": split_by(table, key) for key in keys}
    notes = notes_in(table.attrs)
    meanings = {k: each.index.get_level_values("step").map(STEPS) for k, each in tables.items()}
    return {
        **{k: Sheet.of(each.assign(meaning=meanings[k]), own) for k, each in tables.items()},
        "warnings": Sheet.of_lines("warning", gravest(notes)),
        "notes": Sheet.of_lines("note", notes),
    }
