"""The names by which a user may call a fit's buckets, one by one or by sector."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from creditbayes.inference.result import FittedModel


def aliases(fit: FittedModel) -> dict[str, str]:
    """A combined fit's buckets under shorter and longer names, where those are unambiguous."""
    pairs = [(name, bucket) for name, own in fit.portfolios.items() for bucket in own.buckets]
    spellings = [
        (spelling, label)
        for (name, bucket), label in zip(pairs, fit.buckets, strict=False)
        for spelling in {name, bucket, f"{name} / {bucket}", f"{name} / {name}"}
    ]
    counts = Counter(spelling for spelling, _ in spellings)
    found = {spelling: label for spelling, label in spellings if counts[spelling] == 1}
    return {} if fit.repriced else found | {label: label for _, label in spellings}


def labels_in_bank(fit: FittedModel, loans: pd.DataFrame) -> pd.Series:
    """Each loan's bucket in a combined fit, from its `sector`, its `bucket` or both."""
    known = aliases(fit)
    keys = loans[[name for name in ("sector", "bucket") if name in loans]]
    codes = keys.groupby(list(keys), sort=False).ngroup().to_numpy()

    def label(*names: str) -> str:
        whole = " / ".join(names)
        if whole in known or (names[-1] in fit.buckets and " / " in names[-1]):
            return known.get(whole, names[-1])
        if names[0] not in fit.portfolios:  # The sector is something else, such as an industry.
            return known.get(names[-1], names[-1])
        return whole

    labels = [label(*names) for names in keys.drop_duplicates().itertuples(index=False)]
    return pd.Series(pd.Series(labels).array.take(codes), loans.index)


def by_bucket(values: Mapping[Any, Any], fit: FittedModel) -> dict[str, Any]:
    """A mapping by bucket or sector, as one by bucket. A bucket's own value comes first.

    A key that is neither stays, for the caller to refuse.
    """
    given = {str(key): value for key, value in values.items()}
    if fit.repriced:
        return given
    known = aliases(fit)
    sectors = fit.model.sectors_of(fit.data) or []
    is_sector = set(sectors) - set(fit.buckets)
    pairs = zip(fit.buckets, sectors, strict=False)
    of_sectors = {
        bucket: given[sector] for bucket, sector in pairs if sector in is_sector & set(given)
    }
    return of_sectors | {known.get(k, k): v for k, v in given.items() if k not in is_sector}
