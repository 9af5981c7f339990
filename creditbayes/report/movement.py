"""`movement`: why the expected credit loss or the capital changed between two dates."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.errors import DataError, about, check_choice, check_seed
from creditbayes.notes import note_attrs, warn
from creditbayes.numerics.monte_carlo import error_of
from creditbayes.report.audit import by_role, described, trail
from creditbayes.report.export import write_workbook
from creditbayes.report.movement_text import movement_sections, movement_sheets, split_by
from creditbayes.risk.movement.arguments import read
from creditbayes.risk.movement.figures import FIGURES
from creditbayes.risk.movement.walk import Walk
from creditbayes.runtime.files import PAGE, PathLike, write_atomically


class Movement(pd.DataFrame):
    """The result of `movement`: a DataFrame with a row for each step, and `amount` and `mcse`.

    Attributes
    ----------
    by_portfolio, by_stage : DataFrame
        The same table for each portfolio, and for each stage of an expected credit loss.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> before = {"fit": fit, "portfolio": {"all": 100}, "lgd": 0.45}
    >>> table = cb.movement(before, before | {"lgd": 0.5}, "capital", seed=1)
    >>> table.write_xlsx("movement.xlsx")
    """

    @property
    def by_portfolio(self) -> pd.DataFrame:
        """Indexed by portfolio and then step."""
        return split_by(self, "portfolio")

    @property
    def by_stage(self) -> pd.DataFrame:
        """Indexed by stage and then step. A loan's change of stage shows in both stages."""
        if not self.attrs["by_stage"]:
            raise DataError("Capital has no stages. Use by_portfolio.")
        return split_by(self, "stage")

    def write_html(self, path: PathLike) -> None:
        """Write the movement as one self-contained page."""
        from creditbayes.report import markup, plots  # Matplotlib is slow to import.

        plans: list[markup.Plan] = [("answer", partial(plots.movement, self), "")]
        title = f"Movement in the {FIGURES[self.attrs['figure']].words}"
        sections = movement_sections(self)
        page = markup.page(
            title, self.attrs["source"], sections, plans, sound=self.attrs["converged"]
        )
        write_atomically(path, page, PAGE)

    def write_xlsx(self, path: PathLike) -> None:
        """Write the movement's tables, its warnings and its inputs as a workbook."""
        write_workbook(path, movement_sheets(self), self.attrs["settings"])


def movement(
    before: Mapping[str, Any],
    after: Mapping[str, Any],
    figure: str = "ecl",
    seed: int | None = None,
) -> Movement:
    """Split the change in the expected credit loss or in capital into its causes.

    One thing changes at a time, at one seed. The order is that of the rows: `closed_loans`,
    `stage`, `grade`, `balance`, `new_loans`, `fit`, `scenarios` and `assumptions`. Loans are
    matched by their ids. Exposures by bucket have none, and so change only in `balance`.

    Parameters
    ----------
    before, after : mapping
        The arguments of `expected_credit_loss` or of `capital`, at each date.
    figure : {"ecl", "capital", "capital_ttc"}, default "ecl"
        The expected credit loss, next year's capital, or capital through the cycle.
    seed : int, optional
        Makes the result repeatable. By default it is any that `after` or `before` holds.

    Returns
    -------
    Movement
        A DataFrame from `opening` to `closing`, whose steps add up. `amount` is in the portfolio's
        currency, and `mcse` is its Monte Carlo error. The assumptions are in `.attrs["notes"]`.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> loans = pd.DataFrame({"loan_id": ["a", "b"], "exposure": [100, 200], "maturity": 1})
    >>> before = {"fit": fit, "portfolio": loans, "lgd": 0.5}
    >>> table = cb.movement(before, before | {"portfolio": loans[:1]}, seed=1)
    >>> table["amount"][["opening", "closed_loans", "closing"]].round(2).tolist()
    [3.0, -2.0, 1.0]
    """
    check_choice("figure", figure, FIGURES)
    dates = {"before": before, "after": after}
    arguments = {}
    for name, given in dates.items():
        with about(name):
            arguments[name] = read(FIGURES[figure], given)
    seeds = (seed, after.get("seed"), before.get("seed"))
    seed = check_seed(next((each for each in seeds if each is not None), None))
    walk = Walk(FIGURES[figure], arguments["before"], arguments["after"], seed)
    banks = [bank for models in walk.models for bank in models.banks]
    warn(walk.notes)

    cells = pd.concat(walk.cells, names=["step", "row"]).fillna(0)
    table = Movement(_summed(cells))
    dates_of_loans = (models.requests[0].book.as_of for models in walk.models)
    table.attrs = {
        "figure": figure,
        "by_portfolio": _by("portfolio", cells),
        "by_stage": _by("stage", cells) if FIGURES[figure].has_stages else {},
        "dates": [None if day is None else str(day) for day in dates_of_loans],
        "is_share": arguments["after"]["portfolio"] is None,
        "converged": not any(bank.problems for bank in banks),
        "source": " and ".join(dict.fromkeys(str(b.data.attrs.get("source", "")) for b in banks)),
        "settings": {"figure": figure, "seed": seed, **_record(dates)},
        **note_attrs(walk.notes),
    }
    return table


def _summed(cells: pd.DataFrame) -> pd.DataFrame:
    """By step, the sum of some cells and its error."""
    steps = cells.index.unique("step")
    amounts, *batches = cells.sum(axis=1).to_numpy(float).reshape(len(steps), -1).T
    return pd.DataFrame({"amount": amounts, "mcse": error_of(np.array(batches))}, steps)


def _by(level: str, cells: pd.DataFrame) -> dict[Any, Any]:
    labels = cells.columns.get_level_values(level)
    return {label: _summed(cells.loc[:, labels == label]).to_dict() for label in labels.unique()}


def _record(dates: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Each date's options, and the trail of its inputs."""
    options: dict[str, Any] = {}
    inputs: dict[str, Any] = {}
    for date, given in dates.items():
        options |= {
            f"{date} {k}": described(v) for k, v in given.items() if k not in ("fit", "seed")
        }
        for name in ("fit", "portfolio", "transitions", "scenarios"):
            inputs |= by_role(f"{date} {name}", given.get(name))
    return options | trail(**inputs)
