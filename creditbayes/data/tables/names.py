"""Which column is which: the common names for ours, in any case and punctuation."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from creditbayes.data.options import Columns
from creditbayes.data.tables.table import Table
from creditbayes.data.wording import quoted, quoted_list
from creditbayes.errors import DataError

# For each of our names, groups of synonyms. An earlier group wins over a later one; two columns
# in the same group are ambiguous.
_SYNONYMS = {
    "period": (
        "period",
        "date observationdate reportingdate reportdate asofdate asof snapshotdate snapshot "
        "cohortdate periodend timeperiod yearquarter yearqtr yearmonth yyyymm datum",
        "month monthend",
        "quarter qtr quarterend",
        "half halfyear semester",
        "year yr fiscalyear fy cohortyear observationyear calendaryear jahr année rok año",
        "time cohort",
    ),
    "bucket": (
        "bucket",
        "rating grade ratinggrade ratingclass riskgrade riskclass creditrating internalrating "
        "ratingcategory ratingbucket riskbucket riskrating",
        "pool class segment band scoreband category",
    ),
    "obligors": (
        "obligors",
        "obligor issuers borrowers firms companies counterparties accounts loans customers "
        "cohortsize atrisk n",
        "count total size observations",
    ),
    "defaults": (
        "defaults",
        "default defaulted defaulters defaultedobligors defaultedloans defaultedissuers "
        "newdefaults defaultflag defaultindicator isdefault indefault ndef d",
        "bad bads badflag",
    ),
    "default_rate": (
        "defaultrate",
        "defaultrates odf odr dr observeddefaultrate observeddefaultfrequency defaultfrequency "
        "annualdefaultrate",
        "delinquencyrate delinquency",
    ),
    "lgd": ("lgd", "lossgivendefault meanlgd averagelgd avglgd", "severity lossseverity"),
    "house_price": ("houseprice", "houseprices housepriceindex hpi"),
    "loan_id": (
        "loanid",
        "loan loanno loannumber loanref facilityid accountid accountnumber contractid exposureid",
        "id",
        "obligorid borrowerid customerid",
    ),
    "exposure": (
        "exposure",
        "ead exposureatdefault exposureamount",
        "balance currentbalance outstanding outstandingbalance",
        "amount loanamount principal notional",
    ),
    "maturity": (
        "maturity",
        "effectivematurity remainingmaturity residualmaturity maturityyears maturitymonths",
    ),
}
_MEANING = {
    synonym: (role, rank)
    for role, groups in _SYNONYMS.items()
    for rank, group in enumerate(groups)
    for synonym in group.split()
}
# Columns that are used only where they fit, so their names do not decide a table's shape.
_PLAIN_SECTORS = "sector industry sectors industries industrysector sectorname industryname"
_OPTIONAL = {
    "sector": (
        "sector",
        _PLAIN_SECTORS,
        "sectorcode industrycode industrygroup nace nacecode naics sic gics branche sektor secteur "
        "bedrijfstak industrie industria",
        "segment segmento businessline businesssegment assetclass exposureclass portfolio",
        "region région región regio country geography",
        "pool",
    ),
    "borrower": (
        "borrower",
        "borrowerid obligorid customerid counterpartyid clientid borrowerno obligorno customerno "
        "customernumber",
        "obligor customer counterparty client issuer debtor kreditnehmer kunde klant emprunteur "
        "cliente",
        "borrowername obligorname customername counterpartyname clientname",
    ),
    "pd": (
        "pd",
        "probabilityofdefault defaultprobability pd1y 1ypd pd12m 12mpd 12monthpd oneyearpd "
        "1yearpd annualpd ausfallwahrscheinlichkeit",
    ),
    "interest_rate": (
        "eir effectiveinterestrate effectiverate effektivzins",
        "interestrate",
        "intrate annualinterestrate coupon couponrate apr zinssatz rentepercentage tauxdintérêt "
        "tipodeinterés",
    ),
    "stage": ("stage", "ifrs9stage ifrsstage eclstage impairmentstage stageifrs9 staging stufe"),
    "amortisation": (
        "amortisation amortization",
        "amortisationtype amortizationtype amortisationprofile amortizationprofile repayment "
        "repaymenttype repaymentprofile repaymentmethod tilgungsart",
    ),
}
_COUNT_OF = re.compile(
    r"(?:numberof|number|numof|num|noof|no|nb|nr|n|total|countof)?(.+?)(?:count)?"
)

PERCENT = re.compile(r"%|(?<![a-z])(?:pct|percent|percentage|per cent)(?![a-z])", re.IGNORECASE)
BASIS_POINTS = re.compile(r"(?<![a-z])(?:bps?|basis points)(?![a-z])", re.IGNORECASE)


def key(name: object) -> str:
    """A name without its case, punctuation and units."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    text = re.sub(r"\(.*?\)|\[.*?\]", "", text)
    return re.sub(r"[\W_]+", "", BASIS_POINTS.sub("", PERCENT.sub("", text)))


def meaning(name: str) -> tuple[str, int] | None:
    """Our name for a column and how remote a synonym it is, or None."""
    found = _MEANING.get(key(name))
    if found is None and (counted := _COUNT_OF.fullmatch(key(name))) and len(counted[1]) > 1:
        role, rank = _MEANING.get(counted[1], ("", 0))
        found = (role, rank + 1) if role in ("obligors", "defaults") else None
    if found and found[0] == "defaults" and (PERCENT.search(name) or BASIS_POINTS.search(name)):
        return "default_rate", 1
    return found


def role_of(name: str) -> str | None:
    return found[0] if (found := meaning(name)) else None


def optional_ranks(columns: Iterable[str], role: str) -> dict[str, int]:
    """The columns that could have an optional role, and how remote a synonym each is."""
    groups = [group.split() for group in _OPTIONAL[role]]
    return {
        column: -1 if column == role else min(ranks)
        for column in columns
        if (ranks := [rank for rank, group in enumerate(groups) if key(column) in group])
        and "lifetime" not in column.lower()
    }


def sector_columns(columns: Iterable[str]) -> list[str]:
    """The columns that could be the sector, the likeliest first."""
    ranks = optional_ranks(columns, "sector")
    return sorted(ranks, key=ranks.__getitem__)


def is_plainly_sector(column: str) -> bool:
    return key(column) in _PLAIN_SECTORS.split()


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
        nearest = [role_of(name), *get_close_matches(name.lower(), ours, n=1, cutoff=0.85)]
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


def _recognise(table: Table, role: str, taken: Collection[str]) -> dict[str, str]:
    ranks = {
        column: -1 if column == role else found[1]
        for column in table.columns
        if column not in taken and (found := meaning(column)) and found[0] == role
    }
    return best_of(table, role, ranks)


def best_of(table: Table, role: str, ranks: dict[str, int]) -> dict[str, str]:
    """The role and its likeliest column, if it has one. A tie is an error."""
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        raise table.error(
            f"Each of the columns {quoted_list(best)} could be {role!r}. "
            f"Choose one, as in columns={{{role!r}: {quoted(best[0])}}}."
        )
    if best and key(best[0]) != key(role):
        table.notes.append(f"The column {quoted(best[0])} is read as {role}.")
    return {role: best[0]} if best else {}
