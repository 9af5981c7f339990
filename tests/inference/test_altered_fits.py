"""A fit is a DataTree, so people sort it, slice it and join it."""

import warnings
from functools import cache

import arviz as az
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats
from support import ROOT, counts, rates

import creditbayes as cb
from creditbayes.cli import main
from creditbayes.inference.bank import unpack_bank
from creditbayes.inference.result import unpack

pytestmark = pytest.mark.usefixtures("few_paths")

KEPT = ROOT / "tests/fixtures"
GRADES = ["BBB", "BB", "B"]
DEFAULTS = [[1, 9, 50], [3, 14, 66], [2, 8, 41], [0, 6, 35], [4, 19, 80], [6, 25, 97]]
DATA = counts(DEFAULTS).assign_coords(bucket=GRADES)
DATA = DATA.assign(x=("period", [0.5, -0.4, 0.3, 1.0, -0.8, -1.5]))
PDS = np.array([0.003, 0.013, 0.06])


@cache
def sound(seed=1, data_scale=1):
    """A fit of AR1Factor with 1,000 independent draws, which pass the check of convergence."""
    rng = np.random.default_rng(seed)
    shape = (4, 250)
    noise = rng.normal(0, 0.03, (*shape, 3))
    spread = stats.norm.ppf(PDS) + noise
    level = spread.mean(axis=-1)
    variables = {
        "rho": ((), rng.beta(20, 300, shape)),
        "theta": ((), rng.beta(30, 12, shape)),
        "level": ((), level),
        "spread": (("bucket",), spread - level[..., None]),
        "factor": (("period",), rng.normal([0.3, -0.2, 0.6, 1, -0.8, -1.4], 0.2, (*shape, 6))),
    }
    posterior = xr.Dataset({k: (("chain", "draw", *dims), v) for k, (dims, v) in variables.items()})
    diverging = xr.Dataset({"diverging": (("chain", "draw"), np.zeros(shape, bool))})
    draws = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": diverging})
    with warnings.catch_warnings(action="ignore"):
        fit = cb.from_pymc(cb.AR1Factor(), DATA.assign(defaults=data_scale * DATA.defaults), draws)
    return fit


def var(fit, **options):
    return cb.predict_loss(fit, lgd=1, seed=1, **options).quantile()


def with_group(fit, name, change):
    changed = fit.copy()
    changed[name] = change(fit[name].to_dataset())
    return changed


def joined(*fits, dim="chain"):
    return xr.concat(fits, dim, data_vars="all", join="outer")


def shuffled(fit, seed):
    """Every dimension of every group in an order of its own, and every variable transposed."""
    rng = np.random.default_rng(seed)

    def shuffle(group):
        group = group.isel({dim: rng.permutation(size) for dim, size in group.sizes.items()})
        return group.transpose(*rng.permutation(list(group.dims)))

    return xr.DataTree.from_dict({node.path: shuffle(node.to_dataset()) for node in fit.subtree})


def drawn(plot):
    """The numbers in a plot."""

    def numbers(fit, **options):
        matplotlib.use("agg")
        plot(fit, **options)
        axes = pyplot.gcf().axes
        lines = [np.ravel(line.get_xydata()) for ax in axes for line in ax.lines]
        labels = [text.get_text() for ax in axes for text in ax.get_xticklabels()]
        pyplot.close("all")
        return lines, labels

    return numbers


def saved(fit, folder, **options):
    cb.save(fit, folder / "fit.nc", **options)
    return cb.load(folder / "fit.nc")


LOANS = pd.DataFrame({"bucket": GRADES * 9, "exposure": range(1, 28), "maturity": 2, "stage": 2})
BAD = {"bad": {"factor": [-2, -1]}}
TAKES_A_FIT = {
    "predict_loss": lambda fit: cb.predict_loss(fit, lgd=[0.2, 0.4, 0.6], seed=1).quantile(),
    "capital": lambda fit: cb.capital(fit, "corporate", lgd=0.4, seed=1),
    "forecast": lambda fit: cb.forecast(fit, 2, seed=1),
    "grades": cb.grades,
    "lifetime_pd": lambda fit: cb.lifetime_pd(fit, 2, seed=1),
    "expected_credit_loss": lambda fit: cb.expected_credit_loss(fit, LOANS, 0.4, seed=1),
    "loan_schedule": lambda fit: cb.loan_schedule(fit, LOANS, 0, 0.4, seed=1),
    "stress_test": lambda fit: cb.stress_test(fit, BAD, lgd=0.4, seed=1).table,
    "combine": lambda fit: var(cb.combine({"a": fit, "b": sound(2)}, seed=1)),
    "compare": lambda fit: cb.compare({"a": fit, "b": sound(2)}),
    "diagnose": lambda fit: (repr(cb.diagnose(fit)), cb.diagnose(fit).sensitivity),
    "predictive_checks": lambda fit: cb.predictive_checks(fit, seed=1),
    "loo_pit": lambda fit: cb.loo_pit(fit, seed=1)["loo_pit"].to_dataset(),
    "simulate": lambda fit: cb.simulate(fit, seed=1),
    "add_predictive": lambda fit: cb.add_predictive(fit, seed=1).posterior_predictive.to_dataset(),
    "from_pymc": lambda fit: var(cb.from_pymc(cb.AR1Factor(), DATA, fit)),
    "learn_priors": lambda fit: cb.learn_priors({"a": fit, "b": sound(2)}, cb.AR1Factor()),
    "correlation": drawn(cb.plots.correlation),
    "pd_by_bucket": drawn(cb.plots.pd_by_bucket),
    "factor": drawn(cb.plots.factor),
    "history": lambda fit: drawn(cb.plots.history)(fit, seed=1),
    "trace": drawn(cb.plots.trace),
}


def assert_same(found, expected):
    if isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected)
    elif isinstance(expected, xr.Dataset):
        xr.testing.assert_equal(found, expected)
    else:
        np.testing.assert_equal(found, expected)


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
@pytest.mark.filterwarnings("error::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize(("seed", "name"), list(enumerate(TAKES_A_FIT)))
def test_no_order_of_a_fits_labels_changes_a_result(seed, name):
    call = TAKES_A_FIT[name]
    assert_same(call(shuffled(sound(), seed)), call(sound()))


def test_every_function_of_a_fit_is_a_case():
    functions = {name: getattr(owner, name) for owner in (cb, cb.plots) for name in owner.__all__}
    first = {name: list(getattr(f, "__annotations__", ()))[:1] for name, f in functions.items()}
    of_a_fit = {name for name in functions if first[name] in (["fit"], ["fits"])}
    of_sectors = {"sector_correlation", "sector_shares"}
    assert of_a_fit - set(TAKES_A_FIT) - of_sectors <= {"save", "Answer", "Report", "StressTest"}


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("path", sorted(KEPT.rglob("*.nc")), ids=lambda path: path.stem)
def test_so_it_is_for_every_model_and_a_bank(path, tmp_path):
    fit = cb.load(path)

    def draws(bank):
        return [bank.copula and bank.copula.draws, *(own.draws for own in bank.paired.values())]

    expected = unpack_bank(fit)
    for found in map(unpack_bank, [shuffled(fit, 1), saved(shuffled(fit, 2), tmp_path)]):
        xr.testing.assert_identical(found.data, expected.data)
        np.testing.assert_equal(draws(found), draws(expected))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_earlier_releases_file_with_a_sorted_posterior_is_put_right(tmp_path):
    fit = az.from_netcdf(KEPT / "format1/ar1-factor.nc").load()
    turned = with_group(fit, "posterior", lambda group: group.sortby("bucket"))
    turned = turned.isel(period=slice(None, None, -1))
    assert "layout" not in turned.attrs
    assert var(turned) == var(saved(turned, tmp_path)) == var(fit)


def test_a_sorted_posterior_gives_vasiceks_figure(tmp_path):
    fit = cb.fix(cb.SingleFactor(), DATA, pd=PDS, rho=0.1)
    fit = saved(with_group(fit, "posterior", lambda group: group.sortby("bucket")), tmp_path)
    rate = stats.norm.cdf((stats.norm.ppf(PDS) + 0.1**0.5 * stats.norm.ppf(0.999)) / 0.9**0.5)
    exposure = dict(zip(GRADES, [0.7, 0.2, 0.1], strict=True))
    assert var(fit, portfolio=exposure) == pytest.approx(rate @ [0.7, 0.2, 0.1], rel=0.01)


@pytest.mark.parametrize("whole", [True, False], ids=["the fit", "the posterior alone"])
@pytest.mark.parametrize(("chains", "draws"), [(4, 10), (1, 1)])
def test_a_thinned_fit_has_a_verdict_of_its_own(chains, draws, whole, tmp_path, capsys):
    def thin(tree):
        return tree.isel(chain=slice(chains), draw=slice(draws))

    fit = thin(sound()) if whole else with_group(sound(), "posterior", thin)
    with pytest.warns(cb.ConvergenceWarning):
        loss = cb.predict_loss(fit, lgd=1, seed=1)
    assert np.isnan(loss.mcse()) if draws == 1 else loss.mcse() > 2 * loss.mcse(posterior=False)
    assert not cb.diagnose(fit).ok
    assert unpack(fit).terms().shape == (chains, draws, 6)
    assert saved(fit, tmp_path, include_data=False).attrs["problems"]
    assert saved(fit, tmp_path).attrs["problems"]
    assert main(["capital", str(tmp_path / "fit.nc"), "--asset-class", "bank", "--lgd", "1"]) == 3


@pytest.mark.filterwarnings("error::creditbayes.ConvergenceWarning")
def test_a_fit_without_its_stuck_chain_has_converged():
    stuck = sound().copy(deep=True)
    stuck.posterior["rho"][3] += 0.2
    with pytest.warns(cb.ConvergenceWarning, match="chains disagree"):
        var(stuck)
    assert var(stuck.sel(chain=[0, 1, 2])) == pytest.approx(var(sound()), rel=0.05)


@pytest.mark.filterwarnings("error::creditbayes.ConvergenceWarning")
def test_two_runs_can_be_joined():
    both = joined(sound(), shuffled(sound(2), 0))
    assert var(both) == pytest.approx(var(sound()), rel=0.05)
    assert len(TAKES_A_FIT["trace"](both)[0]) == 2 * len(TAKES_A_FIT["trace"](sound())[0])
    assert cb.diagnose(both).ess_bulk > 1.5 * cb.diagnose(sound()).ess_bulk


@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
def test_selected_buckets_keep_their_figures():
    part = sound().sel(bucket=["B"])
    assert var(part) == pytest.approx(var(sound(), portfolio={"B": 1}), rel=0.02)
    assert "leave out BBB, BB" in "".join(cb.predict_loss(part, seed=1).notes)
    with pytest.raises(cb.DataError, match="needs the whole fit"):
        cb.compare({"a": part, "b": sound(2).sel(bucket=["B"])})


def test_early_periods_may_go_only_where_the_forecast_stays():
    with pytest.warns(cb.ReliabilityWarning, match="leave out 2001 to 2002"):
        assert var(sound().sel(period=slice(2003, None))) == var(sound())
    history = rates([0.012, 0.013, 0.013, 0.016, 0.021, 0.018, 0.014, 0.011])
    series = cb.fix(cb.DynamicFactor("normal"), history, base_sd=0.05, arch=0.2, drift=0)
    with pytest.warns(cb.ReliabilityWarning, match="leave out 1801 to 1803"):
        assert var(series.sel(period=slice(1804, None))) == var(series)
    with pytest.raises(cb.DataError, match="lost early periods"):
        var(series.sel(period=[1808]))


def test_renamed_buckets_are_taken_by_position():
    def renamed(group):
        return group.assign_coords(bucket=list("xyz")) if "bucket" in group.dims else group

    everywhere = sound().map_over_datasets(renamed)
    turned = with_group(everywhere, "posterior", lambda group: group.isel(bucket=[2, 0, 1]))
    assert var(turned, portfolio={"z": 1}) == var(sound(), portfolio={"B": 1})
    with pytest.warns(cb.DataWarning, match="by position"):
        assert var(with_group(sound(), "posterior", renamed)) == var(sound())


def test_a_fit_without_its_states_says_so():
    with pytest.warns(cb.ReliabilityWarning, match="lost the draws of factor"):
        var(with_group(sound(), "posterior", lambda group: group.drop_dims("period")))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("dim", ["bucket", "period"])
def test_labels_that_were_renamed_and_then_sorted_are_put_back(dim):
    def renamed(group):
        if dim not in group.dims:
            return group
        labels = group[dim] + 1 if dim == "period" else group[dim].str.upper() + "!"
        return group.assign_coords({dim: labels.values}).isel({dim: slice(None, None, -1)})

    fit = cb.load(KEPT / "format1/sector-factor.nc")
    assert var(fit.map_over_datasets(renamed)) == var(fit)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "edit",
    [
        lambda group: group.rename(bucket="grade"),
        lambda group: group.isel(period=[-1]),
        lambda group: group.assign(loading=group["rho"] ** 0.5, unknown=np.nan * group["rho"]),
    ],
)
def test_an_edit_that_keeps_the_forecast_keeps_the_figure(edit):
    assert var(with_group(sound(), "posterior", edit)) == var(sound())


def test_a_parameter_can_be_set_to_its_mean():
    means = {name: sound().posterior[name].mean() for name in ("rho", "theta")}
    assert var(with_group(sound(), "posterior", lambda g: g.assign(means))) < var(sound())


def test_a_fit_without_its_statistics_is_still_a_sampled_one():
    bare = sound().drop_nodes("sample_stats")
    assert cb.diagnose(bare).rhat == cb.diagnose(sound()).rhat
    with pytest.warns(cb.ConvergenceWarning, match="too few draws"):
        var(bare.isel(draw=slice(3)))


def without_theta(group):
    return group.drop_vars("theta")


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda fit: fit.sel(period=slice(None, 2004)), "has seen all of 2001 to 2006. Refit"),
        (lambda fit: fit.sel(period=[2001, 2003, 2006]), "Refit"),
        (lambda fit: fit.sel(period=2006), "lost its dimension 'period'"),
        (lambda fit: fit.sel(bucket="B"), "Select with a list"),
        (lambda fit: fit.sel(chain=0), "with a list or a slice"),
        (lambda fit: fit.isel(draw=slice(0)), "no draws left"),
        (az.thin, "To thin a whole fit"),
        (az.extract, "To thin a whole fit"),
        (lambda fit: joined(fit, sound(2, data_scale=2)), "different data"),
        (lambda fit: joined(fit, sound(2).isel(draw=slice(99))), "different lengths"),
        (lambda fit: joined(fit, with_group(fit, "posterior", without_theta)), "runs of one model"),
        (lambda fit: joined(with_group(fit, "posterior", without_theta), fit, dim="draw"), "runs"),
        (lambda fit: joined(fit, fit, dim="run"), "along 'chain'"),
        (lambda fit: fit.drop_nodes("observed_data"), "lost its observed defaults"),
        (lambda fit: with_group(fit, "posterior", lambda g: g.where(g.rho < 0.07)), "are empty"),
        (lambda fit: with_group(fit, "posterior", lambda g: g.isel(bucket=[0])), "needs BBB, BB"),
        (lambda fit: with_group(fit, "posterior", lambda g: g.isel(period=[0, 1])), "refit"),
        (lambda fit: with_group(fit, "posterior", lambda g: g.drop_vars("rho")), "draws of rho"),
        (lambda _: cb.load(KEPT / "format1/sector-factor.nc").isel(bucket=[0]), "of sectors"),
        (lambda _: cb.load(KEPT / "combined.nc").isel(portfolio=[0]), "whole fit"),
    ],
)
def test_what_cannot_be_used_is_refused_with_a_remedy(alter, message):
    altered = alter(sound())
    with pytest.raises(cb.DataError, match=message):
        var(altered)


def test_a_fit_that_was_cut_is_still_saved_and_opened_whole(tmp_path):
    cut = sound().sel(period=slice(None, 2004))
    again = saved(cut, tmp_path)
    xr.testing.assert_identical(again, cut)
    with pytest.raises(cb.DataError, match="Refit"):
        var(again)
