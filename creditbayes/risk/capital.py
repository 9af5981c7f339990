"""`capital`: Basel's figure beside the posterior's, and the steps between them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data.periods import UNIT
from creditbayes.errors import DataError, check_seed, doubt, note_attrs, warned
from creditbayes.formulas import vasicek_quantile
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.risk.basel import STOCK_DOUBT, Rules, basel_for, basel_pds
from creditbayes.risk.book import Book
from creditbayes.risk.loss import warn_if_running_away
from creditbayes.risk.outlook import Outlook
from creditbayes.risk.year import Year, adds_up_periods, yearly_pd

STEPS = {
    "maturity_and_scaling": "Without Basel's maturity and scaling",
    "estimated_rho": "Estimated asset correlation and PD",
    "tails": "Heavy tails",
    "diversification": "Diversification over sectors",
    "state_of_cycle": "State of the cycle",
    "parameter_uncertainty": "Parameter uncertainty",
    "correlated_lgd": "Correlated LGD",
    "concentration": "Name concentration",
}
LEVEL = 0.999


def capital(
    fit: xr.DataTree,
    asset_class: str,
    portfolio: Any = None,
    *,
    lgd: Any = None,
    maturity: float = 2.5,
    turnover: float | None = None,
    framework: str = "basel3",
    large_financial: bool = False,
    revolver: bool = False,
    maturity_floor: bool = True,
    seed: int | None = None,
) -> pd.DataFrame:
    """Basel's capital beside the posterior's, by bucket and in a last row `total`.

    `capital` is next year's 99.9% loss less the expected loss, and `capital_ttc` the same through
    the cycle, which is the one to set beside `basel_k`. All are fractions of the row's own
    exposure. The columns between `basel_k` and `capital` are the steps from one to the other, and
    add up. `margin_of_conservatism` is the 95% point of the long-run PD over its median.

    Basel's PD is the history's mean, and without `lgd` so is the LGD. Its other options are those
    of `formulas.irb_capital`; a column `maturity` in a table of loans replaces the argument. The
    assumptions are in `.attrs["notes"]`.
    """
    parts = unpack(fit)
    rules = Rules(
        asset_class, maturity, turnover, framework, large_financial, revolver, maturity_floor
    )
    year = Year.of(parts, portfolio, lgd, check_seed(seed))
    check_capital(year)
    parts.warn_unless_converged()
    table = capital_table(year, rules)
    warn_if_running_away(year.next_year)
    if parts.data.attrs["basis"] == "stock":
        warned(STOCK_DOUBT)
    return table


def check_capital(year: Year) -> None:
    """Refuse a request that cannot be met."""
    if year.book.lgd_assumed:
        raise DataError("Capital needs an LGD. Give lgd, or a column 'lgd' in the table of loans.")
    basel_pds(year.fit)


def capital_table(year: Year, rules: Rules) -> pd.DataFrame:
    """The table of `capital`."""
    book = year.book
    basel = basel_for(year, rules)
    constant = replace(book, lgd=basel.lgd, beta=None, finite=False)
    basel_k = book.total(book.share * basel.k)
    unexpected = vasicek_quantile(LEVEL, basel.pd, basel.rho) - basel.pd
    plain = book.total(constant.at_risk * unexpected)
    steps = _walk(year, constant, plain)
    steps["maturity_and_scaling"] = plain - basel_k
    long_run = year.through_the_cycle
    capital_ttc = np.nan * plain if long_run is None else long_run._unexpected_by_bucket(LEVEL)

    weights = book.total(book.share)
    share = book.by_row(weights)
    held = share > 0

    def per_exposure(amounts: np.ndarray) -> np.ndarray:
        rows = book.by_row(amounts)[..., held] / share[held]
        return np.concatenate([rows, amounts.sum(axis=-1, keepdims=True)], axis=-1)

    def with_total(values: np.ndarray) -> np.ndarray:
        return per_exposure(values * weights)

    fit = year.outlook.fit
    own_pds = yearly_pd(fit)
    by_bucket = basel_pds(fit)[0][None] if own_pds is None else own_pds
    pds = with_total(by_bucket)
    upper = np.quantile(pds, 0.95, axis=0) if len(pds) > 1 else np.nan
    rho = with_total(np.full((1, 1), np.nan) if year.rho is None else year.rho)
    basel_rho = per_exposure(book.total(book.share * basel.rho))
    labels = [bucket for bucket, used in zip(book.row_labels, held, strict=True) if used]
    table = pd.DataFrame(
        {
            "exposure": np.r_[share[held], 1],
            "pd": with_total(np.median(by_bucket, axis=0)),
            "margin_of_conservatism": upper / np.median(pds, axis=0),
            "lgd": per_exposure(book.total(constant.at_risk)),
            "basel_pd": per_exposure(book.total(book.share * basel.pd)),
            "basel_rho": basel_rho,
            "rho": np.median(rho, axis=0),
            "rho_low": np.quantile(rho, 0.05, axis=0),
            "rho_high": np.quantile(rho, 0.95, axis=0),
            "p_rho_above_basel": np.mean((rho > basel_rho) + 0 * rho, axis=0),
            "basel_k": per_exposure(basel_k),
            **{step: per_exposure(steps[step]) for step in STEPS},
            "capital": per_exposure(basel_k + sum(steps.values())),
            "capital_ttc": per_exposure(capital_ttc),
        },
        index=pd.Index([*labels, "total (book)" if "total" in labels else "total"], name="bucket"),
    )
    notes = [*year.next_year.notes, *basel.notes, *_model_notes(fit), *year.precision_notes()]
    table.attrs |= note_attrs(notes)
    return table


def _model_notes(fit: Unpacked) -> list[str]:
    notes: list[str] = []
    unit = UNIT[fit.data.attrs["periods_per_year"]]
    if fit.long_run_pd is None:
        notes.append(
            "This model has no long-run PD or asset correlation, so all that its dynamics change "
            "counts as the state of the cycle."
        )
    elif adds_up_periods(fit):
        notes.append(
            f"The PD is compounded from {unit}s to one year, and rho is its yearly equivalent: "
            "that of the Vasicek distribution with the mean and variance of a year's rate."
        )
    if unit != "year":
        text = (
            f"This capital rests on a model of {unit}s, which on real histories has often been too "
            "low for a year. Set it beside CycleFactor's on yearly(data)."
        )
        notes.append(doubt(text))
    return notes


def _walk(year: Year, constant: Book, start: np.ndarray) -> dict[str, np.ndarray]:
    """Change one assumption at a time, and give each step by bucket.

    The cycle comes before uncertainty. Under a persistent factor the long run is far less certain
    than next year, so the other order gives two huge steps that cancel.
    """
    outlook = year.outlook
    book = year.book
    route: dict[str, tuple[Outlook, Book]] = {}
    if long_run := outlook.through_the_cycle():
        point = long_run.plug_in()
        simpler = outlook.fit.model.simplified(point.draws, outlook.fit.data)
        views = [*(point.under(*variant) for variant in simpler.values()), point]
        for name, view in zip(["estimated_rho", *simpler], views, strict=True):
            route[name] = view, constant
    route["state_of_cycle"] = outlook.plug_in(), constant
    route["parameter_uncertainty"] = outlook, constant
    if book.lgd is None or book.beta:
        route["correlated_lgd"] = outlook, book.infinitely_fine()
    if book.finite:
        route["concentration"] = outlook, book
    route[list(route)[-1]] = outlook, book

    steps = dict.fromkeys(STEPS, 0 * start)
    for name, (view, holdings) in route.items():
        reached = year.loss(view, holdings)._unexpected_by_bucket(LEVEL)
        steps[name] = reached - start
        start = reached
    return steps
