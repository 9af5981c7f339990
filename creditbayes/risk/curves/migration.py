"""A book's rating migration: which transition matrix serves which of its portfolios."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditbayes.data import matrices, raising
from creditbayes.data.files.sources import Tabular
from creditbayes.data.options import Options
from creditbayes.data.transitions import read_matrix
from creditbayes.data.wording import listed
from creditbayes.errors import DataError, about, check_choice
from creditbayes.inference.bank import Bank
from creditbayes.inference.result import FittedModel
from creditbayes.notes import notes_in, qualifier, warning
from creditbayes.projection.paths import PathBlock
from creditbayes.risk.book.book import Book
from creditbayes.risk.book.placement import rating_scales
from creditbayes.risk.curves.moves import Moves, Scale, in_each_bucket

type Matrix = Tabular | ArrayLike
type TransitionSource = Matrix | Mapping[str, Matrix | None] | None

_DEFAULTS = "Each year's chance of default is the model's; the matrix gives the other moves."


@dataclass(frozen=True)
class Migration:
    """The `moves` along each of a book's rating scales that has a matrix."""

    moves: list[Moves]
    notes: list[str]

    @classmethod
    def of(cls, book: Book, source: TransitionSource) -> Self:
        """One matrix serves each scale that has its grades."""
        bank = book.origin
        if not bank.calendar.is_yearly:
            raise DataError("A transition matrix is yearly, so it needs a fit to yearly(data).")
        graded = {name: _scales(bank, name) for name in bank.portfolios}
        is_by_portfolio = _is_by_portfolio(bank, source)
        found = (_each_its_own if is_by_portfolio else _shared)(bank, graded, source)
        moves = []
        notes: dict[str, list[str]] = {}
        for name, fit in bank.portfolios.items():
            if name in found:
                matrix, notes[name] = _in_order(fit, graded[name], found[name], bank.columns[name])
                moves += [Moves.of(book, name, scale, matrix) for scale in graded[name]]
            elif len(graded[name][0]) > 1 and book.exposure[book.bank.columns[name]].any():
                notes[name] = [_unmoved(graded[name][0], is_chosen=is_by_portfolio)]
        return cls([each for each in moves if each.buckets.size], [*bank.named(notes), _DEFAULTS])

    @property
    def size(self) -> int:
        """The most grades in a matrix."""
        return max((len(each.edges) for each in self.moves), default=1)

    def default_shares(self, block: PathBlock) -> np.ndarray:
        """The chance of default in each step, by bucket at the start."""
        shares = in_each_bucket(block, block.default_shares).copy()
        for each in self.moves:
            shares[..., each.buckets] = each.default_shares(block)
        return shares


def _scales(bank: Bank, portfolio: str) -> list[Scale]:
    """Its rating scales. Where it has any with grades, a pool is not one."""
    columns = bank.columns[portfolio]
    own = [s for s in rating_scales(bank) if columns.start <= min(s.values()) < columns.stop]
    return [scale for scale in own if len(scale) > 1] or own


def _is_by_portfolio(bank: Bank, source: TransitionSource) -> bool:
    """A mapping may also be one matrix, whose values are its columns."""
    if not isinstance(source, Mapping):
        return False
    has_tables = any(isinstance(each, str | PathLike | pd.DataFrame) for each in source.values())
    return (
        has_tables
        or not source
        or (bank.is_combined and not bank.portfolios.keys().isdisjoint(source))
    )


def _each_its_own(
    bank: Bank, graded: Mapping[str, list[Scale]], sources: Any
) -> dict[str, pd.DataFrame]:
    if not sources:
        raise DataError("transitions is empty. Give {portfolio: matrix}, or leave it out.")
    if not bank.is_combined:
        raise DataError("Transitions by portfolio need a combined fit. Give this fit one matrix.")
    found = {}
    for name, source in sources.items():
        check_choice("portfolio in transitions", str(name), bank.portfolios)
        if source is not None:
            with about(name):
                found[str(name)] = _read(bank.portfolios[str(name)], graded[str(name)], source)
    return found


def _shared(bank: Bank, graded: Mapping[str, list[Scale]], source: Any) -> dict[str, pd.DataFrame]:
    """The matrix, for each portfolio that it suits."""
    with_grades = [name for name, scales in graded.items() if len(scales[0]) > 1]
    found = {}
    refusals = []
    for name in sorted(with_grades or graded, key=lambda name: -len(graded[name][0])):
        try:
            with about(name if bank.is_combined else None):
                found[name] = _read(bank.portfolios[name], graded[name], source)
        except DataError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    if len({frozenset(matrix.index) for matrix in found.values()}) > 1:
        raise DataError(
            f"A matrix without labels could be for any of {listed(found)}, whose grades differ. "
            "Give transitions={portfolio: matrix}."
        )
    return found


def _read(fit: FittedModel, scales: list[Scale], source: Matrix) -> pd.DataFrame:
    if fit.asset_correlation is None:
        raise DataError(f"Transitions need an asset correlation, which {fit.model.name} lacks.")
    if any(set(scale) != set(scales[0]) for scale in scales):
        raise DataError("A transition matrix needs the same grades in every sector of the fit.")
    earlier = source.attrs if isinstance(source, pd.DataFrame) and "years" in source.attrs else {}
    years = 1 if earlier else None
    with raising.through("read_transitions"):
        matrix = read_matrix(source, Options(bare=True), list(scales[0]), years=years)
    matrix.attrs |= earlier
    return matrix


def _in_order(
    fit: FittedModel, scales: list[Scale], matrix: pd.DataFrame, columns: slice
) -> tuple[pd.DataFrame, list[str]]:
    """The matrix, best first, and its notes, with a warning if it is unlike the fit."""
    if fit.long_run_pd is None:
        return matrix, notes_in(matrix.attrs)
    by_bucket = fit.long_run_pd.mean(axis=0) * np.ones(len(fit.buckets))
    pds = pd.Series(
        {
            grade: np.mean([by_bucket[s[grade] - columns.start] for s in scales])
            for grade in scales[0]
        }
    )
    order = matrix.attrs.get("order") or matrices.best_first(matrix, pds)
    notes = [*notes_in(matrix.attrs), f"The grades migrate along {', '.join(order)}, best first."]
    return matrices.in_order(matrix, order), [*notes, *matrices.unlike(matrix, pds)]


def _unmoved(scale: Scale, *, is_chosen: bool) -> str:
    effect = "its loans stay in their grade. That understates a good grade's PD over several years."
    if is_chosen:
        return qualifier(f"It has no transition matrix, so {effect}")
    return warning(
        "unsuited-matrix",
        f"The transition matrix does not suit it, with its grades {listed(scale, 30)}, so {effect} "
        "Give each portfolio its own matrix, or None, as transitions={portfolio: matrix}.",
    )
