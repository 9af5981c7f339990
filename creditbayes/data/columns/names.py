"""Which column is which, by its heading."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from functools import lru_cache

from creditbayes.data.columns import headings
from creditbayes.data.columns.headings import BASIS_POINTS, PERCENT
from creditbayes.data.columns.roles import COUNT_PREFIXES, MAIN, PIVOT_LABELS, ROLES
from creditbayes.data.options import Columns
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError

#: The ranks from which a name is only a further one, and from which it has words to spare.
FURTHER = 10
QUALIFIED = 20
_COUNTS = ("obligors", "defaults", "survivors")
MEASURES = (*_COUNTS, "default_rate", "lgd")
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_COUNT_OF = re.compile(
    r"(?:numberof|number|numof|num|noof|no|nb|nr|n|total|countof)?(.+?)(?:count)?"
)


def _index(field: str) -> dict[str, dict[str, int]]:
    """For each name, its roles and the rank of its group in each."""
    index: dict[str, dict[str, int]] = {}
    for ours, role in ROLES.items():
        for rank, group in enumerate(getattr(role, field).split("|")):
            for name in group.split():
                index.setdefault(name, {}).setdefault(ours, rank)
    return index


_USUAL = _index("names")
_ANY = _index("further")
_ANY |= {name: _ANY.get(name, {}) | roles for name, roles in _USUAL.items()}


def key(name: object) -> str:
    """A name without its case, punctuation and units."""
    text = _BRACKETS.sub("", unicodedata.normalize("NFKC", str(name)).casefold())
    return re.sub(r"[\W_]+", "", BASIS_POINTS.sub("", PERCENT.sub("", text)))


def _plain(name: str) -> str:
    return headings.folded(key(name))


def _readings(heading: str) -> Iterator[tuple[str, int]]:
    """Each role that a heading names and how remotely, the likeliest first."""
    whole = _plain(heading)
    yield from _USUAL.get(whole, {}).items()
    if (counted := _COUNT_OF.fullmatch(whole)) and len(counted[1]) > 1:
        yield from ((r, rank + 1) for r, rank in _USUAL.get(counted[1], {}).items() if r in _COUNTS)
    name = _BRACKETS.sub("", headings.of_column(heading).name)
    bare = _plain(name)
    for role, rank in _ANY.get(bare, {}).items():
        if role in MAIN and ROLES[role].qualifiers:
            yield role, FURTHER + rank
        elif role not in MAIN or ROLES[role].quantity:
            yield role, rank + (FURTHER // 2 if role in MAIN else 0)
    for prefix in COUNT_PREFIXES.split():
        found = _ANY.get(bare.removeprefix(prefix), {}) if len(bare) > len(prefix) + 1 else {}
        yield from ((role, FURTHER + rank) for role, rank in found.items() if role in _COUNTS)
    counted_ids = re.fullmatch("(?:countof|anzahlvon|aantalvan)(.+)", bare)
    if counted_ids and "loan_id" in _USUAL.get(counted_ids[1], {}):
        yield "obligors", FURTHER
    for text in dict.fromkeys([name, headings.without_measures(name)]):
        words = headings.words(text)[:12]
        spans = [(i, j) for i in range(len(words)) for j in range(i + 1, len(words) + 1)]
        for start, end in sorted(spans, key=lambda span: -len("".join(words[slice(*span)]))):
            core = "".join(words[start:end])
            for role, rank in _ANY.get(core, {}).items() if len(core) > 1 else ():
                allowed = set(ROLES[role].qualifiers.split())
                is_unit = text != name and role in ("bucket", "default_rate")
                if allowed and not is_unit and set(words[:start] + words[end:]) <= allowed:
                    yield role, QUALIFIED + rank


@lru_cache(maxsize=4096)
def ranks(heading: str) -> dict[str, int]:
    """The roles that a heading names, and how remotely. An amount is no count."""
    found = list(_readings(heading))
    optional = {role: rank for role, rank in found[::-1] if role not in MAIN}
    optional = {} if "lifetime" in heading.lower() else optional
    role, rank = next((each for each in found if each[0] in MAIN), ("", 0))
    unit = headings.of_column(heading).unit
    if role == "defaults" and unit.share:
        role, rank = "default_rate", 1 if rank < FURTHER else rank
    return optional if not role or (role in _COUNTS and unit.is_amount) else {role: rank} | optional


def role_of(heading: str, below: int = 99) -> str | None:
    """A heading's main role, if its rank is below this."""
    return next((r for r, rank in ranks(heading).items() if r in MAIN and rank < below), None)


def usual_role(heading: str) -> str | None:
    return role_of(heading, FURTHER)


def named(columns: Iterable[str], role: str) -> list[str]:
    """The columns that have a name of this role, the likeliest first."""
    found = [column for column in columns if role in ranks(column)]
    return sorted(found, key=lambda column: _rank(column, role))


def _rank(column: str, role: str) -> int:
    return -1 if column == role else ranks(column)[role]


def likeliest(columns: Iterable[str], role: str) -> list[str]:
    """Those of the `named` columns that share the best rank."""
    found = named(columns, role)
    return [column for column in found if _rank(column, role) == _rank(found[0], role)]


def speaks_of(text: str, role: str) -> bool:
    """Whether a heading or a sentence has one of the role's words."""
    return bool(ROLES[role].words) and mentions(text, ROLES[role].words)


def mentions(heading: str, pattern: str) -> bool:
    """Whether some words of a heading match."""
    return bool(re.search(rf"\b(?:{pattern})\b", " ".join(headings.words(heading))))


def house_price_aliases(series: Collection[str], columns: Collection[str]) -> dict[str, str]:
    """{column: series} where each side has one house price, which `read` may have renamed."""
    ours, theirs = (named(side, "house_price") for side in (series, columns))
    return {theirs[0]: ours[0]} if len(ours) == len(theirs) == 1 else {}


def is_measure(name: str) -> bool:
    return role_of(name) in MEASURES


def count_in_money(name: str) -> str | None:
    """The count that a heading such as "Loans (EUR m)" would name, if it were not an amount."""
    role = next((role for role, _ in _readings(name) if role in MAIN), None)
    return role if role in ("obligors", "defaults") and not role_of(name) else None


def is_amount(name: str) -> bool:
    return role_of(name) == "exposure" or headings.of_column(name).unit.is_amount


def states_share(name: str) -> bool:
    return bool(headings.parse(name).unit.share)


def is_pivot_label(name: str) -> bool:
    return _plain(name) in PIVOT_LABELS.split()


def find(present: Collection[str], name: object) -> str | None:
    """The column that the caller means by `name`: that very one, else its only near spelling."""
    if str(name) in present:
        return str(name)
    alike = [column for column in present if key(column) == key(name)]
    return alike[0] if len(alike) == 1 else None


def required(present: Collection[str], name: object) -> str:
    """As `find`, for a column that must be there."""
    if (column := find(dict.fromkeys(present), name)) is None:
        choices = quoted_list(present, 30)
        raise DataError(f"There is no column {quoted(name)}. Choose from: {choices}.")
    return column


def check_present(present: Collection[str], wanted: Iterable[object]) -> None:
    for name in wanted:
        required(present, name)


def check_new_names(columns: Columns, ours: Collection[str]) -> None:
    """Refuse a key of `columns` that is a slip for one of ours. Any other key renames a series."""
    for name in columns:
        for meant in [usual_role(name), *get_close_matches(name.lower(), ours, n=1, cutoff=0.85)]:
            if name not in ours and meant in ours:
                raise DataError(
                    f"columns has the key {name!r}. Did you mean {meant!r}? "
                    "The keys are our names and the values are the table's."
                )


def assign(table: Table, columns: Columns, roles: Iterable[str]) -> dict[str, str]:
    """The table's column for each name: as the caller says, else by usual names for `roles`."""
    found: dict[str, str] = {}
    for ours, theirs in columns.items():
        if theirs is not None and (column := find(table.columns, theirs)) is not None:
            if column in found.values():
                raise DataError(f"columns uses {quoted(column)} twice. Give it one meaning.")
            found[ours] = column
    for role in roles:
        if role not in found and columns.get(role, "") is not None:
            take(table, found, role, *_usual(table, role, found.values()))
    return found


def _usual(table: Table, role: str, taken: Collection[str]) -> list[str]:
    alike = named([column for column in table.columns if column not in taken], role)
    if role == "exposure":  # a share of the book stands in only for want of an amount
        alike = [column for column in alike if not _is_share(table, column)] or alike
    best = likeliest([column for column in alike if usual_role(column)], role)
    if role not in _COUNTS:
        return best
    # Beside "Number of loans", "Loans" is their amount.
    counts = [c for c in alike if headings.parse(c).unit.is_count and "countof" not in key(c)]
    best = [c if c in counts else next((n for n in counts if key(c) in key(n)), c) for c in best]
    return list(dict.fromkeys(best))


def _is_share(table: Table, column: str) -> bool:
    return states_share(column) or table.rows(slice(10)).cells(column).texts.str.endswith("%").any()


def further(table: Table, role: str, taken: Collection[str]) -> list[str]:
    """The likeliest columns for a role among those that have no usual name."""
    return likeliest([c for c in table.columns if c not in taken and not usual_role(c)], role)


def take(table: Table, roles: dict[str, str], role: str, *columns: str) -> None:
    """Give a role its column, if there is one, with a note. A tie is an error."""
    if len(columns) > 1:
        raise table.error(
            f"Each of the columns {quoted_list(columns)} could be {role!r}. "
            f"Choose one, as in columns={{{role!r}: {quoted(columns[0])}}}."
        )
    if columns:
        roles[role] = columns[0]
        if key(columns[0]) != key(role):
            table.notes.append(read_as(columns[0], role))


def give_up(table: Table, roles: dict[str, str], role: str) -> str:
    """Undo `take`, and return the column."""
    column = roles.pop(role)
    table.notes[:] = [note for note in table.notes if note != read_as(column, role)]
    return column


def read_as(column: str, role: str) -> str:
    return f"The column {quoted(column)} is read as {role}."
