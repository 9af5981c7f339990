"""The unit that a heading, a number format or a sentence states."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", re.IGNORECASE)


PERCENT = re.compile(r"%|(?<![a-z])(?:pct|percent|percentage|per cent)(?![a-z])", re.IGNORECASE)
BASIS_POINTS = re.compile(r"(?<![a-z])(?:bps?|basis points)(?![a-z])", re.IGNORECASE)

_CODES = (
    "eur|usd|gbp|chf|jpy|cny|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|bgn|inr|brl|mxn|zar|sgd|hkd|krw"
    "|isk|rmb|ils|thb|twd|idr|myr"
)
_MONEY = rf"{_CODES}|(?-i:RON|TRY|RUB|AED|SAR)|euros?|dollars?|pounds|sterling|kron[eo]r|kr|zł|lcy"
_SCALED = rf"{{0}}[ _]?(?:{_CODES}|[$€£])|(?:{_CODES}|[A-Z]{{{{0,2}}}}[$€£])[ _]?{{0}}"
_PER = r"(?:per|pro|pour|por|je)[ _]"
_SHARES = {
    100_000: _words(rf"{_PER}100[,. ]?000"),
    10_000: _words(
        rf"bps?|basis[ _]?(?:points?|punkten?|punten)|points de base|puntos b[aá]sicos|"
        rf"{_PER}10[,. ]?000"
    ),
    1000: re.compile(
        "‰|" + _words(rf"p(?:er|ro)[-_ ]?mille?|{_PER}(?:1[,. ]?000|thousand|mil|mille)").pattern,
        re.I,
    ),
    100: re.compile(
        "[%％]|"
        + _words(
            r"pct|per ?cent(?:ages?)?|pro[zc]ent|pour ?cent(?:age)?|porcentaje|por ciento|per 100"
        ).pattern,
        re.I,
    ),
    1: re.compile(r"[(\[](?:as an? )?(?:fractions?|decimals?)[)\]]", re.IGNORECASE),
}
_MULTIPLES = {
    10**9: _words(rf"billions?|bn|mrd|mld|milliard(?:en|s)?|{_SCALED.format('bn?')}"),
    10**6: _words(
        rf"millions?|millionen|miljoen(?:en)?|millones|mn|mln|mio|mill|{_SCALED.format('mm?')}"
    ),
    1000: re.compile(
        r"(?:(?<![\d,.])['’]?000|(?:[x×*]|\bin) ?1[,.' ]?000|"
        r"(?<!\d)1[,.]?000(?=['’]?s))['’]?s?(?!\d)|"
        + _words(
            rf"thousands?|thous|ths|tsd|tausend(?:en)?|duizend(?:en|tallen)?|milliers?|miles|"
            rf"t(?:{_CODES})|{_SCALED.format('k')}"
        ).pattern,
        re.IGNORECASE,
    ),
}
_TIMES = {
    1: _words("years?|yrs?|jahren?|jaar|jaren|ans|ann[ée]es|a[ñn]os"),
    4: _words("quarters|qtrs"),
    12: _words("months?|mn?ths?|mos?|mon|monaten?|maanden|mnd|mois|meses"),
    52: _words("weeks?|wks|wochen|weken|semaines|semanas"),
    365: _words("days?|tagen?|dagen|jours|d[ií]as"),
}
_CURRENCY = re.compile(rf"[$€£¥]|(?<![^\W\d_])[kmt]?({_MONEY})(?:k|m|mn|bn)?(?![^\W\d_])", re.I)
_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "EURO": "EUR", "DOLLAR": "USD"}
_SIGNS |= {"POUND": "GBP", "STERLING": "GBP"}
_AMOUNT = _words(
    "amounts?|amt|balances?|volumen?|value|ead|exposure|betrag|bedrag|montant|importe|encours"
)
_COUNT = re.compile(
    "#|" + _words(r"number|counts?|no\.|aantal|anzahl|nombre|n[uú]mero").pattern, re.I
)
# In brackets, alone or after any currency.
_LETTER = re.compile(r"(?i)[(\[] ?(?:in )?(?:[^\d\s()]{1,4},? |[^ -~] ?)?([kmyd]|mm) ?[)\]]")
_THRESHOLD = re.compile(r"(?:[<>≤≥]|\b(?:over|above|under|below)\b)[^)\]]*\d[^)\]]*", re.IGNORECASE)
# In "rose by 50 bps" or "a EUR 5 million loan" the unit belongs to the number beside it.
_QUANTITY = re.compile(
    rf"(?:[$€£¥]|\b(?:{_CODES}) ?)?(?<![\w'’,.×*])(?<!per )(?<!pro )(?<!pour )(?<!por )(?<!\bx )"
    r"(?!(?:19|20)\d\d\b|000|(?<=in )1[,. ]?000|1[,.]?000['’]?s)"
    r"\d[\d,.]*[- ]?(?:%|‰|basis points?|per cent|[^\W\d]+)?",
    re.IGNORECASE,
)

#: What `units=` may say, and the parts that make a whole.
SHARE_OF = {"fraction": 1, "percent": 100, "permille": 1000, "bps": 10_000}
_SHARE_WORDS = {1: "fraction", 100: "%", 1000: "per mille", 10_000: "bps", 100_000: "per 100,000"}
MULTIPLE_WORDS = {1000: "thousands", 10**6: "millions", 10**9: "billions"}
TIME_WORDS: dict[float, str] = {1: "years", 4: "quarters", 12: "months", 52: "weeks", 365: "days"}


class Unit(NamedTuple):
    """What is stated about a column's numbers. Each field is empty or 0 where nothing is."""

    #: The parts that make a whole: 100 for percentages.
    share: int = 0
    multiple: int = 0
    #: How many of the unit of time make a year.
    per_year: int = 0
    #: A currency's code, or "amount".
    money: str = ""
    #: A lone letter, whose meaning depends on the column: m is millions, months or a symbol.
    letter: str = ""
    is_count: bool = False

    @property
    def is_amount(self) -> bool:
        return bool(self.money) and not self.is_count

    @property
    def currency(self) -> str:
        return "" if self.money in ("amount", "LCY") else self.money

    @property
    def scale(self) -> int:
        """The multiple, where a lone letter can only be one."""
        return self.multiple or {"k": 1000, "m": 10**6, "mm": 10**6}.get(self.letter, 0)

    @property
    def as_time(self) -> int:
        """The same for `per_year`."""
        return self.per_year or {"y": 1, "m": 12, "d": 365}.get(self.letter, 0)

    @property
    def suffix(self) -> str:
        """The end of a heading that states this unit."""
        words = [
            _SHARE_WORDS.get(self.share),
            MULTIPLE_WORDS.get(self.multiple),
            TIME_WORDS.get(self.per_year),
            self.money if self.is_amount else "",
            self.letter,
        ]
        return "".join(f" ({word})" for word in words if word)


class Heading(NamedTuple):
    name: str
    unit: Unit


@lru_cache(maxsize=4096)
def parse(text: str) -> Heading:
    """The text without its unit, and the unit."""
    rest = _THRESHOLD.sub("", text)
    money = currency_in(rest) or ("amount" if _AMOUNT.search(rest) else "")
    is_count = bool(_COUNT.search(rest))
    per_year = next((size for size, pattern in _TIMES.items() if pattern.search(rest)), 0)
    name = text
    sizes = []
    for patterns in (_SHARES, _MULTIPLES):
        size = next((size for size, pattern in patterns.items() if pattern.search(rest)), 0)
        sizes.append(size)
        if size:
            rest = patterns[size].sub("", rest)
            name = patterns[size].sub("", name)
    if is_count and money:  # as in "Number of loans (EUR 1 million or more)"
        sizes[1] = 0
    letter = found[1].lower() if (found := _LETTER.search(rest)) else ""
    name = _LETTER.sub("", name) if letter in ("k", "m", "mm") else name
    if name != text:
        name = re.sub(r"[(\[]\W*(?:in|en)?\W*[)\]]|\b(?:in|en)\W*$", "", name).strip(" _,")
    return Heading(name, Unit(sizes[0], sizes[1], per_year, money, letter, is_count))


def of_column(heading: str) -> Heading:
    """As `parse`, for a heading that names no bucket, so that a last letter is a unit too."""
    return parse(re.sub(r"(?:[ _,]+in)?[ _,]+([km]|mm)$", r" (\1)", heading, flags=re.IGNORECASE))


def in_prose(sentence: str) -> Unit:
    """The unit that a sentence gives for a table, rather than for a number of its own."""
    return parse(_QUANTITY.sub("", sentence)).unit


def is_only_a_unit(text: str) -> bool:
    """Whether a cell states a unit and nothing else, as "EUR m" and "in thousands" do."""
    heading = parse(f"({text.strip('()[]')})")
    rest = _CURRENCY.sub("", heading.name)
    for pattern in _TIMES.values():
        rest = pattern.sub("", rest)
    is_rest_empty = set(words(rest)) <= {"in", "en", "k", "m", "of"}
    return bool(heading.unit.suffix) and is_rest_empty and text not in ("K", "M", "Y", "D")


def currency_in(text: str) -> str:
    found = _CURRENCY.search(text)
    name = "" if found is None else (found[1] or found[0]).upper()
    return _SIGNS.get(name.removesuffix("S"), name)


def without_measures(name: str) -> str:
    """A name without its currency and its unit of time."""
    for pattern in (_CURRENCY, *_TIMES.values()):
        name = pattern.sub(" ", name)
    return name


def folded(text: str) -> str:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: str) -> list[str]:
    """The folded words of a name, also where only capitals part them."""
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))
