"""The unit of a column, from wherever the table states it."""

import re

from creditbayes.data.columns import headings, names
from creditbayes.data.columns.headings import Unit
from creditbayes.data.tables.table import DIVIDED, Table

_GENERAL = """note notes unit units all figures values numbers data rates amounts are is given shown
    expressed stated in of angaben werte alle en"""
_OF_UNITS = "units?|scale|basis|uom|einheit|eenheid|unite|unidad"


def unit(table: Table, column: str) -> Unit:
    """What the heading states, else the cells' number format or their currency signs."""
    found = headings.of_column(column).unit
    formats = table.formats(column)
    shown = [headings.parse(f"({text})").unit for text in formats]
    if len({each._replace(money="") for each in shown}) > 1:
        raise table.error(
            f"The cells under {table.named(column)} are formatted in different units. "
            "Write them all in one."
        )
    if shown:
        found = Unit(*(own or other for own, other in zip(found, shown[0], strict=True)))  # type: ignore[arg-type]
    if any(text.endswith(DIVIDED) for text in formats):  # The heading describes the display.
        found = found._replace(multiple=0, letter="")
    if not found.currency and table.frame[column].dtype.kind not in "fiub":
        sign = headings.currency_in(" ".join(table.rows(slice(100)).cells(column).texts))
        found = found._replace(money=sign or found.money)
    return found


def around(table: Table, column: str) -> list[tuple[str, Unit]]:
    """What a title, a footnote or a column of units says, if it may be about this column."""
    said = []
    for remark in re.split(r"\n|;|\.\s+(?=[A-Z])", f"{table.title}\n{table.footnotes}"):
        clauses = [text for text in re.split(r",\s", remark) if headings.in_prose(text).suffix]
        said += [(t.strip(), headings.in_prose(t)) for t in (clauses if clauses[1:] else [remark])]
    of_units = [c for c in table.columns if names.mentions(c, _OF_UNITS) and c != column]
    for other in of_units:
        texts = [text for text in table.cells(other).texts[:10] if text]
        if all(len(text) == 1 or headings.is_only_a_unit(text) for text in texts):
            said += [(f"{other} in {text}", headings.parse(f"({text})").unit) for text in texts]
    figures = [c for c in table.columns if names.role_of(c) not in ("period", "bucket")]
    figures = [c for c in figures if c not in of_units]
    return [
        (text, unit)
        for text, unit in said
        if unit.suffix and (is_about(text, column) or not any(is_about(text, c) for c in figures))
    ]


def is_plain(remark: str, column: str, role: str) -> bool:
    """Whether a remark is surely about a column, having no other subject."""
    words = set(headings.words(headings.without_measures(headings.parse(remark).name)))
    is_general = words <= set(_GENERAL.split())
    return is_general or is_about(remark, column) or names.speaks_of(remark, role)


def is_about(text: str, column: str) -> bool:
    """Whether a remark names a column, in the singular or the plural."""
    name = [word.rstrip("s") for word in headings.words(re.sub(r"\(.*?\)", "", column))]
    return bool(name) and set(name) <= {word.rstrip("s") for word in headings.words(text)}
