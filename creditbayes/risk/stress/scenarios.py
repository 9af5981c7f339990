"""Named scenarios as projections over the same periods."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data import doubts, read_scenario
from creditbayes.data.dataset import GIVE_BASIS, ordinals_of
from creditbayes.data.periods import from_labels
from creditbayes.data.tables.names import mentions
from creditbayes.errors import DataError, check_count
from creditbayes.inference.result import FittedModel
from creditbayes.models.preparation import up_to_last_default
from creditbayes.projection.covariate_doubts import is_worse
from creditbayes.projection.paths import Projection
from creditbayes.projection.request import project
from creditbayes.projection.scenario import ScenarioSource, dated_for, flattened
from creditbayes.runtime import limits

type Scenarios = Mapping[Any, ScenarioSource | None]

_MILD = r"base\w*|central|upside|benign"
_HARSH = r"adverse|severe\w*|downside|stress\w*|recession"


def projected(
    fit: FittedModel, scenarios: Scenarios, horizon: int | None
) -> tuple[dict[Any, Projection], int]:
    """Each one's projection, and how many periods lie between the data and their start."""
    if fit.calendar.basis == "unknown":
        raise DataError(f"For a stress test it matters what the rate means. {GIVE_BASIS}.")
    is_named = isinstance(scenarios, Mapping) and not any(
        isinstance(each, int | float | list | tuple | np.ndarray | pd.Series)
        for each in scenarios.values()
    )
    if not is_named or not scenarios:
        raise DataError('Name each scenario, as in {"base": "base.csv", "bad": {"factor": [-2]}}.')
    tables = {
        name: None if source is None else dated_for(fit, named_scenario(name, source))
        for name, source in scenarios.items()
    }
    spans = [_span(fit, table) for table in tables.values() if table is not None]
    if horizon is None and not spans:
        raise DataError("With no scenario's path to set the horizon, give one.")
    gap = max(0, min((start for start, _ in spans), default=0))
    horizon = max(1, min(stop for _, stop in spans) - gap) if horizon is None else horizon
    length = gap + check_count("horizon", horizon, 1, limits.HORIZON - gap)
    projections = {}
    for name, table in tables.items():
        try:
            projections[name] = project(fit, length, False, table)
        except DataError as error:
            raise DataError(f"{name}: {error}") from None
    return projections, gap


def named_scenario(name: Any, source: ScenarioSource, **options: Any) -> pd.DataFrame:
    """The scenario in a source. Where that holds several, its name selects it."""
    with doubts.through("read_scenario"):
        try:
            return read_scenario(flattened(source), **options)
        except DataError:
            select = [*options.pop("select", ()), str(name)]
            with suppress(DataError):
                return read_scenario(source, **options, select=select)
            raise


def _span(fit: FittedModel, table: pd.DataFrame) -> tuple[int, int]:
    """Where its rows start and stop, counted from the first period after the defaults."""
    ordinals, per_year = ordinals_of(up_to_last_default(fit.data))
    dated = None if isinstance(table.index, pd.RangeIndex) else from_labels(table.index.to_numpy())
    if dated is None or dated[1] != per_year:
        return 0, len(table)
    start = int(dated[0][0] - ordinals[-1] - 1)
    return start, start + len(table)


def ordered_pairs(projections: Mapping[Any, Projection]) -> list[tuple[Any, Any]]:
    """Each pair of which the first is the worse, by its paths or else by its name."""
    paths = {name: _set_paths(projection) for name, projection in projections.items()}
    drivers = next(iter(projections.values())).macro_drivers
    return [
        (one, other)
        for one, other in permutations(projections, 2)
        if is_worse(paths[one], paths[other], drivers)
        or (mentions(str(one), _HARSH) and mentions(str(other), _MILD))
    ]


def _set_paths(projection: Projection) -> dict[str, np.ndarray]:
    """The central paths of what it sets, or of everything if it sets nothing."""
    levels, changes = projection.given()
    central = projection.central_paths()
    names = [*levels, *changes] or central
    return {name: central[name] for name in names if name in central}
