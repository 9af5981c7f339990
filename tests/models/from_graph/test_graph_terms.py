"""Each period's term from a graph, against quadrature and SciPy."""

import numpy as np
import own_graphs as own
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, logit, logsumexp
from support import counts, rates, terms

import creditbayes as cb

TABLE = np.array([[0, 20], [4, 35], [1, 18], [0, 0], [9, 70], [2, 25]], float)
DATA = counts(TABLE, 600)
GIVEN = {"rho": 0.12, "level": -2.2, "spread": [-0.5, 0.5]}
THRESHOLDS = np.array([-2.7, -1.7])
GRID = np.sinh(np.linspace(-6, 6, 60_001))


def by_quadrature(table, size=600, factor=stats.norm, link=stats.norm.cdf, cell=None):
    pd = link((THRESHOLDS - 0.12**0.5 * GRID[:, None]) / 0.88**0.5).clip(1e-300, 1 - 1e-16)
    cell = cell or (lambda row, pd: stats.binom.logpmf(row, size, pd))
    prior = factor.logpdf(GRID) + np.log(np.gradient(GRID))
    return [logsumexp(np.nansum(cell(row, pd), axis=1) + prior) for row in table]


class WithData(own.ByHand):
    def observe(self, data, pd):
        obligors = pm.Data("obligors", data["obligors"].values, dims=own.CELLS)
        seen = pm.Data("seen", data["defaults"].values.astype(int), dims=own.CELLS)
        pm.Binomial("defaults", obligors, pm.Deterministic("pd", pd), observed=seen)


class WithShape(own.ByHand):
    def factor(self, data):
        return pm.Normal("z", shape=len(data["period"]))


class Transposed(own.ByHand):
    def observe(self, data, pd):
        pm.Binomial("defaults", data["obligors"].values.T, pd.T, observed=data["defaults"].values.T)


class Masked(own.ByHand):
    def observe(self, data, pd):
        seen = data["defaults"].notnull().values
        obligors, defaults = data["obligors"].values[seen], data["defaults"].values[seen]
        pm.Binomial("defaults", obligors, pd[seen], observed=defaults)


class FromUniform(own.ByHand):
    def factor(self, data):
        return pm.math.probit(pm.Uniform("rank", dims="period"))


class InTwoParts(own.ByHand):
    def factor(self, data):
        return pm.Normal("whole", pm.Normal("part", 0, 0.6, dims="period"), 0.8, dims="period")


STYLES = [own.ByHand, WithData, WithShape, Transposed, Masked, FromUniform, InTwoParts]


@pytest.mark.parametrize("model", STYLES)
@pytest.mark.parametrize("gaps", [False, True])
def test_any_style_of_the_single_factor_has_its_terms_and_its_loss(model, gaps):
    table = TABLE.copy()
    if gaps:
        table[0, 1] = table[2] = table[5, 0] = np.nan
    fit = cb.fix(model(), counts(table, 600), **GIVEN)
    expected = by_quadrature(table[~np.isnan(table).all(axis=1)])
    np.testing.assert_allclose(terms(fit), expected, atol=0.06 if model is InTwoParts else 0.003)
    exact = stats.norm.cdf((THRESHOLDS + 0.12**0.5 * stats.norm.ppf(0.999)) / 0.88**0.5).mean()
    assert cb.simulate(fit, seed=1)["defaults"].count() == np.isfinite(table).sum()
    loss = cb.predict_loss(fit, {"A": 1, "B": 1}, lgd=1, seed=1)
    assert loss.quantile() == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("times", [1, 10_000])
@pytest.mark.parametrize(
    ("model", "parts"),
    [
        (own.StudentFactor, {"factor": stats.t(4, 0, 0.5**0.5)}),
        (own.LogitLink, {"link": lambda x: expit(2 * x)}),
    ],
)
def test_other_tails_and_links_in_small_and_huge_cohorts(model, parts, times):
    fit = cb.fix(model(), counts(times * TABLE, times * 600), **GIVEN)
    np.testing.assert_allclose(
        terms(fit), by_quadrature(times * TABLE, times * 600, **parts), atol=0.01
    )


def test_beta_binomial_cells():
    size = np.array([300.0, 80.0])
    fit = cb.fix(own.Overdispersed(), DATA, **GIVEN, size=size)
    expected = by_quadrature(
        TABLE, cell=lambda row, pd: stats.betabinom.logpmf(row, 600, pd * size, (1 - pd) * size)
    )
    np.testing.assert_allclose(terms(fit), expected, atol=0.003)


def test_linked_periods_are_given_their_states():
    factor = np.linspace(-1, 1, 6)
    draws = {k: np.array([v]) for k, v in (GIVEN | {"theta": 0.5, "factor": factor}).items()}
    pd = stats.norm.cdf((THRESHOLDS - 0.12**0.5 * factor[:, None]) / 0.88**0.5)
    expected = stats.binom.logpmf(TABLE, 600, pd).sum(axis=1)
    np.testing.assert_allclose(own.Autoregressive().log_likelihood(draws, DATA)[0], expected)


def test_a_later_period_is_predicted_from_the_last_state():
    past = {"theta": 0.6, "factor": np.full(5, -1.5)}
    draws = {name: np.array([value]) for name, value in (GIVEN | past).items()}
    (expected,) = by_quadrature(TABLE[-1:], factor=stats.norm(-0.9, 0.8))
    found = own.Autoregressive().log_likelihood(draws, DATA)[0, -1]
    assert found == pytest.approx(expected, abs=0.003)


def test_one_link_between_two_periods_is_found():
    class OneLink(own.ByHand):
        def factor(self, data):
            shocks = pm.Normal("shock", dims="period")
            return shocks + (np.arange(data.sizes["period"]) == 4) * shocks[3]

    with pytest.raises(cb.DataError, match="depend on each other"):
        cb.fix(OneLink(), DATA, **GIVEN)


def test_rates_and_their_lgd_are_scored_together():
    values, lgd = np.array([0.01, 0.03, 0.02, 0.015]), np.array([0.3, 0.5, np.nan, 0.35])
    given = {"mean": -4, "sd": 0.5, "level": -0.4, "slope": 0.7, "size": 40}
    fit = cb.fix(own.WithLgd(), rates(values, lgd=lgd), **given)
    mean = expit(-0.4 + 0.7 * (logit(values) + 4))
    of_rates = stats.norm.logpdf(logit(values), -4, 0.5) - np.log(values * (1 - values))
    of_lgd = np.nan_to_num(stats.beta.logpdf(lgd, 40 * mean, 40 * (1 - mean)))
    assert list(fit.log_likelihood) == ["default_rate_and_lgd"]
    np.testing.assert_allclose(terms(fit), of_rates + of_lgd)


def test_a_user_builds_the_graph_that_leaves_out_missing_cells():
    values = np.array([0.01, 0.03, np.nan, 0.015])
    lgd = np.array([0.3, np.nan, 0.4, 0.35])
    built = own.WithLgd().build(rates(values, lgd=np.where(np.isnan(values), np.nan, lgd)))
    point = {"mean": -4, "sd_log__": 0.0, "level": -0.4, "slope": 0.0, "size_log__": np.log(40)}
    found = built.compile_logp(built.potentials, mode="FAST_COMPILE")(point)
    of_rates = stats.norm.logpdf(logit(values), -4) - np.log(values * (1 - values))
    of_lgd = stats.beta.logpdf(lgd[[0, 3]], 40 * expit(-0.4), 40 * expit(0.4))
    assert not built.observed_RVs
    assert found == pytest.approx(np.nansum(of_rates) + of_lgd.sum())


def test_too_many_states_in_a_period_are_not_integrated_out():
    class Many(own.ByHand):
        def factor(self, data):
            return pm.Normal("z", shape=(data.sizes["period"], 25)).sum(axis=1) / 5

    draws = {k: np.array([v]) for k, v in (GIVEN | {"z": np.zeros((6, 25))}).items()}
    expected = stats.binom.logpmf(TABLE, 600, stats.norm.cdf(THRESHOLDS / 0.88**0.5)).sum(axis=1)
    np.testing.assert_allclose(Many().log_likelihood(draws, DATA)[0], expected)
