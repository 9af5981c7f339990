"""Which column is which: the common names for ours, in any case and punctuation."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache

from creditbayes.data.columns import headings, vocabulary
from creditbayes.data.columns.headings import BASIS_POINTS, PERCENT
from creditbayes.data.options import Columns
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError


def _index(synonyms: Mapping[str, tuple[str, ...]]) -> dict[str, tuple[str, int]]:
    return {
        synonym: (role, rank)
        for role, groups in synonyms.items()
        for rank, group in enumerate(groups)
        for synonym in group.split()
    }


_USUAL = _index(vocabulary.USUAL)
_ANY = _index(vocabulary.FURTHER) | _USUAL
_COUNTS = ("obligors", "defaults", "survivors")
MEASURES = (*_COUNTS, "default_rate", "lgd")
#: The ranks from which a name is only a further synonym, and from which it has words to spare.
FURTHER = 10
QUALIFIED = 20
_COUNT_OF = re.compile(
    r"(?:numberof|number|numof|num|noof|no|nb|nr|n|total|countof)?(.+?)(?:count)?"
)


def key(name: object) -> str:
    """A name without its case, punctuation and units."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    text = re.sub(r"\(.*?\)|\[.*?\]", "", text)
    return re.sub(r"[\W_]+", "", BASIS_POINTS.sub("", PERCENT.sub("", text)))


@lru_cache(maxsize=4096)
def meaning(heading: str) -> tuple[str, int] | None:
    """Our name for a column and how remote a synonym it is, or None. An amount is no count."""
    found = _by_name(heading)
    unit = headings.of_column(heading).unit
    if found and found[0] == "defaults" and unit.share:
        return "default_rate", 1 if found[1] < FURTHER else found[1]
    return None if found and found[0] in _COUNTS and unit.is_amount else found


def _by_name(heading: str) -> tuple[str, int] | None:
    whole = _plain(heading)
    if whole in _USUAL:
        return _USUAL[whole]
    if (counted := _COUNT_OF.fullmatch(whole)) and len(counted[1]) > 1:
        role, rank = _USUAL.get(counted[1], ("", 0))
        if role in _COUNTS:
            return role, rank + 1
    name = re.sub(r"\(.*?\)|\[.*?\]", "", headings.of_column(heading).name)
    bare = _plain(name)
    role, rank = _ANY.get(bare, ("", 0))
    if role in vocabulary.QUALIFIERS:
        return role, FURTHER + rank
    for prefix in (*vocabulary.COUNT_PREFIXES.split(), "numberof", "number", "noof", "num", "n"):
        role, rank = _ANY.get(bare.removeprefix(prefix), ("", 0))
        if role in _COUNTS and len(bare) > len(prefix) + 1:
            return role, FURTHER + rank
    if (
        _USUAL.get(re.sub("^(?:countof|anzahlvon|aantalvan)", "", bare), ("",))[0] == "loan_id"
        and bare not in _USUAL
    ):
        return "obligors", FURTHER
    return _qualified(name)


def _qualified(name: str) -> tuple[str, int] | None:
    """The meaning of a name of which some words are a synonym, and the rest only qualify it."""
    for text in (name, headings.without_measures(name)):
        words = headings.words(text)[:12]
        spans = [(i, j) for i in range(len(words)) for j in range(i + 1, len(words) + 1)]
        for start, end in sorted(spans, key=lambda span: -len("".join(words[slice(*span)]))):
            core = "".join(words[start:end])
            role, rank = _ANY.get(core, ("", 0))
            allowed = vocabulary.QUALIFIERS.get(role, "").split()
            is_unit = text != name and role not in ("exposure", "maturity", *_COUNTS)
            if (
                len(core) > 1
                and allowed
                and not is_unit
                and set(words[:start] + words[end:]) <= set(allowed)
            ):
                return role, QUALIFIED + rank
    return None


def _plain(name: str) -> str:
    return headings.folded(key(name))


def mentions(heading: str, pattern: str) -> bool:
    """Whether some words of a heading match."""
    return bool(re.search(rf"\b(?:{pattern})\b", " ".join(headings.words(heading))))


def role_of(name: str) -> str | None:
    return found[0] if (found := meaning(name)) else None


def usual_role(name: str) -> str | None:
    """The role of a name that is one of the usual synonyms."""
    found = meaning(name)
    return found[0] if found and found[1] < FURTHER else None


def house_price_aliases(series: Collection[str], columns: Collection[str]) -> dict[str, str]:
    """{column: series} where each side has one house price, which `read` may have renamed."""
    ours, theirs = (
        [n for n in side if usual_role(n) == "house_price"] for side in (series, columns)
    )
    return {theirs[0]: ours[0]} if len(ours) == len(theirs) == 1 else {}


def is_measure(name: str) -> bool:
    return role_of(name) in MEASURES


def count_in_money(name: str) -> str | None:
    """The count that a heading such as "Loans (EUR m)" would name, if it were not an amount."""
    role, _ = _by_name(name) or ("", 0)
    return role if role in ("obligors", "defaults") and not meaning(name) else None


def is_amount(name: str) -> bool:
    return role_of(name) == "exposure" or headings.of_column(name).unit.is_amount


def states_share(name: str) -> bool:
    return bool(headings.parse(name).unit.share)


def is_pivot_label(name: str) -> bool:
    return _plain(name) in vocabulary.FURTHER["bucket"][-1].split()


def is_loan_term(name: str) -> bool:
    """Whether it is one of the known columns of a table of loans."""
    is_optional = any(optional_ranks([name], role) for role in vocabulary.OPTIONAL)
    return is_optional or role_of(name) in ("exposure", "maturity", "lgd", "loan_id")


def optional_ranks(columns: Iterable[str], role: str) -> dict[str, int]:
    """The columns that could have an optional role, and how remote a synonym each is."""
    groups = [group.split() for group in vocabulary.OPTIONAL[role]]
    ranks = {}
    for column in columns:
        name = _plain(headings.parse(column).name)
        found = [rank for rank, group in enumerate(groups) if name in group]
        if found and "lifetime" not in column.lower():
            ranks[column] = -1 if column == role else found[0]
    return ranks


def sector_columns(columns: Iterable[str]) -> list[str]:
    """The columns that could be the sector, the likeliest first."""
    ranks = optional_ranks(columns, "sector")
    return sorted(ranks, key=ranks.__getitem__)


def is_plainly_sector(column: str) -> bool:
    return key(column) in vocabulary.PLAIN_SECTORS.split()


def find(present: Collection[str], name: object) -> str | None:
    """The column that the caller means by `name`: that very one, else its only near spelling."""
    if str(name) in present:
        return str(name)
    alike = [column for column in present if key(column) == key(name)]
    return alike[0] if len(alike) == 1 else None


def absent(present: Collection[str], name: object) -> DataError:
    return DataError(f"There is no column {quoted(name)}. Choose from: {quoted_list(present, 30)}.")


def check_present(present: Collection[str], wanted: Iterable[object]) -> None:
    for name in wanted:
        if find(set(present), name) is None:
            raise absent(present, name)


def check_new_names(columns: Columns, ours: Collection[str]) -> None:
    """Refuse a key of `columns` that is a slip for one of ours. Any other key renames a series."""
    for name in columns:
        nearest = [usual_role(name), *get_close_matches(name.lower(), ours, n=1, cutoff=0.85)]
        for meant in nearest:
            if name not in ours and meant in ours:
                raise DataError(
                    f"columns has the key {name!r}. Did you mean {meant!r}? "
                    "The keys are our names and the values are the table's."
                )


def assign(table: Table, columns: Columns, roles: Iterable[str]) -> dict[str, str]:
    """The table's column for each name: as the caller says, else by synonym for `roles`."""
    found: dict[str, str] = {}
    for ours, theirs in columns.items():
        if theirs is not None and (column := find(table.columns, theirs)) is not None:
            if column in found.values():
                raise DataError(f"columns uses {quoted(column)} twice. Give it one meaning.")
            found[ours] = column
    for role in roles:
        declined = role in columns and columns[role] is None
        if role not in found and not declined:
            found |= _recognise(table, role, taken=found.values())
    return found


def _ranks(table: Table, role: str) -> dict[str, int]:
    """The columns that could have a role, and how remote a synonym each is."""
    return {c: found[1] for c in table.columns if (found := meaning(c)) and found[0] == role}


def _recognise(table: Table, role: str, taken: Collection[str]) -> dict[str, str]:
    alike = _ranks(table, role)
    usual = [c for c in alike if c not in taken and alike[c] < FURTHER]
    ranks = {column: -1 if column == role else alike[column] for column in usual}
    if role in _COUNTS:  # beside "Number of loans", "Loans" is their amount
        counted = [c for c in alike if _is_number_of(c)]
        for column in [c for c in ranks if not _is_number_of(c)]:
            for other in [c for c in counted if key(column) in key(c) and c not in taken][:1]:
                ranks[other] = min(ranks.pop(column), ranks.get(other, FURTHER))
    if role == "exposure":  # a share of the book stands in only for want of an amount
        amounts = [c for c in alike if c not in taken and not _is_share(table, c)]
        if amounts:
            ranks = {column: rank for column, rank in ranks.items() if column in amounts}
    return best_of(table, role, ranks)


def _is_number_of(column: str) -> bool:
    return headings.parse(column).unit.is_count and not key(column).startswith("countof")


def _is_share(table: Table, column: str) -> bool:
    return states_share(column) or table.rows(slice(10)).cells(column).texts.str.endswith("%").any()


def further(table: Table, role: str, taken: Collection[str]) -> list[str]:
    """The likeliest columns for a role among those that have no usual name."""
    ranks = {
        c: rank for c, rank in _ranks(table, role).items() if c not in taken and rank >= FURTHER
    }
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def take(table: Table, roles: dict[str, str], role: str, column: str) -> None:
    """Give a column its role, with a note."""
    roles[role] = column
    table.notes.append(read_as(column, role))


def read_as(column: str, role: str) -> str:
    return f"The column {quoted(column)} is read as {role}."


def best_of(table: Table, role: str, ranks: dict[str, int]) -> dict[str, str]:
    """The role and its likeliest column, if it has one. A tie is an error."""
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        raise table.error(
            f"Each of the columns {quoted_list(best)} could be {role!r}. "
            f"Choose one, as in columns={{{role!r}: {quoted(best[0])}}}."
        )
    if best and key(best[0]) != key(role):
        table.notes.append(read_as(best[0], role))
    return {role: best[0]} if best else {}
