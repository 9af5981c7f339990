"""Whole fits from other samplers' draws."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.special import softmax
from support import ROOT, counts, grid_scores, rates

import creditbayes as cb
from creditbayes.inference.result import unpack

VALUES = np.array([0.012, 0.018, 0.015, 0.031, 0.022, 0.014, 0.009, 0.011])
SAVED = sorted((ROOT / "tests/fixtures/format1").glob("*.nc"))
PANEL = counts([[3, 20], [5, 35], [4, 18]])


def sampled(built):
    return pm.sample(model=built, chains=4, cores=1, random_seed=1, progressbar=False)


def draws(seed=1, **changes):
    """Independent draws of SingleFactor's free variables on PANEL, as a sampler leaves them."""
    rng = np.random.default_rng(seed)
    shape = (4, 500)
    spread = rng.normal(-0.3, 0.05, shape)
    variables = {
        "rho": (("chain", "draw"), rng.beta(4, 36, shape)),
        "level": (("chain", "draw"), rng.normal(-2.3, 0.1, shape)),
        "spread": (("chain", "draw", "bucket"), np.stack([spread, -spread], axis=-1)),
        "factor": (("chain", "draw", "period"), rng.normal(size=(*shape, 3))),
    } | changes
    coords = {"chain": range(4), "draw": range(500), "bucket": ["A", "B"]}
    posterior = xr.Dataset({k: v for k, v in variables.items() if v is not None}, coords)
    diverging = xr.Dataset({"diverging": (("chain", "draw"), np.zeros(shape, bool))})
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": diverging})


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_the_free_variables_of_any_fit_give_that_fit_again(path):
    fit = cb.load(path)
    parts = unpack(fit)
    free = [variable.name for variable in parts.model.build(parts.data).free_RVs]
    groups = {"posterior": fit.posterior.dataset[free], "sample_stats": fit.sample_stats.dataset}
    again = cb.from_pymc(parts.model, parts.data, xr.DataTree.from_dict(groups))
    for group in ("posterior", "log_likelihood", "log_prior"):
        for name, values in fit[group].dataset.items():
            np.testing.assert_allclose(again[group][name], values, 1e-4, 1e-6, err_msg=name)


@pytest.mark.slow
def test_a_potential_reaches_the_loss_as_brute_force_says_it_should(tmp_path):
    with cb.SingleFactor().build(rates(VALUES)) as built:
        pm.Potential("belief", pm.logp(pm.Beta.dist(20, 80), built["rho"]))
    with pytest.warns(cb.ReliabilityWarning, match="Only a change of priors"):
        fit = cb.from_pymc(cb.SingleFactor(), rates(VALUES), sampled(built))
    cb.save(fit, tmp_path / "fit.nc")
    fit = cb.load(tmp_path / "fit.nc")
    loss = cb.predict_loss(fit, lgd=1, seed=1)

    rho, nu = np.meshgrid(np.linspace(0.0005, 0.9995, 1000), np.linspace(-6, 2, 800))
    density, prior = grid_scores(VALUES)
    weight = softmax(prior + density.sum(axis=0) + stats.beta.logpdf(rho.ravel(), 20, 80))
    above = stats.norm.cdf((nu - np.sqrt(1 - rho) * stats.norm.ppf(loss.quantile())) / np.sqrt(rho))
    assert weight @ above.ravel() == pytest.approx(0.001, rel=0.15)
    assert cb.diagnose(fit).ok
    assert any("pm.Potential" in note for note in loss.notes)
    with pytest.warns(cb.ReliabilityWarning, match="model's own priors"):
        cb.add_predictive(fit, seed=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:The sampler's log density")
def test_a_value_fixed_by_do_gives_the_fit_with_that_value():
    data = rates(VALUES)
    done = pm.do(cb.AR1Factor().build(data), {"theta": 0.8})
    fit = cb.from_pymc(cb.AR1Factor(), data, sampled(done))
    own = cb.fit(cb.AR1Factor(priors={"theta": 0.8}), data, seed=1)
    found, expected = (cb.predict_loss(f, lgd=1, seed=1) for f in (fit, own))
    assert (fit.posterior["theta"] == 0.8).all()
    assert found.quantile(0.99) == pytest.approx(expected.quantile(0.99), rel=0.05)
    assert any("pm.do fixed theta" in note for note in found.notes)


def test_the_verdict_on_convergence_is_that_of_these_draws():
    assert cb.diagnose(cb.from_pymc(cb.SingleFactor(), PANEL, draws())).ok
    apart = draws()
    apart.posterior["rho"][0] += 0.3
    with pytest.warns(cb.ConvergenceWarning, match="chains disagree"):
        assert not cb.diagnose(cb.from_pymc(cb.SingleFactor(), PANEL, apart)).ok


def test_buckets_are_matched_by_name():
    turned = draws().isel(bucket=[1, 0])
    found, expected = (cb.from_pymc(cb.SingleFactor(), PANEL, d) for d in (turned, draws()))
    assert found.posterior["pd"].equals(expected.posterior["pd"])


def test_a_stale_derived_variable_is_computed_again_with_a_warning():
    stale = draws(pd=(("chain", "draw", "bucket"), np.full((4, 500, 2), 0.5)))
    with pytest.warns(cb.ReliabilityWarning, match="pd did not follow"):
        fit = cb.from_pymc(cb.SingleFactor(), PANEL, stale)
    expected = stats.norm.cdf(stale.posterior["level"] + stale.posterior["spread"])
    np.testing.assert_allclose(fit.posterior["pd"], expected)


def test_draws_with_no_record_of_divergences_get_a_warning():
    with pytest.warns(cb.ReliabilityWarning, match="ADVI"):
        cb.from_pymc(cb.SingleFactor(), PANEL, draws().drop_nodes("sample_stats"))


def with_density(factor=stats.norm, defaults=PANEL["defaults"].values, jacobian=True, sign=1):
    """Those draws with the log density that a sampler of a hand-written graph would store."""
    idata = draws()
    rho, level, spread, y = (v.values for v in idata.posterior.dataset.values())
    probit = (level[..., None] + spread)[..., None, :] - rho[..., None, None] ** 0.5 * y[..., None]
    pds = stats.norm.cdf(probit / (1 - rho[..., None, None]) ** 0.5)
    density = stats.binom.logpmf(defaults, 1000, pds).sum(axis=(2, 3)) + factor.logpdf(y).sum(
        axis=2
    )
    density += stats.norm.logpdf(level, -2.3) - (spread**2).sum(axis=2) / 2
    density += np.log(rho * (1 - rho)) if jacobian else 0
    idata["sample_stats/lp"] = xr.DataArray(sign * density + 17, dims=("chain", "draw"))
    return idata


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"jacobian": False}, {"sign": -1}], ids=str)
def test_the_same_log_density_passes_in_any_samplers_form(options):
    idata = with_density(**options)
    idata["posterior"] = idata.posterior.to_dataset().isel(draw=slice(1, None, 2))
    fit = cb.from_pymc(cb.SingleFactor(), PANEL, idata)
    assert "log density" not in fit.constant_data.attrs["model_notes"]


@pytest.mark.filterwarnings("error::creditbayes.ReliabilityWarning")
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_so_it_does_in_single_precision_and_in_joined_runs():
    idata = with_density()
    idata["posterior"] = idata.posterior.to_dataset().astype("float32")
    idata["observed_data"] = PANEL[["defaults"]].drop_attrs()
    both = xr.concat([idata, idata], "chain", data_vars="all")
    assert cb.from_pymc(cb.SingleFactor(), PANEL, both).posterior.sizes["chain"] == 8


@pytest.mark.parametrize(
    "change",
    [{"factor": stats.t(30)}, {"defaults": PANEL["defaults"].values + np.eye(3, 2)}],
    ids=["a Student-t factor", "two more defaults"],
)
def test_another_log_density_gets_a_warning_that_stays_with_the_loss(change):
    with pytest.warns(cb.ReliabilityWarning, match="Only a change of priors carries over"):
        fit = cb.from_pymc(cb.SingleFactor(), PANEL, with_density(**change))
    assert "not that of this model" in "".join(cb.predict_loss(fit, seed=1).notes)


@pytest.mark.filterwarnings("error")
def test_draws_with_no_log_density_get_a_note():
    fit = cb.from_pymc(cb.SingleFactor(), PANEL, draws())
    assert "stored no log density" in "".join(unpack(fit).notes)


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_draws_under_another_lgd_link_get_the_warning():
    data = rates(VALUES, lgd=0.2 + 5 * VALUES)
    short = {"tune": 20, "chains": 1, "nuts": {"max_treedepth": 3}, "progressbar": False}
    short |= {"compile_kwargs": {"mode": "FAST_COMPILE"}, "nuts_sampler": "pymc"}
    idata = pm.sample(20, model=cb.CorrelatedLGD("frye").build(data), random_seed=1, **short)
    with pytest.warns(cb.ReliabilityWarning, match="not that of this model"):
        cb.from_pymc(cb.CorrelatedLGD("pykhtin"), data, idata)


def everywhere(value):
    return ("chain", "draw"), np.full((4, 500), value)


def on_other_data():
    other = draws()
    other["observed_data"] = (PANEL[["defaults"]] + 1).drop_attrs()
    return other


@pytest.mark.parametrize(
    ("model", "make", "message"),
    [
        (cb.AR1Factor(), draws, "lack theta"),
        (cb.SingleFactor(), lambda: draws(factor=None), "lack factor"),
        (cb.SingleFactor(), lambda: draws(theta=everywhere(0.5)), "have theta"),
        (cb.SingleFactor(), lambda: draws(rho=everywhere(1.2)), "rule out"),
        (cb.SingleFactor(priors={"rho": 0.1}), draws, "fixes rho"),
        (cb.SingleFactor(), lambda: draws().isel(period=[0, 1]), "factor is for"),
        (cb.SingleFactor(), on_other_data, "other data"),
        (cb.SingleFactor(), lambda: draws().posterior.to_dataset(), "whole result"),
    ],
)
def test_draws_that_do_not_belong_are_refused(model, make, message):
    with pytest.raises(cb.DataError, match=message):
        cb.from_pymc(model, PANEL, make())


def test_raw_draws_are_pointed_to_from_pymc():
    with pytest.raises(cb.DataError, match="use from_pymc"):
        cb.predict_loss(draws())
