"""`Request`: what every figure is a reduction of."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from creditbayes.errors import check_count
from creditbayes.notes import merged
from creditbayes.projection.paths import PathBlock, Projection, Run
from creditbayes.projection.project import Scenarios, project_each
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.projection.shocks import Shocks
from creditbayes.projection.timeline import Timeline
from creditbayes.risk.book.book import Book
from creditbayes.runtime import limits


@dataclass(frozen=True)
class Request:
    """A book, and its bank's projection under each scenario, all on one timeline."""

    book: Book
    projections: Mapping[Hashable, Projection]

    @classmethod
    def of(
        cls,
        book: Book,
        scenarios: Scenarios,
        horizon: int | None,
        cumulative: bool = True,
        **options: bool,
    ) -> Self:
        """The arguments are those of `project_each`."""
        return cls(
            book, project_each(book.bank, scenarios, horizon, cumulative, book.as_of, **options)
        )

    @classmethod
    def of_loss(
        cls,
        book: Book,
        horizon: int,
        cumulative: bool | None = None,
        scenario: ScenarioSource | None = None,
        through_the_cycle: bool = False,
    ) -> Self:
        """The arguments are those of `predict_loss`."""
        horizon = check_count("horizon", horizon, 1, limits.HORIZON)
        adds_up = book.bank.calendar.adds_up(horizon, cumulative)
        return cls.of(book, {None: scenario}, horizon, adds_up, through_the_cycle=through_the_cycle)

    @property
    def projection(self) -> Projection:
        """The first."""
        return next(iter(self.projections.values()))

    @property
    def timeline(self) -> Timeline:
        return self.projection.timeline

    @property
    def path_cost(self) -> float:
        """The work in one path and its LGDs."""
        return self.projection.path_cost * self.book.severity.cost * self.book.severity.levels[0]

    def along(self, projection: Projection) -> Self:
        """The same book on this projection alone."""
        return replace(self, projections={None: projection})

    def with_book(self, book: Book) -> Self:
        return replace(self, book=book)

    def run[T](self, shocks: Shocks, reduce: Callable[[PathBlock], T]) -> Run[T]:
        """`reduce` of every block of the first projection's paths."""
        return self.projection.run(shocks, reduce)

    def notes(self, by_scenario: Mapping[Hashable, list[str]]) -> list[str]:
        """The book's, and those of the runs. One that is a scenario's own has its name."""
        return [*self.book.notes, *merged(by_scenario)]
