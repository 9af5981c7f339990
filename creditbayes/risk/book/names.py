"""The names by which a user may call a fit's buckets, one by one or by sector."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data.wording import counted, listed, quoted
from creditbayes.inference.bank import Bank
from creditbayes.notes import warning


def aliases(bank: Bank) -> dict[str, str]:
    """A combined fit's buckets under shorter and longer names, where those are unambiguous."""
    if not bank.is_combined:
        return {}
    pairs = [(name, bucket) for name, own in bank.portfolios.items() for bucket in own.buckets]
    spellings = [
        (spelling, label)
        for (name, bucket), label in zip(pairs, bank.buckets, strict=True)
        for spelling in {name, bucket, f"{name} / {bucket}", f"{name} / {name}"}
    ]
    counts = Counter(spelling for spelling, _ in spellings)
    found = {spelling: label for spelling, label in spellings if counts[spelling] == 1}
    return found | {label: label for label in bank.buckets}


def labels_in_bank(bank: Bank, loans: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """Each loan's bucket in a combined fit, from its `sector`, its `bucket` or both.

    A warning names the loans whose grade alone has decided their portfolio.
    """
    known = aliases(bank)
    keys = loans[[name for name in ("sector", "bucket") if name in loans]]
    codes = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    labels = []
    strays = []
    for code, names in enumerate(keys.drop_duplicates().itertuples(index=False)):
        whole, last = " / ".join(names), names[-1]
        is_whole = last in known and " / " in last
        if whole in known or (names[0] in bank.portfolios and not is_whole):
            labels.append(known.get(whole, whole))
            continue
        labels.append(known.get(last, last))  # The sector is something else, such as an industry.
        is_alike = _stem(names[0]) == _stem(labels[-1].partition(" / ")[0])
        if last in known and not (is_whole or last in bank.portfolios or is_alike):
            rows = np.flatnonzero(codes == code)
            strays.append(
                f"{counted(len(rows), 'loan')} of {quoted(names[0])} to {known[last]} "
                f"(first, loan {loans.index[rows[0]]})"
            )
    text = (
        f"Some loans have a sector that the bank lacks, so their grades alone place them: "
        f"{listed(strays)}. If that is right, give their portfolio as their sector. If not, add a "
        "fit for them."
    )
    found = pd.Series(pd.Series(labels).array.take(codes), loans.index)
    return found, [warning("unknown-sector", text)] if strays else []


def _stem(name: str) -> str:
    return name.casefold().removesuffix("s")


def by_name(
    values: Mapping[Any, Any], bank: Bank, names: list[str], sectors: list[str] | None
) -> dict[str, Any]:
    """A mapping by bucket or sector, as one by the buckets' `names`. A bucket's own comes first.

    A key that is neither stays, for the caller to refuse.
    """
    given = {str(key): value for key, value in values.items()}
    known = aliases(bank) | {name: name for name in names}
    is_sector = set(sectors or []) - set(names)
    pairs = zip(names, sectors or [], strict=False)
    of_sectors = {name: given[sector] for name, sector in pairs if sector in is_sector & set(given)}
    return of_sectors | {known.get(k, k): v for k, v in given.items() if k not in is_sector}
