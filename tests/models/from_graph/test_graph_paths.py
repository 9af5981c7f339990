"""A graph's forecast at given draws, against closed forms."""

import numpy as np
import own_graphs as own
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, logit
from support import counts, rates

import creditbayes as cb
from creditbayes.inference.result import assemble, by_chain, unpack
from creditbayes.models.from_graph.model import anchored

DATA = counts([[1, 20], [4, 35], [1, 18], [0, 9], [9, 70], [2, 25]], 600)
GIVEN = {"rho": 0.12, "level": -2.2, "spread": [-0.5, 0.5]}
PDS = stats.norm.cdf([-2.7, -1.7])
BOOK = {"portfolio": {"A": 1, "B": 3}, "lgd": 0.5, "seed": 1}
X = np.array([4.0, 6.5, 5.0, 3.5, 8.0, 6.0, 5.5, 4.5])
RATES = rates(expit(-5 + 0.2 * X + 0.1 * np.cos(np.arange(8))), x=X)
REGRESSION = {"level": -5, "effect": 0.2, "size": 400}


def at_one_draw(model, data, **values):
    """`fix`, with states too."""
    model = anchored(model, data)
    draws = {name: np.array([value], float) for name, value in values.items()}
    dims = model.graph_source.variables.dims_in(draws)
    posterior = by_chain({k: (dims[k], v) for k, v in draws.items()}, 1, model.coords(data))
    return assemble(model, data, {"posterior": posterior})


def persistent(model, theta=0.7, last=-1.5):
    """One whose factor has stood at `last` in every period."""
    shocks = np.r_[last, np.full(5, last * (1 - theta) / (1 - theta**2) ** 0.5)]
    states = {"factor": np.full(6, last)} if model is own.Autoregressive else {"shock": shocks}
    return at_one_draw(model(), DATA, **GIVEN, theta=theta, **states)


@pytest.mark.lengthy
@pytest.mark.usefixtures("few_paths")
@pytest.mark.parametrize("model", [own.Autoregressive, own.ByScan, own.ByLoop, own.ByMatrix])
def test_an_autoregression_in_any_style_is_ar1factor(model):
    ours = persistent(model)
    theirs = cb.fix(
        cb.AR1Factor(), pd=dict(zip("AB", PDS, strict=True)), rho=0.12, theta=0.7, factor=-1.5
    )
    for options in (
        {},
        {"horizon": 3},
        {"horizon": 2, "through_the_cycle": True},
        {"horizon": 2, "scenario": {"factor": [-2, 1]}},
        {"horizon": 2, "scenario": {"factor_change": [-1, -1]}},
    ):
        found, expected = (cb.predict_loss(fit, **BOOK, **options) for fit in (ours, theirs))
        assert found.quantile() == pytest.approx(expected.quantile(), rel=0.015), options
        assert found.quantile(0.5) == pytest.approx(expected.quantile(0.5), rel=0.015), options


@pytest.mark.parametrize("model", [own.Autoregressive, own.ByScan])
def test_the_factor_carries_on_from_where_a_scenario_leaves_it(model):
    fit = unpack(persistent(model))
    scenario = {"factor": np.array([np.nan, -3, np.nan])}
    paths = fit.model.forecast(fit.draws, fit.data, np.zeros((1, 1, 3, 1)), scenario)
    np.testing.assert_allclose(paths.drivers["factor"].ravel(), [-1.05, -3, -2.1])


def with_factor(factor):
    return type("Shaped", (own.ByHand,), {"factor": lambda _, data: factor()})()


@pytest.mark.usefixtures("few_paths")
@pytest.mark.parametrize(
    ("factor", "low"),
    [
        (lambda: pm.StudentT("factor", 4, dims="period"), stats.t(4).ppf(0.001)),
        (lambda: pm.Laplace("factor", 0, 0.7, dims="period"), stats.laplace(0, 0.7).ppf(0.001)),
        (lambda: pm.SkewNormal("factor", alpha=-3, dims="period"), stats.skewnorm(-3).ppf(0.001)),
        (
            lambda: 1 - pm.Wald("z", mu=1, lam=4, dims="period"),
            1 - stats.invgauss(0.25, 0, 4).ppf(0.999),
        ),
        (
            lambda: pm.TruncatedNormal("factor", lower=-2, dims="period"),
            stats.truncnorm(-2, np.inf).ppf(0.001),
        ),
        (
            lambda: pm.NormalMixture(
                "factor", w=[0.95, 0.05], mu=[0, -3], sigma=[1, 1], dims="period"
            ),
            -5.054,
        ),
    ],
)
def test_a_factor_of_any_distribution_gives_its_own_tail(factor, low):
    fit = cb.fix(with_factor(factor), DATA, **GIVEN)
    exact = stats.norm.cdf((stats.norm.ppf(PDS) - 0.12**0.5 * low) / 0.88**0.5) @ [0.125, 0.375]
    assert cb.predict_loss(fit, **BOOK).quantile() == pytest.approx(exact, rel=0.01)


def test_a_second_order_process_with_a_constant_and_a_walk_keep_their_past():
    class Both(own.ByHand):
        def factor(self, data):
            first = pm.Normal.dist()
            cycle = pm.AR(
                "cycle", [0.1, 0.9, -0.3], 0.5, constant=True, init_dist=first, dims="period"
            )
            return cycle + pm.GaussianRandomWalk("walk", -0.2, 0.3, init_dist=first, dims="period")

    states = {"cycle": [0, 0, 0, 0, 1, 2], "walk": [0, 0, 0, 0, 0, -1]}
    draws = {name: np.array([value], float) for name, value in (GIVEN | states).items()}
    shocks = np.random.default_rng(1).normal(size=(1, 40_000, 2, 2))
    pd = Both().forecast(draws, DATA, shocks, {}).default_rate[0, :, :, 0]
    factor = (-2.7 - 0.88**0.5 * stats.norm.ppf(pd)) / 0.12**0.5
    np.testing.assert_allclose(factor.mean(axis=0), [1.6 - 1.2, 0.94 - 1.4], atol=0.015)
    np.testing.assert_allclose(factor.var(axis=0), [0.34, 0.25 * 1.81 + 0.18], rtol=0.03)


class Sectors(cb.Model):
    def build(self, data):
        with pm.Model(coords=self.coords(data)) as model:
            tie = pm.Uniform("tie")
            covariance = tie + (1 - tie) * np.eye(2)
            factors = pm.MvNormal("factors", np.zeros(2), covariance, dims=own.CELLS)
            pd = pm.math.invprobit(-2 - 0.3 * factors)
            pm.Binomial("defaults", data["obligors"].values, pd, observed=data["defaults"].values)
        return model


def test_factors_that_are_joint_within_a_period_keep_their_correlation():
    fit = unpack(cb.fix(Sectors(), DATA, tie=0.6))
    shocks = np.random.default_rng(1).normal(size=(1, 40_000, 1, 2))
    pd = fit.model.forecast(fit.draws, fit.data, shocks, {}).default_rate[0, :, 0]
    factors = -(stats.norm.ppf(pd) + 2) / 0.3
    np.testing.assert_allclose(np.cov(factors.T), [[1, 0.6], [0.6, 1]], atol=0.03)
    # A bank's copula ties the first shock, so that is the one that moves the whole book.
    assert np.corrcoef(shocks[0, :, 0, 0], factors.sum(axis=1))[0, 1] > 0.999


def regression(x):
    mean = expit(-5 + 0.2 * x)
    return stats.beta(400 * mean, 400 * (1 - mean))


class Logged(own.BetaRegression):
    def build(self, data):
        return super().build(data.assign(x=3 * np.log(data["x"])))


class Lagged(cb.Model):
    def build(self, data):
        rates = data["default_rate"].values
        with pm.Model() as model:
            mean = -4 + pm.Normal("theta") * (logit(rates[:-1]) + 4)
            pm.LogitNormal("default_rate", mean, 0.3, observed=rates[1:])
        return model


@pytest.mark.parametrize(("model", "seen"), [(own.BetaRegression, 7), (Logged, 3 * np.log(7))])
def test_a_regression_follows_its_scenario(model, seen):
    fit = cb.fix(model(covariates=["x"]), RATES, **REGRESSION)
    loss = cb.predict_loss(fit, horizon=2, cumulative=False, scenario={"x": [4, 7]}, seed=1)
    assert loss.quantile() == pytest.approx(regression(seen).ppf(0.999), rel=0.005)


def test_a_covariate_with_no_scenario_is_uncertain():
    fit = cb.fix(own.BetaRegression(covariates=["x"]), RATES, **REGRESSION)
    rng = np.random.default_rng(1)
    sample = regression(rng.normal(X.mean(), X.std(), 10**6)).rvs(random_state=rng)
    loss = cb.predict_loss(fit, through_the_cycle=True, seed=1)
    assert loss.quantile() == pytest.approx(np.quantile(sample, 0.999), rel=0.02)


def test_one_that_numpy_changes_is_held_with_a_warning():
    fit = cb.fix(Logged(covariates=["x"]), RATES, **REGRESSION)
    with pytest.warns(cb.ReliabilityWarning, match="held fixed at 4.5"):
        cb.predict_loss(fit, seed=1)


def test_a_lag_from_the_data_goes_one_period_ahead_and_no_further():
    fit = cb.fix(Lagged(), RATES, theta=0.8)
    last = logit(RATES["default_rate"].values[-1])
    exact = expit(-4 + 0.8 * (last + 4) + 0.3 * stats.norm.ppf(0.999))
    assert cb.predict_loss(fit, seed=1).quantile() == pytest.approx(exact, rel=0.005)
    assert fit.log_likelihood.sizes["period"] == 7
    for call in (lambda: cb.predict_loss(fit, horizon=2), lambda: cb.simulate(fit)):
        with pytest.raises(cb.DataError, match="lag"):
            call()


class Trending(own.ByHand):
    def factor(self, data):
        return pm.Normal("z", dims="period") + 0.002 * (data["period"].values - 2000)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: cb.fix(Trending(), DATA, **GIVEN),
        lambda: cb.fix(Lagged(), RATES, theta=0.8),
        lambda: at_one_draw(
            own.Wandering(), DATA, level=-2, spread=[-1, 1], walk=[-2] * 6, factor=[0] * 6
        ),
    ],
    ids=["trend", "lag", "walk"],
)
def test_what_does_not_settle_has_no_long_run(fit):
    with pytest.raises(cb.DataError, match="no long run"):
        cb.predict_loss(fit(), through_the_cycle=True)


def test_the_long_run_pd_and_a_correlated_lgd_are_those_of_vasiceks_model():
    ours = cb.fix(own.ByHand(), DATA, **GIVEN)
    theirs = cb.fix(cb.SingleFactor(), DATA, rho=0.12, pd=PDS)
    tables = [cb.capital(f, "corporate", lgd=cb.BetaLGD(0.45), seed=1) for f in (ours, theirs)]
    np.testing.assert_allclose(*tables, atol=2e-4)
    with pytest.raises(cb.DataError, match="BetaLGD needs"):
        cb.predict_loss(cb.fix(own.StudentFactor(), DATA, **GIVEN), lgd=cb.BetaLGD(0.45))


def test_two_regimes_of_rho_are_not_taken_for_two_buckets():
    class Regimes(own.ByHand):
        def rho(self, data):
            return pm.Beta("rho", 2, 10, shape=2)[(data["period"].values > 2003).astype(int), None]

    class ByBucket(own.ByHand):
        def rho(self, data):
            return pm.Beta("rho", 2, 10, shape=data.sizes["bucket"])

    given = GIVEN | {"rho": [0.05, 0.2]}
    found = [
        cb.capital(cb.fix(model, DATA, **given), "corporate", lgd=0.45, seed=1)["rho"].values[:2]
        for model in (Regimes(), ByBucket())
    ]
    np.testing.assert_allclose(found, [[np.nan, np.nan], [0.05, 0.2]])


def test_simulated_histories_have_the_graphs_persistence_and_the_datas_gaps():
    data = DATA.assign(obligors=DATA["obligors"] * 10**6).where(DATA["period"] != 2003)
    draws = {k: np.array([v] * 4000, float) for k, v in (GIVEN | {"theta": 0.7}).items()}
    found = own.Autoregressive().simulate(draws, data, np.random.default_rng(1))["defaults"]
    assert np.isnan(found[:, 2]).all()
    factor = cb.formulas.implied_factor(PDS[1], 0.12, found[:, 3:, 1] / 6e8)
    lags = np.abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(factor.T @ factor / 4000, 0.7**lags, atol=0.08)


class Threshold(cb.Model):
    def build(self, data):
        was_bad = np.r_[False, (data["defaults"] / data["obligors"]).values[:-1, 1] > 0.1]
        with pm.Model(coords=self.coords(data)) as model:
            pd = pm.math.invprobit(pm.Normal("level", -2) + 0.5 * was_bad[:, None] + np.zeros(2))
            pm.Binomial("defaults", data["obligors"].values, pd, observed=data["defaults"].values)
        return model


def test_a_graph_with_no_shocks_and_a_lag_through_a_threshold():
    fit = cb.fix(Threshold(), DATA, level=-2)
    assert cb.predict_loss(fit, **BOOK).quantile() == pytest.approx(stats.norm.cdf(-2) / 2)
    with pytest.raises(cb.DataError, match="not yet known"):
        cb.predict_loss(fit, horizon=2)


def test_a_link_that_acts_only_after_a_bad_year_is_found():
    class Contagion(own.ByHand):
        def factor(self, data):
            z = pm.Normal("z", dims="period")
            return z - pm.math.concatenate([[0], pm.math.maximum(-z[:-1] - 2, 0)])

    fit = at_one_draw(Contagion(), DATA, **GIVEN, z=[0, 0, 0, 0, 0, -3])
    assert unpack(fit).reads_states
    median = stats.norm.cdf((stats.norm.ppf(PDS) + 0.12**0.5) / 0.88**0.5) @ [0.125, 0.375]
    assert cb.predict_loss(fit, **BOOK).quantile(0.5) == pytest.approx(median, rel=0.01)


def test_the_long_run_pd_is_over_all_seasons():
    class Seasonal(cb.Model):
        def build(self, data):
            is_winter = np.char.endswith(data["period"].values.astype(str), "Q1")
            with pm.Model() as model:
                mean = pm.Deterministic("pd", 0.01 + 0 * pm.Normal("unused")) * (1 + 2 * is_winter)
                pm.Beta("default_rate", mu=mean, nu=500, observed=data["default_rate"].values)
            return model

    quarters = RATES.assign_coords(period=[f"{2001 + t // 4}Q{t % 4 + 1}" for t in range(8)])
    fit = unpack(cb.fix(Seasonal(), quarters, unused=0))
    assert fit.long_run_pd.item() == pytest.approx(0.015, rel=1e-3)


def test_the_coefficient_of_an_autoregression_is_no_asset_correlation():
    class Named(cb.Model):
        def build(self, data):
            with pm.Model(coords=self.coords(data)) as model:
                z = pm.AR("z", pm.Uniform("rho"), 0.2, init_dist=pm.Normal.dist(), dims="period")
                own.ByHand().observe(data, pm.math.invprobit(z[:, None] - np.array([2.7, 1.7])))
            return model

    assert unpack(at_one_draw(Named(), DATA, rho=0.5, z=[0] * 6)).asset_correlation is None


def test_a_custom_density_of_rates_is_inverted():
    def log_density(rate, a):
        return pm.math.log(a) + (a - 1) * pm.math.log(1 - rate) + 0 * pm.math.log(rate)

    class Custom(cb.Model):
        def build(self, data):
            with pm.Model() as model:
                a, seen = pm.HalfNormal("a", 50), data["default_rate"].values
                pm.CustomDist("default_rate", a, logp=log_density, observed=seen)
            return model

    found = cb.predict_loss(cb.fix(Custom(), RATES, a=40), seed=1).quantile()
    assert found == pytest.approx(stats.beta(1, 40).ppf(0.999), rel=0.005)


def test_students_vector_in_each_period():
    class Heavy(cb.Model):
        def build(self, data):
            with pm.Model(coords=self.coords(data)) as model:
                scale = 0.5 + 0.5 * np.eye(2)
                z = pm.MvStudentT("z", pm.Gamma("nu", 5, 1), scale=scale, dims=own.CELLS)
                own.ByHand().observe(data, pm.math.invprobit(-2 - 0.1 * z))
            return model

    fit = cb.fix(Heavy(), DATA, nu=5)
    z = stats.multivariate_t(shape=0.5 + 0.5 * np.eye(2), df=5, seed=1).rvs(2 * 10**6)
    pd = stats.norm.cdf(-2 - 0.1 * z)
    expected = np.quantile(pd @ [0.125, 0.375], 0.999)
    assert cb.predict_loss(fit, **BOOK).quantile() == pytest.approx(expected, rel=0.03)
    term = np.log(stats.binom.pmf([4, 35], 600, pd).prod(axis=1).mean())
    assert fit.log_likelihood["defaults"][0, 0, 1] == pytest.approx(term, abs=0.15)
