"""The requests behind a figure: one, or an average over models."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
import xarray as xr

from creditbayes.diagnostics.sensitivity import prior_doubts
from creditbayes.errors import DataError, NoteKind, kind_of, reworded, warn
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.numerics.weights import Weights, checked_weights
from creditbayes.projection.paths import Projection
from creditbayes.risk.request import Request

type FitSource = xr.DataTree | Mapping[str, xr.DataTree]


@dataclass(frozen=True)
class Average:
    """A request for each fit, with `shares` that sum to 1, and any note on those."""

    names: list[str]
    requests: list[Request]
    shares: list[float]
    notes: list[str]

    def __post_init__(self) -> None:
        kinds = {
            (
                each.timeline.dates
                if each.timeline.has_reporting_date
                else str(each.timeline.counted),
                str((each.timeline.cumulative, each.book.names)),
                each.timeline.calendar.is_stock,
                each.book.severity.is_assumed,
            )
            for each in self.requests
        }
        if len(kinds) > 1:
            raise DataError(
                "The fits forecast different periods, buckets or LGDs, so cannot be averaged."
            )

    @classmethod
    def of_one(cls, request: Request) -> Self:
        return cls([request.book.origin.name], [request], [1.0], [])

    @classmethod
    def of(
        cls,
        fits: FitSource,
        weights: Weights,
        seed: int,
        request_of: Callable[[Bank], Request],
        *,
        or_prior: bool = False,
    ) -> Self:
        """From the arguments of a public function. The default weights are those of LOO."""
        if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping):
            if weights is not None:
                raise DataError(
                    "Model weights are for an average over models. Pass the fits as {name: fit}."
                )
            return cls.of_one(request_of(unpack_bank(fits, or_prior=or_prior)))
        if weights is None and len(fits) == 1:
            return cls.of_one(request_of(unpack_bank(*fits.values(), or_prior=or_prior)))
        if weights is None:
            from creditbayes.diagnostics.comparison import compare  # Slow to import.

            try:
                weights = compare(cast(Mapping[str, xr.DataTree], fits), seed=seed)
            except DataError as error:
                raise DataError(
                    f"{error} An average needs no comparison if you give weights."
                ) from None
        given = checked_weights(weights, list(fits), "model")
        shares = np.where(given < 1e-6 * given.sum(), 0, given)
        by_name = dict(zip(fits, (shares / shares.sum()).tolist(), strict=True))
        used = [name for name, share in by_name.items() if share > 0]
        requests = [request_of(unpack_bank(fits[name])) for name in used]
        return cls(used, requests, [by_name[name] for name in used], [averaged_over(by_name)])

    @property
    def banks(self) -> list[Bank]:
        """The fits as they were given."""
        return [request.book.origin for request in self.requests]

    def gathered(self, notes: Iterable[Iterable[str]], wanted: Projection | None) -> list[str]:
        """Each fit's `notes` as one list, with any doubt that its priors decide such figures."""
        by_name = {
            name: [*own, *prior_doubts(bank, wanted)]
            for name, bank, own in zip(self.names, self.banks, notes, strict=True)
        }
        merged = [*self.notes]
        for (name, own), bank in zip(by_name.items(), self.banks, strict=True):
            of_fit = bank.notes
            for note in own:
                is_grave = kind_of(note) is NoteKind.DOUBT or note in of_fit
                is_own = is_grave and not all(note in other for other in by_name.values())
                merged.append(reworded(note, f"{note} (Under {name}.)") if is_own else note)
        return list(dict.fromkeys(merged))

    def warn(self, notes: Iterable[str]) -> None:
        """Raise the warnings that go with a result."""
        for bank in self.banks:
            bank.warn_unless_converged()
        warn(notes)

    def quantiles(self, by_fit: Sequence[np.ndarray], levels: Sequence[float]) -> np.ndarray:
        """Those of all the fits' draws together, which lie along the first axis."""
        if len(by_fit) == 1:
            return np.quantile(by_fit[0], levels, axis=0)
        weights = np.concatenate(
            [np.full(len(v), share / len(v)) for v, share in zip(by_fit, self.shares, strict=True)]
        )
        values = np.concatenate(by_fit)
        return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")

    def mean(self, by_fit: Iterable[np.ndarray]) -> np.ndarray:
        """The weighted mean of one array for each fit."""
        return np.average(list(by_fit), axis=0, weights=self.shares)


def averaged_over(shares: Mapping[Any, float]) -> str:
    """A note on the weights."""
    listed = ", ".join(f"{name} ({share:.0%})" for name, share in shares.items())
    return f"The figures are averaged over {listed}."
