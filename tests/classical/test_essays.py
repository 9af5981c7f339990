"""The rival distributions, the implied correlation and the time-series tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr
from support import shared

import creditbayes as cb
from creditbayes import classical

C = 4e-5


def arch_rates(shocks):
    """Monthly rates whose scaled changes at `C` are `shocks`, and the scales."""
    changes = [0.0]
    for shock in shocks:
        changes.append(np.sqrt(changes[-1] ** 2 + C) * shock)
    factor = 2.3 + np.cumsum([0, *changes])
    periods = [f"{1900 + t // 12}-{t % 12 + 1:02d}" for t in range(len(factor))]
    frame = pd.DataFrame({"period": periods, "default_rate": ndtr(-factor)})
    return frame, np.sqrt(np.square(changes[:-1]) + C)


@pytest.fixture(scope="module")
def shocks():
    return stats.norminvgauss.rvs(1.0, -0.5, 0.2, 0.35, size=300, random_state=0)


@pytest.fixture(scope="module")
def rivals(shocks):
    return classical.rival_distributions(arch_rates(shocks)[0], c=C)


@pytest.mark.lengthy
def test_the_normal_row_against_scipy(rivals, shocks):
    law, row = stats.norm(*stats.norm.fit(shocks)), rivals.loc["normal"]
    known = dict(zip(("loc", "scale"), law.args, strict=True))
    darling = stats.goodness_of_fit(stats.norm, shocks, known_params=known, n_mc_samples=1, rng=0)
    chi = stats.chisquare(np.histogram(shocks, law.ppf(np.linspace(0, 1, 21)))[0], ddof=2)
    distance = stats.wasserstein_distance(shocks, law.ppf((np.arange(200_000) + 0.5) / 200_000))
    assert row["log_likelihood"] == pytest.approx(law.logpdf(shocks).sum(), abs=1e-3)
    assert row["anderson_darling"] == pytest.approx(darling.statistic, rel=0.01)
    assert row["wasserstein"] == pytest.approx(distance, rel=0.01)
    assert (row["chi_square"], row["p_value"]) == pytest.approx(tuple(chi))


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("nig", stats.norminvgauss),
        ("student_t", stats.t),
        ("lognormal", stats.lognorm),
        ("gamma", stats.gamma),
        ("loglogistic", stats.fisk),
        ("pearson_5", stats.invgamma),
        ("inverse_gaussian", stats.invgauss),
        ("extreme_value", stats.gumbel_r),
    ],
)
def test_fits_are_as_good_as_scipys(rivals, shocks, name, law):
    sample = -shocks if rivals.loc[name, "mirrored"] else shocks
    assert rivals.loc[name, "log_likelihood"] > law.logpdf(sample, *law.fit(sample)).sum() - 0.01


def test_the_true_family_wins(rivals):
    assert rivals.index[0] in ("nig", "gh", "hyperbolic")
    fits = rivals["log_likelihood"]
    assert fits["gh"] > max(fits["nig"], fits["hyperbolic"]) - 0.01
    assert rivals.loc["normal", "p_value"] < 0.01 < rivals.loc["nig", "p_value"]


def test_implied_correlation_recovers_the_arch_scale():
    data, scale = arch_rates(np.random.default_rng(0).normal(0, 0.7, 2500))
    found = classical.implied_correlation(data)
    assert found.attrs["c"] == pytest.approx(C, rel=0.25)
    variance = (0.7 * scale) ** 2
    np.testing.assert_allclose(found, variance / (1 + variance), rtol=0.2)
    assert list(found.index) == list(data["period"][2:])


def test_johansen_reference():
    factors = pd.read_csv(shared("reference/gapko_factors_and_rates.csv"))[["Y", "I"]]
    first = classical.johansen(factors[:-1], lags=2).loc[0]
    assert first["trace"] == pytest.approx(13.98, abs=5e-3)
    assert first["beta_I"] == pytest.approx(0.676, abs=5e-4)
    assert (classical.unit_root(factors)["p_value"] > 0.1).all()


@pytest.fixture(scope="module")
def walks():
    noise = np.random.default_rng(0).standard_normal((3, 400))
    walk = noise[0].cumsum()
    return pd.DataFrame({"walk": walk, "tied": 2 * walk + noise[1], "noise": noise[2]})


def test_unit_root_is_the_t_statistic_of_the_level(walks):
    tests = classical.unit_root(walks, lags=0)
    line = stats.linregress(walks["walk"][:-1], np.diff(walks["walk"]))
    assert tests.loc["walk", "statistic"] == pytest.approx(line.slope / line.stderr)
    assert tests.loc["noise", "p_value"] < 0.001 < tests.loc["walk", "p_value"]


def test_cointegration_is_found(walks):
    pair = walks[["walk", "tied"]]
    assert (classical.engle_granger(pair.to_numpy())["p_value"] < 0.001).all()
    first = classical.johansen(pair).loc[0]
    assert first["trace"] > first["trace_99"]
    assert first["beta_tied"] == pytest.approx(-0.5, abs=0.01)


def test_residual_tests_against_their_formulas(walks):
    noise = walks["noise"].to_numpy()
    tests = classical.residual_tests([np.nan, *noise], lags=1).loc[0, "statistic"]
    centred = noise - noise.mean()
    autocorrelation = centred[1:] @ centred[:-1] / (centred @ centred)
    of_squares = stats.pearsonr(centred[1:] ** 2, centred[:-1] ** 2).statistic
    assert tests["jarque_bera"] == pytest.approx(stats.jarque_bera(noise).statistic)
    assert tests["ljung_box"] == pytest.approx(400 * 402 * autocorrelation**2 / 399)
    assert tests["arch"] == pytest.approx(399 * of_squares**2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: classical.unit_root(w[:10]), "need 20"),
        (lambda w: classical.unit_root(w.drop(50).reindex(w.index)), "missing or infinite at 50"),
        (lambda w: classical.unit_root(np.ones(50)), "straight line"),
        (lambda w: classical.unit_root(w, trend="linaer"), "linear"),
        (lambda w: classical.unit_root(w.assign(name="x")), "name"),
        (lambda w: classical.unit_root("file.csv"), "not series"),
        (lambda w: classical.johansen(w["walk"]), "2 to 6"),
        (lambda w: classical.johansen(w, lags=0), "lags"),
        (lambda w: classical.engle_granger(w.assign(twice=2 * w["walk"])), "exact combination"),
        (lambda w: classical.rival_distributions(arch_rates(w["noise"][:20])[0]), "needs 30"),
        (lambda w: classical.implied_correlation("example:us_mortgages", c=0), "above 0"),
    ],
)
def test_bad_input(walks, call, message):
    with pytest.raises(cb.DataError, match=message):
        call(walks)
