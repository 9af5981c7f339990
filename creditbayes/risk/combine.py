"""`combine`: several portfolios' fits as one bank."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import bank
from creditbayes.diagnostics import dependence
from creditbayes.errors import DataError, check_between, check_seed
from creditbayes.inference.bank import Bank, assemble_bank, unpack_bank
from creditbayes.inference.copula import LONG_RUN_ORDER, Copula
from creditbayes.inference.result import FittedModel, failures
from creditbayes.models.draws import draw_count
from creditbayes.models.from_graph.model import check_has
from creditbayes.models.preparation import up_to_last_default, with_means_of
from creditbayes.notes import merged, note_attrs, qualifier, warn
from creditbayes.numerics.labels import aligned
from creditbayes.projection.pairing import main_sign, paired

_FEWEST_DRAWS = 1000  # Of estimated correlations.


def combine(
    fits: Mapping[str, xr.DataTree],
    correlation: float | pd.DataFrame | np.ndarray | None = None,
    tail_df: float | None = 6,
    seed: int | None = None,
) -> xr.DataTree:
    """Join several portfolios' fits into one bank.

    Each portfolio keeps its own model and its own loss distribution. A copula ties their main
    shocks together. The fits need one frequency and one last period.

    Parameters
    ----------
    fits : mapping
        `{portfolio: fit}`, of any models.
    correlation : float or DataFrame, optional
        The correlation between the portfolios, or a matrix of them. By default it is estimated from
        every period of their histories.
    tail_df : float or None, default 6
        The degrees of freedom of the t copula. None gives a normal copula.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataTree
        A combined fit, for every function of loss, capital and provisions. Its buckets have names
        such as "Corporate / BB".

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> bank = cb.combine({"Firms": fit, "Cards": fit}, correlation=0.5, seed=1)
    >>> loss = cb.predict_loss(bank, {"Firms": 70, "Cards": 30}, lgd=0.45, seed=1)
    """
    seed = check_seed(seed)
    tail_df = None if tail_df is None else check_between("tail_df", tail_df, 2, 1000)
    parts = _portfolios(fits)
    data, notes = _joined(parts)
    count = max(draw_count(fit.draws) for fit in parts.values())
    if correlation is None:
        rng = np.random.default_rng(seed)
        shared, on_correlation = dependence.estimated(parts, max(count, _FEWEST_DRAWS), rng)
    else:
        names = list(parts)
        if isinstance(correlation, xr.DataArray):
            correlation = aligned("correlation", correlation, {"portfolio": names, "other": names})
        shared, on_correlation = dependence.given(correlation, names, count)
    signs = [main_sign(fit) for fit in parts.values()]
    shared |= paired(list(parts.values()), signs, shared["long_run_correlation"], seed)
    copula = Copula(shared, signs, tail_df)
    notes += [qualifier(f"Each portfolio has its own fit, and they are joined by a {copula}.")]
    notes += on_correlation
    inherited = merged(
        {k: [n for n in f.notes if n not in failures(f.problems)] for k, f in parts.items()}
    )
    data.attrs |= note_attrs([*notes, *inherited], "model_notes")
    result = assemble_bank(parts, data, copula, seed)
    unpack_bank(result).warn_unless_converged()
    warn(notes)
    return result


def _joined(fits: Mapping[str, FittedModel]) -> tuple[xr.Dataset, list[str]]:
    histories = {name: up_to_last_default(fit.data) for name, fit in fits.items()}
    calendar, notes = bank.shared_calendar(histories)
    return with_means_of(bank.joined(histories, calendar), [f.data for f in fits.values()]), notes


def _portfolios(fits: Any) -> dict[str, FittedModel]:
    if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping) or len(fits) < 2:
        raise DataError('combine needs two fits or more, as in {"Corporate": fit, "Cards": other}.')
    if failed := getattr(fits, "failures", None):
        name, reason = next(iter(failed.items()))
        raise DataError(
            f"{name} has no fit, so the bank would lack it. {reason} To go on without it, give "
            "dict(fits)."
        )
    if len(set(map(str, fits))) < len(fits):
        raise DataError("Two portfolios have the same name. Rename one.")
    parts = {}
    for name, fit in fits.items():
        if (own := unpack_bank(fit)).is_combined:
            raise DataError(f"{name} is a combined fit already. Give its portfolios' own fits.")
        parts[str(name)] = own.portfolios[own.name]
        check_has(parts[str(name)].model, "forecast")
    return parts


def recombined(whole: Bank, fits: list[FittedModel]) -> Bank:
    """A bank with other fits of the same portfolios, under the same copula."""
    if not (copula := whole.copula):
        return Bank.of(*fits)
    seed = int(whole.tree.attrs["seed"])
    rows = paired(fits, copula.signs, copula.draws["long_run_correlation"], seed)
    portfolios = dict(zip(whole.portfolios, fits, strict=True))
    copula = replace(copula, draws=copula.draws | rows)
    return Bank.tied(whole.tree, whole.data, whole.chains, portfolios, copula)


def stand_in_bank(portfolios: Mapping[str, FittedModel]) -> Bank:
    """A stand-in for the combined fit to come, from its portfolios', to check a request on."""
    size = len(portfolios)
    shared = dependence.given(0.0, list(portfolios), 1)[0]
    shared |= {name: np.zeros((1, size), int) for name in ("row", LONG_RUN_ORDER)}
    copula = Copula(shared, [1] * size, None)
    return Bank.tied(xr.DataTree(), _joined(portfolios)[0], 1, portfolios, copula)
