"""Tables with buckets across the top, brought to one row for each period and bucket."""

import re
from collections.abc import Mapping

import pandas as pd

from creditbayes.data.columns import headings, names
from creditbayes.data.columns.headings import Unit
from creditbayes.data.columns.spare import MACRO
from creditbayes.data.options import Options
from creditbayes.data.tables import grades, keys, totals
from creditbayes.data.tables.numbers import is_numeric, sampled
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list

_RATES = re.compile(r"(?:default|delinquency) (?:rates?|frequenc)|ausfall(?:rate|quote)", re.I)
_NOT_A_RATE = re.compile(r"spread|yield|index|lgd|share|weight", re.IGNORECASE)
_SHORTEST_JOINED = 4
# Where a unit may stand apart from a bucket's name: in brackets, or as the last word.
_APART = re.compile(r" ?\([^)]*\)| ?\[[^\]]*\]|(?<!\d)[ _,]+(?:in )?[^\s_,()\[\]]+$")

#: For each column that holds one bucket's figures, its measure and its bucket.
type Spread = dict[str, tuple[str, str]]


def with_buckets_in_rows(table: Table, options: Options) -> Table:
    """Stack columns such as "A defaults" and "B defaults", or plain "A" and "B" with rates."""
    named = [c for c in table.columns if names.usual_role(c) == "bucket" and not _in_brackets(c)]
    if len(named) > len(names.named(named, "sector")):
        return table
    if any(options.columns.get(name) for name in ("bucket", "defaults", "default_rate")):
        return table
    spread = _measures_by_bucket(table, options) or _rates_by_bucket(table, options)
    if not spread:
        return table
    buckets = list(dict.fromkeys(bucket for _, bucket in spread.values()))
    made = _headings(table, spread)
    rest = [column for column in table.columns if column not in spread]
    sums = [c for c in rest if names.usual_role(c) in made or _is_summary(c, options)]
    if sums:
        table.notes.append(f"Left out {quoted_list(sums)}, which the buckets replace.")
    shared = table.without([*spread, *sums])
    if options.buckets is None and shared.columns:
        _warn_dropped(shared, spread, options)
    headed = {column: (bucket, made[measure]) for column, (measure, bucket) in spread.items()}
    long = stacked(table, shared.frame, "bucket", headed)
    _check_complete(table, spread, options)
    table.notes.append(f"The table is wide, with columns for the buckets {quoted_list(buckets)}.")
    return long


def stacked(
    table: Table, shared: pd.DataFrame, key: str, parts: Mapping[str, tuple[str, str]]
) -> Table:
    """The shared rows once for each `key`. `parts` has each column's key and new heading."""
    blocks = {label: shared.assign(**{key: label}) for label, _ in parts.values()}
    origins: dict[str, list[str]] = {}
    for column, (label, heading) in parts.items():
        if heading in blocks[label]:
            raise table.error(f"{quoted(column)} repeats another column. Remove one of them.")
        blocks[label][heading] = table.frame[column].array
        origins.setdefault(heading, []).append(column)
    return table.reshaped(pd.concat(blocks.values()), origins)


def are_rates_expected(table: Table, options: Options) -> bool:
    """Whether the caller or the title says that the figures are default rates."""
    is_given = any(o is not None for o in (options.units, options.obligors, options.buckets))
    return is_given or bool(_RATES.search(table.title))


def warn_unnamed(table: Table, labels: list[str], options: Options) -> None:
    """Note that series are taken for buckets only because rates are expected."""
    is_listed = options.buckets is not None or isinstance(options.obligors, Mapping)
    if not is_listed and not _RATES.search(table.title):
        text = (
            f"Each of {quoted_list(labels)} is read as one bucket's default rates. If some are "
            "other series, list the buckets in buckets=."
        )
        table.warn("guessed-series", text)


def split(column: str, *, joined: bool = False) -> tuple[str, str] | None:
    """The measure and the bucket in "BB default rate", and if `joined` in "BBdefaults" too."""
    is_unrated = re.search(r"(?<![A-Z])NR(?![A-Z])", column)  # and not "number of"
    if names.usual_role(column) and not _in_brackets(column) and not is_unrated:
        return None
    return _cut(column, joined=joined)


def _cut(column: str, *, joined: bool = False) -> tuple[str, str] | None:
    """As `split`, for any heading. A unit in the bucket's name, as in "LTV 80%", stays there."""
    units = [text for text in _APART.findall(column) if _is_unit(text)]
    name = _APART.sub(lambda match: "" if match[0] in units else match[0], column).strip(" _,")
    suffix = "".join(f" ({text.strip(' _,()[]')})" for text in units)
    found = []
    for gap in re.finditer(r"[\s_.:|]+|(?<=\w)(?=\()" + (r"|\B" if joined else ""), name):
        parts = name[: gap.start()], name[gap.end() :]
        for measure, bucket in (parts, parts[::-1]):
            role = names.role_of(measure + suffix) or ""
            is_long = bool(gap[0]) or len(measure) >= _SHORTEST_JOINED
            is_long |= measure.islower() and grades.is_agency(bucket)
            is_label = bucket.strip("()-/ ").lower() not in ("", "grand", "sub")  # of "Grand total"
            is_cut_short = headings.parse(measure.partition(" ")[0]).unit.multiple > 0
            if is_label and not is_cut_short and role in names.MEASURES and is_long:
                # In "Total defaults" or "D obligors" both parts could be the measure.
                is_exact = bool(names.role_of(measure + suffix, names.QUALIFIED))
                likelihood = is_exact, len(names.key(measure))
                found.append((likelihood, role, re.sub(r"^[-/] | [-/]$", "", bucket.strip("()"))))
    return max(found, key=lambda each: each[0])[1:] if found else None


def _is_unit(text: str) -> bool:
    bare = text.strip(" _,()[]")
    is_scale = text.endswith((")", "]")) or any(headings.parse(bare).unit[:2])
    return is_scale and headings.is_only_a_unit(bare)


def _in_brackets(column: str) -> bool:
    """Whether it ends with a grade in brackets, which are otherwise ignored."""
    found = re.search(r"\((.+)\)$", column)
    return found is not None and (grades.is_agency(found[1]) or found[1] in ("E", "F", "G", "H"))


def _is_summary(column: str, options: Options) -> bool:
    return column not in options.named_columns and totals.is_summary(headings.parse(column).name)


def _measures_by_bucket(table: Table, options: Options) -> Spread:
    free = [column for column in table.columns if column not in options.named_columns]
    spread = {column: found for column in free if (found := split(column))}
    joined = {c: found for c in free if c not in spread and (found := split(c, joined=True))}
    buckets = [bucket for _, bucket in joined.values()]
    for column, (measure, bucket) in joined.items():
        if grades.is_grade(bucket) or buckets.count(bucket) > 1:
            spread[column] = measure, bucket
    labels = {bucket for _, bucket in spread.values()}
    for column in free:  # "New defaults" is a bucket's if there are "New obligors"
        if column not in spread and (found := _cut(column)) and found[1] in labels:
            spread[column] = found
    spread = {column: spread[column] for column in free if column in spread}
    others = [c for c in table.columns if c not in spread and not names.key(c).startswith("total")]
    plain = set(map(names.usual_role, others))
    if plain >= {"obligors", "defaults"}:
        return {}
    measures = [measure for measure, _ in spread.values()]
    sized = {bucket for measure, bucket in spread.values() if measure in ("obligors", "survivors")}
    defaulted = {bucket for measure, bucket in spread.values() if measure == "defaults"}
    if len(defaulted) > 1 and (sized & defaulted or options.obligors is not None):
        return spread
    return spread if measures.count("default_rate") > 1 and "default_rate" not in plain else {}


def _series(table: Table, options: Options) -> list[str]:
    """The columns that neither label the rows nor are named by the caller."""
    columns = table.columns[1:] if keys.is_dated(table, table.columns[0]) else table.columns
    return [c for c in columns if c not in options.named_columns and not keys.is_bookkeeping(c)]


def _rates_by_bucket(table: Table, options: Options) -> Spread:
    """Columns that are named for nothing but their bucket."""
    free = [column for column in _series(table, options) if not _is_summary(column, options)]
    labels = {column: headings.parse(column).name for column in free}
    given = set(map(str, options.obligors)) if isinstance(options.obligors, Mapping) else set()
    given |= set(options.buckets or ())
    graded = [c for c, label in labels.items() if grades.is_grade(label) and label != "D"]
    others = set(labels) - given - {"NR"}
    on_scale = len(graded) > 1 and "obligors" not in map(names.usual_role, others)
    series = {}
    for column, label in labels.items():
        is_rated = label in given or (on_scale and _is_of_scale(label))
        role = names.role_of(column) if is_numeric(table, column) else names.usual_role(column)
        if not is_rated and role in ("defaults", "default_rate"):
            return {}
        is_free = is_rated or not (names.role_of(column) or MACRO.search(column))
        if is_free and (is_numeric(table, column) or (is_rated and _is_figures(table, column))):
            series[column] = label
    known = [c for c, label in series.items() if label in given or grades.is_grade(label)]
    is_expected = are_rates_expected(table, options)
    if len(known) > 1 and (is_expected or sum(map(grades.is_agency, series.values())) > 1):
        if not given or options.buckets is not None:
            known += [c for c, label in series.items() if _is_of_scale(label)]
    elif options.buckets is not None and known:
        return {column: ("default_rate", series[column]) for column in known}
    else:
        known = list(series) if is_expected and not given else []
        if len(known) > 1:
            warn_unnamed(table, known, options)
    spread = {column: ("default_rate", series[column]) for column in series if column in known}
    return spread if len(spread) > 1 else {}


def _is_of_scale(label: str) -> bool:
    """Whether a heading among grades is one too."""
    is_status = grades.is_withdrawn(label) or grades.is_unrated(label) or label in ("Default", "SD")
    is_ranged = grades.mentions_grade(label) and not _NOT_A_RATE.search(label)
    return grades.is_grade(label) or is_ranged or is_status


def _is_figures(table: Table, column: str) -> bool:
    """Whether a column without numbers has only blanks and dashes."""
    return not table.cells(column).texts.str.contains("[A-Za-z]").any()


def _warn_dropped(shared: Table, spread: Spread, options: Options) -> None:
    """Note a column that could be one more bucket."""
    are_plain = all(headings.parse(column).name == label for column, (_, label) in spread.items())
    for column in _series(shared, options):
        is_known = names.role_of(column) or MACRO.search(column) or _NOT_A_RATE.search(column)
        if is_known or not (values := sampled(shared, column)).size:
            continue
        could_be_rates = are_plain and 0 <= values.min() <= values.max() <= 100
        if could_be_rates or (grades.mentions_grade(column) and not names.is_amount(column)):
            text = (
                f"{quoted(column)} is read as another series, not as a bucket. List all the "
                "buckets in buckets=; one that has counts needs its columns named like the others'."
            )
            shared.warn("guessed-series", text)


def _headings(table: Table, spread: Spread) -> dict[str, str]:
    """The name of each stacked column, which keeps the unit of the originals."""
    units: dict[str, dict[Unit, str]] = {}
    for column, (measure, label) in spread.items():
        has_own = any(headings.parse(label).unit[:2])
        unit = headings.parse(column.replace(label, "") if has_own else column).unit
        letter = unit.letter if unit.letter in ("k", "m") else ""
        units.setdefault(measure, {})[Unit(unit.share, unit.multiple, letter=letter)] = column
    made = {}
    for measure, found in units.items():
        if measure in ("default_rate", "lgd") and Unit(share=100) in found:
            found.pop(Unit(), None)  # a percent sign is often written only once
        if len(found) > 1:
            raise table.error(
                f"{quoted_list(found.values())} are in different units. Convert them to one, and "
                "state it in each name."
            )
        made[measure] = measure + next(iter(found)).suffix
    return made


def _check_complete(table: Table, spread: Spread, options: Options) -> None:
    pairs = set(spread.values())
    measures = {measure for measure, _ in pairs}
    for _, bucket in spread.values():
        is_wanted = options.buckets is None or bucket in options.buckets
        if not is_wanted or totals.is_total(bucket):
            continue
        for name in ("obligors", "defaults", "survivors"):
            if name in measures and (name, bucket) not in pairs:
                raise table.error(
                    f"Bucket {quoted(bucket)} has no column of {name}, as the others have. "
                    "Add it, or list the other buckets in buckets=."
                )
