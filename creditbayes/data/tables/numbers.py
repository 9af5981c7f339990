"""Numbers as people write them: decimal commas, thousands separators, signs, gaps and flags."""

import re
from functools import partial

import numpy as np
import pandas as pd

from creditbayes.data.tables.spellings import PLAIN_CHARACTERS
from creditbayes.data.tables.table import Cells, Table
from creditbayes.data.wording import quoted

_DASHES = ["-", "--", "–", "—"]
_MISSING = ["", *". .. ... na n/a n.a. #n/a nan nd null none".split(), *_DASHES]  # noqa: SIM905
_SPACE = "[ \u00a0\u202f\u2009'’]"
_SAMPLE_ROWS = 1000
_YES = "1 true t yes y x default defaulted bad j ja oui si sí wahr waar vrai verdadero npl npe"
_YES += " non-performing nonperforming"
_NO = "0 false f no n performing good nein nee non falsch onwaar faux falso non-default"
_FLAGS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)
_MOST_FLAGS = 30
_SIGNS = {"[%％]": 100, "‰": 1000, "(?:bps?|BPS?)": 10_000}
_SIGN = f"(?:{'|'.join(_SIGNS)})$"


def _grammar(decimal: str, thousands: str) -> str:
    point = re.escape(decimal)
    mark = f"(?:{re.escape(thousands)}|{_SPACE})"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{2,3}})*{mark}[0-9]{{3}})"
    return rf"[-+]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"


_THOUSANDS = {".": ",", ",": "."}
_GRAMMAR = {decimal: _grammar(decimal, thousands) for decimal, thousands in _THOUSANDS.items()}


def numbers(
    table: Table, column: str, *, whole: bool = False, large: bool = False, dashes: bool = True
) -> np.ndarray:
    """A column as floats, with NaN for gaps and with "5%" as 0.05.

    `whole` says that it holds counts, and `large` that it may well run to thousands. Without
    `dashes`, the caller answers for what a dash means.
    """
    series = table.frame[column]
    if series.dtype.kind not in "fiub":
        cells = table.cells(column)
        if dashes and cells.texts.isin(_DASHES).any():
            text = (
                f"A dash under {table.named(column)} is read as a missing value, not as zero. "
                "Write 0 for zero, and leave a missing value empty."
            )
            table.warn("blanks", text)
        return _parse(cells, whole, large)
    values = series.to_numpy(dtype=float, na_value=np.nan)
    table.refuse(column, np.isinf(values), "is infinite. Correct the value.")
    return values


def sampled(table: Table, column: str) -> np.ndarray:
    """Some of a column's numbers; none if it does not hold plain ones."""
    values = table.sample.attempt(partial(numbers, whole=True), column)
    return np.empty(0) if values is None else values[~np.isnan(values)]


def are_flags(table: Table, column: str) -> bool:
    cells = table.rows(slice(20_000)).cells(column)
    return len(cells.texts) < _MOST_FLAGS and bool(as_flags(cells).notna().all())


def as_flags(cells: Cells) -> pd.Series:
    """Each distinct text as 1, 0 or NaN. A blank is 0 where only the defaults are marked."""
    flags = cells.texts.str.lower().str.replace(r"[.,]0+$", "", regex=True).map(_FLAGS)
    blank = cells.texts == ""
    only_marks = (flags[~blank] == 1).all() and not blank.all()
    return flags.astype(float).mask(blank, 0.0 if only_marks else np.nan)


def blanks(table: Table, column: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are empty or hold a dash, and those that hold a dash."""
    cells = table.cells(column)
    dash = cells.by_row(cells.texts.isin(_DASHES))
    return dash | cells.by_row(cells.texts == ""), dash


def is_numeric(table: Table, column: str) -> bool:
    """Whether at least half of a column's values are numbers, so that the rest are slips."""
    if table.frame[column].dtype.kind in "fiub":
        return bool(table.frame[column].notna().any())
    texts = _bare(_sample(table, column))
    return not texts.empty and (_fits(texts, ".") | _fits(texts, ",")).mean() >= 0.5


def has_percent_signs(table: Table, column: str) -> bool:
    if table.frame[column].dtype.kind in "fiub":
        return False
    return bool(table.cells(column).texts.str.contains(_SIGN).any())


def _sample(table: Table, column: str) -> pd.Series:
    """Distinct values from all along a column, without the gaps."""
    texts = table.sample.cells(column).texts.head(_SAMPLE_ROWS)
    return texts[~is_missing(texts)]


def is_missing(texts: pd.Series) -> pd.Series:
    return texts.str.lower().isin(_MISSING)


def _bare(texts: pd.Series) -> pd.Series:
    """Without currency and percent signs, and with a plain minus for "−" and for brackets."""
    if not texts.str.contains("[^-0-9.,]").any():
        return texts
    if texts.str.contains(r"[^\x00-\x7f]").any():
        texts = texts.str.translate(PLAIN_CHARACTERS)
    texts = texts.str.replace(f"{_SPACE}*(?:[$€£¥]$|{_SIGN})|^[$€£¥]{_SPACE}*", "", regex=True)
    return texts.str.replace(r"^\((.*)\)$", r"-\1", regex=True)


def _fits(texts: pd.Series, decimal: str) -> pd.Series:
    return texts.str.fullmatch(_GRAMMAR[decimal])


def _parse(cells: Cells, whole: bool, large: bool) -> np.ndarray:
    missing = is_missing(cells.texts)
    texts = _bare(cells.texts).mask(missing, "0")
    fits = {decimal: _fits(texts, decimal) for decimal in _GRAMMAR}
    cells.refuse(~(fits["."] | fits[","]), "is not a number. Correct it, or leave the cell empty.")
    signed = cells.texts.str.contains("[$€£¥]")
    currencies = cells.texts[signed].str.replace("[^$€£¥]", "", regex=True)
    if currencies.nunique() > 1:
        other = (currencies != currencies.iloc[0]).idxmax()
        raise cells.error(other, "is not in the currency of other rows. Convert them all to one.")
    decimal = cells.table.decimal or _decimal_mark(cells, texts, fits, whole, large)
    cells.refuse(
        ~fits[decimal],
        f"is not a number with {decimal!r} as the decimal mark. Write all the numbers of the "
        "column in one way, and check decimal=.",
    )
    plain = texts.str.replace(f"{_SPACE}|[{_THOUSANDS[decimal]}]", "", regex=True)
    values = plain.str.replace(",", ".").astype("float64[pyarrow]").to_numpy(float)
    cells.refuse(np.isinf(values), "is too large. Correct the value.")
    return cells.by_row(np.where(missing, np.nan, _scale_percentages(cells, values)))


def _scale_percentages(cells: Cells, values: np.ndarray) -> np.ndarray:
    if not cells.texts.str.contains(_SIGN).any():
        return values
    divisors = np.ones(len(values))
    for sign, divisor in _SIGNS.items():
        divisors[cells.texts.str.contains(f"{sign}$").to_numpy(bool)] = divisor
    cells.refuse(
        (divisors == 1) & (values != 0),
        "has no % sign, but others have. Write them all in one way.",
    )
    signs = "% signs: 1% is 0.01" if divisors.max() == 100 else "signs for their units"
    cells.table.notes.append(f"The values of {cells.table.named(cells.column)} have {signs}.")
    return values / divisors


def _decimal_mark(
    cells: Cells, texts: pd.Series, fits: dict[str, pd.Series], whole: bool, large: bool
) -> str:
    """The mark that this column shows, else that of the other columns, else the likely one."""
    if not (fits["."] & fits[","]).all():
        return max(fits, key=lambda decimal: fits[decimal].sum())
    marked = texts.str.contains("[.,]")
    if not marked.any():
        return "."
    first = int(np.argmax(marked))
    mark = "." if "." in texts.iloc[first] else ","
    # A number that Excel or Python stored has a point and no trailing zero; 12.500 was typed.
    if mark == "." and not cells.table.separator and not texts[marked].str.endswith("0").any():
        return "."
    if shown := _mark_shown_by(cells.table):
        return shown
    mixed = bool((~marked & (texts.str.len() > 1)).any())
    likely = _likely_mark(cells, first, mark, mixed, whole)
    is_padded = texts[marked].str.endswith("0").all()
    if large and likely == mark and (is_padded or cells.table.separator != ","):
        text = (
            f"In {quoted(cells.texts.iloc[first])} under {cells.table.named(cells.column)}, "
            f"{mark!r} is read as the decimal mark, but it may separate thousands. "
            "Give decimal='.' or decimal=','."
        )
        cells.table.warn("decimal-mark", text)
    return likely


def _mark_shown_by(table: Table) -> str | None:
    shown = set()
    for column in table.columns:
        texts = _bare(_sample(table, column))
        point = _fits(texts, ".")
        comma = _fits(texts, ",")
        if (point | comma).all():
            shown |= {mark for mark, only in ((".", ~comma), (",", ~point)) if only.any()}
    return shown.pop() if len(shown) == 1 else None


def _likely_mark(cells: Cells, first: int, mark: str, mixed: bool, whole: bool) -> str:
    """Decide for a column whose only marked values are like 1,234 or 1.234, or ask.

    `mixed` says that other values have no mark, as is usual where it separates thousands.
    """
    separator = cells.table.separator
    if mark == "." and separator != ";" and not mixed:
        return "."
    usual_for_thousands = separator == {",": ",", ".": ";"}[mark]
    if (mark == "," and usual_for_thousands) or (
        whole and mixed and (mark == "," or usual_for_thousands)
    ):
        example = quoted(cells.texts.iloc[first])
        cells.table.notes.append(
            f"In {example} under {cells.table.named(cells.column)}, "
            f"{mark!r} is read as separating thousands."
        )
        return _THOUSANDS[mark]
    raise cells.error(
        first,
        f"is ambiguous: {mark!r} could be the decimal mark or separate thousands. "
        "Give decimal='.' or decimal=','.",
    )
