"""`diagnose`: can this fit be trusted, and if not, what should be done?"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.diagnostics.sensitivity import prior_sensitivity
from creditbayes.inference.convergence import check_convergence
from creditbayes.inference.result import unpack
from creditbayes.runtime.notebook import card


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """`ok` says whether the sampler converged. `messages` also has cautions about a sound fit.

    The statistics are the worst over all that was estimated. `sensitivity` shows the main
    parameters under other priors.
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
    """Check a fit's convergence, and whether its priors rather than its data decide the answer."""
    parts = unpack(fit)
    if parts.data.data_vars:
        cautions = parts.model.cautions(parts.draws, parts.data)
    else:
        cautions = ["The fit holds no data, so the checks that need it were not made."]
    if not parts.sampled:
        return Diagnosis(True, cautions if parts.data.data_vars else [])
    check = check_convergence(fit["posterior"].to_dataset(), fit["sample_stats"].to_dataset())
    remedies = parts.model.remedies(parts.data) if check.problems else []
    table, sensitive = prior_sensitivity(parts)
    if diverged := fit["sample_stats"].attrs.get("first_run_divergences"):
        cautions = [
            *cautions,
            f"A first run diverged in {diverged} of its draws and was set aside. These draws are "
            "from a second, with smaller steps.",
        ]
    return Diagnosis(
        not check.problems,
        [*check.problems, *remedies, *sensitive, *cautions],
        check.rhat,
        check.ess_bulk,
        check.ess_tail,
        check.divergences,
        table,
    )
