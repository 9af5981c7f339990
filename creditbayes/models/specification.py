"""A model as JSON. Reading it looks names up in the registry, and imports nothing."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from creditbayes.errors import DataError
from creditbayes.models.base import REGISTRY, Model
from creditbayes.models.drivers import Driver
from creditbayes.models.from_graph.model import as_written
from creditbayes.numerics.labels import axes_of
from creditbayes.priors import Prior
from creditbayes.priors.prior import as_plain, by_element, stored, vector_labels


def to_json(model: Model) -> str:
    """The model's name and options."""
    model = as_written(model)
    REGISTRY.setdefault(model.name, type(model))  # A class sent to a worker arrives unregistered.
    options = {option.name: getattr(model, option.name) for option in fields(model)}
    return json.dumps({"name": model.name, "options": options}, default=_encode)


def from_json(text: str) -> Model:
    """The model that `to_json` wrote."""
    specification = json.loads(text, object_hook=_decode)
    return named(specification["name"], specification["options"])


def named(name: str, options: Mapping[str, Any]) -> Model:
    """The registered model of this name, with these options."""
    if name not in REGISTRY:
        raise DataError(
            f"No model is named {name!r}. The known ones are {', '.join(REGISTRY)}. If it is your "
            "own, load the fit in Python after defining its class. The commands cannot do that."
        )
    known = [option.name for option in fields(REGISTRY[name])]
    for option in set(options) - set(known):
        raise DataError(f"{name} has no option {option!r}. It has: {', '.join(known)}.")
    values: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in options.items()}
    return REGISTRY[name](**values)


def _encode(value: Any) -> Any:
    if isinstance(value, Prior):
        if labels := vector_labels(value):
            return by_element(value, labels)
        return {"$prior": value.family, **stored(value)}
    if isinstance(value, Driver):
        return asdict(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if axes := axes_of(value):
        return as_plain(np.asarray(value).tolist(), axes)
    raise DataError(
        f"A model's options are saved as JSON, which cannot hold a {type(value).__name__}. Use "
        "numbers, text, lists, dicts and Priors."
    )


def _decode(members: dict[str, Any]) -> Any:
    return Prior(members.pop("$prior"), **members) if "$prior" in members else members
