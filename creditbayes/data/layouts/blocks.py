"""Blocks that stand one below another, each under its own title or its own copy of the header."""

import re
from dataclasses import replace

import numpy as np

from creditbayes.data.columns import headings, names
from creditbayes.data.tables import spellings
from creditbayes.data.tables.table import TEXT, Table
from creditbayes.data.wording import counted, quoted_list

_MOST_ROWS = 20_000
_COLUMN_LABELS = (
    "column labels",
    "spaltenbeschriftungen",
    "kolomlabels",
    "étiquettes de colonnes",
    "etiquetas de columna",
)


def said(row: list[str]) -> list[str]:
    """A row's cells, without the empty ones and a pivot table's "Column Labels"."""
    return [cell for cell in row if cell and cell.lower() not in _COLUMN_LABELS]


def is_same_header(row: list[str], header: list[str]) -> bool:
    """Whether a row repeats the header, apart from its corner."""
    return row[1:] == header[1:] and any(header[1:]) and (len(header) > 2 or row[0] == header[0])


def joined(table: Table, above: str) -> Table:
    """One table, with a column for what the blocks' titles say. `above` is the first's title."""
    if len(table.frame) > _MOST_ROWS or len(table.columns) < 2:
        return table
    header = ["" if name.startswith("Unnamed: ") else name for name in table.columns]
    rows = [[" ".join(cell.split()) for cell in row] for row in table.frame.to_numpy(object)]
    is_header = np.array([is_same_header(row, header) for row in rows], bool)
    is_lone = np.array([len(said(row)) == 1 and bool(row[0]) for row in rows], bool)
    is_measure = np.array(
        [lone and bool(_measure(row[0])) for lone, row in zip(is_lone, rows, strict=True)], bool
    )
    is_title = is_lone & (np.append(is_header[1:], False) | (is_measure & (is_measure.sum() > 1)))
    if not is_header.any() and not is_title.any():
        return table
    corners = {rows[at][0] for at in np.flatnonzero(is_header)} - {header[0]}
    title = header[0] if corners else above
    titles = []
    for at, row in enumerate(rows):
        if (is_header[at] and corners) or (is_title[at] and not corners):
            title = row[0]
        titles.append(title)
    is_data = ~is_header & ~is_title
    body = table.rows(is_data)
    labels = np.array(titles, object)[is_data]
    distinct = list(dict.fromkeys(labels))
    if len(distinct) < 2:
        table.notes.append(
            f"Left out {counted(int((~is_data).sum()), 'repeated row')} of headings."
        )
        return body
    name, meanings = _meanings(table, distinct)
    frame = body.frame.rename(columns={table.columns[0]: "Unnamed: 0"} if corners else {})
    frame.insert(1, name, [meanings[label] for label in labels], allow_duplicates=True)
    table.notes.append(f"The table is made of the blocks {quoted_list(distinct)}.")
    # The first block's title is not the whole table's, and its unit has gone into the column.
    whole = table.title if corners or name != "measure" else table.title.removesuffix(above)
    return replace(body, frame=frame.astype({name: TEXT}), title=whole)


def _meanings(table: Table, titles: list[str]) -> tuple[str, dict[str, str]]:
    """What the titles are, and each one as a value of that column."""
    if "" in titles:
        raise table.error("The first block has no title, as the others have. Add one above it.")
    for name, reader in (("measure", _measure), ("period", _period)):
        found = {title: reader(title) for title in titles}
        if all(found.values()) and len(set(found.values())) == len(titles):
            return name, found
    if any(map(names.is_measure, titles)):
        raise table.error(
            f"Of the blocks {quoted_list(titles)}, not each is recognised as another measure. "
            "Title them 'Obligors' and 'Defaults', and remove any others."
        )
    return "segment", {title: title for title in titles}


def _measure(title: str) -> str:
    """The measure that a title such as "Table 2: Defaults by grade" names, with its unit."""
    name, unit = headings.parse(title)
    name = re.sub(r"^\w+ \w{1,2}[.:]\s*| (?:by|per|nach|par|por) .*|:$", "", name, flags=re.I)
    role = names.role_of(name)
    if role not in names.MEASURES or len(name) < 2 or name.lower() == "total":
        return ""
    role = "default_rate" if role == "defaults" and unit.share else role
    return f"{role}{unit._replace(per_year=0).suffix}"


def _period(title: str) -> str:
    found = [text for text in (title, *title.split()) if spellings.is_calendar(text)]
    return found[0] if found and (found[0] == title or len(title.split()) == 2) else ""
