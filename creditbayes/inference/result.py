"""The layout of a fit: putting the DataTree together, and taking it apart again."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

import creditbayes
from creditbayes.errors import ConvergenceWarning, DataError, warned
from creditbayes.models import Draws, Model
from creditbayes.models.specification import from_json, to_json

FORMAT = 1
STATE_SAMPLE = "state_sample"
"""The dimension along which a fit with given parameters holds the spread of a latent state."""

type Labelled = Mapping[str, tuple[tuple[str, ...], np.ndarray]]
"""Dimensions and values by name. The values have a leading axis of draws besides."""


@cache
def _libraries() -> str:
    names = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "xarray")
    return json.dumps({name: version(name) for name in names})


def by_chain(variables: Labelled, chains: int, coords: Mapping[str, Any]) -> xr.Dataset:
    """A group of the fit, from draws with their chains end to end."""
    group = xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        },
        attrs={"sample_dims": ["chain", "draw"]},
    )
    return group.assign_coords(
        {d: coords.get(str(d), np.arange(n)) for d, n in group.sizes.items()}
    )


def log_likelihood_group(model: Model, draws: Draws, data: xr.Dataset, chains: int) -> xr.Dataset:
    """The terms of the periods that the model scores."""
    terms = model.log_likelihood(draws, data)
    scored = ~np.isnan(terms).all(axis=0)
    variable = {"_and_".join(model.scored(data)): (("period",), terms[:, scored])}
    return by_chain(variable, chains, {"period": data["period"].values[scored]})


def factors_group(model: Model, draws: Draws, data: xr.Dataset) -> dict[str, xr.Dataset]:
    """The group `factors`, if the model has any: their levels at the posterior medians."""
    levels = model.driver_history(model.point_estimate(draws, data), data)
    variables = {name: ("period", values) for name, values in levels.items()}
    return {"factors": xr.Dataset(variables, {"period": data["period"].values})} if levels else {}


def assemble(
    model: Model, data: xr.Dataset, groups: Mapping[str, xr.Dataset], **attrs: Any
) -> xr.DataTree:
    """A fit from its groups of draws. It holds all that is needed to use or repeat it."""
    scored = model.scored(data) if data.data_vars else ()
    tree = xr.DataTree.from_dict(
        {
            **groups,
            **({"observed_data": data[list(scored)].drop_attrs()} if scored else {}),
            "constant_data": data.drop_vars(scored),
        }
    )
    tree.attrs = {
        "creditbayes_format": FORMAT,
        "creditbayes_version": creditbayes.__version__,
        "libraries": _libraries(),
        "model": to_json(model),
        "scores": " ".join(scored),
        **attrs,
    }
    return tree


@dataclass(frozen=True)
class Unpacked:
    """A fit as the layers below work with it. `draws` has the chains end to end."""

    tree: xr.DataTree
    model: Model
    data: xr.Dataset
    draws: Draws
    chains: int

    @property
    def sampled(self) -> bool:
        """False for a fit whose parameters were given."""
        return "sample_stats" in self.tree.children

    @property
    def problems(self) -> list[str]:
        """What the convergence check found."""
        return self.tree.attrs.get("problems", "").splitlines()

    @property
    def long_run_pd(self) -> np.ndarray | None:
        """By draw and bucket, for one period; None if the model has none."""
        return self.model.long_run_pd(self.draws)

    @property
    def asset_correlation(self) -> np.ndarray | None:
        """By draw and bucket, or in one column for all; None if the model has none."""
        return self.model.asset_correlation(self.draws)

    @property
    def factor_path(self) -> np.ndarray | None:
        """By draw and period; None if the fit holds none."""
        return self.model.factor_path(self.draws)

    def warn_unless_converged(self) -> None:
        """Keep figures from a failed fit from passing for sound ones."""
        if self.problems:
            message = f"These figures come from a fit that did not converge. {self.problems[0]}"
            warnings.warn(
                message, ConvergenceWarning, skip_file_prefixes=tuple(creditbayes.__path__)
            )

    def terms(self) -> xr.DataArray:
        """The stored log-likelihood, by chain, draw and period."""
        self.require_data("A likelihood")
        return next(iter(self._likelihood.values()))

    @cached_property
    def _likelihood(self) -> xr.Dataset:
        group = self.tree.children.get("log_likelihood")
        if group is not None and not _is_foreign(group):
            shapes = [set(variable.dims) for variable in group.dataset.values()]
            if shapes == [{"chain", "draw", "period"}]:
                return group.to_dataset()
        warned(
            "The fit's log_likelihood was removed or replaced, as pm.compute_log_likelihood does, "
            "so it is computed again here. ArviZ's loo would still read the replacement, which is "
            "not by period with the cycle integrated out. Give PyMC extend_inferencedata=False."
        )
        draws = self.draws if self.sampled else {k: v[:1] for k, v in self.draws.items()}
        return log_likelihood_group(self.model, draws, self.data, self.chains)

    def require_data(self, purpose: str) -> None:
        """Refuse a fit that was made or saved without its data."""
        if not self.data.data_vars:
            raise DataError(
                f"{purpose} needs the data, and this fit was made or saved without it. Use a fit "
                "that holds its data."
            )

    @contextmanager
    def needing_data(self, purpose: str) -> Iterator[None]:
        """For work that needs the data under some models only."""
        try:
            yield
        except KeyError:
            self.require_data(purpose)
            raise


def _is_foreign(group: xr.DataTree) -> bool:
    """Whether PyMC or ArviZ wrote this group. They sign theirs, and this package does not."""
    return "inference_library" in group.attrs or "creation_library" in group.attrs


def check_fit(fit: Any) -> None:
    """Refuse anything but a fit of this package."""
    if not isinstance(fit, xr.DataTree) or "creditbayes_format" not in fit.attrs:
        raise DataError(
            f"This needs a fit from creditbayes.fit, fix or load, not this {type(fit).__name__}."
        )
    for group in {"posterior", "constant_data"} - set(fit.children):
        raise DataError(f"The fit has lost its group {group!r}. Use the whole fit.")
    for group in ("observed_data", "constant_data"):
        if group in fit.children and _is_foreign(fit.children[group]):
            raise DataError(
                f"PyMC has replaced the fit's group {group!r}, so its data is lost. Load or fit it "
                "again, and give PyMC extend_inferencedata=False, or use add_predictive."
            )


def unpack(fit: Any) -> Unpacked:
    """The model, the data and the draws of a fit."""
    check_fit(fit)
    data = fit["constant_data"].to_dataset()
    if "observed_data" in fit.children:
        data = data.assign(fit["observed_data"].to_dataset().data_vars)
    posterior = fit["posterior"].to_dataset()
    if not {"chain", "draw"} <= set(posterior.dims):
        raise DataError("The fit has lost its chains or draws. Select them with a list or a slice.")
    samples = [dim for dim in ("chain", "draw", STATE_SAMPLE) if dim in posterior.dims]
    sizes = {dim: posterior.sizes[dim] for dim in samples}
    draws = {}
    for name, array in posterior.items():
        rest = {dim: size for dim, size in array.sizes.items() if dim not in sizes}
        draws[str(name)] = array.variable.set_dims(sizes | rest).values.reshape(-1, *rest.values())
    return Unpacked(fit, from_json(fit.attrs["model"]), data, draws, sizes["chain"])
