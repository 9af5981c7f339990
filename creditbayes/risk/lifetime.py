"""`lifetime_pd`: the chance of default in each year ahead, averaged over the paths of the cycle."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from creditbayes.data.transitions import read_transitions
from creditbayes.errors import DataError, check_count, check_seed, note_attrs
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.models import Draws, Paths
from creditbayes.models.base import draw_count, take
from creditbayes.models.preparation import bucket_labels
from creditbayes.risk.book import Book
from creditbayes.risk.grades import rating_scales
from creditbayes.risk.outlook import Outlook
from creditbayes.risk.request import make_outlook
from creditbayes.risk.scenario import ScenarioSource
from creditbayes.risk.severity import moving_lgd
from creditbayes.risk.year import check_basis
from creditbayes.runtime import limits
from creditbayes.runtime.threads import blocks, map_threads

_WORK = 6e7  # In units of `Model.path_cost`.
_PATHS_FOR_ONE_DRAW = 128
_BLOCK_VALUES = 2**20
_NO_MIGRATION = (
    "No transition matrix was given, so loans stay in their grade. That suits pools, but it "
    "understates a good grade's PD over several years, often by more than half."
)


class Curves(NamedTuple):
    """By draw, year and today's bucket: the chance of default, and that times a moving LGD."""

    marginal: np.ndarray
    lost: np.ndarray
    notes: list[str]


def lifetime_pd(
    fit: xr.DataTree,
    years: int,
    transitions: Any = None,
    scenario: ScenarioSource | None = None,
    *,
    seed: int | None = None,
) -> xr.Dataset:
    """Marginal and cumulative PD by year and bucket, from today's state or under a `scenario`.

    `cumulative_pd_low` and `cumulative_pd_high` are its 90% posterior interval. `transitions` is a
    one-year matrix, as a table or a file; without it, loans stay in their grade. The model carries
    on from where a scenario ends. The assumptions are in `.attrs["notes"]`.
    """
    parts = unpack(fit)
    buckets = bucket_labels(parts.data)
    curves = default_curves(parts, len(buckets), years, transitions, scenario, check_seed(seed))
    parts.warn_unless_converged()
    cumulative = curves.marginal.cumsum(axis=1)
    low, high = np.quantile(cumulative, [0.05, 0.95], axis=0)
    values = {
        "marginal_pd": curves.marginal.mean(axis=0),
        "cumulative_pd": cumulative.mean(axis=0),
        "cumulative_pd_low": low,
        "cumulative_pd_high": high,
    }
    return xr.Dataset(
        {name: (("year", "bucket"), table) for name, table in values.items()},
        coords={"year": np.arange(1, years + 1), "bucket": buckets},
        attrs=note_attrs(curves.notes),
    )


def default_curves(
    fit: Unpacked,
    buckets: int,
    years: int,
    transitions: Any,
    scenario: ScenarioSource | None,
    seed: int,
    book: Book | None = None,
) -> Curves:
    """The curves of a fit with this many `buckets`. The LGD moves as the `book` says."""
    if fit.data.attrs["basis"] == "stock":
        raise DataError(
            "These rates are a stock of delinquent loans. The same loans stay in it from one "
            "date to the next, so it gives no lifetime PD. Fit a history of new defaults."
        )
    check_basis(fit)
    per_year = int(fit.data.attrs["periods_per_year"])
    check_count("years", years, 1, limits.HORIZON // per_year)
    outlook = make_outlook(fit, years * per_year, True, scenario, open_ended=True)
    migration = None if transitions is None else _Migration.of(fit, transitions)
    notes = [*outlook.notes, *(migration.notes if migration else [_NO_MIGRATION])]

    cost = (
        fit.model.path_cost(len(outlook.periods)) * buckets * (migration.size if migration else 1)
    )
    paths = 2 ** int(np.clip(np.log2(_WORK / cost), 13, 18))
    count = draw_count(fit.draws)
    # Units of paths, each with one draw, take the next points of one evenly spread sequence.
    rows = np.linspace(0, count - 1, paths // _PATHS_FOR_ONE_DRAW).round().astype(int)
    size = int(np.prod(outlook.shock_shape))

    def run(units: slice) -> np.ndarray:
        points = qmc.Sobol(size, rng=np.random.default_rng([seed, units.start]))
        normals = ndtri(points.random((units.stop - units.start) * _PATHS_FOR_ONE_DRAW) + 2.0**-31)
        shocks = normals.reshape(-1, _PATHS_FOR_ONE_DRAW, *outlook.shock_shape)
        return _mean_curves(outlook, take(fit.draws, rows[units]), shocks, migration, book)

    values = _PATHS_FOR_ONE_DRAW * len(outlook.periods) * max(buckets, outlook.shock_shape[1])
    length = 2 ** int(np.log2(max(1, _BLOCK_VALUES // values)))
    curves = np.concatenate(map_threads(run, blocks(len(rows), length)), axis=1)
    curves = curves.reshape(2, len(rows), years, per_year, -1).sum(axis=3) * np.ones(buckets)
    # A fit with given parameters has no posterior, though it may hold samples of today's state.
    starts = np.flatnonzero(np.diff(rows, prepend=-1)) if fit.sampled else np.zeros(1, dtype=int)
    means = (
        np.add.reduceat(curves, starts, axis=1) / np.diff(starts, append=len(rows))[:, None, None]
    )
    return Curves(means[0], means[1], notes)


def _mean_curves(
    outlook: Outlook,
    draws: Draws,
    shocks: np.ndarray,
    migration: "_Migration | None",
    book: Book | None,
) -> np.ndarray:
    paths = outlook.paths(draws, shocks)
    shares = migration.default_shares(draws, paths) if migration else outlook.default_shares(paths)
    lgd = 1.0 if book is None else moving_lgd(outlook.fit.model, book, draws, paths)[0]
    return np.stack(np.broadcast_arrays(shares.mean(axis=1), (shares * lgd).mean(axis=1)))


@dataclass(frozen=True)
class _Migration:
    """Moves among live grades that shift with the factor (Belkin, Suchower and Forest, 1998).

    `edges` has Φ⁻¹ of the average chance of each grade or worse, default included, by starting
    grade. Each of the `scales` has the fit's buckets in the matrix's order.
    """

    fit: Unpacked
    edges: np.ndarray
    scales: list[list[int]]
    notes: list[str]

    @classmethod
    def of(cls, fit: Unpacked, source: Any) -> "_Migration":
        if fit.data.attrs["periods_per_year"] > 1:
            raise DataError("A transition matrix is yearly, so it needs a fit to yearly(data).")
        if fit.asset_correlation is None:
            raise DataError(f"Transitions need an asset correlation, which {fit.model.name} lacks.")
        scales = rating_scales(fit)
        if any(set(scale) != set(scales[0]) for scale in scales):
            raise DataError("A transition matrix needs the same grades in every sector of the fit.")
        grades, matrix, notes = read_transitions(source, list(scales[0]))
        or_worse = np.cumsum(matrix[:, ::-1], axis=1)[:, ::-1]
        edges = ndtri(np.where(or_worse > 1 - 1e-12, 1, or_worse))
        notes.append(
            "Each year's chance of default is the model's; the matrix gives the other moves."
        )
        return cls(fit, edges, [[scale[grade] for grade in grades] for scale in scales], notes)

    @property
    def size(self) -> int:
        return len(self.edges)

    def default_shares(self, draws: Draws, paths: Paths) -> np.ndarray:
        """The chance of default in each year, by today's bucket."""
        rho = self.fit.model.asset_correlation(draws)
        if paths.factor is None or rho is None:
            raise DataError("Transitions need a model whose forecast gives its factor.")
        shape = paths.default_rate.shape
        rho = rho[:, None, None]
        push = np.broadcast_to(np.sqrt(rho) * paths.factor, shape)
        spread = np.broadcast_to(np.sqrt(1 - rho), shape)
        shares = np.empty(shape)
        for scale in self.scales:
            alive = np.eye(self.size)  # From today's grade to the current one.
            for t in range(shape[2]):
                pds = paths.default_rate[:, :, t, scale]
                shares[:, :, t, scale] = (alive @ pds[..., None])[..., 0]
                distance = (self.edges - push[:, :, t, scale, None]) / spread[:, :, t, scale, None]
                moves = -np.diff(ndtr(distance), axis=-1) + 1e-300 * np.eye(self.size)
                alive = alive @ (moves * ((1 - pds) / moves.sum(axis=-1))[..., None])
        return shares
