"""Every built-in model goes through PyMC's own entry points, as docs/pymc.md says that it does."""

import pickle
import subprocess
import sys
from functools import cache

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from interventions import do, draw, every_name_matters, observe, printing
from own_graphs import BetaRegression
from variants import CASES, PANEL, SERIES

import creditbayes as cb
from creditbayes.models.base import REGISTRY
from creditbayes.models.graph.settings import own_settings

pytestmark = [
    pytest.mark.filterwarnings("error::pymc.exceptions.ImplicitFreezeWarning"),
    pytest.mark.filterwarnings("error::creditbayes.ReliabilityWarning"),
    pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning"),
]

IN_PYTHON = {"mode": "FAST_COMPILE"}
BRIEFLY = {"draws": 12, "tune": 12, "chains": 1, "random_seed": 1, "progressbar": False}
BRIEFLY |= {"compute_convergence_checks": False}
QUICKER = {  # To compile.
    "macro-factor": "macro-factor with seasons",
    "correlated-lgd": "correlated-lgd on rates",
    "joint-factor": "joint-factor scaled",
}
EACH_MODEL = [QUICKER.get(name, name) for name in CASES if name in REGISTRY]


@cache
def built(name):
    model, data = CASES[name]
    return model.build(data)


def log_density(graph, point):
    return graph.compile_logp(**IN_PYTHON)(point)


@cache
def point_and_density(name):
    """A point in the sampler's coordinates, and the log density that `fit` uses there."""
    rng = np.random.default_rng(1)
    model, data = CASES[name]
    with own_settings():
        graph = model.build(data)
        start = graph.initial_point(1)
        point = {key: x + rng.uniform(-0.2, 0.2, x.shape) for key, x in start.items()}
        return point, log_density(graph, point)


def prior_draws(name):
    return pm.sample_prior_predictive(3, model=built(name), random_seed=1, compile_kwargs=IN_PYTHON)


def assert_histories(name, group):
    for rv in built(name).observed_RVs:
        assert group[rv.name].dims[2].endswith("period")
        assert np.isfinite(group[rv.name]).all()
        assert group[rv.name].std("draw").max() > 0


def assert_whole_fit(name, idata):
    """`from_pymc` warns unless the sampler's own log density is the one that `fit` uses."""
    fit = cb.from_pymc(*CASES[name], idata)
    assert "stored no log density" not in fit.constant_data.attrs["model_notes"]
    assert np.isfinite(next(iter(fit.log_likelihood.dataset.values()))).all()


def density(name):
    point, expected = point_and_density(name)
    assert log_density(built(name), point) == pytest.approx(expected, rel=1e-9)


def prior_predictive(name):
    assert_histories(name, prior_draws(name).prior_predictive)


def posterior_predictive(name):
    drawn = prior_draws(name)
    idata = xr.DataTree.from_dict({"posterior": drawn.prior.to_dataset()})
    idata["constant_data"] = drawn.constant_data if "constant_data" in drawn else xr.DataTree()
    options = {"random_seed": 1, "progressbar": False, "compile_kwargs": IN_PYTHON}
    result = pm.sample_posterior_predictive(idata, built(name), **options)
    assert_histories(name, result.posterior_predictive)


def graphviz(name):
    source = pm.model_to_graphviz(built(name)).source
    assert all(rv.name in source for rv in built(name).basic_RVs)
    assert "period (" in source


def inside_an_open_model(name):
    model, data = CASES[name]
    with pm.Model(coords={"period": [1]}) as own:
        pm.Normal("rho")
        graph = model.build(data)
        pm.Normal("level")
    assert (list(own.named_vars), list(own.coords)) == (["rho", "level"], ["period"])
    assert list(graph.named_vars) == list(built(name).named_vars)


def find_map(name):
    start = built(name).initial_point(1)
    options = {"maxeval": 10, "progressbar": False, "compile_kwargs": IN_PYTHON}
    found = pm.find_MAP(model=built(name), **options)
    plain = built(name).compile_logp(jacobian=False, **IN_PYTHON)
    assert plain({key: found[key] for key in start}) > plain(start)


def nutpie(name):
    assert_whole_fit(name, pm.sample(model=built(name), nuts_sampler="nutpie", **BRIEFLY))


def pymcs_nuts(name):
    short = {"nuts": {"max_treedepth": 2, "early_max_treedepth": 2}, "compile_kwargs": IN_PYTHON}
    assert_whole_fit(name, pm.sample(model=built(name), nuts_sampler="pymc", **short, **BRIEFLY))


def numpyro(name):
    pytest.importorskip("numpyro")
    assert_whole_fit(name, pm.sample(model=built(name), nuts_sampler="numpyro", **BRIEFLY))


def jax_density(name):
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    point, expected = point_and_density(name)
    names = [value.name for value in built(name).value_vars]
    function = jax.jit(jax.value_and_grad(get_jaxified_logp(built(name))))
    found, gradient = function([point[key] for key in names])
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    high, low = (function([point[key] + step for key in names])[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(sum(map(np.sum, gradient)), (high - low) / 2e-6, rtol=1e-4)


def cases(tools, names, mark):
    return [pytest.param(tool, name, marks=mark) for name in names for tool in tools]


@pytest.mark.parametrize(
    ("tool", "name"),
    [
        *cases([density, prior_predictive, posterior_predictive], CASES, pytest.mark.lengthy),
        *cases([draw, observe, do], CASES, pytest.mark.lengthy),
        *cases([every_name_matters, printing], CASES, ()),
        *cases([inside_an_open_model], EACH_MODEL, ()),
        *cases([graphviz, find_map, pymcs_nuts, nutpie], EACH_MODEL, pytest.mark.slow),
        *cases([jax_density], CASES, pytest.mark.slow),
        *cases([numpyro], ["single-factor", "cycle-factor", "dynamic-factor"], pytest.mark.slow),
    ],
)
def test_a_tool_of_pymcs_works(tool, name):
    tool(name)


def test_every_built_in_model_is_a_case():
    ours = {name for name, kind in REGISTRY.items() if kind.__module__.startswith("creditbayes.")}
    assert ours <= {CASES[name][0].name for name in EACH_MODEL}


@pytest.mark.lengthy
def test_a_pickled_graph_has_its_density_in_another_process(tmp_path):
    graphs = [(built(name), point_and_density(name)[0]) for name in CASES]
    (tmp_path / "graphs").write_bytes(cloudpickle.dumps(graphs))
    script = (
        "import pickle, sys; graphs = pickle.load(open('graphs', 'rb'));"
        "found = [graph.compile_logp(mode='FAST_COMPILE')(point) for graph, point in graphs];"
        "pickle.dump(found, sys.stdout.buffer)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    expected = [point_and_density(name)[1] for name in CASES]
    np.testing.assert_allclose(pickle.loads(done.stdout), expected, rtol=1e-9)


@pytest.mark.sampling
def test_a_fit_leaves_an_open_model_alone():
    with pm.Model() as own:
        pm.Normal("mean")
        assert "size" in BetaRegression(covariates=["x"]).build(SERIES)
        cb.fit(BetaRegression(covariates=["x"]), SERIES, 20, seed=1)
        fit = cb.fit(cb.SingleFactor(), PANEL, 20, seed=1)
        cb.from_pymc(cb.SingleFactor(), PANEL, fit)
        assert pm.modelcontext(None) is own
    assert (list(own.named_vars), own.coords) == (["mean"], {})


def test_a_build_of_ones_own_can_take_in_a_built_in_graph():
    class Wrapped(cb.SingleFactor):
        def build(self, data):
            with pm.Model() as whole:
                super().build(data)
                pm.Potential("belief", -whole["rho"])
            return whole

    with pm.Model() as own:
        assert {"rho", "defaults", "belief"} <= set(Wrapped().build(PANEL).named_vars)
    assert not own.named_vars
