"""A user's own PyMC model gets PyMC's answer, even when the fast route is broken."""

import sys
from contextlib import nullcontext
from dataclasses import dataclass
from types import SimpleNamespace
from unittest import mock

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.raise_op import Assert
from scipy import stats
from support import rates

import creditbayes as cb
from creditbayes.inference import nuts
from creditbayes.inference.nuts import density, routes, sampler, verification
from creditbayes.inference.nuts.coordinates import coordinates
from creditbayes.inference.nuts.public import PublicSampler
from creditbayes.inference.nuts.verification import Mismatch, verify
from creditbayes.models.graph.geometry import Tabulated
from creditbayes.runtime import numba_internals

HISTORY = rates([0.012, 0.018, 0.015, 0.031, 0.022, 0.014])
Y = np.array([0.3, -0.5, 1.2, 0.8, -0.1, 1.9])


def unbounded_probability():
    p = pm.Normal("p", 0.02, 0.05)
    pm.Bernoulli("seen", p, observed=pm.Data("zeros", np.zeros(30, int)))


def regression():
    """Groups that sum to zero, heavy tails, censoring, a bound from another unknown, a penalty."""
    sd = pm.HalfNormal("sd")
    group = pm.ZeroSumNormal("group", shape=3)
    level = pm.Uniform("level", -sd - 1, 2)
    mean = pm.Deterministic("mean", level + group[[0, 1, 2, 0, 1, 2]], dims="period")
    pm.StudentT("y", nu=4, mu=mean, sigma=sd + 0.3, observed=pm.Data("values", Y))
    pm.Censored("capped", pm.Normal.dist(level), None, 1, observed=np.minimum(Y, 1))
    pm.Potential("penalty", -(level**2))


def mixture_and_series():
    """A simplex, an ordered pair, a mixture and an autoregression."""
    weights = pm.Dirichlet("weights", [4.0, 4.0])
    ordered = pm.distributions.transforms.ordered
    means = pm.Normal("means", [-1, 1], 0.4, transform=ordered)
    pm.NormalMixture("mixed", weights, means, 1, observed=Y)
    theta = pm.Beta("theta", 2, 2)
    pm.AR("path", pt.stack([theta]), init_dist=pm.Normal.dist(), observed=Y)


def correlations():
    pm.LKJCorr("correlation", n=3, eta=2)


def without_a_tape():
    pm.Potential("tilt", pt.arctan(pm.Normal("x")))


def broken():
    x = pm.Normal("x")
    pm.Potential("never", Assert("the model is broken")(x, x > 100))


@dataclass(frozen=True, kw_only=True, repr=False)
class Written(cb.Model):
    """The PyMC model that one of the functions above writes."""

    function: str

    def parameters(self):
        return {}

    def prepare(self, data):
        return cb.read(data)

    def build(self, data):
        with pm.Model(coords=self.coords(data)) as model:
            globals()[self.function]()
        return model

    def log_likelihood(self, draws, data):
        return np.zeros((len(next(iter(draws.values()))), data.sizes["period"]))


def fit(function, draws=1000):
    return cb.fit(Written(function=function), HISTORY, draws, seed=1, progress=False)


def fit_against_a_wall():
    with pytest.warns(cb.ConvergenceWarning, match="divergent transitions"):  # As in PyMC.
        result = fit("unbounded_probability")
    p = result.posterior["p"]
    grid = np.linspace(0, 1, 100_001)
    exact = np.average(grid, weights=stats.norm.pdf(grid, 0.02, 0.05) * (1 - grid) ** 30)
    assert p.min() >= 0
    assert p.mean() == pytest.approx(exact, abs=4 * az.mcse(result)["p"].item())
    return result


@pytest.mark.sampling
def test_a_failed_parameter_check_rejects_the_point():
    fit_against_a_wall()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize("function", ["regression", "mixture_and_series"])
def test_an_ordinary_model_gets_the_posterior_of_pm_sample(function):
    with mock.patch.object(routes, "PublicSampler", None):
        ours = fit(function)
    model = Written(function=function).build(HISTORY)
    theirs = pm.sample(model=model, chains=4, cores=1, random_seed=2, progressbar=False)
    for method, statistic in (("mean", "mean"), ("sd", "std")):
        a, b = (getattr(f.posterior.dataset, statistic)(["chain", "draw"]) for f in (ours, theirs))
        error = np.hypot(*(az.mcse(f.posterior.dataset, method=method) for f in (ours, theirs)))
        for name in b:
            assert (abs(a[name].values - b[name].values) < 4.5 * error[name].values).all(), name


def test_a_transform_may_change_a_variables_shape():
    space = coordinates(Written(function="correlations").build(HISTORY), {}, [])
    assert len(space.start) == 3


@pytest.mark.sampling
def test_a_model_that_pymc_cannot_compute_is_blamed_and_not_the_data():
    with pytest.raises(cb.DataError, match=r"the model is broken.*build method"):
        fit("broken")


@pytest.mark.parametrize("kink", [True, False])
def test_the_code_may_reject_only_points_without_a_gradient(kink):
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("term", pt.switch(x > 0, pt.sqrt(x * (x > 0)) if kink else x, 0))

    def at(points):
        right = np.abs(points[:, 0]) ** (0.5 if kink else 1)
        return np.where(points[:, 0] > 0, right, -np.inf), None

    stand_in = SimpleNamespace(at=at, variables=lambda points, rng: {"x": points[:, 0]})
    with nullcontext() if kink else pytest.raises(Mismatch):
        verify(stand_in, model, coordinates(model, {}, []))


def wrong_density(patch):
    original = density.Density.at
    patch.setattr(density.Density, "at", lambda *a: (original(*a)[0] + 0.01, None))


def wrong_variables(patch):
    original = density.Density.variables
    patch.setattr(density.Density, "variables", lambda *a: {"p": 2 * original(*a)["p"]})


def code_that_always_fails(patch):
    patch.setattr(density.Density, "at", lambda _, x: (np.full(len(x), -np.inf), None))


def changed_numba(patch):
    patch.setattr(numba_internals, "_loaded", {})
    patch.delattr(numba_internals, "cpu_target")


def changed_nutpie(patch):
    patch.setattr(sampler, "CompiledPyMCModel", lambda: None)


def failed_import(patch):
    patch.delattr(nuts, "density")
    patch.setitem(sys.modules, density.__name__, None)


@pytest.fixture(scope="module")
def public():
    """The public route's compiled model, made once."""
    model = Written(function="unbounded_probability").build(HISTORY)
    return PublicSampler(coordinates(model, {}, []))


@pytest.mark.sampling
@pytest.mark.parametrize(
    "fault",
    [
        wrong_density,
        wrong_variables,
        code_that_always_fails,
        changed_numba,
        changed_nutpie,
        failed_import,
    ],
)
def test_a_broken_fast_route_gives_one_warning_and_the_right_answer(fault, public, monkeypatch):
    fault(monkeypatch)
    monkeypatch.setattr(routes, "PublicSampler", lambda space: public)
    with pytest.warns(RuntimeWarning, match="The fast route failed") as caught:
        result = fit_against_a_wall()
    assert [w.category for w in caught].count(RuntimeWarning) == 1
    assert {w.filename for w in caught if w.category is RuntimeWarning} == {__file__}
    assert result.sample_stats.attrs["fallback"]
    assert set(result.sample_stats) == {*sampler.STATISTICS, "tree_depth", "reached_max_treedepth"}


@pytest.mark.sampling
def test_the_public_route_keeps_the_samplers_coordinates_and_branches():
    grid = np.linspace(-8, 8, 161)
    with pm.Model() as model:
        x = pm.NormalMixture("x", [0.2, 0.8], [-3, 3], 0.4)
    rough = Tabulated(x, grid, np.log(stats.norm.pdf(grid[:, None], [-2.6, 3.3], 0.6).sum(axis=1)))
    draws = PublicSampler(coordinates(model, {}, [rough]))(5000, 4, 1, print, 0.8)[0]["x"]
    points = np.array([-3.4, -3, 0, 3, 3.4])
    expected = stats.norm.cdf(points[:, None], [-3, 3], 0.4) @ [0.2, 0.8]
    np.testing.assert_allclose(np.mean(draws < points[:, None], axis=1), expected, atol=0.02)


def test_built_in_code_is_verified_once_and_trusted_only_if_it_passes(tmp_path, monkeypatch):
    def start():
        return routes.Sampler(model, coordinates(model, {}, []), True)

    with pm.Model() as model:
        pm.Normal("x")
    start()  # So that the cache below gets no machine code.
    monkeypatch.setenv("CREDITBAYES_CACHE", str(tmp_path))
    monkeypatch.setattr(routes, "PublicSampler", lambda space: None)
    verdicts = [None, None, None, Mismatch("planted")]

    def judge(*_):
        if verdict := verdicts.pop():
            raise verdict

    monkeypatch.setattr(verification, "verify", judge)
    with pytest.warns(RuntimeWarning, match="planted"):
        start()
    assert not list(tmp_path.iterdir())
    assert [start().fallback, start().fallback, len(verdicts)] == ["", "", 2]
    with model:
        pm.HalfNormal("another_graph")
    assert [start().fallback, len(verdicts)] == ["", 1]
    monkeypatch.setattr(density, "toolchain", lambda: "other versions")
    assert [start().fallback, verdicts] == ["", []]


def test_a_subclass_that_may_change_the_graph_is_not_built_in():
    class Rebuilt(cb.AR1Factor, register=False):
        def build(self, data):
            return super().build(data)

    class Simulating(cb.AR1Factor, register=False):
        def simulate(self, draws, data, rng):
            return {}

    models = cb.AR1Factor(), Simulating(), Rebuilt(), Written(function="regression")
    assert [routes.is_built_in(model) for model in models] == [True, True, False, False]


def test_shapes_that_do_not_match_are_blamed_on_the_model():
    with pm.Model() as model:
        x = pm.Normal("x", shape=2)
        pm.Potential("misfit", pt.sum(x * pm.Data("three", np.ones(3))))
    with pytest.raises(cb.DataError, match="PyMC cannot compute"):
        routes.Sampler(model, coordinates(model, {}, []), True)


@pytest.mark.sampling
@pytest.mark.filterwarnings("error")
def test_a_graph_without_a_tape_is_compiled_by_pytensor_with_no_warning():
    result = fit("without_a_tape")
    assert "fallback" not in result.sample_stats.attrs
    grid = np.linspace(-9, 9, 1801)
    weights = stats.norm.pdf(grid) * np.exp(np.arctan(grid))
    assert result.posterior["x"].mean() == pytest.approx(np.average(grid, weights=weights), abs=0.1)
