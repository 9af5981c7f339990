import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from support import counts, fitted, rates

import creditbayes as cb

N = stats.norm
VASICEK = cb.fix(cb.SingleFactor(), rho=0.2, pd=0.01)
TWO = cb.fix(cb.SingleFactor(), rho=0.15, pd={"A": 0.005, "B": 0.05})


def conditional(pd, rho, y):
    return N.cdf((N.ppf(pd) - np.sqrt(rho) * y) / np.sqrt(1 - rho))


def test_vasiceks_distribution():
    loss = cb.predict_loss(VASICEK, seed=1)
    assert loss.quantile(0.999) == pytest.approx(0.145525, rel=2e-4)
    assert loss.expected_shortfall(0.999) == pytest.approx(0.1814, rel=5e-4)
    assert loss.mean() == pytest.approx(0.01, rel=1e-4)
    levels = np.array([0.01, 0.5, 0.9999])
    assert loss.quantile(levels) == pytest.approx(conditional(0.01, 0.2, -N.ppf(levels)), rel=2e-3)
    assert loss.exceedance(0.145525) == pytest.approx(0.001, rel=1e-3)
    assert loss.interval() == pytest.approx((0.145525, 0.145525), rel=2e-4)
    assert "LGD is 1 because none was given" in str(loss.summary())


def test_buckets_weigh_by_exposure_and_lgd():
    loss = cb.predict_loss(TWO, {"B": 100, "A": 300}, {"A": 0.2, "B": 0.6}, seed=1)
    parts = np.array([0.75 * 0.2, 0.25 * 0.6])
    assert loss.quantile(0.999) == pytest.approx(
        parts @ conditional(np.array([0.005, 0.05]), 0.15, N.ppf(0.001)), rel=2e-4
    )
    tails = [
        integrate.quad(lambda y, p=p: conditional(p, 0.15, y) * N.pdf(y), -9, N.ppf(0.001))[0]
        * 1000
        for p in (0.005, 0.05)
    ]
    assert loss.contributions(0.999).values == pytest.approx(parts * tails, rel=1e-3)


def test_a_persistent_factor_starts_from_its_last_value():
    fit = cb.fix(cb.AR1Factor(), rho=0.2, pd=0.01, theta=0.8, factor=-2.0)
    third = cb.predict_loss(fit, horizon=3, cumulative=False, seed=1)
    worst = -2 * 0.8**3 + np.sqrt(1 - 0.8**6) * N.ppf(0.001)
    assert third.quantile(0.999) == pytest.approx(conditional(0.01, 0.2, worst), rel=3e-3)


def test_given_data_the_factor_starts_where_the_history_puts_it():
    fit = cb.fix(cb.AR1Factor(), counts([4, 12], 200), rho=0.2, pd=0.01, theta=0.8)
    y = np.linspace(-7, 7, 701)
    step = N.pdf(y[:, None], 0.8 * y, 0.6)
    density = N.pdf(y)
    for k in (4, 12):
        density = step @ (density * stats.binom.pmf(k, 200, conditional(0.01, 0.2, y)))
    expected = density @ conditional(0.01, 0.2, y) / density.sum()
    assert cb.predict_loss(fit, seed=1).mean() == pytest.approx(expected, rel=3e-3)


def test_a_borrower_defaults_once_over_several_periods():
    fit = cb.fix(cb.SingleFactor(), rho=0.1, pd=0.3)
    for portfolio in (None, pd.DataFrame({"exposure": [1.0, 2.0, 3.0]})):
        loss = cb.predict_loss(fit, portfolio, horizon=4, seed=1)
        assert loss.mean() == pytest.approx(1 - 0.7**4, rel=5e-3)
        assert loss.quantile(0.9999) <= 1 + 1e-12


def test_the_basis_decides_how_periods_add_up():
    def mean(basis, **options):
        table = pd.DataFrame({"period": ["2020Q1", "2020Q2"], "default_rate": [0.02, 0.03]})
        fit = cb.fix(cb.SingleFactor(), cb.read(table, basis=basis), rho=0.1, pd=0.02)
        return cb.predict_loss(fit, horizon=4, seed=1, **options).mean()

    assert mean("flow") == pytest.approx(1 - 0.98**4, rel=5e-3)
    assert mean("annualised") == pytest.approx(1 - 0.995**4, rel=5e-3)
    assert mean("stock") == pytest.approx(0.02, rel=5e-3)
    assert mean(None, cumulative=False) == pytest.approx(0.02, rel=5e-3)
    with pytest.raises(cb.DataError, match="basis="):
        mean(None)
    with pytest.raises(cb.DataError, match="same loans"):
        mean("stock", cumulative=True)


def test_beta_lgd_gives_tasches_charge():
    fit = cb.fix(cb.SingleFactor(), rho=cb.formulas.irb_correlation(0.01, "corporate"), pd=0.01)
    loss = cb.predict_loss(fit, lgd=cb.BetaLGD(0.45), seed=1)
    assert loss.quantile(0.999) - loss.mean() == pytest.approx(0.070147, rel=1e-3)


def test_a_models_own_lgd_rises_in_bad_years():
    fit = cb.fix(cb.CorrelatedLGD(factors=1), rho=0.2, pd=0.01, cover=-0.5, cover_scale=0.2)
    i = -0.5 + 0.2 * N.ppf(0.001)
    lgd = N.cdf(-i / 0.3) - np.exp(i + 0.045) * N.cdf(-i / 0.3 - 0.3)
    assert cb.predict_loss(fit, seed=1).quantile(0.999) == pytest.approx(0.145525 * lgd, rel=2e-3)


def test_dynamic_paths_against_a_plain_simulation():
    history = [0.01, 0.012, 0.011, 0.013, 0.014, 0.018]
    fit = cb.fix(
        cb.DynamicFactor("normal"), rates(history, "stock"), base_sd=0.03, arch=0.5, drift=-0.1
    )
    rng, y, change = np.random.default_rng(1), -N.ppf(0.018), N.ppf(0.014) - N.ppf(0.018)
    for _ in range(4):
        change = np.sqrt(0.03**2 + 0.5 * change**2) * (rng.standard_normal(2_000_000) - 0.1)
        y = y + change
    loss = cb.predict_loss(fit, horizon=4, seed=1)
    assert loss.quantile(0.999) == pytest.approx(np.quantile(N.cdf(-y), 0.999), rel=0.02)
    fan = cb.forecast(fit, 4, paths=20_000, seed=1)
    assert fan["period"].values.tolist() == [1807, 1808, 1809, 1810]
    assert fan["loss"].sel(period=1810).mean() == pytest.approx(N.cdf(-y).mean(), rel=0.02)


def test_models_average_by_their_weights():
    fits = {"low": VASICEK, "high": cb.fix(cb.SingleFactor(), rho=0.3, pd=0.02)}
    loss = cb.predict_loss(fits, weights={"low": 3, "high": 1}, seed=1)

    def cdf(x):
        return np.dot([0.75, 0.25], cb.formulas.vasicek_cdf(x, [0.01, 0.02], [0.2, 0.3]))

    expected = optimize.brentq(lambda x: cdf(x) - 0.999, 0.01, 0.9)
    assert loss.quantile(0.999) == pytest.approx(expected, rel=1e-3)


@pytest.mark.sampling
def test_the_posterior_mixture_and_its_errors():
    fit = fitted("SingleFactor", "simulated_grades")
    rho, pds = fit.posterior["rho"].values.ravel(), fit.posterior["pd"].values[..., -1].ravel()
    loss = cb.predict_loss(fit, {fit.posterior["bucket"].values[-1]: 1}, seed=1)

    def quantile(rows):
        def gap(x):
            return cb.formulas.vasicek_cdf(x, pds[rows], rho[rows]).mean() - 0.999

        return optimize.brentq(gap, 0.01, 0.99)

    assert loss.quantile(0.999) == pytest.approx(quantile(slice(None)), rel=2e-3)
    each = conditional(pds, rho, N.ppf(0.001))
    assert loss.interval() == pytest.approx(np.quantile(each, [0.05, 0.95]), rel=0.015)
    plug_in = conditional(np.median(pds), np.median(rho), N.ppf(0.001))
    assert loss.plug_in() == pytest.approx(plug_in, rel=1e-3)
    batches = [quantile(slice(start, start + 200)) for start in range(0, 4000, 200)]
    assert 0.5 < loss.mcse() / stats.sem(batches) < 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give a portfolio"),
        ({"portfolio": {"C": 1}}, "'C', which the fit does not know"),
        ({"portfolio": {"A": -1}}, "0 or more"),
        ({"portfolio": {"A": 0}}, "no exposure"),
        ({"portfolio": {"A": 1}, "lgd": 45}, "as a fraction"),
        ({"portfolio": {"A": 1, "B": 1}, "lgd": {"A": 0.4}}, "lgd has no value for .B."),
        ({"portfolio": {"A": 1}, "horizon": 0}, "whole number from 1"),
        ({"portfolio": {"A": 1}, "horizon": 10**6}, "whole number from 1"),
        ({"portfolio": pd.DataFrame({"exposure": [1.0]})}, "column 'bucket'"),
        ({"portfolio": pd.DataFrame({"exposure": [1, 1], "bucket": ["A", "Z"]})}, "Loan 1 .*'Z'"),
        ({"portfolio": pd.DataFrame({"exposure": [1, -1], "bucket": "A"})}, "negative"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(cb.DataError, match=message):
        cb.predict_loss(TWO, **options)


def test_a_level_in_percent_is_refused():
    with pytest.raises(cb.DataError, match="as a fraction"):
        cb.predict_loss(VASICEK).quantile(99.9)
