"""PyMC's own tools on every built-in graph: drawing from it, `pm.observe` and `pm.do`."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pytensor.graph.traversal import ancestors
from scipy import stats
from support import counts, shared
from variants import CASES, PANEL, SERIES

import creditbayes as cb
from creditbayes.inference.nuts.graphs import evaluate
from creditbayes.inference.settings import own_settings
from creditbayes.models.base import REGISTRY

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


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, data = CASES[request.param]
    data = model.prepare(data)
    model = model.anchor(data)
    rng = np.random.default_rng(2)
    parameters = {}
    for name, p in model.placed(data).items():
        near_median = p.quantile(rng.uniform(0.52, 0.6, (1, *(p.free_shape if p.free else ()))))
        parameters[name] = np.full_like(near_median, CALM[name]) if name in CALM else near_median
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


def test_every_built_in_model_is_a_case():
    built_in = {name for name, cls in REGISTRY.items() if cls.__module__.startswith("creditbayes.")}
    assert built_in <= set(CASES)


@pytest.mark.lengthy
def test_the_graph_draws_histories_with_the_law_of_simulate(case):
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


@pytest.mark.lengthy
def test_observe_gives_the_density_that_build_gives(case):
    (history,) = case.histories(1, np.random.default_rng(4))
    values = case.observed(history)
    typed = {name: v.astype(case.built[name].dtype) for name, v in values.items()}
    found = log_density(at(case, pm.observe(case.built, typed)))
    assert found == pytest.approx(log_density(at(case, case.model.build(case.holding(history)))))
    assert found != pytest.approx(log_density(at(case, case.built)))


@pytest.mark.lengthy
def test_do_on_each_parameter_gives_the_model_with_that_value(case):
    """A derived variable is set to what other parameters give, which must act as they do."""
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


def test_no_named_variable_is_a_dead_end(case):
    read = set(ancestors(case.built.observed_RVs))
    unread = {name for name, variable in case.built.named_vars.items() if variable not in read}
    assert unread <= ({"factor"} if "default_rate" in case.built else set())  # Rates give it.


def test_a_graph_prints_and_keeps_its_observed_values(case):
    for name, values in case.observed({k: v.values for k, v in case.data.items()}).items():
        assert name in case.built.str_repr()
        (held,) = evaluate([case.built.rvs_to_values[case.built[name]]])
        np.testing.assert_allclose(held[~np.isnan(values)], values[~np.isnan(values)])


def default_rates(built, **values):
    done = pm.do(built, values)
    return pm.draw(done["defaults"] / done["obligors"], 1000, random_seed=1, **IN_PYTHON)


def test_do_sets_the_pd_on_real_counts():
    built = cb.SingleFactor().build(shared("data/sp_defaults_1981_2000.csv"))
    assert default_rates(built, rho=0.1, pd=np.full(5, 0.5)).mean() == pytest.approx(0.5, abs=0.005)


def test_do_sets_the_persistence_and_the_threshold():
    data = counts([5] * 3, 10**7)
    shocks = {"momentum": 0.0, "gh_zeta": 1e4, "gh_skew": 0.0}
    for model, values in [
        (cb.AR1Factor(), {"pd": [0.05]}),
        (cb.CycleFactor(), {"threshold": [stats.norm.ppf(0.05)], **shocks}),
    ]:
        drawn = default_rates(model.build(data), rho=0.2, theta=0.6, **values)[..., 0]
        factor = cb.formulas.implied_factor(0.05, 0.2, drawn)
        np.testing.assert_allclose(factor[:, 0] @ factor / 1000, [1, 0.6, 0.36], atol=0.12)


@pytest.mark.parametrize("model", [cb.AR1Factor(covariates=["x"]), cb.CorrelatedLGD()], ids=str)
def test_do_sets_the_factor(model):
    built = model.build(PANEL)
    drawn = default_rates(built, rho=0.1, pd=[0.01, 0.03], factor=np.full(4, -2.0))
    expected = cb.formulas.conditional_pd(np.array([0.01, 0.03]), 0.1, -2)
    np.testing.assert_allclose(drawn.mean(axis=(0, 1)), expected, rtol=0.02)


def test_a_series_models_prior_paths_do_not_follow_the_real_history():
    data = cb.example("us_mortgages")
    built = cb.DynamicFactor("normal").build(data)
    prior = pm.sample_prior_predictive(200, model=built, random_seed=1, compile_kwargs=IN_PYTHON)
    paths = stats.rankdata(prior.prior_predictive["default_rate"].values[0], axis=1)
    correlations = [np.corrcoef(path, data["default_rate"][2:])[0, 1] for path in paths]
    assert abs(np.nanmean(correlations)) < 0.15


def test_series_that_lag_each_other_have_no_density_apart():
    built = pm.do(cb.JointFactor().build(SERIES), {"lgd": SERIES["lgd"].values[2:]})
    with pytest.raises(cb.DataError, match="only together"):
        built.logp()


@pytest.mark.lengthy
def test_the_joint_variable_is_drawn_by_pymcs_default_compiler():
    built = cb.JointFactor(innovations="normal").build(SERIES)
    prior = pm.sample_prior_predictive(20, model=built, random_seed=1).prior_predictive
    assert set(prior) == {"default_rate", "lgd"}
    assert (prior["lgd"].std("draw") > 0).all()
