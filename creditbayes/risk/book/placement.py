"""Where each loan is among a bank's buckets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.inference.bank import Bank
from creditbayes.inference.result import FittedModel
from creditbayes.risk.book.names import labels_in_bank


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Positions among the buckets of `bank`, which is the one to forecast with.

    That is the fit as it was given, the `origin`, unless loans have `own_pds`. Then its buckets are
    classes of nearly equal PD. Each takes all else from the origin's bucket at `template`.
    """

    origin: Bank
    bank: Bank
    bucket: np.ndarray
    template: np.ndarray
    names: list[str]
    """What each of the origin's buckets is reported as."""
    notes: tuple[str, ...] = ()
    own_pds: np.ndarray | None = None
    class_pds: np.ndarray | None = None
    ungraded: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    """By a label that the fit lacks: its loans in default, and the buckets that could stand in."""

    @classmethod
    def plain(cls, bank: Bank, bucket: np.ndarray, *notes: str) -> "Placement":
        """In the fit's own buckets."""
        template = np.arange(len(bank.buckets))
        return Placement(
            origin=bank,
            bank=bank,
            bucket=bucket,
            template=template,
            names=bank.buckets,
            notes=notes,
        )

    @property
    def grade(self) -> np.ndarray:
        """Each position's bucket in the origin."""
        return self.template[self.bucket]

    @property
    def rows(self) -> list[str]:
        """What each bucket is reported as."""
        return [self.names[b] for b in self.template]

    @property
    def row_labels(self) -> list[str]:
        """Each of the `names` once."""
        return list(dict.fromkeys(self.names))

    @property
    def origin_sectors(self) -> list[str] | None:
        """Those of the origin's buckets, unless all its sectors are reported as one."""
        is_blurred = len(self.row_labels) == 1 < len(self.names)
        return None if is_blurred else self.origin.sectors

    def portfolios(self) -> Iterator[tuple[str, FittedModel, np.ndarray, np.ndarray]]:
        """Each that has positions: its name and fit, a mask of those, and their buckets in it."""
        for name, fit in self.origin.portfolios.items():
            grade = self.grade - self.origin.columns[name].start
            if (is_own := (grade >= 0) & (grade < len(fit.buckets))).any():
                yield name, fit, is_own, grade[is_own]

    def check_stand_ins(self, lgds: np.ndarray) -> None:
        """Refuse a loan in default whose LGD depends on its stand-in among the origin's buckets."""
        for label, (_, buckets) in self.ungraded.items():
            if np.ptp(lgds[buckets]):
                raise DataError(
                    f"A loan in stage 3 has the bucket {label!r}, which the fit does not know, and "
                    f"the LGD differs between {listed(self.names[b] for b in buckets)}. Give it "
                    "one of those, its portfolio as its sector, or its own LGD in a column 'lgd'."
                )


def by_grade(bank: Bank, loans: pd.DataFrame, is_defaulted: np.ndarray) -> Placement:
    """The loans in the fit's buckets. One that `is_defaulted` needs no PD, so any grade will do."""
    labels, notes = _labels(bank, loans)
    remedy = " Or leave the buckets out, to use the loans' own PDs." if "pd" in loans else ""
    is_ungraded = is_defaulted & ~labels.isin(bank.buckets).to_numpy()
    bucket = np.zeros(len(loans), int)
    graded = labels[~is_ungraded]
    bucket[~is_ungraded] = positions_in(bank.buckets, graded, graded.index, remedy)
    rows = np.flatnonzero(is_ungraded)
    ungraded = {}
    for label, own in pd.Series(rows).groupby(labels.iloc[rows].to_numpy()):
        in_sector = np.array(bank.sectors or []) == str(label).rpartition(" / ")[0]
        buckets = np.flatnonzero(in_sector) if in_sector.any() else np.arange(len(bank.buckets))
        bucket[own] = buckets[np.argmax(np.isin(buckets, bucket[~is_ungraded]))]
        ungraded[str(label)] = own.to_numpy(), buckets
    return replace(Placement.plain(bank, bucket, *notes), ungraded=ungraded)


def rating_scales(bank: Bank) -> list[dict[str, int]]:
    """The buckets as {grade: position}: a scale for each portfolio, or for each of its sectors."""
    scales: dict[tuple[str, str], dict[str, int]] = {}
    for name, fit in bank.portfolios.items():
        has_sectors = "grade" in fit.data.coords
        sectors = fit.data["sector"].values if has_sectors else [""] * len(fit.buckets)
        grades = fit.data["grade"].values if has_sectors else fit.buckets
        for b, (sector, grade) in enumerate(zip(sectors, grades, strict=True)):
            scales.setdefault((name, sector), {})[str(grade)] = bank.columns[name].start + b
    return list(scales.values())


def positions_in(
    buckets: list[str], labels: pd.Series, loans: pd.Index | None = None, remedy: str = ""
) -> np.ndarray:
    """Each label's place among the buckets."""
    codes, names = pd.factorize(labels)
    bucket = pd.Index(buckets).get_indexer(pd.Index(names))[codes]
    if (bucket < 0).any():
        at = int(np.argmin(bucket))
        raise DataError(
            f"{'The portfolio' if loans is None else f'Loan {loans[at]}'} has the bucket "
            f"{labels.iloc[at]!r}, which the fit does not know. Use one of: {', '.join(buckets)}."
            f"{remedy}"
        )
    return bucket


def _labels(bank: Bank, loans: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    buckets = bank.buckets
    if bank.is_combined and {"bucket", "sector"} & set(loans):
        return labels_in_bank(bank, loans)
    if "bucket" in loans:
        labels = loans["bucket"]
        if "sector" in loans and bank.sectors:
            is_whole = labels.isin(buckets) | (
                ~loans["sector"].isin(bank.sectors) & ("grade" not in bank.data.coords)
            )
            labels = labels.where(is_whole, loans["sector"] + " / " + labels)
        return labels, []
    if len(buckets) == 1:
        return pd.Series(buckets[0], index=loans.index), []
    if "sector" in loans and loans["sector"].isin(buckets).any():
        return loans["sector"], []
    check_readable(loans, "pd")
    raise DataError(f"The loans need a column 'bucket', with one of: {', '.join(buckets)}.")


def check_readable(loans: pd.DataFrame, *names: str) -> None:
    """Refuse loans whose column of one of these names was left out because it could not be read."""
    for name in names:
        if reason := loans.attrs.get("unreadable", {}).get(name):
            raise DataError(reason)
