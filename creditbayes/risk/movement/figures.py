"""The figures that a movement explains, each by portfolio and stage with its Monte Carlo error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from creditbayes.errors import DataError
from creditbayes.numerics.monte_carlo import BATCHES, in_batches
from creditbayes.risk.average import Average
from creditbayes.risk.book.book import Book, as_loans, as_portfolio
from creditbayes.risk.capital import NEEDS_LGD, capital
from creditbayes.risk.curves.valuation import SharedCurves
from creditbayes.risk.expected_credit_loss import expected_credit_loss, valued
from creditbayes.risk.tail.basel import ON_STOCK
from creditbayes.risk.tail.one_year import OneYearLoss, Year, check_level

type Arguments = Mapping[str, Any]


class Measured(NamedTuple):
    """`cells` has a column for each portfolio and stage.

    Its first row is the figure, and the others are its deviations `in_batches`. So the cells of two
    figures can be subtracted.
    """

    cells: pd.DataFrame
    models: Average
    curves: SharedCurves | None = None


type Found = tuple[Measured, Callable[[], list[str]]]
"""A figure, and a way to its notes. That holds each loan's losses, and so is not to be kept."""


@dataclass(frozen=True)
class Figure:
    """One that the arguments of a public `function` give. Only those named here move it."""

    words: str
    function: Callable[..., object]
    measure: Callable[[Arguments, int, SharedCurves | None], Found]
    """From the arguments, the seed, and any curves of other loans whose paths it shares."""
    read: Callable[[Any], Any]
    of_fit: tuple[str, str]
    """The fit's argument, and that of its models' weights."""
    of_scenarios: tuple[str, ...]
    assumptions: tuple[str, ...]
    has_stages: bool


def no_cells() -> pd.DataFrame:
    """Those of no loans."""
    columns = pd.MultiIndex.from_arrays([[], []], names=["portfolio", "stage"])
    return pd.DataFrame(np.zeros((1 + BATCHES, 0)), columns=columns)


def _cells(book: Book, by_bucket: np.ndarray, rows: slice) -> pd.DataFrame:
    """With values by row, stage and bucket in some of its rows, and 0 in the others."""
    names = list(dict.fromkeys(map(str, book.parts[book.exposure > 0])))
    sums = by_bucket @ (book.parts[:, None] == np.array(names))
    values = np.zeros((1 + BATCHES, len(names), sums.shape[1]))
    values[rows] = sums.swapaxes(1, 2)
    stages = range(1, sums.shape[1] + 1)
    columns = pd.MultiIndex.from_product([names, stages], names=["portfolio", "stage"])
    return pd.DataFrame(values.reshape(len(values), -1), columns=columns)


def _ecl(arguments: Arguments, seed: int, earlier: SharedCurves | None) -> Found:
    found = valued(**arguments, seed=seed, earlier=earlier)
    valuation = found.valuation
    book = valuation.book
    losses = valuation.by_stage(valuation.weighted)
    amounts = [book.total(losses * (valuation.terms.stage == stage)) for stage in (1, 2, 3)]
    cells = _cells(book, np.array([amounts]), slice(1))
    for request, deviations in zip(valuation.models.requests, valuation.deviations(), strict=True):
        cells = cells.add(_cells(request.book, deviations, slice(1, None)), fill_value=0)
    return Measured(cells, valuation.models, valuation.shared()), lambda: found.notes


def _capital(arguments: Arguments, seed: int, _: object, *, through_the_cycle: bool) -> Found:
    asked = Year(arguments["portfolio"], arguments["lgd"])
    models = Average.of(arguments["fit"], arguments["weights"], seed, asked.request)
    year = OneYearLoss(asked, models, seed, check_level(arguments["level"]))
    book = year.book
    if book.severity.is_assumed:
        raise DataError(NEEDS_LGD)
    loss = year.through_the_cycle if through_the_cycle else year.next_year
    if loss is None:
        raise DataError(
            "This model has no long run, so it has no capital_ttc. Use figure='capital'."
        )
    cells = _cells(book, loss.unexpected_by_bucket(year.level)[None, None], slice(1))
    for request, units in zip(models.requests, loss.deviations(year.level), strict=True):
        batches = in_batches(units.reshape(-1, 1, units.shape[-1]))
        cells = cells.add(_cells(request.book, batches, slice(1, None)), fill_value=0)

    def notes() -> list[str]:
        on_stock = [ON_STOCK] if book.bank.calendar.is_stock else []
        return [*loss.said(models), *on_stock]

    return Measured(cells * (1 if asked.portfolio is None else book.amount), models), notes


def _of_capital(words: str, *, through_the_cycle: bool) -> Figure:
    measure = partial(_capital, through_the_cycle=through_the_cycle)
    return Figure(
        words, capital, measure, as_portfolio, ("fit", "weights"), (), ("lgd", "level"), False
    )


FIGURES = {
    "ecl": Figure(
        "expected credit loss",
        expected_credit_loss,
        _ecl,
        as_loans,
        ("fit", "model_weights"),
        ("scenarios", "weights"),
        ("lgd", "transitions", "payments_per_year", "discount", "use_loan_pd", "accrued_interest"),
        True,
    ),
    "capital": _of_capital("capital for next year", through_the_cycle=False),
    "capital_ttc": _of_capital("capital through the cycle", through_the_cycle=True),
}
