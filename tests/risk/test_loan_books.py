"""Books with borrowers, PDs of their own, sectors, and very many loans."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import as_draws, conditional_rate, corporate_k, quarterly, rate_quantile
from scipy import stats
from support import counts, rates

import creditbayes as cb

FIT = cb.fix(cb.SingleFactor(), pd=0.01, rho=0.12)
GRADED = cb.fix(cb.SingleFactor(), pd={"A": 0.01, "B": 0.05}, rho=0.12)
HEAVY = {"theta": 0.5, "momentum": 0.3, "gh_zeta": 1.5, "gh_skew": -0.3}


def test_loans_of_one_borrower_default_together():
    loans = pd.DataFrame({"borrower": np.repeat([f"b{i}" for i in range(50)], 10), "exposure": 1.0})
    loss = cb.predict_loss(FIT, loans, seed=1)
    assert loss.quantile() == pytest.approx(cb.formulas.pool_quantile(0.999, 50, 0.01, 0.12) / 50)
    parts = loss.contributions(by="borrower")
    assert parts.tolist() == pytest.approx([loss.expected_shortfall() / 50] * 50)


def two_loans_each(count, amounts):
    owners = np.repeat([f"b{i}" for i in range(count)], 2)
    loans = {"borrower": owners, "bucket": ["A", "B"] * count, "exposure": amounts * count}
    return pd.DataFrame(loans)


@pytest.mark.lengthy
@pytest.mark.parametrize("amounts", [[1, 1], [3, 1]])
@pytest.mark.parametrize("own_pds", [False, True])
def test_a_borrowers_loans_keep_their_pds_and_share_one_draw(amounts, own_pds):
    """Given the factor, a borrower loses nothing, its B loan or both: convolve 100 of those."""
    loans = two_loans_each(100, amounts)
    if own_pds:
        loans["pd"] = loans.pop("bucket").map({"A": 0.01, "B": 0.05})
    factor = np.linspace(-6, 6, 241)[:, None]
    a, b = (conditional_rate(p, 0.12, factor) for p in (0.01, 0.05))
    wave = np.exp(-2j * np.pi * np.arange(512) / 512)
    one = 1 - b + (b - a) * wave ** amounts[1] + a * wave ** sum(amounts)
    mass = stats.norm.pdf(factor[:, 0]) * 0.05 @ np.fft.ifft(one**100).real
    losses = np.arange(512) / (100 * sum(amounts))
    for rows in (loans, loans[::-1]):
        loss = cb.predict_loss(GRADED, rows, 1, seed=1)
        assert loss.mean() == pytest.approx(mass @ losses, rel=0.005)
        assert loss.exceedance(losses[40] + 1e-6) == pytest.approx(mass[41:].sum(), rel=0.04)
        assert loss.contributions(by="loan").sum() == pytest.approx(loss.expected_shortfall())


def test_the_smooth_total_of_many_borrowers_has_the_variance_of_shared_draws():
    fit = cb.fix(cb.SingleFactor(), pd={"A": 0.05, "B": 0.1}, rho=0.0)
    loss = cb.predict_loss(fit, two_loans_each(20_000, [2, 1]), 1, seed=1)
    variance = (0.05 * 9 + 0.05 * 1 - 0.2**2) / 9 / 20_000
    assert np.ptp(loss.quantile(stats.norm.cdf([-1, 1]))) / 2 == pytest.approx(
        variance**0.5, rel=0.03
    )
    assert loss.contributions(by="loan").sum() == pytest.approx(loss.expected_shortfall())


@pytest.mark.usefixtures("few_paths")
def test_basels_k_does_not_depend_on_borrowers():
    fit = cb.fix(cb.AR1Factor(), rho=0.12, theta=0.6, factor=0, pd={"A": 0.003, "B": 0.05})
    table = cb.capital(fit, "corporate", two_loans_each(100, [1, 1]), lgd=0.45, seed=1)
    assert table.loc["total", "basel_k"] == pytest.approx(0.0817, abs=5e-5)


@pytest.mark.parametrize("model", [cb.CycleFactor(), cb.CycleFactor("student_t")], ids=["nig", "t"])
def test_a_beta_lgd_keeps_its_mean_under_heavy_tails(model):
    shape = {"gh_zeta": 0.5, "gh_skew": -0.5} if model.innovations == "nig" else {"t_df": 4.5}
    fit = cb.fix(model, pd=0.001, rho=0.2, theta=0.6, momentum=0.3, **shape)
    moving, whole = (
        cb.predict_loss(fit, lgd=lgd, through_the_cycle=True, seed=1).mean()
        for lgd in (cb.BetaLGD(0.35), 1)
    )
    assert moving / whole == pytest.approx(0.35, abs=0.003)


@pytest.mark.lengthy
def test_a_lifetime_loss_on_own_pds_never_exceeds_the_exposure():
    fit = cb.fix(cb.AR1Factor(), rho=0.12, theta=0.6, factor=0, pd=0.01)
    pds = np.geomspace(0.001, 0.3, 200)
    loans = pd.DataFrame({"pd": pds, "exposure": 1.0, "maturity": 30, "stage": 2})
    found = cb.expected_credit_loss(fit, loans, 0.45, seed=1)["ecl"].to_numpy() / 0.45
    assert found.max() <= 1
    exact = cb.fix(cb.AR1Factor(), rho=0.12, theta=0.6, factor=0, pd=dict(enumerate(pds[::13])))
    expected = cb.lifetime_pd(exact, 30, seed=1)["cumulative_pd"][-1]
    np.testing.assert_allclose(found[::13], expected, rtol=0.015)


@pytest.mark.lengthy
@pytest.mark.parametrize("distinct", [3, 3000])
def test_loans_with_a_pd_and_no_bucket_use_their_own(distinct, request):
    pds = np.resize(np.geomspace(0.001, 0.2, distinct), 3000)
    loans = pd.DataFrame({"pd": pds, "exposure": 1.0})
    loss = cb.predict_loss(GRADED, loans, 0.45, seed=1)
    assert loss.mean() == pytest.approx(0.45 * pds.mean(), rel=0.005)
    fine = 0.45 * rate_quantile(0.999, pds, 0.12).mean()
    assert loss.quantile() - loss.concentration() == pytest.approx(fine, rel=0.005)
    request.getfixturevalue("few_paths")
    table = cb.capital(GRADED, "corporate", loans, lgd=0.45, seed=1)
    assert table.index.tolist() == ["all", "total"]
    assert table.loc["total", "basel_k"] == pytest.approx(corporate_k(pds, 0.45).mean())


@pytest.mark.lengthy
def test_an_own_pd_is_the_long_run_mean_under_heavy_tails_and_sectors():
    fit = cb.fix(cb.SectorFactor(), pd={"x": 0.01, "y": 0.01}, rho=[0.05, 0.25], share=0.6, **HEAVY)
    loans = pd.DataFrame({"sector": ["y", "x"] * 1000, "pd": [0.0005, 0.03] * 1000, "exposure": 1})
    same = cb.fix(
        cb.SectorFactor(), pd={"x": 0.03, "y": 0.0005}, rho=[0.05, 0.25], share=0.6, **HEAVY
    )
    own = cb.predict_loss(fit, loans, seed=1)
    expected = cb.predict_loss(same, loans.drop(columns="pd"), seed=1).contributions(by="sector")
    assert own.mean() == pytest.approx(0.01525, rel=0.01)
    assert own.contributions(by="sector").to_dict() == pytest.approx(expected.to_dict(), rel=0.05)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "model", [cb.AR1Factor(), cb.CycleFactor(), cb.SectorFactor()], ids=lambda m: m.name
)
def test_an_own_pd_does_not_turn_doubt_on_the_historys_pd_into_a_worse_cycle(model):
    """These draws agree on today's rate, and differ on how much of it is the cycle's."""
    given = {"rho": 0.1, "theta": 0.9} if model.name == "ar1-factor" else {"rho": 0.1, **HEAVY}
    history = rates([0.02, 0.03, 0.04])
    loans = pd.DataFrame({"exposure": np.ones(2000), "sector": "y", "pd": 0.03})
    if model.name == "sector-factor":
        table = pd.DataFrame({"year": [2001, 2002], "x": [0.05, 0.01], "y": [0.03, 0.04]})
        history = cb.read(table, buckets=["x", "y"], basis="flow")
        given |= {"share": 0.5}
    fits = [cb.fix(model, history, pd=pd_, **given) for pd_ in (0.002, 0.02, 0.2)]
    doubtful = as_draws(fits)
    loss, expected = (cb.predict_loss(fit, loans, seed=1) for fit in (doubtful, fits[1]))
    assert loss.mean() == pytest.approx(expected.mean(), rel=0.01)
    assert loss.quantile() == pytest.approx(expected.quantile(), rel=0.02)


@pytest.mark.usefixtures("few_paths")
def test_loans_in_default_do_not_pass_for_performing_in_silence():
    loans = pd.DataFrame({"bucket": "A", "exposure": [1, 3], "stage": [1, 3]})
    with pytest.warns(cb.ReliabilityWarning, match="Stage 3 holds 1 loan, with 75.0%"):
        cb.capital(GRADED, "corporate", loans, lgd=0.45, seed=1)


def test_with_both_the_buckets_pd_is_used_and_a_large_gap_is_said():
    loans = pd.DataFrame({"bucket": "A", "pd": [0.03] * 500, "exposure": 1})
    with pytest.warns(cb.ReliabilityWarning, match="1.000% a year.*3.000%"):
        assert cb.predict_loss(GRADED, loans, seed=1).mean() == pytest.approx(0.01, rel=0.01)


def test_loans_are_placed_by_sector_and_grade():
    cells = pd.MultiIndex.from_product(
        [[2001, 2002], ["oil", "food"], ["BB", "B"]], names=["period", "sector", "grade"]
    )
    data = cb.read(cells.to_frame(index=False).assign(obligors=100, defaults=2))
    fit = cb.fix(cb.SingleFactor(), data, pd=[0.01, 0.02, 0.03, 0.04], rho=0.1)
    loans = pd.DataFrame({"sector": "food", "grade": ["BB"] * 500, "exposure": 1})
    assert cb.predict_loss(fit, loans, seed=1).mean() == pytest.approx(0.03, rel=0.01)


def test_a_large_books_small_loans_keep_their_noise():
    count = 5000
    fit = cb.fix(cb.SingleFactor(), pd=0.05, rho=0.001)
    loss = cb.predict_loss(fit, pd.DataFrame({"exposure": np.ones(count)}), seed=1)
    y = np.linspace(-7, 7, 401)
    defaults = np.arange(count)
    beyond = (
        stats.binom.sf(defaults[:, None], count, conditional_rate(0.05, 0.001, y))
        @ stats.norm.pdf(y)
        * 0.035
    )
    assert loss.quantile() == pytest.approx(np.argmax(beyond < 0.001) / count, rel=0.01)
    assert loss.concentration() > 0.003
    parts = loss.contributions(by="loan")
    assert parts.sum() == pytest.approx(loss.expected_shortfall())


@pytest.mark.parametrize("is_read_first", [False, True])
@pytest.mark.usefixtures("few_paths")
def test_every_result_says_what_the_reader_did_to_the_loans(tmp_path, is_read_first):
    path = tmp_path / "loans.csv"
    path.write_text("grade,exposure,maturity (months)\nA,10,12\nB,20,24\nTotal,30,\n")
    loans = cb.read_portfolio(path) if is_read_first else path
    history = counts([[1, 10], [3, 20], [2, 15]], 1000)
    fit = cb.fix(cb.SingleFactor(), history, rho=0.1, pd={"A": 0.002, "B": 0.015})
    every = [
        "\n".join(cb.predict_loss(fit, loans, 0.4, seed=1).notes),
        cb.capital(fit, "corporate", loans, lgd=0.4, seed=1).attrs["notes"],
        cb.expected_credit_loss(fit, loans, 0.4, seed=1).attrs["notes"],
        " ".join(str(cb.analyse(fit, portfolio=loans, lgd=0.4, seed=1)).split()),
    ]
    for notes in every:
        assert "Left out 1 total row (row 4)." in notes
        assert "maturity 1.5 years (read as months)" in notes
        assert "Left out the columns" not in notes


@pytest.mark.usefixtures("few_paths")
def test_a_bucket_that_the_last_period_lacks_does_not_leave_the_book_in_silence():
    history = counts([[1, 10], [3, 20], [2, np.nan]], 1000)
    fit = cb.fix(cb.SingleFactor(), history, rho=0.1, pd={"A": 0.002, "B": 0.015})
    with pytest.warns(cb.ReliabilityWarning, match="leaves out B"):
        report = cb.analyse(fit, lgd=0.4, seed=1)
    assert any("leaves out B" in text for text in report.warnings)


@pytest.mark.usefixtures("few_paths")
def test_an_own_pd_has_basels_floor():
    loans = pd.DataFrame({"pd": [0.0001], "exposure": 1})
    row = cb.capital(FIT, "corporate", loans, lgd=0.45, seed=1).loc["total"]
    assert row["basel_pd"] == pytest.approx(0.0005)


def test_an_own_pd_is_for_a_year_though_the_fit_is_to_quarters():
    fit = cb.fix(cb.SingleFactor(), quarterly(0.01, "flow"), pd=0.01, rho=0.1)
    loans = pd.DataFrame({"pd": 0.02, "exposure": np.ones(2000)})
    assert cb.predict_loss(fit, loans, horizon=4, seed=1).mean() == pytest.approx(0.02, rel=0.02)


@pytest.mark.usefixtures("few_paths")
def test_a_large_books_contributions_add_up_though_most_paths_are_skipped():
    fit = cb.fix(cb.SingleFactor(), pd={"A": 0.005, "B": 0.03}, rho=0.1)
    sizes = np.random.default_rng(1).lognormal(0, 2, 40_000)
    loans = pd.DataFrame({"bucket": ["A", "B"] * 20_000, "exposure": sizes})
    loss = cb.predict_loss(fit, loans, 1, seed=1)
    by_loan = loss.contributions(by="loan").groupby(loans["bucket"]).sum()
    np.testing.assert_allclose(by_loan, loss.contributions(by="bucket"))
