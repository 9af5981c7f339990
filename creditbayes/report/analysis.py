"""`analyse`: the main job in one call."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes import classical
from creditbayes.data import read, yearly
from creditbayes.data.reading import Source
from creditbayes.errors import ConvergenceWarning, DataError, about, check_seed
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.inference.fixing import stand_in
from creditbayes.models.latent.cycle_priors import PriorSource
from creditbayes.notes import held
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.report.audit import described, trail
from creditbayes.report.bank import bank_report, fitted_bank
from creditbayes.report.job import Job
from creditbayes.report.lineup import Lineup, Models, usable, usual_lineup, with_priors
from creditbayes.report.result import Report
from creditbayes.report.warming import Warming
from creditbayes.risk.book.book import Loans, PortfolioSource, as_portfolio
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.combine import combine as combine_fits
from creditbayes.risk.tail.one_year import LEVEL, Year, check_level
from creditbayes.risk.tail.rules import AssetClass, Rules
from creditbayes.runtime.cluster import Cluster
from creditbayes.runtime.progress import busy

_REPORTING = "Checking, comparing and predicting"


def analyse(
    source: Source | xr.DataTree | Mapping[str, xr.DataTree] | Mapping[str, Source],
    models: Models | Lineup | None = None,
    *,
    portfolio: PortfolioSource = None,
    lgd: LgdSource = None,
    horizon: int = 1,
    cumulative: bool | None = None,
    scenario: ScenarioSource | None = None,
    asset_class: AssetClass = None,
    maturity: float = 2.5,
    turnover: float | None = None,
    framework: str = "basel3",
    large_financial: bool = False,
    revolver: bool = False,
    maturity_floor: bool = True,
    level: float = LEVEL,
    priors: PriorSource | None = None,
    combine: bool = False,
    client: Cluster = None,
    draws: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
) -> Report:
    """Fit, check and compare models, and compute the loss and the capital.

    By default the headline results come from `CycleFactor` on whole years, with the reference
    priors. If you choose the models, they come from the one that predicts best. A model that cannot
    take the data is left out with a warning.

    Parameters
    ----------
    source : path, DataFrame, Dataset or mapping
        Anything that `read` takes, or `{name: fit}` for fits already made.
    models : sequence or mapping of Model, optional
        By default those that suit the data. With `combine`, one model or `{portfolio: model}`.
    portfolio : mapping, DataFrame or path, optional
        `{bucket: exposure}` for an infinitely granular portfolio, or a table of loans. By default
        the buckets are weighted by the last period's obligors.
    lgd : float, mapping or BetaLGD, optional
        The loss given default: one for all, or one for each bucket or sector. By default it is the
        loans' own, then the model's, then the history's mean.
    horizon : int, default 1
        In the data's periods. It applies to the report's `losses`, as do `cumulative` and
        `scenario`, and not to the headline results.
    cumulative : bool, optional
        Whether to add the periods' losses up. By default it follows the data's basis.
    scenario : mapping, DataFrame or path, optional
        Future values of the covariates or of `factor`. A name that ends in `_change` shifts every
        simulated path.
    asset_class : str or mapping, optional
        Basel's asset class, such as "corporate": one for all, or one for each bucket or sector. By
        default it is the loans' column `asset_class`.
    maturity : float, default 2.5
        In years. It has no effect on the retail classes. A column `maturity` in a table of loans
        replaces it.
    turnover : float, optional
        A corporate's annual sales in millions of euros, for the SME adjustment. By default it is
        each loan's own.
    framework : {"basel3", "basel2"}, default "basel3"
        The version of Basel's rules.
    large_financial : bool, default False
        Whether the banks are large or unregulated financial institutions; in a book with no banks,
        the corporates. A column `large_financial` in a table of loans replaces it.
    revolver : bool, default False
        Whether revolving exposures are not repaid in full each month, which raises their PD floor.
    maturity_floor : bool, default True
        False for short-term exposures that are exempt from the floor of one year.
    level : float, default 0.999
        The confidence level of the capital. Basel's K stays at 99.9%.
    priors : {"reference", "wide"}, mapping or path, optional
        The priors on the cycle: the reference ones, the wide ones, or learned ones from
        `learn_priors` or its file. Models that you choose keep the priors that they have by
        default.
    combine : bool, default False
        Fit each sector on its own, and join the fits as `combine` does.
    client : Dask client, cluster or address, optional
        With `combine`, where the portfolios are fitted.
    draws : int, default 1000
        The number of posterior draws from each chain.
    seed : int, optional
        Makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

    Returns
    -------
    Report
        The results. It prints as a summary, and writes a page or a workbook.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), "example:simulated_grades", pd=0.02, rho=0.1)
    >>> report = cb.analyse(fit, lgd=0.45, asset_class="corporate", seed=1)
    >>> capital = report.answer.capital_ttc
    """
    seed = check_seed(seed)
    level = check_level(level)
    settings: dict[str, Any] = {"portfolio": portfolio, "lgd": lgd, "horizon": horizon}
    settings |= {"cumulative": cumulative, "scenario": scenario, "asset_class": asset_class}
    settings |= {"level": level, "priors": priors}
    if combine not in (True, False) or (client is not None and not combine):
        raise DataError("combine must be True or False, and client is only for combine=True.")
    inputs = {"history": source, "loans": portfolio, "scenario": scenario}
    portfolio = as_portfolio(portfolio)
    rules = None
    if asset_class is not None or (
        isinstance(portfolio, Loans) and "asset_class" in portfolio.table
    ):
        rules = Rules(
            asset_class, maturity, turnover, framework, large_financial, revolver, maturity_floor
        )
        settings |= asdict(rules)
    job = Job(
        Year(portfolio, lgd), horizon, cumulative, scenario, rules, draws, seed, progress, level
    )
    settings = {k: described(v) for k, v in (settings | {"draws": draws, "seed": seed}).items()}
    settings |= {"combine": True} if combine else {}
    settings |= trail(**inputs, priors=None if priors in ("wide", "reference") else priors)
    with held(ConvergenceWarning):  # It is reported.
        fits = _given_fits(source, models, priors)
        bank = _given_bank(fits, combine, seed)
        if bank is None and combine:
            bank = fitted_bank(job, source, models, priors, client)
        if bank is not None:
            with busy(_REPORTING, progress):
                return bank_report(job, bank, settings)
        if fits:
            data = unpack_bank(next(iter(fits.values()))).data
            classical = classical_estimates(data) if data.data_vars else None
            with busy(_REPORTING, progress):
                return job.report(data, fits, None, classical, settings)
        data = read(source)
        if not isinstance(models, Lineup):
            models = usual_lineup(data) if models is None else Lineup(models)
        models = with_priors(models, priors, data)
        chosen = usable(data, models.models, job.notes)
        for name, model in chosen.items():
            whole = Bank.of(stand_in(model, data))
            with about(name):
                job.check(whole)
        default = [models.default] if models.default else []
        default = [model for model in default if model not in chosen.values()]
        tasks = [(model, data) for model in chosen.values()]
        with suppress(DataError):  # The headline will fall back, and say why.
            tasks += [(model, yearly(data)) for model in default]
        with Warming(tasks) as warming:
            job = replace(job, warming=warming)
            with busy("Making the classical estimates", progress):
                classical = classical_estimates(data)
            fits = {name: job.fit(model, data) for name, model in chosen.items()}
            lead = job.default_fit(models.default, data, fits) if models.default else None
        with busy(_REPORTING, progress):
            return job.report(data, fits, lead, classical, settings)


def _given_fits(source: Any, models: Any, priors: Any) -> dict[str, xr.DataTree] | None:
    if isinstance(source, xr.DataTree):
        source = {unpack_bank(source).name: source}
    if not isinstance(source, Mapping) or not any(
        isinstance(v, xr.DataTree) for v in source.values()
    ):
        return None
    if models is not None:
        raise DataError("These fits already have their models. Give data and models, or only fits.")
    if priors is not None:
        raise DataError("These fits already have their priors. Give data and priors, or only fits.")
    return dict(source)


def _given_bank(
    fits: dict[str, xr.DataTree] | None, combine: bool, seed: int
) -> xr.DataTree | None:
    banks = [fit for fit in (fits or {}).values() if unpack_bank(fit).is_combined]
    if not fits or not (banks or combine):
        return None
    if banks and len(fits) > 1:
        raise DataError("A combined fit has a report of its own. Give it alone.")
    return banks[0] if banks else combine_fits(fits, seed=seed)


def classical_estimates(data: xr.Dataset) -> pd.DataFrame:
    """Each classical method's estimate of ρ, or a note on why it has none."""
    methods = {
        "Maximum likelihood": (classical.mle, True),
        "Maximum likelihood, AR(1)": (lambda d: classical.mle(d, ar1=True), False),
        "Fitch's beta method": (classical.fitch, False),
        "Moments": (classical.moments, False),
    }
    rows = {}
    notes = defaultdict[str, list[str]](list)
    for label, (method, profile) in methods.items():
        try:
            estimate = method(data)
            rows[label] = [estimate.rho, *(estimate.interval() if profile else [np.nan] * 2)]
            remarks = list(estimate.notes)
        except DataError as error:
            rows[label], remarks = [np.nan] * 3, [str(error)]
        for remark in remarks:
            notes[remark].append(label)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["rho", "5%", "95%"])
    lines = [f"{'; '.join(labels)}: {remark}" for remark, labels in notes.items()]
    table.attrs["notes"] = "\n".join(
        ["The classical interval is the profile likelihood's.", *lines]
    )
    return table
