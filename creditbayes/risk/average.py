"""The requests behind a figure: one, or an average over models."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.diagnostics.sensitivity import EXPECTED, LONG_RUN, NEXT, PD, prior_notes
from creditbayes.errors import DataError
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.notes import WARNINGS, Note, with_code
from creditbayes.numerics.weights import Weights, checked_weights
from creditbayes.risk.request import Request

_SMALL_GAP = 4  # In elpd. A gap below it says little, whatever its standard error.

type FitSource = xr.DataTree | Mapping[str, xr.DataTree]


@dataclass(frozen=True)
class Average:
    """A request for each fit, with `shares` that sum to 1, and any note on those.

    `overlooked` has the models that predict as well as the best, with under half an equal share.
    """

    names: list[str]
    requests: list[Request]
    shares: list[float]
    notes: list[str]
    overlooked: Mapping[str, Request] = field(default_factory=dict)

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
        """From the arguments of a public function. The default weights are LOO's, by stacking."""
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
        notes = [averaged_over(by_name)]
        overlooked = {}
        if isinstance(weights, pd.DataFrame) and {"elpd_diff", "dse"} <= set(weights):
            notes.append(
                f"The weights come from {weights.attrs.get('method', 'stacking')}, and count as "
                "exact. The Monte Carlo error leaves out how they change with the seed."
            )
            is_tied = weights["elpd_diff"].abs() <= np.maximum(weights["dse"], _SMALL_GAP)
            for name in (k for k in fits if is_tied.get(k) and by_name[k] < 0.5 / len(fits)):
                with suppress(DataError):  # It need not suit the request.
                    overlooked[name] = request_of(unpack_bank(fits[name]))
        return cls(used, requests, [by_name[name] for name in used], notes, overlooked)

    @property
    def banks(self) -> list[Bank]:
        """The fits as they were given."""
        return [request.book.origin for request in self.requests]

    def figures(self, *, of_tail: bool) -> list[str]:
        """Those whose priors stand for the request's 99.9% loss, or else for its expected loss."""
        near, far = (NEXT, LONG_RUN) if of_tail else (EXPECTED, PD)
        wanted = self.requests[0].projection
        if wanted.is_long_run:
            return [far]
        return [near] if wanted.timeline.horizon <= wanted.bank.calendar.per_year else [near, far]

    def gathered(self, notes: Iterable[Iterable[str]], figures: list[str]) -> list[str]:
        """Each fit's `notes` as one list, with what other priors would do to these figures."""
        by_name = {
            name: [*own, *prior_notes(bank, figures)]
            for name, bank, own in zip(self.names, self.banks, notes, strict=True)
        }
        found = [*self.notes]
        for (name, own), bank in zip(by_name.items(), self.banks, strict=True):
            of_fit = {*bank.notes, *with_code(own, "prior-matters", *WARNINGS)}
            for note in own:
                is_own = note in of_fit and not all(note in other for other in by_name.values())
                found.append(Note.of(note).followed_by(f"(Under {name}.)") if is_own else note)
        return list(dict.fromkeys(found))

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
