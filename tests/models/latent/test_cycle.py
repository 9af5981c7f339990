"""CycleFactor at given parameters, against SciPy, particle filters and long simulations."""

import numpy as np
import pytest
from scipy import integrate, signal, stats
from scipy.special import ndtr, ndtri
from support import counts, momentum_step, nig, rates, shared, terms

import creditbayes as cb

CYCLE = {"theta": 0.5, "momentum": 0.3}
NIG = {"gh_zeta": 1.5, "gh_skew": -0.3}
TABLE = counts([[0, 9], [1, 14], [7, 52], [3, 31], [np.nan, 12], [np.nan, np.nan], [1, 20]], 500)
VALUES = np.array([0.012, 0.008, 0.015, 0.061, 0.032, 0.014])


def hyperbolic(lam, zeta, skew):
    """Draws as a mixture of normals, which is far quicker than SciPy's own sampler."""

    def draw(size, random_state):
        w = stats.geninvgauss(lam, zeta).rvs(size, random_state=random_state)
        x = skew / np.sqrt(1 - skew**2) * w + np.sqrt(w / zeta) * random_state.normal(size=size)
        return (x - x.mean()) / x.std()

    return draw


FAMILIES = {
    "normal": ({}, stats.norm.rvs),
    "nig": (NIG, nig(1.5, -0.3).rvs),
    "student_t": ({"t_df": 7}, stats.t(7, scale=np.sqrt(5 / 7)).rvs),
    "hyperbolic": (NIG, hyperbolic(1, 1.5, -0.3)),
    "gh": (NIG | {"gh_lambda": -2}, hyperbolic(-2, 1.5, -0.3)),
}


def particle_filter(data, thresholds, rho, draw, size=200_000):
    """Each period's log-likelihood, and particles of the last two factors."""
    rng = np.random.default_rng(0)
    last = earlier = np.zeros(size)
    found = []
    for t, (k, n) in enumerate(zip(data["defaults"].values, data["obligors"].values, strict=True)):
        mean, sd = momentum_step(t, last, earlier, *CYCLE.values())
        new = mean + sd * draw(size=size, random_state=rng)
        pds = ndtr((thresholds - np.sqrt(rho) * new[:, None]) / np.sqrt(1 - rho))
        seen = ~np.isnan(k)
        weights = stats.binom.pmf(k[seen], n[seen], pds[:, seen]).prod(axis=1)
        found += [np.log(weights.mean())] * int(seen.any())
        kept = rng.choice(size, size, p=weights / weights.sum())
        earlier = last[kept]
        last = new[kept]
    return found, last, earlier


@pytest.mark.lengthy
@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_and_forecast_of_counts_match_a_particle_filter(family):
    shape, draw = FAMILIES[family]
    given = {"threshold": np.array([-2.7, -1.8]), "rho": 0.1}
    fit = cb.fix(cb.CycleFactor(innovations=family), TABLE, **given, **CYCLE, **shape)
    expected, last, earlier = particle_filter(TABLE, *given.values(), draw)
    np.testing.assert_allclose(terms(fit), expected, atol=0.05)
    mean, sd = momentum_step(2, last, earlier, *CYCLE.values())
    factor = mean + sd * draw(size=len(last), random_state=np.random.default_rng(1))
    rate = ndtr((-1.8 - np.sqrt(0.1) * factor) / np.sqrt(0.9))
    loss = cb.predict_loss(fit, {"B": 1}, seed=1)
    assert loss.mean() == pytest.approx(rate.mean(), rel=0.015)
    assert loss.quantile(0.99) == pytest.approx(np.quantile(rate, 0.99), rel=0.03)


def test_the_likelihood_of_the_standard_and_poors_history():
    data = cb.read(shared("data/sp_defaults_1981_2000.csv"))
    thresholds = [-3.35, -2.85, -2.35, -1.65, -0.8]
    fit = cb.fix(cb.CycleFactor(), data, threshold=thresholds, rho=0.08, **CYCLE, **NIG)
    expected = """4.608 18.019 9.601 8.711 7.686 10.528 8.397 8.198 11.025 12.845 12.338 9.279 5.942
        8.334 9.169 9.162 7.579 11.415 12.197 12.257"""
    np.testing.assert_allclose(terms(fit), -np.array(expected.split(), float), atol=0.05)


def test_the_likelihood_of_rates_with_and_without_a_gap():
    y = (-2 - np.sqrt(0.9) * ndtri(VALUES)) / np.sqrt(0.1)
    jacobian = np.log(3) - stats.norm.logpdf(ndtri(VALUES))

    def density(t, value, last, earlier):
        mean, sd = momentum_step(t, last, earlier, *CYCLE.values())
        return nig(1.5, -0.3).pdf((value - mean) / sd) / sd

    def scored(values):
        return terms(cb.fix(cb.CycleFactor(), rates(values), threshold=-2, rho=0.1, **CYCLE, **NIG))

    exact = np.log([density(t, y[t], y[t - 1], y[t - 2]) for t in range(6)]) + jacobian
    np.testing.assert_allclose(scored(VALUES), exact, atol=1e-8)

    gap = np.linspace(-15, 15, 3001)
    both = density(4, gap, y[3], y[2]) * density(5, y[5], gap, y[3])
    exact[5] = np.log(integrate.trapezoid(both, gap)) + jacobian[5]
    found = scored(np.where(np.arange(6) == 4, np.nan, VALUES))
    np.testing.assert_allclose(found[:4], exact[:4], atol=0.005)
    assert found[4] == pytest.approx(exact[5], abs=0.1)


@pytest.mark.parametrize(
    "data", [TABLE, rates([0.01, np.nan, 0.03, 0.02])], ids=["counts", "rates"]
)
def test_without_momentum_and_heavy_tails_it_is_the_ar1_model(data):
    given = {"pd": 0.02, "rho": 0.1, "theta": 0.6}
    ours = cb.fix(cb.CycleFactor(innovations="normal"), data, momentum=0, **given)
    plain = cb.fix(cb.AR1Factor(), data, **given)
    np.testing.assert_allclose(terms(ours), terms(plain), atol=0.02)
    losses = [cb.predict_loss(fit, horizon=3, seed=1).quantile() for fit in (ours, plain)]
    assert losses[0] == pytest.approx(losses[1], rel=0.015)


@pytest.mark.parametrize(
    ("threshold", "pd", "tail"), [(-3.35, 0.00051, 0.026), (-2.35, 0.009905, 0.19)]
)
def test_the_long_run_pd_and_tail(threshold, pd, tail):
    fit = cb.fix(cb.CycleFactor(), threshold=threshold, rho=0.12, **CYCLE, **NIG)
    assert fit.posterior["pd"].item() == pytest.approx(pd, rel=0.005)
    assert cb.predict_loss(fit, seed=1).quantile() == pytest.approx(tail, rel=0.03)
    back = cb.fix(cb.CycleFactor(), pd=pd, rho=0.12, **CYCLE, **NIG)
    assert back.posterior["threshold"].item() == pytest.approx(threshold, abs=0.002)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_long_run_pd_is_the_mean_of_a_long_history(family):
    shape, draw = FAMILIES[family]
    shocks = draw(size=2_000_000, random_state=np.random.default_rng(0))
    y = signal.lfilter([np.sqrt(0.75 * 0.91)], [1, -0.65, 0.3], shocks)
    mean = ndtr((-2.8 - np.sqrt(0.2) * y) / np.sqrt(0.8)).mean()
    fit = cb.fix(cb.CycleFactor(innovations=family), threshold=-2.8, rho=0.2, **CYCLE, **shape)
    assert fit.posterior["pd"].item() == pytest.approx(mean, rel=0.02)


def test_a_forecast_follows_the_last_two_factors_even_without_the_data(tmp_path):
    given = {"threshold": -2, "rho": 0.1, **CYCLE, **NIG}
    y = (-2 - np.sqrt(0.9) * ndtri(VALUES[:4])) / np.sqrt(0.1)
    mean, sd = momentum_step(2, y[3], y[2], *CYCLE.values())
    expected = ndtr((-2 - np.sqrt(0.1) * (mean + sd * nig(1.5, -0.3).ppf(0.001))) / np.sqrt(0.9))
    fit = cb.fix(cb.CycleFactor(), rates(VALUES[:4]), **given)
    cb.save(fit, tmp_path / "fit.nc", include_data=False)
    for each in (
        fit,
        cb.load(tmp_path / "fit.nc"),
        cb.fix(cb.CycleFactor(), factor=y[2:], **given),
    ):
        assert cb.predict_loss(each, seed=1).quantile() == pytest.approx(expected, rel=0.002)


def test_simulated_factors_have_the_stated_moments():
    fit = cb.fix(cb.CycleFactor(), rates([0.02] * 3000), threshold=-2, rho=0.1, **CYCLE, **NIG)
    y = (-2 - np.sqrt(0.9) * ndtri(cb.simulate(fit, seed=1)["default_rate"].values)) / np.sqrt(0.1)
    moments = [np.mean(y * np.roll(y, lag)) for lag in range(3)]
    assert moments == pytest.approx([1, 0.5, 0.65 * 0.5 - 0.3], abs=0.1)
    assert stats.skew(y) < -0.2


def test_fix_takes_the_pd_or_the_threshold():
    with pytest.raises(cb.DataError, match="Give one for pd or threshold"):
        cb.fix(cb.CycleFactor(), TABLE, rho=0.1, **CYCLE, **NIG)
    with pytest.raises(cb.DataError, match="Give only one"):
        cb.fix(cb.CycleFactor(), TABLE, rho=0.1, pd=0.01, threshold=-2, **CYCLE, **NIG)
