"""The contract that every model keeps, and all that the other layers know about any of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, wraps
from types import FunctionType
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from creditbayes.data.dataset import is_counted
from creditbayes.data.reading import Source
from creditbayes.errors import DataError, check_choice
from creditbayes.models.draws import Draws, draw_count
from creditbayes.models.graph.backend import Built, Tensor
from creditbayes.models.graph.deferred import apart, declare, is_apart
from creditbayes.models.graph.geometry import Description
from creditbayes.models.parts.observed import observation
from creditbayes.models.preparation import (
    bucket_labels,
    check_covariates,
    default_history,
    sector_labels,
)
from creditbayes.priors import Parameter, Placed, Prior
from creditbayes.priors.parameter import settled
from creditbayes.priors.prior import as_prior, is_labelled
from creditbayes.runtime.late import late

source_of = late("creditbayes.models.from_graph.source:source_of")

type Scenario = Mapping[str, np.ndarray]
"""Future values by name, one for each period ahead."""
type Label = Any
"""A period or a bucket: a whole number or text."""

REGISTRY: dict[str, type["Model"]] = {}
_FEW_DEFAULTS = 5  # In the median cell.
_WRAP_IT = """A pm.Model holds one history, and a forecast must build it on more periods. Wrap it:

class MyModel(cb.Model):
    def build(self, data):
        with pm.Model(coords=self.coords(data)) as model:
            ...  # As before, with observed=data["defaults"].values or data["default_rate"].values
        return model

fit = cb.fit(MyModel(), data)"""


@dataclass(frozen=True)
class Paths:
    """What a model's `forecast` returns.

    Parameters
    ----------
    default_rate : ndarray
        Shaped (draw, path, period ahead, bucket). The last axis may have length 1.
    lgd : ndarray, optional
        The mean LGD, shaped likewise, from a model of the LGD.
    lgd_dispersion : float or ndarray, default 0
        One loan's LGD has the variance `lgd_dispersion` · lgd · (1 − lgd).
    factor : ndarray, optional
        The factor, shaped likewise, where loans default as in Vasicek's model.
    flags : mapping, optional
        Maps a note to a mask of the (draw, path) that it concerns. It is worded to follow "In 3%
        of the paths".
    drivers : mapping, optional
        The paths, (draw, path, period ahead), of what a scenario could have set.
    asset_quantile : callable, optional
        Turns long-run PDs, (draw, bucket), into the asset values below which loans default. By
        default it is Φ⁻¹.

    Examples
    --------
    >>> paths = cb.Paths(np.full((1, 100, 4, 1), 0.02))
    """

    default_rate: np.ndarray
    lgd: np.ndarray | None = None
    lgd_dispersion: Any = 0.0
    factor: np.ndarray | None = None
    flags: Mapping[str, np.ndarray] = field(default_factory=dict)
    drivers: Mapping[str, np.ndarray] = field(default_factory=dict)
    asset_quantile: Callable[[np.ndarray], np.ndarray] = ndtri


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """A frozen specification of a model. Subclass it to add your own.

    A subclass need write only `build`. Its likelihood, forecasts and simulated histories then
    follow from the PyMC graph. It may write `log_likelihood`, `forecast` and `simulate` itself, for
    speed or where the graph cannot be read. Every other member has a default too.

    Its options are dataclass fields that JSON can hold. It registers under `name`, by default the
    class's, which is how `load` finds it. `priors` maps a parameter to a `Prior`, a PreliZ
    distribution or a number that fixes it.

    Parameters
    ----------
    priors : mapping, optional
        Maps a parameter to a `Prior`, a PreliZ distribution, or a number that fixes it. Print the
        model to see the defaults.
    covariates : sequence of str, optional
        Series of the data that explain part of the cycle. "gdp[t-1]" is "gdp" one period before.
    anchors : mapping
        Constants that a fit measures on its data. Leave it out.

    Examples
    --------
    >>> class WithNote(cb.SingleFactor):
    ...     def cautions(self, draws, data):
    ...         return ["The history has no crisis in it."]
    >>> WithNote.name
    'WithNote'
    """

    priors: Mapping[str, Any] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    anchors: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """What `measure` found in the data of a fit. Users leave it empty."""

    name: ClassVar[str]
    scenario_names: ClassVar[tuple[str, ...]] = ()
    """What a scenario may set besides the covariates."""
    state_parameters: ClassVar[Mapping[str, Parameter]] = {}
    """Latent states that `fix` may be given."""
    watched: ClassVar[tuple[str, ...]] = ()
    """The parameters about which `diagnose` asks whether the prior decides them."""
    has_lgd: ClassVar[bool] = False
    """Whether its forecasts include the LGD."""
    takes_random_covariates: ClassVar[bool] = False
    """Whether `forecast` takes a path as (draw, path, period ahead), as well as by period alone.

    Covariates that no scenario sets are then uncertain, and not held at their last values. A class
    that writes its own `forecast` does not inherit this: it must say so itself. Without it, a
    scenario's change to anything but a covariate or the factor is added to the median path.
    """
    acceptance: ClassVar[float] = 0.8
    """The sampler's target acceptance. Nearer 1, it takes smaller steps."""
    memory: ClassVar[int] = 1
    """How many of its latent states' last periods a forecast reads."""
    anchors_without_history: ClassVar[bool] = False
    """Whether `measure` is needed even where `fix` is given no data."""
    either: ClassVar[tuple[str, ...]] = ()
    """Essentials of which `fix` takes one, and from which `complete` gives the others."""

    def __init_subclass__(cls, *, register: bool = True) -> None:
        cls.name = vars(cls).get("name", cls.__name__)
        cls.__repr__ = vars(cls).get("__repr__", Model.__repr__)  # type: ignore[method-assign]
        if isinstance(vars(cls).get("build"), FunctionType):
            cls.build = _for_any_caller(cls.build)  # type: ignore[method-assign]
        for base in cls.__mro__:
            if "takes_random_covariates" in vars(base):
                break
            if "forecast" in vars(base):
                cls.takes_random_covariates = False
                break
        taken = REGISTRY.get(cls.name)
        if taken is not None and not is_users(taken):
            raise DataError(f"A built-in model is named {cls.name!r}. Choose another name.")
        if register:
            REGISTRY[cls.name] = cls

    def __post_init__(self) -> None:
        if self.covariates is None:
            raise DataError("covariates must be a list of names. Leave it out if there are none.")
        for option in fields(self):
            value = getattr(self, option.name)
            if isinstance(option.default, bool) and not isinstance(value, bool):
                raise DataError(f"{option.name} must be True or False, not {value!r}.")
        names = (self.covariates,) if isinstance(self.covariates, str) else tuple(self.covariates)
        if len(set(names)) < len(names):
            raise DataError(f"A covariate is named twice in {names}. Name each once.")
        for name in {*self.scenario_names, *(["lgd"] if self.has_lgd else [])} & set(names):
            raise DataError(f"{name} is the model's own, so it cannot be a covariate. Rename it.")
        if not isinstance(self.priors, Mapping):
            raise DataError('priors must map names to priors, as in {"rho": Prior(...)}.')
        object.__setattr__(self, "covariates", names)
        object.__setattr__(self, "priors", {k: as_prior(v) for k, v in self.priors.items()})
        if self.priors and not self.unknowns:
            raise DataError(
                f"The priors of {type(self).__name__} are written in its build. Change them there, "
                "or list them in a method parameters."
            )
        for name in self.priors:
            check_choice(f"{type(self).__name__} parameter", name, self.unknowns)

    # What every model writes.

    @abstractmethod
    def build(self, data: Source) -> Built:
        """The generative PyMC model."""

    # The rest of the core. The last three follow from the graph, and a model's own are only faster.

    def parameters(self) -> dict[str, Parameter]:
        """The parameters that `priors` can change and `declare` adds, with their defaults."""
        return {}

    def prepare(self, data: Source) -> xr.Dataset:
        """Read the data, refuse what the model cannot take, and keep the part that it uses."""
        data = default_history(data, self.covariates, by_bucket=True)
        check_covariates(data, self.covariates)
        return data

    def log_likelihood(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        """log p(period's data | earlier data) by draw and period; NaN where none is scored.

        Where a graph's periods depend on each other, its terms are given the latent states instead.
        """
        return source_of(self, data).log_likelihood(draws)

    def forecast(
        self, draws: Draws, data: xr.Dataset, shocks: np.ndarray, scenario: Scenario
    ) -> Paths:
        """Future paths, as a function of standard normal `shocks` and nothing else random.

        `shocks` is (draw, path, period ahead, `shock_count`). `scenario` has every covariate.
        """
        return Paths(**source_of(self, data).paths(draws, shocks, scenario))

    def simulate(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> Draws:
        """New values of the scored series for each draw, on the design of `data`."""
        return source_of(self, data).simulate(draws, rng)

    # Defaults: the data.

    def scored(self, data: xr.Dataset) -> tuple[str, ...]:
        """The series whose probability `log_likelihood` gives."""
        return (observation(data).name,)

    def coords(self, data: xr.Dataset) -> dict[str, list[Label]]:
        """The labels of every dimension."""
        labels = {"period": data["period"].values.tolist(), "bucket": bucket_labels(data)}
        return labels | ({"covariate": list(self.covariates)} if self.covariates else {})

    def measure(self, data: xr.Dataset) -> dict[str, np.ndarray]:
        """Constants taken from the data, such as the means and scales behind a prior."""
        return {}

    # Defaults: what the draws mean.

    def essentials(self) -> dict[str, Parameter]:
        """The values that the likelihood and forecasts read, which is what `fix` asks for."""
        return self.unknowns

    def derive(self, draws: Draws, data: xr.Dataset) -> Draws:
        """The `essentials` that are functions of the parameters."""
        return {}

    def complete(self, draws: Draws, data: xr.Dataset) -> Draws:
        """The `essentials` that the draws lack, because neither PyMC nor the user gave them."""
        return {}

    def summaries(self, draws: Draws) -> xr.Dataset:
        """More to store, for the reader alone, with a first dimension `sample`."""
        return xr.Dataset()

    def states(self, draws: Draws, data: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """Latent states that the sampler does not give, with a first dimension `sample`.

        For a single draw it may give many samples, to stand for the state's distribution.
        """
        return xr.Dataset()

    def point_estimate(self, draws: Draws, data: xr.Dataset) -> Draws:
        """One draw at the posterior medians."""
        return {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}

    def long_run_pd(self, draws: Draws) -> np.ndarray | None:
        """The long-run mean of one period's default rate, (draw, bucket); None if it has none.

        By default it is the variable `pd`.
        """
        return _by_bucket(draws.get("pd"))

    def asset_correlation(self, draws: Draws) -> np.ndarray | None:
        """(draw, bucket), with one column if the buckets share it; None if the model has none.

        By default it is the variable `rho`.
        """
        return _by_bucket(draws.get("rho"))

    def factor_path(self, draws: Draws) -> np.ndarray | None:
        """The systematic factor, (draw, period); None if the draws do not hold it.

        By default it is the variable `factor`.
        """
        return draws.get("factor")

    def sectors_of(self, data: xr.Dataset) -> list[str] | None:
        """Each bucket's sector; by default the data's coordinate `sector`, if it has one."""
        return sector_labels(data)

    def sector_correlation(self, draws: Draws) -> np.ndarray | None:
        """(draw, sector, sector); None if one factor serves all."""
        return None

    # Defaults: forecasts.

    @property
    def shock_count(self) -> int:
        """How many shocks drive one period of a forecast."""
        return 1

    def path_cost(self, horizon: int) -> float:
        """The work in one bucket's path, where one normal CDF is 1. Costly models get fewer."""
        return horizon

    def through_the_cycle(self, draws: Draws) -> Draws | None:
        """Draws whose forecast ignores today's state; None if the model has no long run."""
        return None

    def simplified(self, draws: Draws, data: xr.Dataset) -> dict[str, tuple["Model", Draws]]:
        """For capital's steps `tails` and `diversification`: the model before each, with draws."""
        return {}

    def repriced(
        self, draws: Draws, data: xr.Dataset, pds: np.ndarray, like: np.ndarray
    ) -> tuple["Model", Draws] | None:
        """A model and draws for other buckets, with these long-run PDs; None if there is no way.

        In all else each is `like` the fit's bucket at that position.
        """
        return None

    def settable(self, data: xr.Dataset) -> dict[str, str]:
        """Each name that a scenario may use besides the covariates, and the one `forecast` gets."""
        return {name: name for name in self.scenario_names}

    def driver_history(self, draws: Draws, data: xr.Dataset) -> dict[str, np.ndarray]:
        """By period, at one draw, the factors that a scenario can set and the data do not show."""
        return {}

    def cautions(self, draws: Draws, data: xr.Dataset) -> list[str]:
        """What a reader of this posterior's forecasts must be told."""
        return []

    # Defaults: checks, and the sampler.

    def residuals(self, draws: Draws, data: xr.Dataset) -> np.ndarray:
        """Standardised one-period surprises in defaults, (draw, period); high is good."""
        values = -observation(data).empirical_probit()
        standard = (values - np.nanmean(values)) / (np.nanstd(values) or 1.0)
        return np.broadcast_to(standard, (draw_count(draws), len(standard)))

    def other_priors(self, draws: Draws, data: xr.Dataset) -> dict[str, np.ndarray]:
        """Reasonable other priors by name, each as its log ratio to the model's at each draw."""
        return {}

    def remedies(self, data: xr.Dataset) -> list[str]:
        """What else to try when a fit to this data does not converge."""
        if is_users(type(self)):
            how = "write each latent variable as its scale times a standard normal"
            return [f"Try target_accept=0.99. In a graph of your own, {how}."]
        is_sparse = is_counted(data) and np.nanmedian(data["defaults"].values) <= _FEW_DEFAULTS
        text = "With so few defaults in most cells, try CycleFactor, whose priors suit sparse data."
        return [text] if is_sparse else []

    def geometry(self, built: Built, data: xr.Dataset) -> list[Description]:
        """The shape of a built-in model's posterior. It speeds the sampler, and does no more."""
        return []

    # What a model calls, and has no need to change.

    def anchor(self, data: xr.Dataset) -> Self:
        """The model with its constants measured once, so that other data cannot move them."""
        found = {} if self.anchors else self.measure(data)
        model = replace(self, anchors={k: v.tolist() for k, v in found.items()}) if found else self
        return with_labels_settled(model, data)

    @cached_property
    def unknowns(self) -> dict[str, Parameter]:
        """`parameters` with the user's priors in place of the defaults."""
        return {
            name: default.given(name, self.priors[name]) if name in self.priors else default
            for name, default in self.parameters().items()
        }

    def placed(self, data: xr.Dataset) -> dict[str, Placed]:
        """`unknowns` with their shapes on this data."""
        coords = self.coords(data)
        return {name: parameter.on(name, coords) for name, parameter in self.unknowns.items()}

    def declare(self, data: xr.Dataset) -> dict[str, Tensor]:
        """Add every parameter to the open PyMC model, and return them by name."""
        return {name: declare(name, placed) for name, placed in self.placed(data).items()}

    def __repr__(self) -> str:
        options = ", ".join(
            f"{option.name}={getattr(self, option.name)!r}"
            for option in fields(self)
            if option.repr and option.name != "priors" and getattr(self, option.name) != ()
        )
        lines = [
            f"  {name} {'~' if _has_prior(p.prior) else '='} {p.prior}"
            for name, p in self.unknowns.items()
        ]
        return "\n".join([f"{type(self).__name__}({options})", *lines])


def _for_any_caller(build: Callable[..., Built]) -> Callable[..., Built]:
    """`build`, which then leaves alone any PyMC model that its caller has open.

    For a user who calls it, a model that is only a graph is built as `fit` would build it.
    """

    @wraps(build)
    def wrapped(model: Model, *arguments: Any, **options: Any) -> Built:
        is_only_a_graph = type(model).log_likelihood is Model.log_likelihood
        is_users_call = not is_apart() and len(arguments) == 1 and not options
        with apart():
            if not (is_only_a_graph and is_users_call):
                return build(model, *arguments, **options)
            data = model.prepare(*arguments)
            return source_of(model.anchor(data), data, afresh=True).without_gaps()

    return wrapped


def with_labels_settled[M: Model](model: M, data: xr.Dataset) -> M:
    """The model with its labelled priors matched with the data, in a form that a fit can hold."""
    names = [name for name, prior in model.priors.items() if is_labelled(prior)]
    matched = {name: settled(name, model.unknowns[name], model.coords(data)) for name in names}
    return replace(model, priors={**model.priors, **matched}) if matched else model


def is_users(kind: type) -> bool:
    """Whether the class is not the package's."""
    return not kind.__module__.startswith("creditbayes.")


def _by_bucket(values: np.ndarray | None) -> np.ndarray | None:
    return None if values is None else values.reshape(len(values), -1)


def _has_prior(prior: Any) -> bool:
    first = next(iter(prior.values())) if isinstance(prior, Mapping) else prior
    return isinstance(first, Prior)


def can_reprice(model: Model) -> bool:
    """Whether it may forecast for loans with PDs of their own."""
    return type(model).repriced is not Model.repriced


def check_model(model: object) -> None:
    """Refuse anything but a model."""
    if isinstance(model, type) and issubclass(model, Model):
        raise DataError(f"{model.__name__} is a class. Pass {model.__name__}(), with the brackets.")
    if hasattr(model, "free_RVs"):
        raise DataError(_WRAP_IT)
    if not isinstance(model, Model):
        raise DataError(
            f"A model such as SingleFactor() is needed here, not a {type(model).__name__}."
        )
