"""The fits behind a figure: one, or an average over models."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
import xarray as xr

from creditbayes.diagnostics.sensitivity import prior_doubts
from creditbayes.errors import DataError, NoteKind, kind_of, reworded, warn
from creditbayes.inference.result import FittedModel, unpack
from creditbayes.numerics.weights import Weights, checked_weights
from creditbayes.projection.paths import Projection
from creditbayes.risk.book.book import Book

type FitSource = xr.DataTree | Mapping[str, xr.DataTree]


@dataclass(frozen=True)
class Average:
    """Fits with `shares` that sum to 1, and a note on those if the user gave several."""

    names: list[str]
    fits: list[FittedModel]
    shares: list[float]
    notes: list[str]

    @classmethod
    def of_one(cls, fit: FittedModel) -> Self:
        return cls([fit.model.name], [fit], [1.0], [])

    @classmethod
    def of(cls, fits: FitSource, weights: Weights, seed: int, *, or_prior: bool = False) -> Self:
        """From the arguments of a public function. The default weights are those of LOO."""
        if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping):
            if weights is not None:
                raise DataError(
                    "Model weights are for an average over models. Pass the fits as {name: fit}."
                )
            return cls.of_one(unpack(fits, or_prior=or_prior))
        if weights is None:
            from creditbayes.diagnostics.comparison import compare  # Slow to import.

            weights = compare(cast(Mapping[str, xr.DataTree], fits), seed=seed)
        given = checked_weights(weights, list(fits), "model")
        shares = np.where(given < 1e-6 * given.sum(), 0, given)
        by_name = dict(zip(fits, (shares / shares.sum()).tolist(), strict=True))
        used = [name for name, share in by_name.items() if share > 0]
        parts = [unpack(fits[name]) for name in used]
        return cls(used, parts, [by_name[name] for name in used], [averaged_over(by_name)])

    def check_alike(self, projections: Iterable[Projection], books: Iterable[Book] = ()) -> None:
        """Refuse fits whose figures are not for the same thing."""
        kinds = {
            (str(p.periods), p.cumulative, str(p.fit.buckets), p.fit.calendar.is_stock)
            for p in projections
        }
        if len(kinds) > 1 or len({book.severity.is_assumed for book in books}) > 1:
            raise DataError(
                "The fits forecast different periods, buckets or LGDs, so cannot be averaged."
            )

    def gathered(self, notes: Iterable[Iterable[str]], wanted: Projection | None) -> list[str]:
        """Each fit's `notes` as one list, with any doubt that its priors decide such figures."""
        by_name = {
            name: [*own, *prior_doubts(fit, wanted)]
            for name, fit, own in zip(self.names, self.fits, notes, strict=True)
        }
        merged = [*self.notes]
        for (name, own), fit in zip(by_name.items(), self.fits, strict=True):
            for note in own:
                is_grave = kind_of(note) is NoteKind.DOUBT or note in fit.notes
                is_own = is_grave and not all(note in other for other in by_name.values())
                merged.append(reworded(note, f"{note} (Under {name}.)") if is_own else note)
        return list(dict.fromkeys(merged))

    def warn(self, notes: Iterable[str]) -> None:
        """Raise the warnings that go with a result."""
        for fit in self.fits:
            fit.warn_unless_converged()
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
