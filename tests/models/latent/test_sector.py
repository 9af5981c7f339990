"""SectorFactor at given parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri
from support import counts, momentum_step, nig, shared, terms

import creditbayes as cb
from creditbayes.inference.result import unpack
from creditbayes.models.draws import take
from creditbayes.report.plots.fitted import one_period_ahead

CYCLE = {"theta": 0.5, "momentum": 0.3}
HEAVY = CYCLE | {"gh_zeta": 1.5, "gh_skew": -0.3}
PLAIN = {"theta": 0, "momentum": 0}
TABLE = counts([[0, 9, 20], [1, 14, 11], [7, 32, 40], [np.nan, 12, 25], [2, 20, np.nan]], 300)
RATES = np.array([[0.01, 0.03], [0.014, 0.025], [0.04, 0.07], [0.03, 0.06]])


def by_bucket(values):
    frame = pd.DataFrame(values, 2001 + np.arange(len(values)), ["x", "y"])
    long = frame.rename_axis(index="period", columns="bucket").stack().rename("default_rate")
    return cb.read(long.dropna().reset_index(), basis="flow")


def test_the_likelihood_of_counts_matches_a_particle_filter():
    model = cb.SectorFactor({"A": "one", "B": "two", "C": "one"})
    nu = np.array([-2.5, -1.7, -1.4])
    rho = np.array([0.1, 0.06])
    share = np.array([0.4, 0.8])
    fit = cb.fix(model, TABLE, threshold=nu, rho=rho, share=share, **HEAVY)
    rng = np.random.default_rng(0)
    size = 300_000
    last = earlier = np.zeros((size, 2))
    expected = []
    for t, k in enumerate(TABLE["defaults"].values):
        common = nig(1.5, -0.3).rvs((size, 1), random_state=rng)
        mean, sd = momentum_step(t, last, earlier, *CYCLE.values())
        new = mean + sd * (
            np.sqrt(share) * common + np.sqrt(1 - share) * rng.normal(size=(size, 2))
        )
        pds = ndtr((nu - (np.sqrt(rho) * new)[:, [0, 1, 0]]) / np.sqrt(1 - rho)[[0, 1, 0]])
        weights = np.nanprod(stats.binom.pmf(k, 300, pds), axis=1)
        expected.append(np.log(weights.mean()))
        kept = rng.choice(size, size, p=weights / weights.sum())
        earlier = last[kept]
        last = new[kept]
    np.testing.assert_allclose(terms(fit), expected, atol=0.05)
    assert fit.posterior["sector_correlation"].values[0, 0, 0] == pytest.approx([1, np.sqrt(0.32)])


def test_the_likelihood_of_three_standard_and_poors_grades():
    data = cb.read(shared("data/sp_defaults_1981_2000.csv")).sel(bucket=["BB", "B", "CCC"])
    given = {"threshold": [-2.35, -1.65, -0.8], "rho": [0.1, 0.07, 0.05], "share": [0.5, 0.8, 0.6]}
    expected = """5.180 10.401 7.620 5.738 7.093 7.772 8.075 7.952 7.784 11.021 9.977 7.242 6.215
        5.617 7.498 9.096 6.569 9.619 10.062 10.218"""
    found = terms(cb.fix(cb.SectorFactor(), data, **given, **HEAVY))
    np.testing.assert_allclose(found, -np.array(expected.split(), float), atol=0.05)


def test_the_likelihood_of_rates_is_one_integral_a_period():
    nu = np.array([-2.1, -1.8])
    share = np.array([0.4, 0.8])
    values = np.r_[RATES, [[np.nan, 0.05]]]
    fit = cb.fix(cb.SectorFactor(), by_bucket(values), threshold=nu, rho=0.1, share=share, **HEAVY)
    y = (nu - np.sqrt(0.9) * ndtri(values)) / np.sqrt(0.1)
    common = np.linspace(-15, 15, 3001)
    expected = []
    for t in range(5):
        mean, sd = momentum_step(t, np.nan_to_num(y[t - 1]), y[t - 2], *CYCLE.values())
        law = stats.norm(mean + sd * np.sqrt(share) * common[:, None], sd * np.sqrt(1 - share))
        cells = law.pdf(y[t]) * 3 / stats.norm.pdf(ndtri(values[t]))
        expected.append(
            integrate.trapezoid(np.nanprod(cells, axis=1) * nig(1.5, -0.3).pdf(common), common)
        )
    np.testing.assert_allclose(terms(fit), np.log(expected), atol=0.005)


def test_with_every_share_at_one_it_is_the_cycle_model():
    given = {"pd": [0.006, 0.05, 0.08], "rho": 0.1, **HEAVY}
    fits = [
        cb.fix(cb.SectorFactor(), TABLE, share=1, **given),
        cb.fix(cb.CycleFactor(), TABLE, **given),
    ]
    np.testing.assert_allclose(*map(terms, fits), atol=0.05)
    losses = [cb.predict_loss(fit, {"A": 1, "C": 1}, horizon=2, seed=1).quantile() for fit in fits]
    assert losses[0] == pytest.approx(losses[1], rel=0.02)


def pykhtin(share):
    pds = np.array([0.1, 0.2, 0.2, 0.5, 0.5, 1, 1, 2, 2, 5]) / 100
    rho = np.repeat([0.6, 0.5, 0.4, 0.3, 0.2], 2) ** 2
    fit = cb.fix(cb.SectorFactor(innovations="normal"), pd=pds, rho=rho, share=share, **PLAIN)
    return fit, {str(b): 1 for b in range(1, 11)}, [0.5, 0.3] * 5


@pytest.mark.parametrize(
    ("share", "tail", "shortfall"), [(0.5, 0.02154, 0.02568), (0.3, 0.01687, 0.01954)]
)
def test_pykhtins_losses(share, tail, shortfall):
    loss = cb.predict_loss(*pykhtin(share), seed=1)
    found = [loss.mean(), loss.quantile(), loss.expected_shortfall()]
    assert found == pytest.approx([0.00451, tail, shortfall], rel=0.01)
    assert loss.contributions(by="sector").sum() == pytest.approx(found[2])


@pytest.mark.lengthy
def test_diversification_is_the_step_from_one_factor():
    fit, book, lgd = pykhtin(0.5)
    row = cb.capital(fit, "corporate", book, lgd=lgd, seed=1).loc["total"]
    one = cb.formulas.vasicek_quantile(0.999, fit.posterior["pd"][0, 0], fit.posterior["rho"][0, 0])
    assert row["diversification"] == pytest.approx(0.02154 - np.mean(one * lgd), rel=0.02)
    assert row["tails"] == pytest.approx(0, abs=1e-6)


def test_twenty_sectors_keep_the_simulation_error_small():
    fit = cb.fix(cb.SectorFactor(), pd=[0.01] * 20, rho=0.15, share=0.2, **HEAVY)
    loss = cb.predict_loss(fit, {str(b): b for b in range(1, 21)}, seed=1)
    assert loss.mcse() < 0.02 * loss.quantile()
    assert loss.mean() == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("scenario", [{"x": -3}, {"factor[x]": -3}, {"factor": {"x": -3}}])
def test_a_scenario_for_one_sector_moves_the_other(scenario):
    model = cb.SectorFactor(innovations="normal")
    fit = cb.fix(model, pd={"x": 0.01, "y": 0.02}, rho=0.1, share=[0.5, 0.72], **PLAIN)
    found = cb.forecast(fit, portfolio={"x": 1}, scenario=scenario, paths=100_000, seed=1)
    expected = [cb.formulas.conditional_pd(p, 0.1 * r**2, -3) for p, r in [(0.01, 1), (0.02, 0.6)]]
    assert found["default_rate"].mean("path").values[0] == pytest.approx(expected, rel=0.01)


def test_a_change_of_the_factor_applies_to_each_sectors_own_baseline():
    model = cb.SectorFactor(innovations="normal")
    fit = cb.fix(model, pd=[0.01, 0.02], rho=0.1, share=0.5, factor=[[-2, 1]], **CYCLE)
    stressed, usual = (
        cb.forecast(fit, portfolio={"1": 1}, scenario=scenario, paths=40_000, seed=1)[
            "default_rate"
        ]
        for scenario in ({"factor_change": -1}, None)
    )
    expected = cb.formulas.conditional_pd([0.01, 0.02], 0.1, [-2, -0.5])
    assert stressed.median("path").values[0] == pytest.approx(expected, rel=0.015)
    moves = stats.norm.ppf(stressed) - stats.norm.ppf(usual)
    assert moves == pytest.approx(np.sqrt(0.1 / 0.9))


@pytest.mark.parametrize(
    ("model", "given"), [(cb.CycleFactor(), {}), (cb.SectorFactor(), {"share": 0.5})]
)
def test_given_parameters_on_counts_have_a_fitted_band_from_the_second_period(model, given):
    fit = unpack(cb.fix(model, TABLE, pd=[0.006, 0.05, 0.08], rho=0.1, **given, **HEAVY))
    low, _, high = one_period_ahead(fit, "default_rate", np.random.default_rng(0))[:, 1]
    assert low < 26 / 900 < high


@pytest.mark.lengthy
@pytest.mark.usefixtures("few_paths")
def test_a_saved_fit_forecasts_the_same_and_has_a_page(tmp_path):
    fit = cb.fix(cb.SectorFactor(), by_bucket(RATES), pd=[0.02, 0.04], rho=0.1, share=0.5, **HEAVY)
    book = {"x": 3, "y": 1}
    cb.save(fit, tmp_path / "fit.nc", include_data=False)
    losses = [
        cb.predict_loss(each, book, seed=1).quantile()
        for each in (fit, cb.load(tmp_path / "fit.nc"))
    ]
    assert losses[0] == losses[1]
    report = cb.analyse(fit, portfolio=book, lgd=0.45, asset_class="corporate", seed=1)
    by_bucket_capital = (report.capital["capital"] * report.capital["exposure"]).to_numpy()
    assert report.sectors["capital"].tolist() == pytest.approx(
        by_bucket_capital[:2] / by_bucket_capital[2]
    )
    report.write_html(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8").split('id="sectors"')[1].split("</section>")[
        0
    ].count("<img") == 2


def test_one_factor_fails_the_check_on_independent_sectors():
    design = counts(np.ones((30, 2)), 2000)
    truth = cb.fix(
        cb.SectorFactor(innovations="normal"), design, pd=0.02, rho=0.15, share=0, **PLAIN
    )
    data = cb.simulate(truth, seed=1)
    wrong = cb.predictive_checks(cb.fix(cb.SingleFactor(), data, pd=0.02, rho=0.07), seed=1)
    assert wrong.loc["co_movement", "misfit"]
    assert "SectorFactor" in wrong.attrs["notes"]
    right = cb.fix(cb.SectorFactor(innovations="normal"), data, pd=0.02, rho=0.15, share=0, **PLAIN)
    table = cb.predictive_checks(right, seed=1)
    assert not table["misfit"].any()
    for checks in (wrong, table):
        assert (checks["misfit"] == ~checks["p_value"].between(0.01, 0.99)).all()


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (cb.AR1Factor(), by_bucket(RATES), "only SectorFactor can take"),
        (cb.DynamicFactor(), by_bucket(RATES), "only SectorFactor can take"),
        (cb.SectorFactor(), counts([1, 2]), "two sectors or more"),
        (cb.SectorFactor({"A": "one"}), TABLE, "no sector for B"),
        (cb.SectorFactor(), by_bucket(RATES * [1, 0]), "exactly 0.*obligors="),
    ],
)
def test_unsuitable_data_is_refused_with_the_reason(model, data, message):
    with pytest.raises(cb.DataError, match=message):
        model.prepare(data)


def test_grades_are_pooled_only_where_sectors_share_one():
    with pytest.raises(cb.DataError, match="a grade that two sectors share"):
        cb.SectorFactor(pool_grades=True).prepare(TABLE)
    with pytest.raises(cb.DataError, match="would undo pool_grades"):
        cb.SectorFactor(pool_grades=True, priors={"pd": cb.Prior("Uniform")})


@pytest.mark.parametrize(("thetas", "warns"), [((0.6, 0.6), False), ((0.2, 0.9), True)])
def test_sectors_that_differ_in_persistence_get_a_warning(thetas, warns):
    rng = np.random.default_rng(1)
    cycles = [lfilter([np.sqrt(1 - t**2)], [1, -t], rng.normal(size=200)) for t in thetas]
    data = counts(rng.binomial(10**6, ndtr(-2 - 0.3 * np.transpose(cycles))), 10**6)
    model = cb.SectorFactor(innovations="normal")
    fit = unpack(cb.fix(model, data, rho=0.1, pd=0.03, share=0.1, theta=0.6, momentum=0))
    draws = take(fit.draws, np.zeros(500, int)) | {
        "factor": np.tile(np.transpose(cycles), (500, 1, 1))
    }
    assert any("persistence" in text for text in fit.model.cautions(draws, fit.data)) == warns
