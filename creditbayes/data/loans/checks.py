"""Checks of a table of loans: an unused column that could matter, and rows that are no loans."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from creditbayes.data.columns import advice, headings, names, stated
from creditbayes.data.columns.names import mentions
from creditbayes.data.loans.terms import PLACEHOLDERS, Reader
from creditbayes.data.options import Columns, Options
from creditbayes.data.tables import grades, keys
from creditbayes.data.tables.numbers import numbers, sampled
from creditbayes.data.tables.table import Table, first_repeat
from creditbayes.data.wording import counted, quoted, quoted_list
from creditbayes.errors import DataError

#: What a heading says if its column could have a role. The first that fits decides.
_MENTIONS = {
    "stage": r"stage|stufe|staging|dpd|past due|in arrears|npl|npe|non ?performing|impaired|"
    r"^(?:is |in )?default(?:ed)?(?: (?:flag|ind\w*|status))?$",
    "lgd": r"lgd|loss given",
    "pd": r"pd|probability of default",
    "maturity": r"maturity|term|tenor|\w*laufzeit|\w*looptijd|remaining (?:life|months|years)",
    "interest_rate": r"interest rate|eir|coupon",
    "amortisation": r"amorti[sz]\w*|repayment",
    "bucket": r"\w*ratings?|grade|masterscale",
    "exposure": r"exposure|ead|balance|outstanding|upb|carrying|principal|drawn",
}
_NOT_TODAYS = r"prior|prev\w*|orig\w*|initial|old|opening|inception|lifetime|undrawn|change|ccf"
_LOAN = r"(?:loan|facility|account|contract|deal) (?:id\w*|no|nr|number|sequence number|ref\w*)"
_COUNT = r"(?:number|no|nr|count|n|num)(?: of)? (?:{0})|(?:{0})(?: count)?$|^count$".format(
    "loans|obligors|borrowers|accounts|customers|facilities|contracts"
)
_MOST_SUMMED = 200
_MOST_LABELS = 40
_SAMPLE_ROWS = 20_000

type Readers = Mapping[str, Reader]


def role_mentioned(column: str) -> str | None:
    """The role that a heading speaks of."""
    return next((role for role, words in _MENTIONS.items() if mentions(column, words)), None)


def is_at_default(column: str) -> bool:
    """Whether a heading is that of the exposure at default, which no balance rivals."""
    return mentions(column, "ead|exposure at default|post ccf")


def role_suggested(table: Table, column: str) -> str | None:
    """The role that a heading speaks of, or else that the first rows' words show."""
    if role := role_mentioned(column):
        return role
    head = table.rows(slice(_SAMPLE_ROWS))
    texts = head.cells(column).texts
    if len(texts) > _MOST_LABELS:
        return None
    if texts.str.fullmatch(r"(?i)stage ?[123]|default(?:ed)?|non.?performing").any():
        return "stage"
    return "bucket" if advice.holds_grades(head, column) else None


def warn_once(
    table: Table, roles: Mapping[str, str], given: Columns, loans: pd.DataFrame, readers: Readers
) -> None:
    """The warnings that only a first reading has. `given` are the roles that are settled."""
    _warn_rivals(table, roles, given, loans, readers)
    if "loan_id" not in given:
        _warn_not_loans(table, roles)
    if "lgd" in loans:
        _warn_lgd_as_amount(table, roles["lgd"], loans["exposure"].to_numpy())
    if "borrower" in loans and "borrower" not in given:
        _warn_borrowers(table, roles["borrower"])


def _warn_rivals(
    table: Table, roles: Mapping[str, str], given: Columns, loans: pd.DataFrame, readers: Readers
) -> None:
    """A warning for each role that an unused column could fill, and would fill otherwise."""
    unused = {c: role_suggested(table, c) for c in table.columns if c not in roles.values()}
    for role in _MENTIONS:
        if role in given or (role == "pd" and "bucket" in loans):
            continue
        found = [c for c in unused if unused[c] == role and not mentions(c, "date")]
        found = [c for c in found if not (role in loans and mentions(c, _NOT_TODAYS))]
        found = [c for c in found if not is_at_default(roles.get(role, "")) or is_at_default(c)]
        found = [c for c in found if _would_differ(table, c, role, loans, readers[role])]
        if not found:
            continue
        best = quoted(min(found, key=lambda column: mentions(column, _NOT_TODAYS)))
        chosen = quoted(roles[role]) if role in loans else None
        now = f"The loans' {role} is read from {chosen}" if chosen else f"The loans have no {role}"
        table.warn(
            "rival-column",
            f"{now}, but {quoted_list(found)} could give it. To use that, give "
            f"columns={{{role!r}: {best}}}; if not, columns={{{role!r}: {chosen}}}.",
        )


def _would_differ(
    table: Table, column: str, role: str, loans: pd.DataFrame, reader: Reader
) -> bool:
    if role == "exposure" and names.states_share(column):
        return False
    try:
        values = np.asarray(reader(replace(table, notes=[]), column))
    except DataError:  # Then the advice would fail too.
        return (
            role not in loans and role in ("stage", "bucket") and not keys.is_dated(table, column)
        )
    if role == "stage" and role in loans and not mentions(column, "stage|stufe|staging"):
        return bool((values > loans[role].to_numpy()).any())
    usual = loans[role].to_numpy() if role in loans else {"stage": 1}.get(role)
    return bool(np.any(values != usual))


def _warn_not_loans(table: Table, roles: Mapping[str, str]) -> None:
    """Warnings that each row is one loan, and each loan one row."""
    unused = [column for column in table.columns if column not in roles.values()]
    settle = "If each row is one loan, give columns={'loan_id': None}."
    for column in [c for c in unused if mentions(c, _COUNT) and advice.is_whole(table, c)][:1]:
        if sampled(table, column).max() > 1 and not {"loan_id", "borrower"} & set(roles):
            table.warn(
                "pooled-rows",
                f"Each row is read as one loan, but {quoted(column)} counts several. A few large "
                "loans have a far higher 99.9% loss than a pool. For pools, give the portfolio as "
                f"{{bucket: exposure}}. {settle}",
            )
    for column in [c for c in unused if mentions(c, _LOAN) and "loan_id" not in roles][:1]:
        if repeat := first_repeat(table.cells(column).codes):
            table.warn(
                "repeated-rows",
                f"{table.where(repeat[1])} repeats the {quoted(column)} of {table.row(repeat[0])}, "
                f"and both are added up. Keep one row for each loan. {settle}",
            )
    if nested := _nested(table, [roles["exposure"], *unused]):
        table.warn(
            "totals",
            f"{table.where(nested[0])} is the sum of the rows below it, and so are "
            f"{counted(len(nested) - 1, 'other row')}. All are added up: remove the sums. {settle}",
        )


def _nested(table: Table, columns: list[str]) -> list[int]:
    """Two or more rows that add up the next few, in the first column and in another."""
    if len(table.frame) > _MOST_SUMMED:
        return []
    figures = [v for c in columns if len(v := sampled(table, c)) == len(table.frame) and np.ptp(v)]
    found = set()
    for size in range(2, min(7, len(table.frame)) if len(figures) > 1 else 0):
        runs = np.lib.stride_tricks.sliding_window_view(np.array(figures), size + 1, axis=1)
        adds_up = np.isclose(runs[..., 0], runs[..., 1:].sum(axis=-1), 1e-9) & (runs[..., 0] > 1)
        found |= set(np.flatnonzero(adds_up[0] & adds_up[1:].any(axis=0)).tolist())
    return sorted(found) if len(found) > 1 else []


def _warn_lgd_as_amount(table: Table, column: str, exposure: np.ndarray) -> None:
    """A warning if the heading states an amount, or the values follow the exposures."""
    unit = stated.unit(table, column)
    values = numbers(replace(table.rows(slice(1000)), notes=[]), column)
    exposure = exposure[:1000]
    follows = len(values) > 2 and values.max() > 1 and (values <= exposure).all() and np.ptp(values)
    follows = follows and np.ptp(exposure) and np.corrcoef(values, exposure)[0, 1] > 0.9
    if not unit.share and (unit.is_amount or unit.multiple or unit.letter or follows):
        table.warn(
            "units",
            f"{quoted(column)} is read as a share of the exposure, but looks like an amount. "
            "Divide it by the exposure. If it is a share, end its name with '(%)' or '(fraction)'.",
        )


def _warn_borrowers(table: Table, column: str) -> None:
    """Warnings that a name stands for many borrowers, or that a borrower has two names."""
    cells = table.cells(column)
    rows = np.bincount(cells.codes) * ~cells.texts.str.lower().isin(PLACEHOLDERS).to_numpy()
    settle = f"columns={{'borrower': {quoted(column)}}}"
    if rows.max() >= max(5, min(0.2 * len(cells.codes), max(20, 0.05 * len(cells.codes)))):
        table.warn(
            "borrowers",
            f"{quoted(cells.texts[rows.argmax()])} under {quoted(column)} is read as one borrower, "
            f"with {rows.max():,} of the {len(cells.codes):,} loans. If it stands for many, give "
            f"columns={{'borrower': None}}; if not, {settle}.",
        )
    loose = cells.texts.str.lower().str.replace(r"[., ]+", "", regex=True)
    codes = pd.factorize(loose)[0]
    if (repeat := first_repeat(codes)) and cells.texts[codes == codes[repeat[0]]].nunique() > 1:
        table.warn(
            "borrowers",
            f"{quoted_list(cells.texts[codes == codes[repeat[0]]].unique())} under "
            f"{quoted(column)} are read as different borrowers. Spell one borrower in one way, or "
            f"give {settle}.",
        )


def is_currency(table: Table, column: str) -> bool:
    """Whether a column is named for currencies, or holds their codes."""
    if names.optional_ranks([column], "currency"):
        return True
    texts = table.rows(slice(1000)).cells(column).texts
    are_codes = texts.str.fullmatch("[A-Z]{3}").all()
    return bool(are_codes) and any(headings.currency_in(text) == text for text in texts)


def warn_currencies(table: Table, roles: dict[str, str], options: Options) -> None:
    """Exposures are added up, so they must be in one currency."""
    exposure = roles["exposure"]
    if options.columns.get("currency", "") is None:
        return
    found = {headings.currency_in(text) for text in table.formats(exposure)} - {""}
    place = "their number formats show"
    free = [column for column in table.columns if column not in roles.values()]
    columns = (
        [roles["currency"]] if "currency" in roles else [c for c in free if is_currency(table, c)]
    )
    if columns and len(found) < 2 and stated.unit(table, exposure).money in ("", "amount"):
        found = set(table.cells(columns[0]).texts.str.upper()) - {""}
        place = f"{quoted(columns[0])} holds"
    if len(found) > 1:
        text = (
            f"The amounts under {quoted(exposure)} are added up as they stand, but {place} several "
            f"currencies: {quoted_list(sorted(found))}. Convert them to one; if they are in one "
            "already, give columns={'currency': None}."
        )
        table.warn("currencies", text)


def warn_defaulted(table: Table, loans: pd.DataFrame) -> None:
    """A grade such as D holds loans in default, unless their own PD or stage already says so."""
    if "bucket" not in loans or "pd" in loans or "stage" in loans:
        return
    labels = list(loans["bucket"].unique())
    for label in [label for label in labels if grades.is_defaulted(label, labels)][:1]:
        text = (
            f"The loans of grade {quoted(label)} are read as live, but seem to be in default "
            "already. If they are, remove them."
        )
        table.warn("defaulted-grade", text)
