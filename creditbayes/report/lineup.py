"""Which models a report fits: the usual ones for the data, or the user's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from creditbayes.data.calendar import Calendar
from creditbayes.data.dataset import has_bucket_rates, is_counted
from creditbayes.errors import DataError
from creditbayes.models import (
    AR1Factor,
    CycleFactor,
    DynamicFactor,
    Model,
    SectorFactor,
    SingleFactor,
)
from creditbayes.models.base import REGISTRY, check_model
from creditbayes.models.latent.cycle_priors import PriorSource, borrowing, check_years
from creditbayes.models.latent.variation import check_rates_vary
from creditbayes.notes import warning

type Models = Sequence[Model] | Mapping[str, Model]


@dataclass(frozen=True)
class Lineup:
    """The `models` for the data's own periods, and the `default` one, for whole years.

    Without a default model, the best of the others gives the headline results.
    """

    models: Models
    default: Model | None = None


def usual_lineup(
    data: xr.Dataset, make: Callable[[list[str]], list[Model]] | None = None
) -> Lineup:
    """The papers' models that suit the data, and ours. `make` builds models from their names."""
    papers = [
        SingleFactor.name,
        AR1Factor.name,
        *([] if is_counted(data) else [DynamicFactor.name]),
    ]
    ours = [CycleFactor.name]
    if has_bucket_rates(data):
        papers = []
        ours = [SectorFactor.name]
    elif "sector" in data.coords and len(set(data["sector"].values)) > 1:
        ours.append(SectorFactor.name)
    names = [*papers, *ours]
    models = make(names) if make else [REGISTRY[name]() for name in names]
    is_yearly = Calendar.of(data).is_yearly
    return Lineup(models if is_yearly or not papers else models[: len(papers)], models[-1])


def with_priors(lineup: Lineup, priors: PriorSource | None, data: xr.Dataset) -> Lineup:
    """The priors go to the default model, which has the reference ones by default.

    Where the user chose the models, they go to each that can take them.
    """
    named = _by_name(lineup.models)
    calendar = Calendar.of(data)
    if lineup.default is not None:
        (ours,) = borrowing([lineup.default], "reference" if priors is None else priors)
        is_ours = {k: calendar.is_yearly and m is lineup.default for k, m in named.items()}
        return Lineup({k: ours if is_ours[k] else model for k, model in named.items()}, ours)
    if priors is None or not named:
        return lineup
    check_years(priors, calendar)
    return Lineup(dict(zip(named, borrowing(list(named.values()), priors), strict=True)))


def usable(data: xr.Dataset, models: Models, notes: list[str]) -> dict[str, Model]:
    """The models that can take the data, by name. Each of the others adds a warning."""
    named = _by_name(models)
    able = {}
    refusals = []
    for name, model in named.items():
        try:
            check_rates_vary(model, model.prepare(data))
            able[name] = model
        except DataError as error:
            refusals.append(error)
            notes.append(warning("incomplete", f"{name} was left out. {error}"))
    if not able:
        raise refusals[0] if refusals else DataError("Give at least one model.")
    if "lgd" in data and not any(model.has_lgd for model in able.values()):
        with_lgd = ", ".join(name for name, kind in REGISTRY.items() if kind.has_lgd)
        text = (
            "The data's lgd series is not used to move the LGD with the cycle, so a bad year's "
            f"loss may be too low. Models with their own LGD: {with_lgd}."
        )
        notes.append(warning("fixed-lgd", text))
    return able


def _by_name(models: Models) -> Mapping[str, Model]:
    if isinstance(models, Mapping):
        return models
    named = {}
    for i, model in enumerate(models if isinstance(models, Sequence) else [models], 1):
        check_model(model)
        named[f"{model.name} ({i})" if model.name in named else model.name] = model
    return named
