"""Maximum likelihood, against published values and brute-force integration."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.special import ndtr, ndtri
from support import shared

import creditbayes as cb
from creditbayes import formulas
from creditbayes.classical import likelihood_surface, mle

RATES = np.array([0.012, 0.008, 0.015, 0.031, 0.052, 0.024, 0.011, 0.007, 0.009, 0.018])
DROP = stats.chi2.ppf(0.9, 1) / 2


def counts(defaults, obligors):
    defaults = np.reshape(defaults, (len(defaults), -1)).astype(float)
    obligors = np.broadcast_to(obligors, defaults.shape).astype(float)
    dims = "period", "bucket"
    return xr.Dataset(
        {"defaults": (dims, defaults), "obligors": (dims, obligors)},
        {"period": 2000 + np.arange(len(defaults)), "bucket": list("ABCDE"[: defaults.shape[1]])},
    )


def rates(values):
    return pd.DataFrame({"period": 2000 + np.arange(len(values)), "default_rate": values})


def simulated(periods, obligors, pds, rho, theta=0.0, seed=0):
    rng = np.random.default_rng(seed)
    lag = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    factor = np.linalg.cholesky(theta**lag) @ rng.standard_normal(periods)
    return counts(
        rng.binomial(obligors, formulas.conditional_pd(pds, rho, factor[:, None])), obligors
    )


def dense_log_likelihood(data, pds, rho, theta=0.0):
    """The factor as a Markov chain on a fixed fine grid."""
    y, step = np.linspace(-7, 7, 281, retstep=True)
    chance = formulas.conditional_pd(np.asarray(pds), rho, y[:, None])
    cells = stats.binom.logpmf(data.defaults.values[:, None], data.obligors.values[:, None], chance)
    move = step * stats.norm.pdf(y, theta * y[:, None], np.sqrt(1 - theta**2))
    mass, total = step * stats.norm.pdf(y), 0.0
    for likelihood in np.exp(np.nansum(cells, axis=2)):
        mass = mass * likelihood
        total += np.log(mass.sum())
        mass = mass / mass.sum() @ move
    return total


def highest(function, start):
    with np.errstate(all="ignore"):  # The search may try points of no likelihood.
        found = optimize.minimize(lambda x: -function(x), start, method="SLSQP", tol=1e-9)
    return -found.fun, found.x


@pytest.fixture(scope="module")
def gappy():
    data = simulated(14, [400, 150], [0.01, 0.06], 0.15, 0.6)
    data["defaults"][3] = data["defaults"][8, 1] = np.nan
    return data


@pytest.fixture(scope="module")
def sp():
    return cb.read(shared("data/sp_defaults_1981_2000.csv"))


def test_sp_reference(sp):
    plain, ar1 = mle(sp), mle(sp, ar1=True)
    assert plain.rho == pytest.approx(0.0553, abs=5e-5)
    assert plain.log_likelihood == pytest.approx(-196.12, abs=5e-3)
    # The filter is good to 0.003 a period, which also moves the maximum a little.
    assert ar1.log_likelihood == pytest.approx(-195.77, abs=20 * 0.003)
    assert ar1.rho == pytest.approx(0.0533, abs=2e-4)
    assert ar1.theta == pytest.approx(0.237, abs=5e-3)
    assert dense_log_likelihood(sp, ar1.pd, ar1.rho, ar1.theta) == pytest.approx(-195.77, abs=5e-3)


@pytest.mark.parametrize(
    ("grade", "rho"),
    [("A", 0.01245), ("BBB", 0), ("BB", 0.05848), ("B", 0.04924), ("CCC", 0.07498)],
)
def test_sp_grades(sp, grade, rho):
    found = mle(sp.sel(bucket=grade))
    assert found.rho == pytest.approx(rho, abs=1e-5)
    assert found.on_boundary == (rho == 0)


@pytest.mark.parametrize(
    ("size", "rho"),
    [
        (1e3, 0.05409),
        (1e4, 0.05857),
        (1e5, 0.05899),
        (1e6, 0.05903),
        (1e7, 0.05904),
        (1e9, 0.05904),
    ],
)
def test_cohort_sizes(size, rho):
    assert mle(counts(np.round(RATES * size), size)).rho == pytest.approx(rho, abs=1e-5)


def test_years_without_defaults():
    assert mle(counts([0, 0, 1, 0, 4, 2, 0, 0, 0, 1], 500)).rho == pytest.approx(0.1128, abs=5e-5)


@pytest.mark.parametrize("ar1", [False, True])
@pytest.mark.parametrize("data", [counts([20] * 8, 1e3), counts([2e5] * 8, 1e7), rates([0.02] * 8)])
def test_a_constant_rate_is_on_the_boundary(data, ar1):
    found = mle(data, ar1)
    assert (found.rho, found.theta, found.on_boundary) == (0, 0, True)
    assert found.pd.item() == pytest.approx(0.02)
    assert "boundary" in str(found)


def test_all_or_nothing_is_on_the_upper_boundary():
    found = mle(counts([0, 50, 0, 0, 50, 0], 50))
    assert found.on_boundary
    assert found.interval()[1] == 1


def test_the_higher_of_two_peaks_is_found():
    data = counts([400, 400, 400, 0, 0, 0, 14, 0, 11], np.c_[[20_000] * 3 + [40] * 6])

    def exact(x):
        k, n = data.defaults.values, data.obligors.values
        return np.log(formulas.pool_pmf(k, n, ndtr(x[0]), ndtr(x[1]))).sum()

    peaks = [highest(exact, start)[0] for start in ([-2, -4.5], [-1.5, 0])]
    assert abs(peaks[0] - peaks[1]) > 1
    assert mle(data).log_likelihood == pytest.approx(max(peaks), abs=1e-3)


@pytest.mark.parametrize("given", [None, [0.012, 0.05]])
@pytest.mark.parametrize(("ar1", "tolerance"), [(False, 1e-5), (True, 0.04)])
def test_gaps_against_brute_force(gappy, ar1, tolerance, given):
    value, x = highest(
        lambda x: dense_log_likelihood(gappy, given or ndtr(x[:2]), ndtr(x[2]), ar1 * ndtr(x[3])),
        [-2.3, -1.6, -1.2, 0],
    )
    found = mle(gappy, ar1, given)
    assert found.log_likelihood == pytest.approx(value, abs=tolerance)
    assert found.rho == pytest.approx(ndtr(x[2]), rel=0.01)
    assert found.theta == pytest.approx(ar1 * ndtr(x[3]), abs=0.01)
    np.testing.assert_allclose(found.pd, given or ndtr(x[:2]), rtol=0.01)


def test_profile_ends_lose_the_critical_amount(gappy):
    found = mle(gappy)
    start = ndtri([*found.pd, found.rho])
    for rho in found.interval():
        value, _ = highest(lambda x, r=rho: dense_log_likelihood(gappy, ndtr(x), r), start[:2])
        assert found.log_likelihood - value == pytest.approx(DROP, abs=2e-3)
    for end in found.interval("pd"):
        value, _ = highest(
            lambda x, p=end["B"]: dense_log_likelihood(gappy, [ndtr(x[0]), p], ndtr(x[1])),
            start[::2],
        )
        assert found.log_likelihood - value == pytest.approx(DROP, abs=2e-3)


def test_ar1_profile_and_surface(gappy):
    found = mle(gappy, ar1=True)
    theta = found.interval("theta")[1]
    value, x = highest(
        lambda x: dense_log_likelihood(gappy, ndtr(x[:2]), ndtr(x[2]), theta), [-2.3, -1.6, -1.2]
    )
    assert found.log_likelihood - value == pytest.approx(DROP, abs=0.04)
    surface = likelihood_surface(gappy, rho=[0, ndtr(x[2])], theta=[0, theta])
    assert surface.dims == ("rho", "theta")
    assert surface[1, 1].item() == pytest.approx(value, abs=0.04)
    pooled = gappy.defaults.sum("period") / gappy.obligors.where(gappy.defaults >= 0).sum("period")
    np.testing.assert_allclose(surface[0], dense_log_likelihood(gappy, pooled, 0))


@pytest.mark.parametrize("given", [None, 0.025])
def test_rates_maximise_the_vasicek_density(given):
    value, x = highest(
        lambda x: formulas.vasicek_logpdf(RATES, given or ndtr(x[0]), ndtr(x[1])).sum(), [-2, -1.5]
    )
    found = mle(rates(RATES), pd=given)
    assert found.log_likelihood == pytest.approx(value, abs=1e-6)
    assert found.rho == pytest.approx(ndtr(x[1]), rel=1e-3)


def test_ar1_on_rates_is_a_gaussian_autoregression():
    from statsmodels.tsa.arima.model import ARIMA

    data = cb.example("us_mortgages").isel(period=slice(100))
    data["default_rate"][[7, 30, 31]] = np.nan
    probit = ndtri(data.default_rate.values)
    model = ARIMA(100 * probit, order=(1, 0, 0)).fit()
    jacobian = np.nansum(np.log(100) - stats.norm.logpdf(probit))
    found = mle(data, ar1=True)
    assert found.log_likelihood == pytest.approx(model.llf + jacobian, abs=1e-3)
    assert found.theta == pytest.approx(model.params[1], abs=1e-3)


@pytest.mark.parametrize("ar1", [False, True])
def test_huge_cohorts_reveal_the_factor(ar1):
    data = simulated(25, [10_000_000] * 3, [0.005, 0.03, 0.2], 0.2, 0.7)
    found, limit = mle(data, ar1), mle(rates(data.defaults.values[:, 2] / 1e7), ar1)
    assert found.rho == pytest.approx(limit.rho, rel=0.01)
    assert found.theta == pytest.approx(limit.theta, abs=0.01)
    assert found.interval() == pytest.approx(limit.interval(), rel=0.02)


def test_a_bucket_without_defaults_or_data_drops_out():
    some = [3, 9, 1, 14, 4, 2, 7, 0]
    data = counts(np.c_[[0] * 8, some, [np.nan] * 8], 300)
    found = mle(data)
    assert found.rho == pytest.approx(mle(counts(some, 300)).rho, rel=1e-4)
    np.testing.assert_array_equal(found.pd[["A", "C"]], [0, np.nan])
    assert "No defaults in A" in str(found)
    low, high = found.interval("pd")
    assert low["A"] == 0
    value, _ = highest(
        lambda x: dense_log_likelihood(data, [high["A"], ndtr(x[0]), 0.5], ndtr(x[1])), [-2, -1.2]
    )
    assert found.log_likelihood - value == pytest.approx(DROP, abs=2e-3)


def test_a_wrong_given_pd_is_pointed_out():
    assert "reject the given PD" in str(mle(rates(RATES), pd=0.002))
    assert "reject" not in str(mle(rates(RATES), pd={"all": 0.02}))


def test_bootstrap_is_the_estimator_on_resampled_periods():
    rng = np.random.default_rng(0)
    variance = ndtri(rng.choice(RATES, (20_000, 10))).var(axis=1)
    expected = np.quantile(variance / (1 + variance), [0.1, 0.9])
    for data in rates(RATES), counts(np.round(RATES * 1e7), 1e7):
        found = mle(data, bootstrap=3000, seed=1)
        assert found.failed_resamples == 0
        assert found.interval(level=0.8) == pytest.approx(expected, abs=0.003)


def test_parametric_bootstrap_keeps_the_persistence():
    data = simulated(150, [10_000_000], [0.02], 0.05, 0.6)
    found = mle(rates(data.defaults.values[:, 0] / 1e7), ar1=True, bootstrap=100, seed=1)
    low, high = found.interval("theta")
    assert low < found.theta < high
    assert high - low == pytest.approx(3.29 * np.sqrt((1 - found.theta**2) / 150), rel=0.25)


def test_failed_resamples_are_counted():
    found = mle(counts([0] * 9 + [5], 300), bootstrap=400, seed=1)
    assert found.failed_resamples / 400 == pytest.approx(0.9**10, abs=0.08)
    assert f"{found.failed_resamples} of 400" in str(found)
    with pytest.warns(cb.ReliabilityWarning, match="gave no estimate"):
        found.interval()


@pytest.mark.parametrize(("ar1", "count"), [(False, 300), (True, 20)])
def test_a_cluster_gives_the_same_bootstrap(gappy, ar1, count):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.Client(protocol="tcp", **options) as client:
        remote = mle(gappy, ar1, bootstrap=count, seed=3, client=client)
    assert remote.interval() == pytest.approx(mle(gappy, ar1, bootstrap=count, seed=3).interval())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mle(counts([0] * 5, 100)), "pluto_tasche"),
        (lambda: mle(counts([0] * 5, 100), pd=0.01), "no defaults"),
        (lambda: mle(counts([0, 1, 0, 1], 1)), "two obligors"),
        (lambda: mle(counts([3, np.nan, np.nan], 100)), "two periods"),
        (lambda: mle(rates([0.01, 0, 0.02])), "Period 2001"),
        (lambda: mle(rates(RATES[:3]), ar1=True), "four periods"),
        (lambda: mle(rates(RATES), 0.02), "True or False"),
        (lambda: mle(rates(RATES), pd=2), "fraction"),
        (lambda: mle(rates(RATES), pd=[0.01, 0.02]), "each of the 1"),
        (lambda: mle(rates(RATES), pd={"A": 0.01}), "pd has no value for .all."),
        (lambda: mle(rates(RATES), bootstrap=5), "too few"),
        (lambda: mle(rates(RATES), seed=-1), "seed"),
        (lambda: mle(rates(RATES)).interval("theta"), "ar1=True"),
        (lambda: mle(rates(RATES)).interval(level=90), "level"),
        (lambda: mle(rates(RATES)).interval(method="bootstrap"), "bootstrap=1000"),
        (lambda: mle(rates([0.02] * 5)).interval(), "never varies"),
        (lambda: likelihood_surface(rates(RATES), theta=[1]), "theta"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cb.DataError, match=message):
        call()
