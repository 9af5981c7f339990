"""`capital`: Basel's figure beside the posterior's, and the steps between them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import pooled_rate
from creditbayes.errors import DataError, check_seed, note_attrs
from creditbayes.formulas import conditional_pd, irb_capital, irb_correlation
from creditbayes.inference.result import Unpacked, unpack
from creditbayes.models.base import draw_count, take
from creditbayes.risk.book import Book, make_book
from creditbayes.risk.loss import Loss
from creditbayes.risk.outlook import Outlook, make_outlook
from creditbayes.risk.simulation import Simulation

STEPS = {
    "maturity_and_scaling": "Without Basel's maturity and scaling",
    "estimated_rho": "Estimated asset correlation",
    "state_of_cycle": "State of the cycle",
    "parameter_uncertainty": "Parameter uncertainty",
    "correlated_lgd": "Correlated LGD",
    "concentration": "Name concentration",
}
_LEVEL, _FACTOR_AT_LEVEL = 0.999, -3.090232306167813


def capital(
    fit: xr.DataTree,
    asset_class: str,
    portfolio: Any = None,
    *,
    lgd: Any = None,
    maturity: float = 2.5,
    turnover: float | None = None,
    framework: str = "basel3",
    seed: int | None = None,
) -> pd.DataFrame:
    """Basel's capital beside the posterior's, by bucket and in a last row `total`.

    `basel_k` and `capital` are fractions of the row's own exposure; `capital` is the one-year
    99.9% loss less the expected loss. The columns between them are the steps from one to the
    other, and add up. `margin_of_conservatism` is the 95% point of the long-run PD over its
    median. A column `maturity` in a table of loans replaces the argument. The assumptions are in
    `.attrs["notes"]`.
    """
    parts, seed = unpack(fit), check_seed(seed)
    rules: dict[str, Any] = {"turnover": turnover, "framework": framework}
    book = make_book(parts, portfolio, lgd)
    outlook = check_capital(parts, book, asset_class, rules | {"maturity": maturity})
    parts.warn_unless_converged()

    pds, notes = yearly_pd(parts)
    pd_, share = np.median(pds, axis=0), book.total(book.share)
    lgds = np.full(len(book.share), _mean_lgd(outlook, seed)) if book.lgd is None else book.lgd
    constant = replace(book, lgd=lgds, beta=None, finite=False)
    terms = (
        book.loans["maturity"].to_numpy()
        if book.loans is not None and "maturity" in book.loans
        else maturity
    )
    if np.any(np.clip(terms, 1, 5) != terms):
        notes.append("Maturities are in years; those outside 1 to 5 count as 1 or 5, as in Basel.")
    if turnover is not None and turnover >= 50:
        notes.append("Turnover is in millions of euros, and from 50 it gives no relief.")
    basel_rho = irb_correlation(pd_, asset_class, **rules)
    basel = irb_capital(pd_[book.bucket], lgds, asset_class, maturity=terms, **rules)
    basel_k, at_risk = book.total(book.share * basel), book.total(constant.at_risk)
    plain = at_risk * (conditional_pd(pd_, basel_rho, _FACTOR_AT_LEVEL) - pd_)
    steps, loss = _walk(outlook, book, constant, plain, seed)
    steps["maturity_and_scaling"] = plain - basel_k

    held = share > 0

    def per_exposure(amounts: np.ndarray) -> np.ndarray:
        return np.r_[amounts[held] / share[held], amounts.sum()]

    def with_total(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[..., held], (values @ share)[..., None]], axis=-1)

    pds, basel_rho = with_total(pds), with_total(np.asarray(basel_rho))
    rho = parts.asset_correlation
    rho = with_total((np.full((1, 1), np.nan) if rho is None else rho) * np.ones(len(share)))
    upper = np.quantile(pds, 0.95, axis=0) if len(pds) > 1 else np.nan
    labels = [bucket for bucket, used in zip(book.buckets, held, strict=True) if used]
    table = pd.DataFrame(
        {
            "exposure": np.r_[share[held], 1],
            "pd": with_total(pd_),
            "margin_of_conservatism": upper / np.median(pds, axis=0),
            "lgd": per_exposure(at_risk),
            "basel_rho": basel_rho,
            "rho": np.median(rho, axis=0),
            "rho_low": np.quantile(rho, 0.05, axis=0),
            "rho_high": np.quantile(rho, 0.95, axis=0),
            "p_rho_above_basel": np.mean((rho > basel_rho) + 0 * rho, axis=0),
            "basel_k": per_exposure(basel_k),
            **{step: per_exposure(steps[step]) for step in STEPS},
            "capital": per_exposure(basel_k + sum(steps.values())),
        },
        index=pd.Index([*labels, "total (book)" if "total" in labels else "total"], name="bucket"),
    )
    notes.append(f"The Monte Carlo error of the total capital is {100 * loss.mcse(_LEVEL):.2g}%.")
    table.attrs |= note_attrs([*loss.notes, *notes])
    return table


def check_capital(parts: Unpacked, book: Book, asset_class: str, rules: dict[str, Any]) -> Outlook:
    """Refuse a request that cannot be met, and return the one-year outlook of one that can."""
    irb_capital(0.01, 0.5, asset_class, **rules)
    if book.lgd_assumed:
        raise DataError("Capital needs an LGD. Give lgd, or a column 'lgd' in the table of loans.")
    yearly_pd(parts)
    return make_outlook(parts, int(parts.data.attrs["periods_per_year"]), None, None)


def yearly_pd(parts: Unpacked) -> tuple[np.ndarray, list[str]]:
    """Draws of each bucket's long-run one-year PD, and notes on how they were made."""
    notes = []
    pds = parts.long_run_pd
    per_year, basis = parts.data.attrs["periods_per_year"], parts.data.attrs["basis"]
    if per_year > 1 and basis == "unknown":
        raise DataError(
            "Basel's figures are for one year, so it matters what the rate means. Read the data "
            'with basis="flow" (new defaults in each period), "stock" (the share delinquent at its '
            'end) or "annualised".'
        )
    if pds is None:
        parts.require_data("Basel's long-run PD under this model")
        pds = np.array([[np.nanmean(pooled_rate(parts.data))]])
        notes.append(
            "This model has no long-run PD or asset correlation, so Basel's PD is the history's "
            "mean, and all that its dynamics change counts as the state of the cycle."
        )
    elif per_year > 1:
        notes.append("rho is estimated on periods shorter than the year that Basel's refers to.")
    if per_year > 1 and basis != "stock":
        pds = 1 - (1 - pds / (per_year if basis == "annualised" else 1)) ** per_year
        notes.append("The PD is compounded from the data's periods to one year.")
    return pds, notes


def _mean_lgd(outlook: Outlook, seed: int) -> float:
    """The model's mean LGD over the coming year: Basel's input when none is given."""
    rng = np.random.default_rng(seed)
    draws = take(outlook.draws, rng.integers(draw_count(outlook.draws), size=200))
    shocks = rng.standard_normal((200, 20, *outlook.shock_shape))
    paths = outlook.paths(draws, np.concatenate([shocks, -shocks], axis=1))
    assert paths.lgd is not None
    return float(paths.lgd.mean())


def _walk(
    outlook: Outlook, book: Book, constant: Book, start: np.ndarray, seed: int
) -> tuple[dict[str, np.ndarray], Loss]:
    """Change one assumption at a time. Returns each step by bucket, and the last loss.

    The cycle comes before uncertainty. Under a persistent factor the long run is far less certain
    than next year, so the other order gives two huge steps that cancel.
    """
    long_run = outlook.fit.model.through_the_cycle(outlook.draws)
    route = {}
    if long_run is not None:
        route["estimated_rho"] = (replace(outlook, draws=long_run).plug_in(), constant)
    route["state_of_cycle"] = (outlook.plug_in(), constant)
    route["parameter_uncertainty"] = (outlook, constant)
    if book.lgd is None or book.beta:
        route["correlated_lgd"] = (outlook, book.infinitely_fine())
    if book.finite:
        route["concentration"] = (outlook, book)

    steps = dict.fromkeys(STEPS, 0 * start)
    for name, (view, holdings) in route.items():
        loss = Loss([(1.0, Simulation.plan(view, replace(holdings, notes=book.notes), seed))])
        reached = loss._unexpected_by_bucket(_LEVEL)
        steps[name], start = reached - start, reached
    return steps, loss
