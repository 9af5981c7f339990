"""What a model may leave out, and what the other layers may ask of it."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import counts, rates

import creditbayes as cb
from creditbayes.models.graph.geometry import descriptions

VALUES = [0.012, 0.018, 0.015, 0.031, 0.022, 0.014]


class OnlyScores(cb.Model):
    def parameters(self):
        return {"centre": cb.Parameter(cb.Prior("Normal", mu=-4))}

    def prepare(self, data):
        return cb.read(data)[["default_rate"]]

    def build(self, data):
        with pm.Model() as model:
            pm.LogNormal("default_rate", self.declare(data)["centre"], 0.3, observed=VALUES)
        return model

    def log_likelihood(self, draws, data):
        return stats.lognorm.logpdf(data["default_rate"], 0.3, 0, np.exp(draws["centre"][:, None]))


class OtherNames(OnlyScores):
    def forecast(self, draws, data, shocks, scenario):
        return cb.Paths(cb.formulas.conditional_pd(0.02, 0.1, shocks), factor=shocks)

    def long_run_pd(self, draws):
        return np.full((len(draws["centre"]), 1), 0.02)

    def asset_correlation(self, draws):
        return np.full((len(draws["centre"]), 1), 0.1)


@dataclass(frozen=True, kw_only=True, repr=False)
class Plain(cb.AR1Factor):
    def geometry(self, built, data):
        return []


def test_a_model_without_forecast_or_simulate_is_still_compared():
    fits = {str(c): cb.fix(OnlyScores(), rates(VALUES), centre=c) for c in (-4, -3)}
    assert cb.compare(fits).index[0] == "-4"


@pytest.mark.parametrize(
    ("call", "method"),
    [
        (cb.predict_loss, "forecast"),
        (cb.forecast, "forecast"),
        (lambda _: cb.backtest(OnlyScores(), rates(VALUES)), "forecast"),
        (cb.simulate, "simulate"),
        (cb.predictive_checks, "simulate"),
        (lambda _: cb.calibrate(OnlyScores(), rates(VALUES)), "simulate"),
    ],
)
def test_what_needs_a_missing_method_names_it(call, method):
    with pytest.raises(cb.DataError, match=f"OnlyScores has no method {method}"):
        call(cb.fix(OnlyScores(), rates(VALUES), centre=-4))


def test_a_bare_pymc_model_is_shown_how_to_be_wrapped():
    with pytest.raises(cb.DataError, match=r"class MyModel\(cb.Model\):\n    def build"):
        cb.fit(pm.Model(), rates(VALUES))


def test_a_hand_written_model_of_independent_years_has_a_long_run():
    fit = cb.fix(OtherNames(), rates(VALUES), centre=-4)
    total = cb.capital(fit, "corporate", lgd=0.45, seed=1).loc["total"]
    exact = 0.45 * (stats.norm.cdf((stats.norm.ppf(0.02) + 0.1**0.5 * 3.0902) / 0.9**0.5) - 0.02)
    assert total["capital_ttc"] == pytest.approx(exact, rel=0.005)
    assert total["estimated_rho"] < -0.01
    assert total["state_of_cycle"] == pytest.approx(0, abs=2e-4)


def test_a_hand_written_model_with_a_memory_has_no_long_run():
    class Drifting(OtherNames):
        def forecast(self, draws, data, shocks, scenario):
            return cb.Paths(cb.formulas.conditional_pd(0.02, 0.01, shocks.cumsum(axis=2)))

    class FromLatest(OtherNames):
        def forecast(self, draws, data, shocks, scenario):
            return cb.Paths(
                cb.formulas.conditional_pd(data["default_rate"].values[-1], 0.1, shocks)
            )

    for model in (Drifting(), FromLatest()):
        with pytest.raises(cb.DataError, match="no long run"):
            cb.predict_loss(cb.fix(model, rates(VALUES), centre=-4), through_the_cycle=True)


def test_capital_asks_the_model_for_its_pd_and_correlation():
    fit = cb.fix(OtherNames(), rates(VALUES), centre=-4)
    total = cb.capital(fit, "corporate", lgd=cb.BetaLGD(0.45), seed=1).loc["total"]
    assert total["rho"] == pytest.approx(0.1)
    assert total["correlated_lgd"] > 0


@pytest.mark.sampling
def test_a_model_is_still_right_without_its_geometry():
    data = counts([9, 14, 22, 17, 6, 11, 30, 19], 400)
    priors = {"rho": cb.Prior("Beta", alpha=4, beta=40), "theta": cb.Prior("Beta", alpha=4, beta=6)}
    assert not descriptions(Plain(priors=priors).build(data))
    plain = cb.fit(Plain(priors=priors), data, 3000, seed=1).posterior
    shaped = cb.fit(cb.AR1Factor(priors=priors), data, 3000, seed=1).posterior
    for name in ("rho", "theta", "pd"):
        points = [np.quantile(fit[name], [0.25, 0.5, 0.75]) for fit in (plain, shaped)]
        np.testing.assert_allclose(*points, rtol=0.05)
