import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import fitted, rates

import creditbayes as cb
from creditbayes.risk.capital import STEPS

N = stats.norm
TWO = cb.fix(cb.SingleFactor(), rho=0.15, pd={"A": 0.005, "B": 0.05})
RNG = np.random.default_rng(1)
LOANS = pd.DataFrame(
    {
        "bucket": RNG.choice(["A", "B"], 30),
        "exposure": RNG.lognormal(0, 1, 30),
        "lgd": RNG.uniform(0.2, 0.8, 30),
    },
    index=[f"loan {i}" for i in range(30)],
)


@pytest.mark.parametrize(("loans", "defaults"), [(100, 16), (1000, 147)])
def test_equal_loans_give_the_finite_pools_quantile(loans, defaults):
    fit = cb.fix(cb.SingleFactor(), rho=0.2, pd=0.01)
    loss = cb.predict_loss(fit, pd.DataFrame({"exposure": np.ones(loans)}), seed=1)
    assert loss.quantile(0.999) * loans == pytest.approx(defaults, rel=0.007)
    assert loss.concentration() == pytest.approx(loss.quantile() - 0.145525, abs=5e-5)


def test_a_lumpy_book_against_brute_force():
    amounts = (LOANS["exposure"] * LOANS["lgd"]).to_numpy() / LOANS["exposure"].sum()
    thresholds = N.ppf(LOANS["bucket"].map({"A": 0.005, "B": 0.05}))
    rng = np.random.default_rng(2)
    assets = np.sqrt(0.85) * rng.standard_normal((1_000_000, 30), np.float32)
    defaults = assets + np.sqrt(0.15) * rng.standard_normal((1_000_000, 1), np.float32) < thresholds
    total = defaults @ amounts
    tail = np.argsort(total)[-10_000:]

    loss = cb.predict_loss(TWO, LOANS, seed=1)
    assert loss.quantile(0.999) == pytest.approx(np.quantile(total, 0.999), rel=0.03)
    assert loss.expected_shortfall(0.99) == pytest.approx(total[tail].mean(), rel=0.015)
    by_loan = loss.contributions(0.99, by="loan")
    assert by_loan.values == pytest.approx(
        defaults[tail].mean(axis=0) * amounts, rel=0.05, abs=4e-4
    )
    assert by_loan.sum() == pytest.approx(loss.expected_shortfall(0.99))
    by_bucket = by_loan.groupby(LOANS["bucket"]).sum()
    assert by_bucket.values == pytest.approx(loss.contributions(0.99).values)


def test_the_reported_error_matches_the_spread_over_seeds(monkeypatch):
    monkeypatch.setattr("creditbayes.risk.tail.simulation._MOST_PATHS", 2**14)
    losses = [cb.predict_loss(TWO, LOANS, seed=seed) for seed in range(40)]
    spread = np.std([loss.quantile() for loss in losses], ddof=1)
    assert 0.7 < np.mean([loss.mcse() for loss in losses]) / spread < 1.4


def test_one_loan_with_a_beta_lgd_has_its_moments():
    fit = cb.fix(cb.SingleFactor(), rho=0.3, pd=0.2)
    loss = cb.predict_loss(fit, pd.DataFrame({"exposure": [5.0]}), cb.BetaLGD(0.4), seed=1)
    assert loss.mean() == pytest.approx(0.2 * 0.4, rel=0.02)
    assert loss.quantile(0.99) == pytest.approx(stats.beta.ppf(0.95, 1.2, 1.8), rel=0.02)


def test_capital_meets_basel_when_the_assumptions_do():
    fit = cb.fix(cb.SingleFactor(), rho=0.15, pd=0.01)
    row = cb.capital(fit, "residential_mortgage", lgd=0.25, seed=1).loc["total"]
    assert row["basel_k"] == pytest.approx(0.3133 / 12.5, rel=1e-3)  # Basel's own illustration.
    assert row["capital"] == pytest.approx(row["basel_k"], rel=1e-3)
    assert row[list(STEPS)].abs().max() < 3e-5


@pytest.mark.lengthy
def test_each_step_of_the_walk_isolates_its_cause():
    fit = cb.fix(cb.AR1Factor(), rho=0.3, pd={"A": 0.005, "B": 0.05}, theta=0.5, factor=-2)
    loans = LOANS.assign(maturity=4.0)
    table = cb.capital(fit, "corporate", loans, lgd=cb.BetaLGD(0.45), framework="basel2", seed=1)
    row, pds = table.loc["B"], np.array([0.005, 0.05])

    def k(**rules):
        return cb.formulas.irb_capital(0.05, 0.45, "corporate", **rules)

    reached = row["basel_k"] + row[list(STEPS)].cumsum()
    assert row["basel_k"] == pytest.approx(k(maturity=4, framework="basel2"))
    assert reached["maturity_and_scaling"] == pytest.approx(k(maturity=1))
    unexpected = 0.45 * (cb.formulas.vasicek_quantile(0.999, 0.05, 0.3) - 0.05)
    assert row["parameter_uncertainty"] == pytest.approx(0, abs=1e-6)
    assert reached["estimated_rho"] == pytest.approx(unexpected, rel=2e-3)
    assert (table.loc["total", ["state_of_cycle", "correlated_lgd", "concentration"]] > 0).all()

    loss = cb.predict_loss(fit, loans, cb.BetaLGD(0.45), seed=1)
    assert table.loc["total", "capital"] == pytest.approx(loss.quantile() - loss.mean())
    buckets = table.iloc[:2]
    assert buckets["capital"] @ buckets["exposure"] == pytest.approx(table.loc["total", "capital"])
    assert buckets["pd"].values == pytest.approx(pds)


def test_quarterly_flows_are_compounded_for_basel():
    quarters = pd.DataFrame({"period": ["2020Q1", "2020Q2"], "default_rate": [0.002, 0.003]})
    fit = cb.fix(cb.SingleFactor(), cb.read(quarters, basis="flow"), rho=0.1, pd=0.0025)
    assert cb.capital(fit, "bank", lgd=0.4, seed=1).loc["total", "pd"] == pytest.approx(
        1 - 0.9975**4
    )
    with pytest.raises(cb.DataError, match="basis="):
        cb.capital(cb.fix(cb.SingleFactor(), quarters, rho=0.1, pd=0.0025), "bank", lgd=0.4)


def test_capital_under_a_model_without_a_long_run():
    history = rates([0.01, 0.012, 0.011, 0.013, 0.014, 0.018])
    fit = cb.fix(cb.DynamicFactor("normal"), history, base_sd=0.1, arch=0, drift=0)
    row = cb.capital(fit, "other_retail", lgd=1, seed=1).loc["total"]
    mean = N.cdf(N.ppf(0.018) / np.sqrt(1.01))
    assert row["capital"] == pytest.approx(N.cdf(N.ppf(0.018) + 0.309023) - mean, rel=2e-3)
    assert row["pd"] == pytest.approx(0.013)
    assert np.isnan(row[["rho", "p_rho_above_basel"]]).all()


def test_capital_needs_an_lgd_and_a_known_class():
    with pytest.raises(cb.DataError, match="needs an LGD"):
        cb.capital(TWO, "corporate", {"A": 1})
    with pytest.raises(cb.DataError, match="corporate"):
        cb.capital(TWO, "corprate", {"A": 1}, lgd=0.4)


@pytest.mark.sampling
def test_capital_from_a_posterior():
    fit = fitted("SingleFactor", "simulated_grades")
    row = cb.capital(fit, "corporate", lgd=0.45, seed=1).iloc[-2]
    pds = fit.posterior["pd"].values[..., -1]
    assert row["margin_of_conservatism"] == pytest.approx(np.quantile(pds, 0.95) / np.median(pds))
    assert row["p_rho_above_basel"] == np.mean(fit.posterior["rho"].values > row["basel_rho"])
    assert row["parameter_uncertainty"] > 0
