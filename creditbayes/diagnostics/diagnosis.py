"""`diagnose`: can this fit be trusted, and if not, what should be done?"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.diagnostics.predictive import misfit_notes
from creditbayes.diagnostics.sensitivity import LONG_RUN, NEXT, prior_notes, sensitivity_table
from creditbayes.inference.bank import Bank, unpack_bank
from creditbayes.inference.result import FittedModel
from creditbayes.notes import Note, warning
from creditbayes.projection.covariate_checks import trends
from creditbayes.projection.member import covariate_forecast
from creditbayes.runtime.notebook import card

_NO_OTHER_PRIORS = Note(
    "This model has no other priors to try, so its priors may decide the loss unnoticed."
)
_SECOND_RUNS = {
    "first_run_divergences": "A first run diverged in {} of its draws and was set aside. These "
    "draws were taken with smaller steps.",
    "thinning": "A first run mixed too slowly and was set aside. These draws are one in {} of a "
    "longer run.",
}


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The result of `diagnose`. Each statistic is the worst over all that was estimated.

    Attributes
    ----------
    ok : bool
        Whether the sampler converged.
    messages : list of str
        What is wrong, and any warnings and notes about a sound fit.
    rhat, ess_bulk, ess_tail : float
        R-hat, and the bulk and tail effective sample sizes.
    divergences : int
        The number of divergent transitions.
    sensitivity : DataFrame
        The main parameters under other priors, on the tails too. `loss` is the next period's 99.9%
        default rate under each, and `.attrs["loss"]` is the fit's own. The model is refitted where
        reweighting is unreliable, so the table is made when it is first used. There is no refit for
        a fit without its data, for imported draws, or in a report's diagnoses.

    Examples
    --------
    >>> fit = cb.fit(cb.SingleFactor(), "example:simulated_grades", seed=1)
    >>> cb.diagnose(fit).ok
    True
    """

    ok: bool
    messages: list[str]
    rhat: float = np.nan
    ess_bulk: float = np.nan
    ess_tail: float = np.nan
    divergences: int = 0
    sensitivity: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __getattribute__(self, name: str) -> Any:
        if name == "sensitivity" and callable(make := vars(self)[name]):
            vars(self)[name] = make()
        return super().__getattribute__(name)

    def _repr_html_(self) -> str:
        return card(repr(self).partition("\n")[0], {}, self.messages, sound=self.ok)

    def __repr__(self) -> str:
        if self.ok and np.isnan(self.rhat):
            return "\n".join(["The parameters were given, so nothing was sampled.", *self.messages])
        headline = (
            f"{'Converged' if self.ok else 'NOT converged'}: R-hat {self.rhat:.3f}, effective "
            f"sample {min(self.ess_bulk, self.ess_tail):,.0f}, {self.divergences} divergences."
        )
        return "\n".join([headline, *self.messages])


def diagnose(fit: xr.DataTree) -> Diagnosis:
    """Check a fit's convergence, whether its priors decide the loss, and whether it misfits.

    Parameters
    ----------
    fit : DataTree
        A fit from `fit`, `fix` or `load`.

    Returns
    -------
    Diagnosis
        The verdict, with a message on each problem.

    Examples
    --------
    >>> fit = cb.fit(cb.SingleFactor(), "example:simulated_grades", seed=1)
    >>> cb.diagnose(fit).ok
    True
    """
    return diagnosis_of(unpack_bank(fit), thorough=True)


def diagnosis_of(bank: Bank, *, thorough: bool) -> Diagnosis:
    """Only a `thorough` one makes predictive checks and refits."""
    own = {name: _diagnosis(fit, thorough) for name, fit in bank.portfolios.items()}
    return of_portfolios(bank, own, refits=thorough)


def of_portfolios(bank: Bank, own: dict[str, Diagnosis], *, refits: bool) -> Diagnosis:
    """A bank is as sound as its least sound portfolio."""
    table: Any = partial(_sensitivity, bank.tree.copy(), refits)
    return Diagnosis(
        all(each.ok for each in own.values()),
        bank.named({name: each.messages for name, each in own.items()}),
        np.fmax.reduce([each.rhat for each in own.values()]).item(),
        np.fmin.reduce([each.ess_bulk for each in own.values()]).item(),
        np.fmin.reduce([each.ess_tail for each in own.values()]).item(),
        sum(each.divergences for each in own.values()),
        table,
    )


def _diagnosis(fit: FittedModel, thorough: bool) -> Diagnosis:
    notes: list[str] = [Note("The fit holds no data, so the checks that need it were not made.")]
    if fit.data.data_vars:
        notes = [
            *fit.model.cautions(fit.draws, fit.data),
            *trends(covariate_forecast(fit.model, fit.data, [])),
        ]
    if not fit.sampled:
        return Diagnosis(True, notes if fit.data.data_vars else [])
    check = fit.convergence()
    remedies = fit.model.remedies(fit.data) if check.problems else []
    problems = [*check.problems, *remedies] or fit.problems  # Its statistics may be gone.
    run = fit.tree["sample_stats"].attrs
    messages = [
        *([warning("not-converged", " ".join(problems))] if problems else []),
        *prior_notes(Bank.of(fit), [NEXT, LONG_RUN]),
        *([] if fit.model.other_priors(fit.draws, fit.data) else [_NO_OTHER_PRIORS]),
        *(misfit_notes(fit, seed=0)[1] if thorough and fit.data.data_vars and not problems else []),
        *notes,
        *(Note(text.format(run[key])) for key, text in _SECOND_RUNS.items() if run.get(key)),
    ]
    statistics = check.rhat, check.ess_bulk, check.ess_tail, check.divergences
    return Diagnosis(not problems, messages, *statistics)


def _sensitivity(fit: xr.DataTree, refits: bool) -> pd.DataFrame:
    bank = unpack_bank(fit)
    sampled = {name: own for name, own in bank.portfolios.items() if own.sampled}
    tables = {name: sensitivity_table(own, refits=refits) for name, own in sampled.items()}
    if not (tables and bank.is_combined):
        return tables.get(bank.name, pd.DataFrame())
    table = pd.concat(tables, names=["portfolio"]).reset_index(level=0).reset_index(drop=True)
    table.attrs = {"loss": {name: own.attrs["loss"] for name, own in tables.items()}}
    return table
