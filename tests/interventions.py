"""Checks of a built-in graph at given parameters: drawing from it, `pm.observe` and `pm.do`."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pytensor.graph.traversal import ancestors
from scipy import stats
from variants import CASES

import creditbayes as cb
from creditbayes.models.graph.graphs import evaluate
from creditbayes.models.graph.settings import own_settings

IN_PYTHON = {"mode": pytensor.Mode("py", None)}
CALM = {"rho": 0.1, "rho_mean": 0.1, "base_sd": 0.03, "lgd_sd": 0.03, "price_sd": 0.02}
CALM |= {"level": -2.0, "cover_scale": 0.2}


class Case(NamedTuple):
    """A model at one set of parameters, with its graph."""

    model: cb.Model
    data: xr.Dataset
    built: pm.Model
    parameters: dict

    @property
    def draws(self):
        return self.parameters | self.model.derive(self.parameters, self.data)

    def histories(self, count, rng):
        draws = {name: np.repeat(values, count, axis=0) for name, values in self.draws.items()}
        series = self.model.simulate(draws, self.data, rng)
        return [{name: values[row] for name, values in series.items()} for row in range(count)]

    def holding(self, series):
        return self.data.assign({name: (self.data[name].dims, v) for name, v in series.items()})

    def observed(self, history):
        """A history under the graph's names, which for CohortModel are its factors'."""
        is_cohort = self.model.name == "cohort"
        series = self.model.observations(self.holding(history))[0] if is_cohort else history
        periods = len(self.built.coords["period"])
        return {rv.name: np.asarray(series[rv.name])[-periods:] for rv in self.built.observed_RVs}


@cache
def case_of(name):
    model, data = CASES[name]
    data = model.prepare(data)
    model = model.anchor(data)
    rng = np.random.default_rng(2)
    parameters = {}
    for key, p in model.placed(data).items():
        near_median = p.quantile(rng.uniform(0.52, 0.6, (1, *(p.free_shape if p.free else ()))))
        parameters[key] = np.full_like(near_median, CALM[key]) if key in CALM else near_median
    return Case(model, data, model.build(data), parameters)


def at(case, built, **changes):
    values = {name: value[0] for name, value in case.parameters.items()}
    return pm.do(built, values | changes)


def log_density(built):
    """That of the data and the latent states, which are at arbitrary values."""
    shapes = {
        rv: [len(built.coords[d]) for d in built.named_vars_to_dims[rv.name]]
        for rv in built.free_RVs
    }
    point = {
        built.rvs_to_values[rv]: np.random.default_rng(0).normal(0, 0.3, n)
        for rv, n in shapes.items()
    }
    with own_settings():
        return evaluate([built.logp()], point)[0].item()


def draw(variant):
    """The graph's histories have the law of `simulate`."""
    case = case_of(variant)
    built = at(case, case.built)
    count = 100 if case.model.name == "cohort" else 400
    drawn = pm.draw(built.observed_RVs, count, random_seed=1, **IN_PYTHON)
    simulated = list(map(case.observed, case.histories(count, np.random.default_rng(3))))
    for rv, values in zip(built.observed_RVs, drawn, strict=True):
        pair = values, np.array([history[rv.name] for history in simulated])
        # The last value has the whole path's variance, and the last step shows its persistence.
        for summary in (lambda v: v[:, -1], lambda v: v[:, -1] - v[:, -2]):
            first, second = (summary(v.reshape(count, v.shape[1], -1)[..., -1]) for v in pair)
            known = np.isfinite(second)
            assert stats.ks_2samp(first, second[known], method="asymp").pvalue > 1e-4, rv.name


def observe(variant):
    """It gives the density that `build` gives on that history."""
    case = case_of(variant)
    (history,) = case.histories(1, np.random.default_rng(4))
    values = case.observed(history)
    typed = {name: v.astype(case.built[name].dtype) for name, v in values.items()}
    found = log_density(at(case, pm.observe(case.built, typed)))
    assert found == pytest.approx(log_density(at(case, case.model.build(case.holding(history)))))
    assert found != pytest.approx(log_density(at(case, case.built)))


def do(variant):
    """A derived variable is set to what other parameters give, which must act as they do."""
    case = case_of(variant)
    before = log_density(at(case, case.built))
    for name, value in case.parameters.items():
        if not value.any():  # The spread of a single bucket.
            continue
        moved = case._replace(parameters=case.parameters | {name: 0.8 * value})
        expected = log_density(at(moved, case.built))
        assert abs(expected - before) > 1e-9, name
        derived = {k: v[0] for k, v in moved.draws.items() if k not in case.parameters}
        derived = {k: v for k, v in derived.items() if k in case.built}
        if any(not np.allclose(v, case.draws[k][0]) for k, v in derived.items()):
            assert log_density(at(case, case.built, **derived)) == pytest.approx(expected), name


def every_name_matters(variant):
    case = case_of(variant)
    read = set(ancestors(case.built.observed_RVs))
    unread = {name for name, variable in case.built.named_vars.items() if variable not in read}
    assert unread <= ({"factor"} if "default_rate" in case.built else set())  # Rates give it.


def printing(variant):
    case = case_of(variant)
    for name, values in case.observed({k: v.values for k, v in case.data.items()}).items():
        assert name in case.built.str_repr()
        (held,) = evaluate([case.built.rvs_to_values[case.built[name]]])
        np.testing.assert_allclose(held[~np.isnan(values)], values[~np.isnan(values)])
