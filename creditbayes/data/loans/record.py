"""What a table of loans records of its reading, so that a second reading need not repeat it."""

from typing import Any

import pandas as pd

from creditbayes.data.columns import units
from creditbayes.data.columns.roles import MAIN
from creditbayes.data.loans import terms
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted_list
from creditbayes.notes import Note, note_attrs, notes_in, qualifier


def attrs(
    table: Table, loans: pd.DataFrame, unreadable: dict[str, str], earlier: dict[Any, Any]
) -> dict[Any, Any]:
    """The account of a reading, after that of any `earlier` one."""
    kept = {*table.roles.values(), *loans.index.names}
    if unused := [column for column in table.columns if column not in kept]:
        table.notes.append(f"Left out the columns {quoted_list(unused)}.")
    means = units.echo("the loans", loans, table.units)
    known = [note for note in notes_in(earlier) if Note.of(note).code != "qualifier"]
    used = {r: column for r, column in table.roles.items() if r in loans or r not in terms.READERS}
    still = {name: why for name, why in earlier.get("unreadable", {}).items() if name not in loans}
    return note_attrs([qualifier(means), *known, *table.notes]) | {
        "unreadable": still | {r: why for r, why in unreadable.items() if r not in MAIN},
        "columns": earlier.get("columns") or table.account(used),
        "units": table.units,
        "ranges": {role: _range(loans[role]) for role in loans},
    }


def _range(values: pd.Series) -> list[float]:
    is_number = values.dtype.kind == "f" and values.notna().any()
    return [float(values.min()), float(values.max())] if is_number else []


def is_as_read(values: pd.Series, earlier: dict[Any, Any]) -> bool:
    """Whether an earlier reading gave this column. One that has left its range was changed."""
    before, now = earlier.get("ranges", {}).get(values.name), _range(values)
    return before is not None and (
        not before or not now or before[0] <= now[0] <= now[1] <= before[1]
    )
