"""`Bank`: the portfolios behind a figure, and the layout of a combined fit."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
import xarray as xr

from creditbayes.data.calendar import Calendar
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.inference.alterations import check_fit, check_groups
from creditbayes.inference.copula import LONG_RUN_ORDER, Copula
from creditbayes.inference.layout import is_prior, stamped
from creditbayes.inference.restoring import AlteredFit, restored
from creditbayes.inference.result import (
    FittedModel,
    by_chain,
    contents,
    failures,
    lasting_notes,
    stamp,
    unpack,
)
from creditbayes.models.draws import draw_count, take
from creditbayes.models.preparation import bucket_labels, sector_labels
from creditbayes.notes import concerning, warn, with_code

_COMBINED = "combined"
_SHORT_YEARS = 20  # About two credit cycles.


@dataclass(frozen=True)
class Bank:
    """Portfolios with their `buckets` end to end. One fit is a bank of one, with no copula.

    `portfolios` has each as it was fitted. `paired` has the fits to forecast with, whose draws
    belong together row by row.
    """

    tree: xr.DataTree
    data: xr.Dataset
    chains: int
    buckets: list[str]
    portfolios: Mapping[str, FittedModel]
    paired: Mapping[str, FittedModel]
    copula: Copula | None = None

    @classmethod
    def of(cls, fit: FittedModel) -> Self:
        only = {fit.model.name: fit}
        return cls(fit.tree, fit.data, fit.chains, fit.buckets, only, only)

    @classmethod
    def tied(
        cls,
        tree: xr.DataTree,
        data: xr.Dataset,
        chains: int,
        portfolios: Mapping[str, FittedModel],
        copula: Copula,
    ) -> Self:
        """Several portfolios. The copula's draws have the `row` of each one's own."""
        rows = copula.draws["row"].T
        counts = [draw_count(own.draws) for own in portfolios.values()]
        is_short = copula.draws[LONG_RUN_ORDER].max() >= rows.shape[1]
        if is_short or (rows.max(axis=1) >= counts).any():
            raise DataError(
                "This combined fit has lost some draws. Combine the thinned fits again."
            )
        paired = {
            name: replace(own, draws=take(own.draws, row))
            for (name, own), row in zip(portfolios.items(), rows, strict=True)
        }
        return cls(tree, data, chains, bucket_labels(data), portfolios, paired, copula)

    def repriced(self, pds: np.ndarray, like: np.ndarray, names: list[str]) -> Self | None:
        """For other buckets, as `Model.repriced` gives them. They go portfolio by portfolio."""
        paired = {}
        for (name, fit), columns in zip(self.paired.items(), self.columns.values(), strict=True):
            own = np.flatnonzero((columns.start <= like) & (like < columns.stop))
            wanted = pds[own] / self.scale_of(fit), like[own] - columns.start
            with fit.needing_data("A loss with covariates"):
                unused = fit.model, fit.draws
                found = fit.model.repriced(fit.draws, fit.data, *wanted) if len(own) else unused
            if found is None:
                return None
            labels = [names[b] for b in own]
            paired[name] = replace(fit, model=found[0], draws=found[1], repriced=labels)
        return replace(self, buckets=names, paired=paired)

    # What it is.

    @property
    def is_combined(self) -> bool:
        return self.copula is not None

    @property
    def _first(self) -> FittedModel:
        return next(iter(self.portfolios.values()))

    @property
    def name(self) -> str:
        """That of its model."""
        return _COMBINED if self.is_combined else self._first.model.name

    @property
    def calendar(self) -> Calendar:
        return Calendar.of(self.data)

    @property
    def sampled(self) -> bool:
        """False if all its parameters were given."""
        return any(fit.sampled for fit in self.portfolios.values())

    @property
    def has_few_draws(self) -> bool:
        return any(fit.has_few_draws for fit in self.portfolios.values())

    @property
    def has_lgd(self) -> bool:
        """Whether every model forecasts its own."""
        return all(fit.model.has_lgd for fit in self.portfolios.values())

    def __str__(self) -> str:
        models = self.named({name: [str(fit.model)] for name, fit in self.portfolios.items()})
        heading = [f"Portfolios combined by a {self.copula}."] if self.copula else []
        return "\n".join([*heading, *models])

    # Its notes.

    def named(self, notes: Mapping[str, Iterable[str]]) -> list[str]:
        """The portfolios' notes as one list, each with its name if there are several."""
        return [
            concerning(name, note) if self.is_combined else note
            for name, own in notes.items()
            for note in own
        ]

    @cached_property
    def problems(self) -> list[str]:
        """What the convergence check finds in the draws at hand."""
        if all(fit.is_judged for fit in self.portfolios.values()):
            return self.tree.attrs.get("problems", "").splitlines()
        return self.named({name: fit.problems for name, fit in self.portfolios.items()})

    @property
    def notes(self) -> list[str]:
        """What goes with every figure. `combine` has stored the portfolios' own with its data."""
        if not self.is_combined:
            return self._first.notes
        failed = [name for name, fit in self.portfolios.items() if fit.problems]
        return [*lasting_notes(self.data), *failures(self.problems, failed[1:])]

    @property
    def on_short_history(self) -> list[str]:
        """What to know of a figure through the cycle that was estimated from few years."""
        spans = []
        for name, fit in self.portfolios.items():
            if fit.sampled and not is_prior(fit.tree) and fit.years < _SHORT_YEARS:
                span = f"{fit.years:.3g} year{'' if fit.years == 1 else 's'}"
                span += f" of {name}" if self.is_combined else ""
                span += " in its youngest sector" if "sector" in fit.data.coords else ""
                spans.append(span)
        if not spans:
            return []
        return [
            f"The figure through the cycle rests on {listed(spans)}. So short a history may miss "
            "whole eras of higher defaults. Fitted to ten years of a country's non-performing "
            "loans, the default model's 99.9% VaR was exceeded in 2% of the other years. Basel's "
            "formula did no better."
        ]

    def warn_unless_converged(self) -> None:
        warn(with_code(self.notes, "not-converged"))

    # Its buckets.

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Each portfolio's place among them."""
        edges = accumulate((len(fit.buckets) for fit in self.paired.values()), initial=0)
        return {name: slice(*ends) for name, ends in zip(self.paired, pairwise(edges), strict=True)}

    def scale_of(self, portfolio: FittedModel) -> float:
        """What puts a portfolio's rates on the bank's basis."""
        return portfolio.calendar.rate_scale / self.calendar.rate_scale

    def side_by_side(self, values: Iterable[Any]) -> Any:
        """Each portfolio's values, with buckets on a last axis that may broadcast.

        It is None if a portfolio has buckets and no values.
        """
        sizes = (len(fit.buckets) for fit in self.paired.values())
        parts = [(value, size) for value, size in zip(values, sizes, strict=True) if size]
        if any(value is None for value, _ in parts):
            return None
        if len(parts) == 1:
            return parts[0][0]
        shape = np.broadcast_shapes(*(np.shape(value)[:-1] for value, _ in parts))
        return np.concatenate([np.broadcast_to(v, (*shape, size)) for v, size in parts], axis=-1)

    @cached_property
    def scales(self) -> np.ndarray:
        """Each bucket's `scale_of`."""
        return np.atleast_1d(self.side_by_side(map(self.scale_of, self.paired.values())))

    @property
    def long_run_pd(self) -> np.ndarray | None:
        """By draw and bucket, for one period; None if a model has none."""
        pds = self.side_by_side(fit.long_run_pd for fit in self.paired.values())
        return None if pds is None else pds * self.scales * np.ones(len(self.buckets))

    @property
    def yearly_pd(self) -> np.ndarray | None:
        """The same for one year."""
        self.calendar.check_year()
        pds = self.long_run_pd
        return None if pds is None else self.calendar.to_one_year(pds)

    @property
    def asset_correlation(self) -> np.ndarray | None:
        """By draw and bucket, or in one column for all; None if a model has none."""
        return self.side_by_side(fit.asset_correlation for fit in self.paired.values())

    @property
    def sectors(self) -> list[str] | None:
        """The sector of each of the data's buckets. Those of a combined fit are its portfolios."""
        if self.is_combined:
            return sector_labels(self.data)
        return self._first.model.sectors_of(self.data)

    @property
    def sector_correlation(self) -> tuple[list[str], np.ndarray] | None:
        """The sectors, and their correlations by draw; None if one factor serves all."""
        if self.copula:
            return list(self.portfolios), self.copula.draws["correlation"]
        model = self._first.model
        draws = model.sector_correlation(self._first.draws)
        return None if draws is None else (model.coords(self.data)["sector"], draws)


def unpack_bank(fit: Any, *, or_prior: bool = False) -> Bank:
    """The portfolios of any fit."""
    check_fit(fit, or_prior=or_prior)
    if "portfolios" not in fit.attrs:
        return Bank.of(unpack(fit, or_prior=or_prior))
    found = restored(fit)
    if found.cut or found.lost:
        raise AlteredFit("This combined fit has been cut. Combine the portfolios that you want.")
    options = json.loads(fit.attrs["portfolios"])
    groups = {name: portfolio_group(k) for k, name in enumerate(options["names"])}
    check_groups(fit, set(groups.values()))
    portfolios = {name: unpack(found.tree[group]) for name, group in groups.items()}
    data, draws, chains = contents(found.tree)
    copula = Copula(draws, options["signs"], options["tail_df"])
    return Bank.tied(found.tree, data, chains, portfolios, copula)


def assemble_bank(
    fits: Mapping[str, FittedModel], data: xr.Dataset, copula: Copula, seed: int
) -> xr.DataTree:
    """A combined fit: each portfolio's own, whole, beside the draws that tie them together."""
    dims = ("portfolio", "other_portfolio")
    variables = {name: (dims[: v.ndim - 1], v) for name, v in copula.draws.items()}
    leader = max(fits.values(), key=lambda fit: draw_count(fit.draws))
    chains = leader.chains if draw_count(leader.draws) == draw_count(copula.draws) else 1
    posterior = by_chain(variables, chains, {dim: list(fits) for dim in dims})
    own = {portfolio_group(k): fit.tree.copy() for k, fit in enumerate(fits.values())}
    tree = xr.DataTree.from_dict({"posterior": posterior, "constant_data": data, **own})
    options = {"names": list(fits), "signs": copula.signs, "tail_df": copula.tail_df}
    tree.attrs = stamp() | {
        "model": json.dumps({"name": _COMBINED, "options": {}}),
        "scores": "",
        "problems": "\n".join(f"{k}: {text}" for k, fit in fits.items() for text in fit.problems),
        "portfolios": json.dumps(options),
        "seed": seed,
    }
    return stamped(tree)


def portfolio_group(position: int) -> str:
    """Where a combined fit keeps a portfolio's own. A user's name might not do as a group's."""
    return f"portfolio_{position + 1}"
