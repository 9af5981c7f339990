"""What a user may have taken from a fit, and whether its figures still hold."""

from typing import Any

import numpy as np
import xarray as xr

from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.inference.layout import STATE_SAMPLE, draws_group, is_prior
from creditbayes.inference.restoring import AlteredFit, Restored
from creditbayes.models import Draws, Model
from creditbayes.models.draws import take
from creditbayes.models.from_graph.model import graph_for
from creditbayes.models.from_graph.verdict import has_changed
from creditbayes.models.latent.states import LATEST
from creditbayes.notes import qualifier, warning


def check_fit(fit: Any, *, or_prior: bool = False) -> None:
    """Refuse anything but a fit of this package."""
    if not isinstance(fit, xr.DataTree) or "creditbayes_format" not in fit.attrs:
        raise DataError(
            f"This needs a fit from creditbayes.fit, fix or load, not this {type(fit).__name__}."
            f"{_way_to_a_fit(fit)}"
        )
    if is_prior(fit) and not or_prior:
        raise DataError(
            "This needs a fit, and these draws are from the prior alone. Fit the model to the "
            "history: use fit, and on the command line leave out --prior-only."
        )
    check_groups(fit, {draws_group(fit), "constant_data"})
    for group in ("observed_data", "constant_data"):
        if group in fit.children and is_foreign(fit.children[group]):
            raise DataError(
                f"PyMC has replaced the fit's group {group!r}, so its data is lost. Load or fit it "
                "again, and give PyMC extend_inferencedata=False, or use add_predictive."
            )


def _way_to_a_fit(value: Any) -> str:
    if isinstance(value, xr.DataTree) and "posterior" in value.children:
        return " To make one from another sampler's draws, use from_pymc."
    if {"draw", "sample"} & set(getattr(value, "dims", ())):
        return (
            " It is only one group of a fit, as az.thin and az.extract give. To thin a whole fit, "
            "use fit.isel(draw=slice(None, None, 5))."
        )
    return ""


def check_groups(fit: xr.DataTree, groups: set[str]) -> None:
    """Refuse a fit that lacks any of these."""
    if lost := groups - set(fit.children):
        raise DataError(f"The fit has lost its group {min(lost)!r}. Use the whole fit.")


def is_foreign(group: xr.DataTree) -> bool:
    """Whether PyMC or ArviZ wrote this group. They sign theirs, and this package does not."""
    return "inference_library" in group.attrs or "creation_library" in group.attrs


def check_what_is_left(found: Restored, model: Model, data: xr.Dataset, draws: Draws) -> None:
    """Refuse a part of a fit unless its forecasts are those of the whole."""
    if found.cut and (graph_for(model, "forecast") and graph_for(model, "log_likelihood")):
        raise AlteredFit(
            "The fit has been cut to a part of its data, and its graph is built on the whole. Use "
            "the whole fit, or refit on that part."
        )
    if not found.cut and has_changed(model, found.tree.attrs):
        raise AlteredFit(
            f"{type(model).__name__} now builds another graph than it did for this fit. Fit it "
            "again, or restore the class. Give each version of a model a name of its own."
        )
    if lost := [name for name in found.lost if name in model.essentials()]:
        raise AlteredFit(f"The fit has lost the draws of {listed(lost)}. Use the whole fit.")
    unseen = [name for name in found.tree.attrs["scores"].split() if name not in data]
    if unseen and data.data_vars:
        raise AlteredFit(f"The fit has lost its observed {listed(unseen)}. Use the whole fit.")
    blank = [name for name in found.names if np.isnan(draws[name]).any()]
    if blank and not found.has_own_draws:
        raise AlteredFit(
            f"Some draws of {listed(blank)} are empty, as when chains of different lengths are "
            "joined or draws are masked. Cut the chains to one length, or select draws with isel."
        )
    if "bucket" in found.cut and model.sector_correlation(draws) is not None:
        raise AlteredFit(
            "A fit of sectors cannot be cut to some of its buckets. Use the whole fit, with a "
            "portfolio that has only those."
        )
    periods = data.sizes.get("period", 0)
    has_few_states = found.draws.sizes.get("period", periods) < min(model.memory, periods)
    if has_few_states or ("period" in found.cut and not _has_its_state(found, model, data, draws)):
        raise AlteredFit(
            "The fit has lost early periods that its forecasts start from. Use the whole fit, or "
            "refit on the periods that you want."
        )


def _has_its_state(found: Restored, model: Model, data: xr.Dataset, draws: Draws) -> bool:
    """Whether the draws hold the state, or else the last period's likelihood is still the same."""
    if data.sizes["period"] < model.memory:
        return False
    if {"period", STATE_SAMPLE} & set(found.draws.dims) or not data.data_vars:
        return True
    try:
        (stored,) = found.tree["log_likelihood"].dataset.values()
        first = stored.isel(chain=0, draw=0).dropna("period")
        at = data.get_index("period").get_loc(first["period"].values[-1])
        return bool(np.isclose(model.log_likelihood(take(draws, slice(1)), data)[0, at], first[-1]))
    except (LookupError, ValueError):  # Too few periods are left for the model's lags.
        return False


def notes_on(found: Restored) -> list[str]:
    """What every figure must say of a part of a fit."""
    notes: list[str] = []
    if buckets := found.cut.get("bucket"):
        text = f"The fit has been cut to leave out {listed(buckets)}, which its posterior has seen."
        notes.append(qualifier(text))
    if periods := found.cut.get("period"):
        text = (
            f"The fit has been cut to leave out {periods[0]} to {periods[-1]}. Its posterior has "
            "seen them, but what is read from the history, such as Basel's PD, has not. Use the "
            "whole fit, or refit on the periods that you want."
        )
        notes.append(warning("altered-fit", text))
    if states := [name for name, dims in found.lost.items() if "period" in dims or name in LATEST]:
        text = (
            f"The fit has lost the draws of {listed(states)}, so its forecasts may ignore the "
            "state of the cycle. Use the whole fit."
        )
        notes.append(warning("altered-fit", text))
    return notes
