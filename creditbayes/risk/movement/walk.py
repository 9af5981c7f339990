"""From one date's figure to the next one's, with one thing changed at a time."""

from typing import Any

import pandas as pd

from creditbayes.data.wording import counted, listed
from creditbayes.errors import DataError, about
from creditbayes.notes import held, merged, qualifier, warning
from creditbayes.risk.average import Average
from creditbayes.risk.book.book import Loans, Portfolio, make_book
from creditbayes.risk.movement.arguments import alternatives, same, same_scenarios
from creditbayes.risk.movement.figures import Arguments, Figure, Measured, no_cells
from creditbayes.risk.movement.loans import Books, as_far_as_placed, is_empty

STEPS = {
    "opening": "Opening",
    "closed_loans": "Closed loans",
    "stage": "Changes of stage",
    "grade": "Changes of grade",
    "balance": "Balances and terms",
    "new_loans": "New loans",
    "fit": "The fit and the date",
    "scenarios": "Scenarios",
    "assumptions": "Other assumptions",
    "closing": "Closing",
}
_ROUNDING = 1e-12
_ORDER = qualifier(
    "The steps are taken in the order shown, each on top of those before it. So new loans are "
    "valued at the earlier fit and assumptions. Another order would give other sizes, and the same "
    "sum."
)
_WITHOUT_SCENARIOS = qualifier(
    "One date's scenarios do not suit the other, so the steps are taken without scenarios. The row "
    "'Scenarios' is what they add to the closing figure, less what they added to the opening one. "
    "It therefore includes their share of every other change."
)


class Walk:
    """`cells` has those of a `Measured` figure for each of the `STEPS`."""

    def __init__(self, figure: Figure, before: Arguments, after: Arguments, seed: int) -> None:
        self._figure = figure
        self._seed = seed
        books = Books(before["portfolio"], after["portfolio"], stages=figure.has_stages)
        notes = {}
        opening, notes["Before"] = self._end("before", before)
        closing, notes["After"] = self._end("after", after)
        self.models = [opening.models, closing.models]
        self.notes = [_ORDER, *books.notes, *_on_dates(opening.models, closing.models)]
        self.cells = dict.fromkeys(STEPS, no_cells())
        self.cells |= {"opening": opening.cells, "closing": closing.cells}

        start = {**before, **self._settled(before, opening.models), "portfolio": books.start}
        end = {**after, **self._settled(after, closing.models), "portfolio": books.end}
        first, last = opening, closing.cells
        has_one_fit = same(before["fit"], after["fit"])
        if self._keeps_scenarios(before, after, has_one_fit):
            end |= {name: start[name] for name in figure.of_scenarios}
        else:
            self.notes.append(_WITHOUT_SCENARIOS)
            start, end = (each | dict.fromkeys(figure.of_scenarios) for each in (start, end))
            with about("Without the scenarios"), held(Warning):
                if after["scenarios"] is not None:
                    last = figure.measure(end, seed, None)[0].cells
                if before["scenarios"] is not None:
                    first = figure.measure(start, seed, None)[0]
            added = _less(closing.cells, last), _less(opening.cells, first.cells)
            self.cells["scenarios"] = _less(*added)
        self._start = start, first.curves
        self._state, self._reached = start, first.cells
        self._goal = end, last

        for step, portfolio in books.steps():
            self._take(step, {"portfolio": portfolio})
        of_fit = () if has_one_fit else figure.of_fit
        self._take("fit", {name: end[name] for name in ("portfolio", *of_fit)})
        self.cells["assumptions"] = _less(last, self._reached)
        self.notes += merged(notes)

    def _end(self, name: str, arguments: Arguments) -> tuple[Measured, list[str]]:
        with about(name):
            measured, notes = self._figure.measure(arguments, self._seed, None)
            return measured, notes()

    def _measure(self, state: Arguments) -> pd.DataFrame:
        """A figure on the way. Only those at the two ends have warnings."""
        if is_empty(state["portfolio"]):
            return no_cells()
        start, curves = self._start
        has_other_loans_only = all(state[k] is start[k] for k in start if k != "portfolio")
        with held(Warning):
            earlier = curves if has_other_loans_only else None
            return self._figure.measure(state, self._seed, earlier)[0].cells

    def _settled(self, arguments: Arguments, models: Average) -> dict[str, Any]:
        """The models' weights, if a comparison found them, so that it is not made again."""
        fit, weights = self._figure.of_fit
        if arguments[weights] is not None or not models.notes:
            return {}
        found = dict(zip(models.names, models.shares, strict=True))
        return {weights: dict.fromkeys(arguments[fit], 0.0) | found}

    def _keeps_scenarios(self, before: Arguments, after: Arguments, has_one_fit: bool) -> bool:
        """Last year's scenarios do not suit another fit or date."""
        figure = self._figure
        if not figure.of_scenarios or before["scenarios"] is after["scenarios"] is None:
            return True
        dates = {each.requests[0].book.as_of for each in self.models}
        return len(dates) == 1 and has_one_fit and same_scenarios(before, after)

    def _take(self, step: str, changes: Arguments) -> None:
        """Loans that the earlier fit cannot place wait for a later step."""
        state = {**self._state, **changes}
        with about(f"In the step {step}"):
            try:
                reached = self._at(state)
            except DataError:
                if step != "fit":
                    state["portfolio"] = self._placed(step, state["portfolio"], self.models[0])
                state, reached = self._with_what_serves(step, state)
        self.cells[step] = _less(reached, self._reached)
        self._state, self._reached = state, reached

    def _at(self, state: Arguments) -> pd.DataFrame:
        known = (self._state, self._reached), self._goal
        found = next((cells for other, cells in known if same(state, other)), None)
        return self._measure(state) if found is None else found

    def _placed(self, step: str, wanted: Portfolio, models: Average) -> Portfolio:
        def can_place(sample: Portfolio) -> bool:
            try:
                for bank in models.banks:
                    make_book(bank, sample, 1.0, staged=self._figure.has_stages)
            except DataError:
                return False
            return True

        portfolio, waiting = as_far_as_placed(wanted, self._state["portfolio"], can_place)
        if waiting:
            noun = "loan" if isinstance(wanted, Loans) else "bucket"
            text = (
                f"In the step {step}, the earlier fit cannot place {counted(waiting, noun)}. That "
                "change counts in a later step."
            )
            self.notes.append(qualifier(text))
        return portfolio

    def _with_what_serves(
        self, step: str, state: dict[str, Any]
    ) -> tuple[dict[str, Any], pd.DataFrame]:
        """With as little of the later assumptions as the state needs to have a figure."""
        try:
            return state, self._at(state)
        except DataError as error:
            refusal = error
        old = {name: state[name] for name in self._figure.assumptions}
        for changes in alternatives(old, self._goal[0]):
            try:
                reached = self._at(state | changes)
            except DataError:
                continue
            self.notes.append(_on_borrowing(step, old, changes))
            return state | changes, reached
        raise refusal


def _on_dates(before: Average, after: Average) -> list[str]:
    """A warning if the later figure starts before the earlier one."""
    timelines = [models.requests[0].timeline for models in (before, after)]
    earlier, later = (timeline.day_before(timeline.start) for timeline in timelines)
    text = f"before is for {earlier}, and after for {later}. Check that they are not swapped."
    is_swapped = all(timeline.has_dates for timeline in timelines) and later < earlier
    return [warning("swapped-dates", text)] if is_swapped else []


def _on_borrowing(step: str, old: Arguments, changes: Arguments) -> str:
    names = listed(changes)
    if all(_keeps_values(old[name], value) for name, value in changes.items()):
        return qualifier(f"From the step {step} on, the later date fills gaps in {names}.")
    return warning(
        "mixed-step",
        f"The step {step} has no figure under the earlier {names}, so it includes the change in "
        f"{names} too. To see the two apart, give an earlier value that suits both dates.",
    )


def _keeps_values(old: Any, new: Any) -> bool:
    if not (isinstance(old, dict | pd.Series) and isinstance(new, dict)):
        return False
    shared = new.keys() & dict(old).keys()
    return bool(shared) and all(same(old[key], new[key]) for key in shared)


def _less(cells: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Where only rounding tells the two apart, it is 0."""
    difference = cells.sub(other, fill_value=0)
    size = cells.abs().add(other.abs(), fill_value=0).iloc[0]
    return difference.mask(difference.abs() <= _ROUNDING * size, 0.0)
