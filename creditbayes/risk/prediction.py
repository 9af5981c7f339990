"""`predict_loss`: from a fit and a book to a loss distribution."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.errors import DataError, check_seed
from creditbayes.inference.result import unpack
from creditbayes.risk.book import make_book
from creditbayes.risk.loss import Loss, warn_if_running_away
from creditbayes.risk.request import make_outlook
from creditbayes.risk.simulation import Simulation


def predict_loss(
    fit: Any,
    portfolio: Any = None,
    lgd: Any = None,
    *,
    horizon: int = 1,
    cumulative: bool | None = None,
    scenario: Any = None,
    weights: Any = None,
    through_the_cycle: bool = False,
    seed: int | None = None,
) -> Loss:
    """The predictive loss over the next `horizon` periods, as a fraction of exposure.

    `portfolio` is nothing (the last period's obligors) or `{bucket: exposure}`, both infinitely
    fine, or a table or file of loans. `lgd` is a number, one for each bucket, or a `BetaLGD`; it
    defaults to the loans' own, then the model's, then 1. `cumulative` adds the periods up; unset,
    it follows the data's basis. `scenario` gives future values of covariates or of `factor`.
    `through_the_cycle` starts from the long run, and forgets today's state.

    For an average over models, pass `{name: fit}`. `weights` is then the table from `compare` or
    `{name: weight}`, and defaults to the weights of a comparison by LOO.
    """
    seed = check_seed(seed)
    if isinstance(fit, xr.DataTree) or not isinstance(fit, Mapping):
        if weights is not None:
            raise DataError("weights are for an average over models. Pass the fits as {name: fit}.")
        members = [(1.0, unpack(fit))]
        notes = []
    else:
        shares = _model_weights(fit, weights, seed)
        members = [(share, unpack(fit[name])) for name, share in shares.items() if share > 0]
        listed = ", ".join(f"{name} ({share:.0%})" for name, share in shares.items())
        notes = [f"The loss is averaged over {listed}."]
    requests = []
    for share, parts in members:
        book = make_book(parts, portfolio, lgd)
        outlook = make_outlook(
            book.fit, horizon, cumulative, scenario, through_the_cycle=through_the_cycle
        )
        requests.append((share, outlook, book))
    kinds = {(str(o.periods), o.cumulative, str(b.buckets), b.lgd_assumed) for _, o, b in requests}
    if len(kinds) > 1:
        raise DataError(
            "The fits forecast different periods, buckets or LGDs, so cannot be averaged."
        )
    for _, parts in members:
        parts.warn_unless_converged()
    runs = [
        (share, Simulation.plan(outlook, book, seed + 2 * i))
        for i, (share, outlook, book) in enumerate(requests)
    ]
    loss = Loss(runs, notes)
    warn_if_running_away(loss)
    return loss


def _model_weights(fits: Mapping[str, xr.DataTree], weights: Any, seed: int) -> dict[str, float]:
    """Weights that sum to 1, by name. One below a millionth counts as 0."""
    if weights is None:
        from creditbayes.diagnostics.comparison import compare  # Slow to import.

        weights = compare(fits, seed=seed)
    if isinstance(weights, pd.DataFrame) and "weight" in weights:
        weights = weights["weight"]
    if not isinstance(weights, Mapping | pd.Series) or set(dict(weights)) != set(fits):
        raise DataError(
            f"weights must be a comparison, or a mapping, of: {', '.join(map(str, fits))}."
        )
    values = np.array([weights[name] for name in fits], dtype=float)
    if not (np.all(values > -1e-6) and 0 < values.sum() < np.inf):
        raise DataError("weights must be numbers of 0 or more, and not all 0.")
    values[values < 1e-6 * values.sum()] = 0
    return dict(zip(fits, (values / values.sum()).tolist(), strict=True))
