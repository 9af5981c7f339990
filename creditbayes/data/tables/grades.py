"""What a bucket's label says: that it is a grade, and which, or that it is no live grade."""

import re
from collections.abc import Collection

from creditbayes.data.columns.headings import folded

_AGENCY = r"(?:A{1,3}|B{1,3}|C{1,3}|Aaa|Aa|Baa|Ba|Caa|Ca)[-+1-3]?"
_GRADE = re.compile(rf"{_AGENCY}(?:[-/ ]+C+)?")
_MENTION = re.compile(rf"(?<![^\W_]){_AGENCY}(?![^\W_])")
_INTERNAL = re.compile(
    r"[A-M][-+]?\d?|\d\d?[-+a-c]?|"
    r"(?i:(?:risk )?(?:grade|rating|class|klasse|pool|band|rg|r)[ _]?\w{1,3}[-+]?)"
)
_LETTERS = {"AAA": 0, "AA": 1, "A": 2, "BBB": 3, "BB": 4, "B": 5, "CCC": 6, "CC": 7, "C": 8}
_LETTERS |= {"BAA": 3, "BA": 4, "CAA": 6, "CA": 7}
_NOTCHES = {"+": 0, "1": 0, "": 1, "2": 1, "-": 2, "3": 2}
_DEFAULTED = re.compile(
    r"(?:(?:\d+|[sr]?d|in|already|en)\W+)?(?:default(?:ed|s)?|npl|npe|non.?performing|ausfall|"
    r"ausgefallen|defaut|wanbetaling|incumplimiento|impago)"
    r"(?:\W+(?:\d+|[sr]?d|loans|obligors|exposures|grade))?\)?|[sr]d|def|d ?/ ?[sr]d|[sr]d ?/ ?d"
)
_WITHDRAWN = re.compile(
    r"n\.?r\.?|wr|wd|(?:.*\W)?withdrawn(?:\W.*)?|repaid|prepaid|"
    r"paid off|closed|matured|exit(?:ed|s)?"
)
_UNRATED = re.compile(r"unrated|not rated|no rating")
_GROUP = re.compile(
    r"(?:non.?|sub.?)?inv(?:estment|\.)?.?grade|spec(?:ulative|\.)?.?grade|high.?yield|ig|sg|hy|"
    r"(?:all|total|totaal|summe|gesamt)\W.+"
)


def is_agency(label: str) -> bool:
    return bool(_GRADE.fullmatch(label))


def is_grade(label: str) -> bool:
    """Whether it is an agency's grade, or one such as "E", "7" or "Grade 3"."""
    return is_agency(label) or bool(_INTERNAL.fullmatch(label))


def mentions_grade(label: str) -> bool:
    """Whether a grade is one of its words, as in "CCC & below"."""
    return bool(_MENTION.search(label))


def is_agency_scale(labels: Collection[str]) -> bool:
    """Whether some label, such as BB, shows that A, B and C are not just the alphabet."""
    return any(is_agency(label) and label[1:2].isalpha() for label in labels)


def agency_ranks(labels: Collection[str]) -> list[tuple[int, int]] | None:
    """Keys that sort the labels best first, if all are on an agency's scale."""
    found = [re.match(r"([ABC][ABCa]{0,2})(?![A-Za-z])([-+1-3]?)", label) for label in labels]
    known = [match for match in found if match and match[1].upper() in _LETTERS]
    if len(known) < len(found) or not is_agency_scale(labels):
        return None
    return [(_LETTERS[match[1].upper()], _NOTCHES[match[2]]) for match in known]


def is_defaulted(label: str, among: Collection[str]) -> bool:
    """Whether it names those who are in default already. D is a live grade in A to E."""
    if label == "D":
        return is_agency_scale(among) and "E" not in among
    return bool(_DEFAULTED.fullmatch(folded(label)))


def is_withdrawn(label: str) -> bool:
    return bool(_WITHDRAWN.fullmatch(folded(label)))


def is_unrated(label: str) -> bool:
    return bool(_UNRATED.fullmatch(folded(label)))


def is_group(label: str) -> bool:
    """Whether it names several grades together, as "Investment grade" does."""
    return bool(_GROUP.fullmatch(folded(label)))
