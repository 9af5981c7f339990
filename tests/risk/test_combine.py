"""Combined fits: exact cases, and each portfolio's own figures within the bank."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from closed_forms import conditional_rate, rate_quantile, with_draws
from scipy import stats
from support import ROOT, counts, rates

import creditbayes as cb
from creditbayes.numerics.copula import t_scores

pytestmark = pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")

RNG = np.random.default_rng(1)
X = np.array([1.0, 2, 0, -1, -3, 0, 2, 3, 1, 0, 2, -2])
HISTORY = rates(np.array([12, 13, 13, 16, 21, 18, 14, 11, 12, 15, 14, 20]) / 1000, x=X)
GRADES = counts(np.outer(HISTORY["default_rate"], [1000, 3000]).round(), first=1801)
CORPORATE = cb.fix(cb.AR1Factor(), GRADES, rho=0.15, pd=[0.01, 0.04], theta=0.5)
CARDS = cb.fix(cb.AR1Factor(covariates=["x"]), HISTORY, rho=0.04, pd=0.02, theta=0.8, effect=0.3)
BANK = cb.combine({"Corporate": CORPORATE, "Cards": CARDS}, 0.4, seed=1)


@dataclass(frozen=True, kw_only=True, repr=False)
class UpsideDown(cb.SingleFactor):
    """A user's model in which a high shock is bad."""

    def forecast(self, draws, data, shocks, scenario):
        return super().forecast(draws, data, -shocks, scenario)


def vasicek(pd_=0.02, rho=0.1, model=cb.SingleFactor):
    return cb.fix(model(), pd=pd_, rho=rho)


def whole(fits, correlation, tail_df=6, **options):
    bank = cb.combine(fits, correlation, tail_df, seed=1)
    return cb.predict_loss(bank, dict.fromkeys(fits, 1), seed=1, **options)


@pytest.mark.parametrize(
    ("correlation", "loss", "shortfall"), [(0.5, 0.02154, 0.02568), (0.3, 0.01687, 0.01954)]
)
def test_pykhtins_ten_buckets(correlation, loss, shortfall):
    pds = np.array([0.1, 0.2, 0.2, 0.5, 0.5, 1, 1, 2, 2, 5]) / 100
    rhos = np.repeat([0.6, 0.5, 0.4, 0.3, 0.2], 2) ** 2
    fits = dict(enumerate(map(vasicek, pds, rhos)))
    found = whole(fits, correlation, None, lgd=[0.5, 0.3] * 5)
    assert [found.quantile(), found.expected_shortfall()] == pytest.approx(
        [loss, shortfall], rel=0.005
    )


def test_the_t_copula_against_scipys_draws():
    t = stats.multivariate_t(shape=[[1, 0.3], [0.3, 1]], df=4).rvs(2_000_000, random_state=1)
    factors = stats.norm.ppf(stats.t.cdf(t, 4))
    plain = conditional_rate(np.array([0.02, 0.05]), np.array([0.2, 0.1]), factors).mean(axis=1)
    found = whole({"a": vasicek(0.02, 0.2), "b": vasicek(0.05, 0.1)}, 0.3, 4)
    assert found.quantile() == pytest.approx(np.quantile(plain, 0.999), rel=0.015)


def test_the_copulas_tables_are_the_exact_functions():
    z, w = RNG.normal(0, 2, (2, 1000))
    t = z / np.sqrt(stats.chi2.ppf(stats.norm.cdf(w), 6) / 6)
    exact = np.sign(t) * stats.norm.isf(stats.t.sf(abs(t), 6))
    np.testing.assert_allclose(t_scores(z, w, 6), exact, atol=2e-4)


def test_at_a_correlation_of_one_the_quantiles_add_up_whatever_a_models_sign():
    found = whole({"a": vasicek(0.01, 0.2), "b": vasicek(0.05, 0.05, UpsideDown)}, 1)
    expected = rate_quantile(0.999, np.array([0.01, 0.05]), np.array([0.2, 0.05])).mean()
    assert found.quantile() == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("long_run", [False, True])
def test_parameter_uncertainty_does_not_diversify_away(long_run):
    rng = np.random.default_rng(1)
    draws = {"rho": rng.beta(2, 10, 2000), "pd": rng.beta(2, 100, (2000, 1))}
    orders = {name: rng.permutation(2000) for name in "abc"}
    fits = {
        name: with_draws(vasicek(), **{k: v[order] for k, v in draws.items()})
        for name, order in orders.items()
    }
    alone = cb.predict_loss(fits["a"], through_the_cycle=long_run, seed=1).quantile()
    found = whole(fits, 1, through_the_cycle=long_run).quantile()
    assert found == pytest.approx(alone, rel=0.01)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "request_",
    [
        {"horizon": 9},
        {"through_the_cycle": True},
        {"horizon": 2, "scenario": {"x": [-2, -3]}},
        {"horizon": 2, "scenario": {"x_change": [-1, -1]}},
        {"lgd": cb.BetaLGD(0.4)},
    ],
)
def test_a_portfolio_loses_within_the_bank_what_it_does_alone(request_):
    inside = cb.predict_loss(BANK, {"Cards": 1}, seed=1, **request_)
    alone = cb.predict_loss(CARDS, seed=1, **request_)
    assert [inside.mean(), inside.quantile()] == pytest.approx(
        [alone.mean(), alone.quantile()], rel=0.015
    )


def test_covariates_of_one_name_share_their_shock():
    driven = cb.fix(cb.SingleFactor(covariates=["x"]), HISTORY, rho=0.1, pd=0.02, effect=0.57)
    paths = cb.forecast(cb.combine({"a": driven, "b": driven}, 0, None, seed=1), seed=1)
    assert np.corrcoef(stats.norm.ppf(paths["default_rate"][:, 0]).T)[0, 1] > 0.9


def test_a_scenario_sets_every_portfolio_or_names_those_that_it_leaves_alone():
    book = {"A": 1, "Cards": 1}
    scenario = {"factor": [-2], "factor[Cards]": [-1]}
    expected = conditional_rate(np.array([0.01, 0.02]), np.array([0.15, 0.04]), np.array([-2, -1]))
    found = cb.predict_loss(BANK, book, scenario=scenario, seed=1)
    assert found.mean() == pytest.approx(expected.mean())
    with pytest.warns(cb.ReliabilityWarning, match="sets nothing for Corporate"):
        cb.predict_loss(BANK, book, scenario={"x": [-2]})
    with pytest.raises(cb.DataError, match=r"no portfolio's model uses.*x, factor\[Corporate\]"):
        cb.predict_loss(BANK, book, scenario={"gdp": [-2]})


def test_both_correlations_are_recovered():
    """The same shocks drive cycles of unlike persistence, so the levels are less alike."""
    shocks = np.random.default_rng(2).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 1500)
    fits = {}
    for theta, own in zip((0, 0.9), shocks.T, strict=True):
        cycle = pd.Series(own * np.sqrt((1 + theta) / (1 - theta))).ewm(alpha=1 - theta).mean()
        periods = pd.period_range("1900-01", periods=1500, freq="M").astype(str)
        table = pd.DataFrame({"period": periods, "rate": conditional_rate(0.02, 0.1, cycle)})
        data = cb.read(table, basis="flow")
        fits[theta] = cb.fix(cb.AR1Factor(), data, pd=0.02, rho=0.1, theta=theta)
    found = cb.combine(fits, seed=1).posterior.mean(("chain", "draw"))
    assert found["correlation"][0, 1] == pytest.approx(0.8, abs=0.03)
    assert found["long_run_correlation"][0, 1] == pytest.approx(0.8 * np.sqrt(0.19), abs=0.06)


def test_with_few_shared_years_the_prior_decides_and_a_warning_says_so():
    short = cb.fix(cb.SingleFactor(), HISTORY.isel(period=slice(-2, None)), pd=0.02, rho=0.1)
    with pytest.warns(cb.ReliabilityWarning, match="share only 2 years"):
        bank = cb.combine({"long": CORPORATE, "short": short}, seed=1)
    assert bank.posterior["correlation"][..., 0, 1].mean() == pytest.approx(0.35, abs=0.04)


def test_loans_and_lgds_may_go_by_any_unambiguous_name():
    named = pd.DataFrame({"bucket": ["Corporate / B", "Cards"] * 5, "exposure": [3, 1] * 5})
    expected = cb.predict_loss(BANK, named.assign(lgd=[0.4, 0.8] * 5), seed=1).mean()
    for columns in (
        {"bucket": ["B", "Cards"] * 5, "sector": ["Corporate", "Cards"] * 5},
        {"bucket": ["B", "Cards"] * 5, "sector": "Energy"},
    ):
        loss = cb.predict_loss(
            BANK, named.assign(**columns), {"Corporate": 0.4, "Cards": 0.8}, seed=1
        )
        assert loss.mean() == expected
        assert loss.contributions(by="portfolio").index.tolist() == ["Corporate", "Cards"]
    with pytest.raises(cb.DataError, match="'Cards / B', which the fit does not know"):
        cb.predict_loss(BANK, named.assign(bucket="B", sector="Cards"))


def test_a_loans_own_pd_takes_its_portfolios_cycle():
    loans = pd.DataFrame({"sector": ["Corporate", "Cards"], "pd": [0.03, 0.1], "exposure": 1.0})
    inside = cb.expected_credit_loss(BANK, loans, 1, seed=1)["ecl"]
    for row, fit in enumerate((CORPORATE, CARDS)):
        alone = cb.expected_credit_loss(fit, loans.iloc[[row], 1:], 1, seed=1)["ecl"]
        assert inside[row] == pytest.approx(alone[row], rel=0.002)


def test_a_transition_matrix_moves_the_graded_portfolio_alone():
    matrix = pd.DataFrame([[0.8, 0.19, 0.01], [0.1, 0.86, 0.04]], ["A", "B"], ["A", "B", "D"])
    found = cb.lifetime_pd(BANK, 5, matrix, seed=1)["cumulative_pd"][-1]
    alone = [cb.lifetime_pd(*given, seed=1) for given in ((CORPORATE, 5, matrix), (CARDS, 5))]
    expected = np.concatenate([each["cumulative_pd"][-1] for each in alone])
    np.testing.assert_allclose(found, expected, rtol=0.005)


def quarterly(basis, scale):
    periods = pd.period_range("2001Q1", periods=12, freq="Q").astype(str)
    table = pd.DataFrame({"period": periods, "default_rate": scale * HISTORY["default_rate"]})
    return cb.fix(cb.SingleFactor(), cb.read(table, basis=basis), pd=0.02 * scale, rho=0.1)


def test_annualised_rates_join_a_flow_on_its_basis(request):
    fits = {"flow": quarterly("flow", 1), "annualised": quarterly("annualised", 4)}
    assert whole(fits, 0.5, horizon=4).mean() == pytest.approx(1 - 0.98**4, rel=0.005)
    request.getfixturevalue("few_paths")
    table = cb.capital(cb.combine(fits, seed=1), "corporate", lgd=1, seed=1)
    alone = cb.capital(fits["annualised"], "corporate", lgd=1, seed=1).loc["total"]
    same = ["pd", "basel_pd", "basel_k"]
    np.testing.assert_allclose(table.loc["annualised", same], alone[same])


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (lambda: quarterly("flow", 1), {}, r"one frequency.*yearly\(data\)"),
        (
            lambda: cb.fix(cb.SingleFactor(), HISTORY.isel(period=slice(9)), pd=0.1, rho=0.1),
            {},
            "one last period.*last='1809'",
        ),
        (lambda: BANK, {}, "a combined fit already"),
        (lambda: CARDS, {"correlation": 50}, "not positive semi-definite"),
        (lambda: CARDS, {"correlation": pd.DataFrame(np.eye(2))}, "each of a, b"),
        (lambda: CARDS, {"tail_df": 0}, "tail_df must lie"),
    ],
)
def test_fits_that_cannot_be_combined_are_refused(other, options, message):
    with pytest.raises(cb.DataError, match=message):
        cb.combine({"a": CORPORATE, "b": other()}, **options)


@pytest.mark.parametrize(
    "tool",
    [
        cb.predictive_checks,
        cb.simulate,
        cb.loo_pit,
        cb.add_predictive,
        cb.plots.history,
        cb.plots.trace,
        lambda bank: cb.compare({"a": bank, "b": bank}),
    ],
)
def test_tools_for_one_history_point_to_the_portfolios_own_fits(tool):
    with pytest.raises(cb.DataError, match="each portfolio's own fit"):
        tool(BANK)


def test_a_portfolio_that_did_not_converge_is_named():
    failed = CARDS.copy()
    failed.attrs["problems"] = "The chains disagree."
    with pytest.warns(cb.ConvergenceWarning, match="Cards: The chains disagree"):
        cb.combine({"Corporate": CORPORATE, "Cards": failed})
    with pytest.warns(cb.ConvergenceWarning, match="Cards: The chains disagree, and More failed"):
        cb.combine({"Corporate": CORPORATE, "Cards": failed, "More": failed})


@pytest.mark.parametrize("include_data", [True, False])
@pytest.mark.usefixtures("few_paths")
def test_a_saved_bank_gives_the_same_loss(tmp_path, include_data):
    names = ["a/b", "=1+1 é"]
    bank = cb.combine(dict.fromkeys(names, CORPORATE), seed=1)
    cb.save(bank, tmp_path / "bank.nc", include_data=include_data)
    book = {f"{name} / B": 1 for name in names}
    with warnings.catch_warnings(action="error"):
        loaded = cb.predict_loss(cb.load(tmp_path / "bank.nc"), book, seed=1)
    assert loaded.quantile() == cb.predict_loss(bank, book, seed=1).quantile()


@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_a_combined_fit_of_the_first_format_opens_whole():
    """This file is never made again: every later release must open it as it is."""
    bank = cb.load(ROOT / "tests/fixtures/combined.nc")
    assert cb.predict_loss(bank, seed=1).quantile() == pytest.approx(0.179, rel=0.02)
