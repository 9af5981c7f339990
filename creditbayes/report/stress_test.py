"""`stress_test`: a book's losses under named scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from creditbayes.data.wording import percent
from creditbayes.errors import DataError, check_between, check_choice, check_seed
from creditbayes.inference.bank import unpack_bank
from creditbayes.projection.project import Scenarios
from creditbayes.report.audit import by_role, described, trail
from creditbayes.report.document import as_text
from creditbayes.report.export import write_workbook
from creditbayes.report.stress_text import stress_sections, stress_sheets
from creditbayes.risk.book.book import PortfolioSource, as_portfolio
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.stress.between import multiple
from creditbayes.risk.stress.losses import Losses
from creditbayes.risk.stress.outcome import StressResults, stress, stress_request
from creditbayes.runtime.files import PAGE, PathLike, write_atomically
from creditbayes.runtime.notebook import framed

_OF_RATES = "The default rate: the history, and each scenario with its 90% interval."
_FIGURES = (  # Each one's series, section and caption.
    ("default_rate", "answer", _OF_RATES),
    ("drivers", "drivers", ""),
    ("cumulative_loss", "periods", "The cumulative loss, with its 90% interval."),
)


@dataclass(frozen=True, repr=False)
class StressTest(StressResults):
    """The results of `stress_test`. It prints as a summary.

    Attributes
    ----------
    table : DataFrame
        A row for each scenario and period: the expected `default_rate`, `loss` and
        `cumulative_loss`. Losses are fractions of the exposure at the start. The columns that end
        in `_low` and `_high` are 90% intervals. With a portfolio, those that end in `_amount` are
        in its currency.
    contributions : DataFrame
        Each series' share of a scenario's cumulative loss above the first scenario's. A lone
        scenario is set against the model's own forecast.
    worst_episode : DataFrame or None
        The history's worst run of as many periods, on the same portfolio. A loan with its own PD is
        moved as far on the probit scale as the history's buckets were. A part of the book has its
        long-run rate in the periods that it lacks.
    by_portfolio, by_bucket : DataFrame
        A row for each scenario and part of the book, at the end of the horizon. `exposure`,
        `cumulative_loss` and `worst_loss` are shares of the whole exposure. `loss_rate`,
        `worst_loss_rate` and `peak_default_rate` are shares of the part's own. `worst_episode` says
        when the part had its own worst run.
    notes, warnings : list of str
        Every assumption, and those that need care.
    history : Series
        The same portfolio's default rate in each past period.
    exposure : float or None
        The whole exposure, if a portfolio was given.
    fit, seed : DataTree, int
        Those that were used.
    settings : dict
        The options of the run, its date, and each input's name, size and SHA-256.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> scenarios = {"base": {"factor": [0, 0]}, "bad": {"factor": [-2, -1]}}
    >>> test = cb.stress_test(fit, scenarios, lgd=0.45, seed=1)
    >>> multiple = test.reverse(0.1, "bad")
    """

    _losses: Losses

    def reverse(self, loss: float, scenario: Any) -> float:
        """How severe `scenario` must be for the expected cumulative loss to reach `loss`.

        The result multiplies the gap between its paths and the first scenario's: 0 is the first
        scenario, and 1 is this one. Raises `DataError` if no multiple up to 10 reaches the loss.
        """
        loss = check_between("loss", loss, 0, 1)
        projections = self._losses.request.projections
        names = {str(name): name for name in projections}
        check_choice("scenario", str(scenario), names)
        first, *_ = projections
        if names[str(scenario)] == first:
            raise DataError(
                f"{first} is the first scenario, from which the others are measured. Name another, "
                "or put a baseline before it; None stands for the model's own forecast."
            )
        if self._losses.is_stock:
            raise DataError(f"These rates are a stock, so no loss adds up to {percent(loss)}.")
        return multiple(self._losses, projections[first], projections[names[str(scenario)]], loss)

    def write_html(self, path: PathLike) -> None:
        """Write the stress test as one self-contained page."""
        write_atomically(path, self._page(), PAGE)

    def write_xlsx(self, path: PathLike) -> None:
        """Write the stress test's tables, its warnings and its inputs as a workbook."""
        has_lgd = not self._losses.request.book.severity.is_assumed
        write_workbook(path, stress_sheets(self, has_lgd=has_lgd), self.settings)

    def _page(self) -> str:
        from creditbayes.report import markup, plots  # Matplotlib is slow to import.

        bank = unpack_bank(self.fit)
        plans: list[markup.Plan] = [
            (key, partial(plots.stress, self, series), caption) for series, key, caption in _FIGURES
        ]
        source = str(bank.data.attrs.get("source", ""))
        sections = stress_sections(self)
        return markup.page("Credit stress test", source, sections, plans, sound=not bank.problems)

    def _repr_html_(self) -> str:
        return framed(self._page(), "Stress test")

    def __repr__(self) -> str:
        return as_text(stress_sections(self))


def stress_test(
    fit: xr.DataTree,
    scenarios: Scenarios,
    portfolio: PortfolioSource = None,
    lgd: LgdSource = None,
    horizon: int | None = None,
    constant_balance: bool = False,
    seed: int | None = None,
) -> StressTest:
    """Compute the default rate and the loss by period, under each of several scenarios.

    The figures start at the loans' reporting date, or else with the earliest dated scenario. No
    loan defaults in a gap before that. The portfolio is taken as infinitely granular.

    Parameters
    ----------
    fit : DataTree
        A fit or a combined fit.
    scenarios : mapping
        `{name: scenario or file}`, with the baseline first. None is the model's own forecast.
    portfolio : mapping, DataFrame or path, optional
        `{bucket: exposure}` for an infinitely granular portfolio, or a table of loans. By default
        the buckets are weighted by the last period's obligors.
    lgd : float, mapping or BetaLGD, optional
        The loss given default: one for all, or one for each bucket or sector. By default it is the
        loans' own, then the model's, then the history's mean.
    horizon : int, optional
        How many periods to cover. By default they run until the first scenario ends.
    constant_balance : bool, default False
        Whether loans that default are replaced. By default the portfolio runs off.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    StressTest
        The table, each driver's contribution, and the history's worst episode.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> scenarios = {"base": {"factor": [0, 0]}, "bad": {"factor": [-2, -1]}}
    >>> test = cb.stress_test(fit, scenarios, lgd=0.45, seed=1)
    >>> losses = test.table["cumulative_loss"]
    """
    if constant_balance not in (True, False):
        raise DataError(f"constant_balance must be True or False, not {constant_balance!r}.")
    if isinstance(fit, Mapping) and not isinstance(fit, xr.DataTree):
        raise DataError("A stress test takes one fit. Run it for each, and compare them.")
    seed = check_seed(seed)
    request = stress_request(unpack_bank(fit), scenarios, as_portfolio(portfolio), lgd, horizon)
    losses = Losses(request, constant_balance, seed)
    test = StressTest(**vars(stress(losses, in_money=portfolio is not None)), _losses=losses)
    options: dict[str, Any] = {
        "portfolio": portfolio,
        "scenarios": scenarios,
        "lgd": lgd,
        "horizon": horizon,
    }
    options |= {"constant_balance": constant_balance, "seed": seed}
    test.settings.update({name: described(value) for name, value in options.items()})
    test.settings.update(trail(fit=fit, loans=portfolio, **by_role("scenario", scenarios)))
    return test
