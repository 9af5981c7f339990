"""The unit of a column, from wherever the table states it."""

import re

from creditbayes.data.columns import headings, names
from creditbayes.data.columns.headings import Unit
from creditbayes.data.tables.table import Table

_SAMPLE = slice(1000)
_GENERAL = (
    "note notes unit units all figures values numbers data rates are is given shown expressed "
    "stated in of angaben werte alle en"
)
_OF_DEFAULTS = re.compile("default|delinquen|ausfall|wanbetaling|défaut|incumplimiento", re.I)


def unit(table: Table, column: str) -> Unit:
    """What the heading states, else the cells' number format or their currency signs."""
    found = headings.of_column(column).unit
    shown = [headings.parse(f"({text})").unit for text in table.formats(column)]
    if len({each._replace(money="") for each in shown}) > 1:
        raise table.error(
            f"The cells under {table.named(column)} are formatted in different units. "
            "Write them all in one."
        )
    if shown:
        found = Unit(*(own or other for own, other in zip(found, shown[0], strict=True)))  # type: ignore[arg-type]
    if not found.money and table.frame[column].dtype.kind not in "fiub":
        texts = table.rows(_SAMPLE).cells(column).texts
        signed = texts[texts.str.contains("[$€£¥]")]
        found = found._replace(money=headings.currency_in(signed.iloc[0]) if len(signed) else "")
    return found


def around(table: Table, column: str) -> list[tuple[str, Unit]]:
    """The remarks in the title and footnotes that give a unit and may be about this column."""
    found = []
    for remark in re.split(r"\n|;|\.\s+(?=[A-Z])", f"{table.title}\n{table.footnotes}"):
        clauses = re.split(r",\s", remark)
        for text in clauses if sum(map(_gives_unit, clauses)) > 1 else [remark]:
            about = [other for other in table.columns if is_about(text, other)]
            others = [c for c in about if names.role_of(c) not in ("period", "bucket")]
            if _gives_unit(text) and (column in about or not others):
                found.append((text.strip(), headings.in_prose(text)))
    return found


def is_plain(remark: str, column: str) -> bool:
    """Whether a remark is surely about a column of rates, having no other subject."""
    words = set(headings.words(headings.parse(remark).name))
    return (
        is_about(remark, column)
        or words <= set(_GENERAL.split())
        or bool(_OF_DEFAULTS.search(remark))
    )


def is_about(text: str, column: str) -> bool:
    """Whether a remark names a column, in the singular or the plural."""
    name = [word.rstrip("s") for word in headings.words(re.sub(r"\(.*?\)", "", column))]
    return bool(name) and set(name) <= {word.rstrip("s") for word in headings.words(text)}


def _gives_unit(text: str) -> bool:
    return bool(headings.in_prose(text).suffix)
