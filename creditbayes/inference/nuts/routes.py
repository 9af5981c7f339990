"""Choosing between the fast route, which leans on private interfaces, and the public one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import pymc as pm

from creditbayes.errors import DataError
from creditbayes.inference.nuts.coordinates import Coordinates
from creditbayes.inference.nuts.public import PublicSampler
from creditbayes.inference.nuts.settings import Sample, Unsupported
from creditbayes.inference.nuts.verification import check_computable, verify, verify_once
from creditbayes.models import Model
from creditbayes.models.from_graph.model import as_written
from creditbayes.models.graph.settings import own_settings
from creditbayes.notes import warn, warning
from creditbayes.runtime.progress import Waiting
from creditbayes.runtime.stopping import never_swallowed

# What a subclass may define without touching the graph that it inherits.
_OUTSIDE_THE_GRAPH = {
    "name",
    "simulate",
    "forecast",
    "takes_random_covariates",
    "cautions",
    "_abc_impl",
}


def is_built_in(model: Model) -> bool:
    """Whether all that goes into the model's graph is the package's own."""
    return not any(
        name not in _OUTSIDE_THE_GRAPH and not name.startswith("__")
        for kind in type(as_written(model)).__mro__
        if not kind.__module__.startswith("creditbayes.")
        for name in vars(kind)
    )


class Sampler:
    """NUTS on a built model. If the fast route fails, it takes the public one, and warns once.

    A user's graph that has no tape takes the public route with no warning: nothing has failed.
    `fallback` says why the fast route failed, and is empty if it did not.
    """

    def __init__(
        self, model: pm.Model, space: Coordinates, built_in: bool, compiling: Waiting = nullcontext
    ) -> None:
        self._model = model
        self._space = space
        self._built_in = built_in
        self._compiling = compiling
        self._run: Callable[..., Sample]
        self._is_public = False
        self.fallback = ""
        with self._falling_back():
            # Imported here, because the import itself may be what fails.
            from creditbayes.inference.nuts import density, sampler

            recorded = density.Density(space, compiling, built_in=built_in)
            is_usual = built_in and sampler.can_start(recorded)
            (verify_once if is_usual else verify)(recorded, model, space)
            self._run = partial(sampler.sample, recorded)

    def __call__(self, *arguments: Any) -> Sample:
        """Takes the arguments of `sampler.sample` that follow the density."""
        if not self._is_public:
            with self._falling_back():
                return self._run(*arguments)
        with _explained():
            return self._run(*arguments)

    @contextmanager
    def _falling_back(self) -> Iterator[None]:
        try:
            with never_swallowed():
                yield
        except (DataError, MemoryError):
            raise
        except Exception as error:
            self._take_public_route()
            if self._built_in or not isinstance(error, Unsupported):
                self.fallback = _in_brief(error)
                warn([warning("slow-route", fallback_message(self.fallback))])

    def _take_public_route(self) -> None:
        self._is_public = True
        with own_settings():
            check_computable(self._model, self._space)
            with _explained(), self._compiling():
                self._run = PublicSampler(self._space)


def fallback_message(reason: str) -> str:
    """What a user is told when a fit took the public route."""
    return (
        f"The fast route failed ({reason}), so PyMC's own compiler was used. That is slower, and "
        "samples the same posterior. If a library has changed, the versions in creditbayes's "
        "constraints.txt bring the speed back."
    )


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise DataError(
            f"Neither creditbayes nor PyMC's own compiler can sample this model "
            f"({_in_brief(error)}). If the model is your own, check that pm.sample runs on what "
            "its build method gives. If not, install the versions in creditbayes's constraints.txt."
        ) from error


def _in_brief(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line[:200]}"
