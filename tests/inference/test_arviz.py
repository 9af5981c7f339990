"""A fit works with ArviZ's plots, and notices when PyMC writes over it."""

import re

import arviz as az
import matplotlib
import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot
from scipy import stats
from support import ROOT, counts, fitted, rates

import creditbayes as cb
from creditbayes.inference.result import unpack

VALUES = np.array([0.012, 0.018, 0.015, 0.031, 0.022, 0.014, 0.009, 0.011])
SAVED = sorted((ROOT / "tests/fixtures/format1").glob("*.nc"))
IN_PYTHON = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture
def figures():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def thinned():
    return fitted("AR1Factor", "simulated_grades").sel(draw=slice(None, None, 10)).copy()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_every_arviz_call_in_the_manual_works_on_every_model(path, figures, monkeypatch):
    monkeypatch.setattr("creditbayes.inference.predictive._WORK", 1)  # 100 histories
    fit = cb.load(path)
    names = [name for name in ("rho", "base_sd") if name in fit.posterior]
    page = (ROOT / "docs/arviz.md").read_text()
    _, for_any_model, for_counts, *_ = re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)
    namespace = {"az": az, "cb": cb, "fit": fit, "names": names}
    exec(for_any_model + for_counts * ("defaults" in fit.observed_data), namespace)
    assert len(pyplot.get_fignums()) >= 8


@pytest.mark.parametrize(
    ("name", "shown", "hidden"),
    [("cycle-factor", "momentum", "factor"), ("cohort", "beta", "lag_std")],
)
def test_the_trace_plot_has_the_main_parameters_and_no_latent_state(name, shown, hidden, figures):
    plotted = cb.plots.trace(cb.load(ROOT / f"tests/fixtures/format1/{name}.nc")).data
    assert shown in plotted
    assert hidden not in plotted
    assert len(pyplot.gcf().axes) <= 24


@pytest.mark.sampling
def test_the_predictive_groups_serve_arvizs_plots_and_are_saved(figures, tmp_path):
    before = thinned()
    fit = cb.add_predictive(before, seed=1)
    assert "prior" not in before.children
    assert fit.identical(cb.add_predictive(before, seed=1))
    assert fit.posterior_predictive["draw"].equals(fit.posterior["draw"])
    assert stats.kstest(fit.prior["rho"].values.ravel(), "uniform").pvalue > 0.001
    az.plot_ppc_dist(fit, kind="ecdf", num_samples=5)
    az.plot_prior_posterior(fit, var_names=["rho", "theta", "pd"])
    az.plot_ecdf_pit(cb.loo_pit(fit, seed=1), group="loo_pit", sample_dims="period")
    cb.save(fit, tmp_path / "fit.nc")
    assert set(cb.load(tmp_path / "fit.nc").children) == set(fit.children)
    cb.save(fit, tmp_path / "fit.nc", include_data=False)
    assert "posterior_predictive" not in cb.load(tmp_path / "fit.nc").children


@pytest.mark.sampling
def test_a_costly_model_simulates_from_fewer_draws(monkeypatch):
    monkeypatch.setattr(cb.AR1Factor, "path_cost", lambda *_: 1e9)
    fit = cb.add_predictive(thinned(), seed=1)
    assert fit.posterior_predictive["draw"].values.tolist() == list(range(0, 1000, 40))
    assert (fit.prior.sizes["draw"], fit.prior_predictive.sizes["draw"]) == (1000, 100)


def test_simulated_histories_have_the_datas_gaps_and_the_models_mean():
    data = counts([[3, 20], [np.nan, 35], [4, 18]])
    fit = cb.add_predictive(cb.fix(cb.SingleFactor(), data, rho=0.05, pd=[0.01, 0.03]), seed=1)
    mean = fit.posterior_predictive["defaults"].mean(["chain", "draw"])
    np.testing.assert_allclose(mean, [[10, 30], [np.nan, 30], [10, 30]], rtol=0.1)


def test_loo_pit_is_conditional_on_the_earlier_periods_alone():
    fit = cb.fix(cb.AR1Factor(), rates(VALUES), rho=0.04, pd=0.016, theta=0.7)
    factor = (stats.norm.ppf(0.016) - np.sqrt(0.96) * stats.norm.ppf(VALUES)) / 0.2
    expected = stats.norm.sf(factor[1:], 0.7 * factor[:-1], np.sqrt(1 - 0.7**2))
    np.testing.assert_allclose(cb.loo_pit(fit, seed=1).loo_pit["default_rate"], expected, atol=0.03)


def test_loo_pit_starts_once_a_model_has_the_periods_that_it_remembers():
    model = cb.CycleFactor(innovations="normal")
    fit = cb.fix(model, counts([3, 9, 4, 6]), rho=0.05, pd=0.005, theta=0.5, momentum=0.3)
    assert cb.loo_pit(fit, seed=1).loo_pit["period"].values.tolist() == [2003, 2004]


@pytest.mark.sampling
def test_loo_pit_leaves_the_period_out():
    values = np.r_[VALUES, VALUES[::-1]]
    found = cb.loo_pit(cb.fit(cb.SingleFactor(), rates(values), seed=1), seed=1)
    refit = cb.fit(cb.SingleFactor(), rates(np.delete(values, 3)), seed=1)
    expected = cb.predict_loss(refit, lgd=1, seed=1).exceedance(values[3])
    assert 1 - found.loo_pit["default_rate"][2] == pytest.approx(expected, abs=0.012)


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore:The following trace variables")
def test_a_likelihood_that_pymc_has_replaced_is_noticed_and_not_used():
    fit = thinned()
    other = thinned()
    built = cb.AR1Factor().build("example:simulated_grades")
    pm.compute_log_likelihood(other, model=built, **IN_PYTHON)
    with pytest.warns(cb.ReliabilityWarning, match="compute_log_likelihood"):
        terms = unpack(other).terms()
    np.testing.assert_allclose(terms, fit.log_likelihood["defaults"], atol=0.01)

    pm.sample_posterior_predictive(other, built, extend_inferencedata=True, **IN_PYTHON)
    with pytest.raises(cb.DataError, match="PyMC has replaced"):
        cb.predict_loss(other)


def test_a_replaced_likelihood_of_the_same_shape_does_not_move_a_comparison():
    fits = {str(r): cb.fix(cb.SingleFactor(), rates(VALUES), rho=r, pd=0.016) for r in (0.02, 0.2)}
    expected = cb.compare(fits)["elpd"]
    planted = {"default_rate": np.zeros((1, 1, len(VALUES)))}
    fits["0.2"]["log_likelihood"] = az.dict_to_dataset(
        planted,
        dims={"default_rate": ["period"]},
        coords={"period": rates(VALUES)["period"].values},
    )
    with pytest.warns(cb.ReliabilityWarning, match="removed or replaced"):
        assert cb.compare(fits)["elpd"].equals(expected)


@pytest.mark.sampling
def test_arviz_finds_the_tree_depth_and_the_same_standard_error():
    fits = {name: fitted(name, "simulated_grades") for name in ("AR1Factor", "SingleFactor")}
    fit = fits["AR1Factor"]
    _, checks = az.diagnose(fit, show_diagnostics=False, return_diagnostics=True)
    assert checks["treedepth"]["n_max"] == fit.sample_stats["maxdepth_reached"].sum()
    assert fit.sample_stats["tree_depth"].equals(fit.sample_stats["depth"])
    assert cb.compare(fits).loc["AR1Factor", "se"] == pytest.approx(az.loo(fit).se, rel=0.005)
