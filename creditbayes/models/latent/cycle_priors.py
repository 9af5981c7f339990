"""The priors on the size and shape of the cycle, which one history can borrow from others."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from creditbayes.data.calendar import Calendar
from creditbayes.errors import DataError, check_choice
from creditbayes.models.base import Model, check_model
from creditbayes.models.latent.cycle import CycleFactor
from creditbayes.models.latent.macro import MacroFactor
from creditbayes.priors import Prior
from creditbayes.priors.files import load_priors
from creditbayes.runtime.files import PathLike

type PriorSource = Mapping[str, Any] | PathLike

_SOURCES = '"reference", "wide", {parameter: Prior} or a file from save_priors'
REFERENCE_FILE = Path(__file__).with_name("reference_priors.json")
_OF_THE_CYCLE = ("rho", "rho_mean", "theta", "momentum")
_TWINS = {"rho": "rho_mean", "rho_mean": "rho"}


def reference_priors(model: Model | None = None) -> dict[str, Prior]:
    """Give the priors for ρ, θ and the momentum that were learned from 36 public histories.

    They describe whole years. Each of three families has a third of the weight: the Federal
    Reserve's delinquencies and charge-offs, rated corporates from S&P and Altman, and the World
    Bank's non-performing loans in the eurozone.

    Parameters
    ----------
    model : CycleFactor or SectorFactor, optional
        By default `CycleFactor()`. Where the model pools several ρ, the prior is on `rho_mean`.

    Returns
    -------
    dict
        `{parameter: Prior}`, for the model's `priors`.

    Examples
    --------
    >>> model = cb.CycleFactor(priors=cb.reference_priors())
    """
    model = CycleFactor() if model is None else model
    check_model(model)
    if not takes_reference_priors(model):
        raise DataError(
            f"The reference priors are for CycleFactor and SectorFactor, not for {model.name}. "
            "Use learn_priors with this model and histories of your own."
        )
    return _named_for(model, load_priors(REFERENCE_FILE))


def takes_reference_priors(model: Model) -> bool:
    """Whether the model's parameters mean what they meant when those priors were learned."""
    return isinstance(model, CycleFactor) and not isinstance(model, MacroFactor)


def learnable(model: Model) -> list[str]:
    """The model's estimated parameters of the cycle."""
    unknowns = model.unknowns
    return [k for k in _OF_THE_CYCLE if k in unknowns and unknowns[k].free and not unknowns[k].dims]


def _named_for(model: Model, priors: Mapping[str, Any]) -> dict[str, Any]:
    """The priors, with one ρ standing for the mean of several or the reverse, as the model has."""
    own = replace(model, priors={}).unknowns
    return {_TWINS[k] if _TWINS.get(k) in own else k: prior for k, prior in priors.items()}


def has_the_reference_priors(model: Model) -> bool:
    """Whether any of them is in force."""
    return takes_reference_priors(model) and any(
        model.priors.get(name) == prior for name, prior in reference_priors(model).items()
    )


def borrowing(models: Sequence[Model], priors: PriorSource) -> list[Model]:
    """The models with these priors, on each parameter that has none from the user."""
    if isinstance(priors, str) and priors == "wide":
        return list(models)
    if isinstance(priors, str) and priors == "reference":
        able = [model for model in models if takes_reference_priors(model)] or models[:1]
        return [_with_priors(m, reference_priors(m)) if m in able else m for m in models]
    if not isinstance(priors, Mapping | str | os.PathLike):
        raise DataError(f"priors must be {_SOURCES}, not {priors!r}.")
    if not isinstance(priors, Mapping) and not os.path.exists(os.path.expanduser(priors)):
        raise DataError(f"There is no file {priors}. priors must be {_SOURCES}.")
    given = priors if isinstance(priors, Mapping) else load_priors(priors)
    known = dict.fromkeys(name for model in models for name in model.unknowns)
    for name in (name for name in given if name not in _TWINS or not known.keys() & _TWINS):
        check_choice("parameter", name, known)
    return [_with_priors(model, given) for model in models]


def check_years(priors: PriorSource, calendar: Calendar) -> None:
    """Refuse to lend a yearly cycle's priors to shorter periods."""
    if not (calendar.is_yearly or (isinstance(priors, str) and priors == "wide")):
        raise DataError(
            f"Learned priors describe a cycle of years, and these periods are {calendar.unit}s. "
            "Make years of them first, with yearly(data) or --yearly."
        )


def _with_priors(model: Model, priors: Mapping[str, Any]) -> Model:
    taken = {k: prior for k, prior in _named_for(model, priors).items() if k in model.unknowns}
    return replace(model, priors={**taken, **model.priors})
