"""A bank with a portfolio that is young or has few defaults, and how its capital is shared out."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from closed_forms import conditional_rate, with_draws
from scipy import stats
from support import ROOT, counts, shared

import creditbayes as cb
from creditbayes.data.bank import split

pytestmark = pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")

MATRICES = ["correlation", "long_run_correlation"]
FACTORS = 0.6 * np.random.default_rng(1).standard_normal((26, 2))
FACTORS[8:11] = [[-2, -1.5], [-3, -3], [-1.5, -2]]  # The one crisis is 2008 to 2010.


def given(defaults, obligors, pd_, first=2000):
    return cb.fix(cb.SingleFactor(), counts(defaults, obligors, first), pd=pd_, rho=0.1)


OLD = {
    name: given((10**5 * conditional_rate(0.02, 0.1, factor)).round(), 10**5, 0.02)
    for name, factor in zip(("Mortgages", "Cards"), FACTORS.T, strict=True)
}
YOUNG = given([20, 24, 18, 22, 19, 25, 21, 17, 23, 20, 26, 18], 1000, 0.03, 2014)


def points(fits, one=0, other=1):
    posterior = cb.combine(fits, seed=1).posterior
    return np.array(
        [np.quantile(posterior[k][..., one, other], [0.05, 0.5, 0.95]) for k in MATRICES]
    )


def sparse(*years):
    return given(np.isin(np.arange(2014, 2026), years), 190, 0.0006, 2014)


@pytest.mark.parametrize("joining", [YOUNG, sparse(2020)])
def test_a_young_portfolio_leaves_the_others_correlations_as_they_were(joining):
    np.testing.assert_allclose(points(OLD | {"New": joining}), points(OLD), atol=0.04)


@pytest.mark.parametrize("model", [cb.SingleFactor, cb.AR1Factor])
def test_a_portfolio_with_no_information_returns_the_prior(model):
    theta = {"theta": 0.8} if model is cb.AR1Factor else {}
    blank = cb.fix(model(), counts(np.zeros(26), 20, 2000), pd=1e-5, rho=0.1, **theta)
    found = points({"Cards": OLD["Cards"], "Blank": blank})
    for own, mean in zip(found, (0.35, 0.6), strict=True):
        prior = stats.invwishart.rvs(13, 10 * np.array([[1, mean], [mean, 1]]), 20_000, 1)
        draws = prior[:, 0, 1] / np.sqrt(prior[:, 0, 0] * prior[:, 1, 1])
        assert own == pytest.approx(np.quantile(draws, [0.05, 0.5, 0.95]), abs=0.07)


def test_one_more_default_moves_a_correlation_little():
    one, two = (points(OLD | {"Few": fit}, 0, 2) for fit in (sparse(2020), sparse(2020, 2025)))
    np.testing.assert_allclose(one, two, atol=0.15)
    # On Fisher's scale the prior's interval is about 0.95 wide, and 12 exact years make it 0.7.
    assert (np.ptp(np.arctanh(one), axis=1) > 0.75).all()
    notes = cb.combine(OLD | {"Few": sparse(2020)}, seed=1).constant_data.attrs["model_notes"]
    assert "26 years, of which Few has 12" in notes
    assert "Few are too few to show a cycle" in notes


@pytest.mark.lengthy
def test_noise_in_the_counts_does_not_pass_for_independence():
    """With about six defaults a year, the rates' own correlation is far below the factors'."""
    rng = np.random.default_rng(1)
    factors = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 400)
    defaults = rng.binomial([10**5, 300], conditional_rate(0.02, 0.1, factors))
    fits = {n: given(own, n, 0.02, 1601) for n, own in zip((10**5, 300), defaults.T, strict=True)}
    assert stats.spearmanr(defaults)[0] < 0.72
    assert points(fits)[:, 1] == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize("exposure", [0, 50])
def test_historys_worst_stays_in_the_crisis(exposure):
    bank = cb.combine(OLD | {"New": YOUNG}, 0.5, seed=1)
    book = {"Mortgages": 100, "Cards": 100, "New": exposure}
    test = cb.stress_test(bank, {"base": None}, book, 1, 3, constant_balance=True, seed=1)
    crisis = conditional_rate(0.02, 0.1, FACTORS[8:11]).sum()
    assert test.worst_episode.index.tolist() == [2008, 2009, 2010]
    assert test.worst_episode["cumulative_loss"].iloc[-1] == pytest.approx(
        (100 * crisis + exposure * 3 * 0.03) / (200 + exposure), rel=1e-3
    )
    assert any("long-run rate: New in 14 years" in note for note in test.notes) == bool(exposure)
    if exposure:  # Its own worst is one that it saw, though its long-run rate is higher.
        own = test.by_portfolio.loc["base", "New"]
        assert own["worst_episode"] == "2022 to 2024"
        assert own["worst_loss_rate"] == pytest.approx(0.069)


def uncertain(rng, spread, rho, count=2000):
    """A posterior whose PD is known to within this spread."""
    pds = stats.norm.cdf(rng.normal(-2.5, spread, (count, 1)))
    fixed = cb.fix(cb.SingleFactor(), pd=0.01, rho=0.1)
    return with_draws(fixed, pd=pds, rho=np.full(count, rho))


@pytest.mark.lengthy
@pytest.mark.parametrize("long_run", [False, True])
def test_at_a_correlation_of_one_unlike_posteriors_add_up(long_run):
    """One portfolio's tail comes from its unknown PD, and the other's from its shock."""
    rng = np.random.default_rng(1)
    fits = {"a": uncertain(rng, 0.4, 0.02), "b": uncertain(rng, 0.01, 0.2)}
    options = {"lgd": 1, "through_the_cycle": long_run, "seed": 1}
    alone = [cb.predict_loss(fit, **options) for fit in fits.values()]
    bank = cb.combine(fits, 1, seed=1)
    whole = cb.predict_loss(bank, {"a": 1, "b": 1}, **options)
    for q in (0.9, 0.999):
        assert whole.quantile(q) == pytest.approx(np.mean([x.quantile(q) for x in alone]), rel=0.01)
    assert whole.mean() == pytest.approx(np.mean([x.mean() for x in alone]), rel=0.005)

    loans = pd.DataFrame({"sector": ["a", "b"] * 2000, "exposure": 1.0})
    finite = cb.predict_loss(bank, loans, **options)
    assert 0 < finite.concentration() < 0.05 * whole.quantile()
    by_loan = finite.contributions(by="loan").groupby(loans["sector"]).sum()
    np.testing.assert_allclose(by_loan, finite.contributions(by="portfolio"))


@pytest.mark.lengthy
@pytest.mark.usefixtures("few_paths")
def test_a_contributions_error_is_its_spread_over_seeds():
    loans = pd.DataFrame({"sector": list(OLD) * 100, "exposure": np.linspace(1, 50, 200)})
    bank = cb.combine(OLD, 0.3, seed=1)
    runs = [
        cb.movement(
            *[{"fit": bank, "portfolio": loans.rename_axis("id"), "lgd": 1}] * 2, "capital", seed
        )
        for seed in range(30)
    ]
    openings = pd.concat(run.by_portfolio.xs("opening", level="step") for run in runs)
    by_portfolio = openings.groupby("portfolio")
    np.testing.assert_allclose(by_portfolio["mcse"].mean(), by_portfolio["amount"].std(), rtol=0.4)

    table = cb.analyse(bank, portfolio=loans, lgd=1, seed=1).portfolios.iloc[:-1]
    errors = (table["contribution_mcse"] * table["exposure_amount"]).sort_index()
    np.testing.assert_allclose(errors, by_portfolio["amount"].std(), rtol=0.4)


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize("has_few_draws", [True, False])
def test_a_rough_contribution_gets_a_warning_with_its_remedy(has_few_draws):
    short = cb.load(ROOT / "tests/fixtures/format1/cycle-factor.nc")
    fits = dict.fromkeys("ab", short) if has_few_draws else OLD
    report = cb.analyse(cb.combine(fits, 0.3, seed=1), lgd=1, seed=1)
    table = report.portfolios.iloc[:-1]
    share = (table["contribution_mcse"] * table["exposure"]).max() / report.answer.capital
    said = [text for text in report.warnings if "contribution of" in text and "next year" in text]
    assert (share > 0.02) == bool(said) == has_few_draws
    assert all(f"{share:.1%} of the bank's" in text and "as many draws" in text for text in said)


@pytest.mark.usefixtures("few_paths")
def test_a_portfolio_whose_capital_is_far_below_basels_is_named():
    history = counts([30, 28, 25, 20, 15, 10, 8, 6, 4, 3, 2, 2], 10**4, 2014)
    calm = cb.fix(cb.AR1Factor(), history, pd=0.01, rho=0.15, theta=0.97)
    fits = {"Cards": OLD["Cards"], "Calm": calm}
    book = {"Cards": 100, "Calm": 20}
    report = cb.analyse(fits, portfolio=book, lgd=0.5, asset_class="mortgage", combine=True, seed=1)
    assert (
        report.portfolios.loc["Calm", "stand_alone"] < report.portfolios.loc["Calm", "basel_k"] / 10
    )
    (warning,) = [text for text in report.warnings if "is far below" in text]
    assert warning.startswith("Calm alone: Next year's capital")


@cache
def four_portfolios():
    histories = split(cb.read(shared("data/four_portfolios_2000_2025.csv")))
    model = cb.CycleFactor(priors=cb.reference_priors())
    return {name: cb.fit(model, data, seed=1) for name, data in histories.items()}


@pytest.mark.slow
def test_the_real_banks_correlations_and_its_sum_at_a_correlation_of_one():
    fits = four_portfolios()
    three = {name: fit for name, fit in fits.items() if name != "LowDefault"}
    np.testing.assert_allclose(points(fits, 1, 2), points(three, 1, 2), atol=0.04)
    low, _, high = points(fits, 1, 3).T
    assert (high - low > 0.6).all()

    options = {"lgd": 1, "through_the_cycle": True, "seed": 1}
    books = {
        k: dict.fromkeys(fit.posterior["bucket"].values.tolist(), 1) for k, fit in fits.items()
    }
    alone = [
        cb.predict_loss(fits[k], own, **options).quantile() * len(own) for k, own in books.items()
    ]
    whole = {f"{name} / {bucket}": 1 for name, own in books.items() for bucket in own}
    bank = cb.predict_loss(cb.combine(fits, 1, seed=1), whole, **options)
    assert bank.quantile() * len(whole) == pytest.approx(sum(alone), rel=0.01)
