"""One period as people spell it."""

import datetime
import re
from typing import Literal, NamedTuple

#: Full-width digits and signs, dashes and the minus sign, to their ASCII forms.
PLAIN_CHARACTERS = str.maketrans("０１２３４５６７８９．，／％－−–", "0123456789.,/%---")
_ACCENTS = str.maketrans("äéû", "aeu")

_MONTHS = (
    "january januar januari janvier enero janner",
    "february februar februari fevrier febrero",
    "march marz maerz mrz maart mrt mars marzo",
    "april avril abril",
    "may mai mei mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august augustus aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_QUARTER = "(?:q|qtr|quarter|t|k|kw|quartal|kwartaal|trim|trimestre)"
_YEAR = r"(?P<year>\d{4})"
_FISCAL = r"(?:fye?|cy|ye|gj|bj)[-_ ]?"
_SHORT_YEAR = rf"(?:{_FISCAL})?'?" + r"(?P<year>\d{4}|\d\d)"
_GAP = r"[-/.:_, ]*"
_TIME = r"(?:[ t:]\d\d?:\d\d.*)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_NAME = r"(?P<part>[a-z]{3,10})"

type Kind = Literal["year", "two years", "half", "quarter", "month", "date", "unordered date"]

_PATTERNS: list[tuple[Kind, str]] = [
    ("year", rf"(?:{_FISCAL}|y ?){_YEAR}"),
    ("year", rf"(?={_FISCAL}){_SHORT_YEAR}"),
    ("year", rf"{_YEAR} ?fy"),
    ("two years", rf"(?:{_FISCAL})?{_YEAR} ?[-/] ?(?P<part>\d{{4}})"),
    ("two years", rf"(?={_FISCAL}){_SHORT_YEAR} ?[-/] ?(?P<part>\d\d)"),
    ("two years", r"(?P<year>\d\d)/(?P<part>\d\d)"),
    ("half", rf"(?={_FISCAL}){_SHORT_YEAR}{_GAP}[hs](?P<part>[12])"),
    ("half", rf"{_YEAR}{_GAP}[hs](?P<part>[12])"),
    ("half", rf"[hs](?P<part>[12]){_GAP}{_SHORT_YEAR}"),
    ("half", rf"(?P<part>[12])[hs]{_GAP}{_SHORT_YEAR}"),
    ("quarter", rf"{_SHORT_YEAR}{_GAP}{_QUARTER} ?0?(?P<part>[1-4])"),
    ("quarter", rf"{_YEAR}{_GAP}(?P<part>[1-4])q"),
    ("quarter", rf"{_QUARTER} ?(?P<part>[1-4]){_GAP}{_SHORT_YEAR}"),
    ("quarter", rf"(?P<part>[1-4])(?:st|nd|rd|th|er|e|\.)? ?{_QUARTER}{_GAP}{_SHORT_YEAR}"),
    ("month", rf"{_YEAR}(?:[-/: ]|{_GAP}m)(?P<part>\d\d?)"),
    ("month", r"(?P<year>(?:19|20)\d\d)(?P<part>\d\d)"),
    ("month", rf"(?P<part>\d\d?)[-/. ]{_YEAR}"),
    ("month", rf"{_NAME}{_GAP}{_SHORT_YEAR}"),
    ("month", rf"{_YEAR}{_GAP}{_NAME}"),
    ("date", rf"{_YEAR}[-/.](?P<part>\d\d?)[-/.]{_DAY}{_TIME}"),
    ("date", r"(?P<year>(?:19|20)\d\d)(?P<part>\d\d)(?P<day>\d\d)"),
    ("date", rf"{_DAY}{_GAP}{_NAME}{_GAP}{_SHORT_YEAR}{_TIME}"),
    ("date", rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_SHORT_YEAR}{_TIME}"),
    ("unordered date", rf"{_DAY}[-/.] ?(?P<part>\d\d?)[-/.] ?{_SHORT_YEAR}{_TIME}"),
    ("year", r"(?P<year>\d{1,9})"),
]
_COMPILED = [(kind, re.compile(pattern, re.ASCII)) for kind, pattern in _PATTERNS]
_WHOLE_NUMBER = re.compile(r"\d+\.0*|\d(?:\.\d+)?e\+?0?\d", re.ASCII)
_GROUPED_YEAR = re.compile(r"([12])[,. ](\d{3})", re.ASCII)


class Spelt(NamedTuple):
    """The parts of a period. An unordered date is held as if the day came first."""

    kind: Kind
    year: int
    part: int = 1
    day: int = 1

    def swapped(self) -> "Spelt":
        return self._replace(part=self.day, day=self.part)

    def is_real_date(self) -> bool:
        try:
            datetime.date(self.year, self.part, self.day)
        except ValueError:
            return False
        return True


def parse(text: str) -> Spelt | None:
    """The parts of a year, half-year, quarter, month or date; None for anything else."""
    text = _plain(text)
    for kind, pattern in _COMPILED:
        if match := pattern.fullmatch(text):
            fields = match.groupdict()
            part = _part(fields.get("part", "1"))
            if part is None:
                continue
            year = int(text) if text == fields["year"] else _full_year(fields["year"])
            if kind != "two years":
                return Spelt(kind, year, part, int(fields.get("day", 1)))
            if part in (year + 1, (year + 1) % 100):
                return Spelt(kind, year)
    return None


def is_calendar(text: str) -> bool:
    """Whether a text is clearly a period, and not just any whole number."""
    spelt = parse(text)
    return spelt is not None and 1800 <= spelt.year <= 2200


def _plain(text: str) -> str:
    """In lower case, without a footnote's star or the formatting of a number."""
    text = text.lower().translate(PLAIN_CHARACTERS).translate(_ACCENTS)
    text = " ".join(word for word in text.split() if word != "de").rstrip("*† ")
    if grouped := _GROUPED_YEAR.fullmatch(text):
        return grouped[1] + grouped[2]
    if _WHOLE_NUMBER.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return text


def _part(text: str) -> int | None:
    if text.isdigit():
        return int(text)
    months = enumerate(_MONTHS, start=1)
    found = [n for n, names in months if any(name.startswith(text) for name in names.split())]
    return found[0] if len(found) == 1 else None


def _full_year(digits: str) -> int:
    """Two digits stand for 1950 to 2049."""
    return int(digits) if len(digits) == 4 else 1950 + (int(digits) - 50) % 100
