"""`diagnose`: can this fit be trusted, and if not, what should be done?"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.diagnostics.sensitivity import prior_sensitivity
from creditbayes.errors import prefixed
from creditbayes.inference.bank import unpack_bank
from creditbayes.inference.result import FittedModel
from creditbayes.projection.covariate_doubts import trends
from creditbayes.projection.member import covariate_forecast
from creditbayes.runtime.notebook import card


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The result of `diagnose`. Each statistic is the worst over all that was estimated.

    Attributes
    ----------
    ok : bool
        Whether the sampler converged.
    messages : list of str
        What is wrong, and any cautions about a sound fit.
    rhat, ess_bulk, ess_tail : float
        R-hat, and the bulk and tail effective sample sizes.
    divergences : int
        The number of divergent transitions.
    sensitivity : DataFrame
        The main parameters under other priors.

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
    """Check a fit's convergence, and whether its priors decide the result more than its data.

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
    bank = unpack_bank(fit)
    own = {name: _diagnosis(parts) for name, parts in bank.portfolios.items()}
    return of_portfolios(own) if bank.is_combined else own[bank.name]


def _diagnosis(parts: FittedModel) -> Diagnosis:
    if parts.data.data_vars:
        cautions = parts.model.cautions(parts.draws, parts.data)
        cautions = [*cautions, *trends(covariate_forecast(parts.model, parts.data, []))]
    else:
        cautions = ["The fit holds no data, so the checks that need it were not made."]
    if not parts.sampled:
        return Diagnosis(True, cautions if parts.data.data_vars else [])
    check = parts.convergence()
    remedies = parts.model.remedies(parts.data) if check.problems else []
    problems = [*check.problems, *remedies] or parts.problems  # Its statistics may be gone.
    table, sensitive = prior_sensitivity(parts)
    if diverged := parts.tree["sample_stats"].attrs.get("first_run_divergences"):
        cautions = [
            *cautions,
            f"A first run diverged in {diverged} of its draws and was set aside. These draws are "
            "from a second, with smaller steps.",
        ]
    if step := parts.tree["sample_stats"].attrs.get("thinning"):
        longer = f"These draws are one in {step} of a second, longer run."
        cautions = [*cautions, f"A first run mixed too slowly and was set aside. {longer}"]
    return Diagnosis(
        not problems,
        [*problems, *sensitive, *cautions],
        check.rhat,
        check.ess_bulk,
        check.ess_tail,
        check.divergences,
        table,
    )


def of_portfolios(diagnoses: dict[str, Diagnosis]) -> Diagnosis:
    """A combined fit is as sound as its least sound portfolio."""
    own = list(diagnoses.values())
    return Diagnosis(
        all(each.ok for each in own),
        [prefixed(f"{name}: ", text) for name, each in diagnoses.items() for text in each.messages],
        np.fmax.reduce([each.rhat for each in own]),
        np.fmin.reduce([each.ess_bulk for each in own]),
        np.fmin.reduce([each.ess_tail for each in own]),
        sum(each.divergences for each in own),
    )
