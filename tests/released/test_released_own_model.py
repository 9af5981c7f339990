"""A user's own model, written for release 0.1.0, keeps working."""

from dataclasses import dataclass

import pymc as pm
import pytest
from scipy import stats
from support import rates

import creditbayes as cb


@dataclass(frozen=True, kw_only=True, repr=False)
class ProbitRates(cb.Model):
    """The least that a model must write, with one option."""

    sd: float = 0.2

    def parameters(self):
        return {"centre": cb.Parameter(cb.Prior("Normal", mu=-2, sigma=1))}

    def prepare(self, data):
        return cb.read(data)[["default_rate"]]

    def build(self, data):
        data = self.prepare(data)
        with pm.Model(coords=self.coords(data)) as model:
            seen = pm.Data("probit", stats.norm.ppf(data["default_rate"].values), dims="period")
            centre = self.declare(data)["centre"]
            pm.Normal("default_rate", centre, self.sd, observed=seen, dims="period")
        return model

    def log_likelihood(self, draws, data):
        probit = stats.norm.ppf(data["default_rate"].values)
        density = stats.norm.logpdf(probit, draws["centre"][:, None], self.sd)
        return density - stats.norm.logpdf(probit)

    def forecast(self, draws, data, shocks, scenario):
        return cb.Paths(stats.norm.cdf(draws["centre"][:, None, None, None] - self.sd * shocks))

    def simulate(self, draws, data, rng):
        shocks = rng.standard_normal((len(draws["centre"]), data.sizes["period"]))
        return {"default_rate": stats.norm.cdf(draws["centre"][:, None] + self.sd * shocks)}


CALLED = set()


class Overriding(ProbitRates):
    """Overrides the methods that have defaults, with their released arguments and no more."""

    name = "overriding"

    @property
    def shock_count(self):
        CALLED.add("shock_count")
        return super().shock_count

    def path_cost(self, horizon):
        CALLED.add("path_cost")
        return super().path_cost(horizon)

    def scored(self, data):
        CALLED.add("scored")
        return super().scored(data)

    def coords(self, data):
        CALLED.add("coords")
        return super().coords(data)

    def measure(self, data):
        CALLED.add("measure")
        return super().measure(data)

    def essentials(self):
        CALLED.add("essentials")
        return super().essentials()

    def derive(self, draws, data):
        CALLED.add("derive")
        return super().derive(draws, data)

    def states(self, draws, data, rng):
        CALLED.add("states")
        return super().states(draws, data, rng)

    def point_estimate(self, draws, data):
        CALLED.add("point_estimate")
        return super().point_estimate(draws, data)

    def through_the_cycle(self, draws):
        CALLED.add("through_the_cycle")
        return super().through_the_cycle(draws)

    def residuals(self, draws, data):
        CALLED.add("residuals")
        return super().residuals(draws, data)

    def other_priors(self, draws, data):
        CALLED.add("other_priors")
        return super().other_priors(draws, data)

    def cautions(self, draws, data):
        CALLED.add("cautions")
        return [*super().cautions(draws, data), "A caution in plain text."]


def own_history():
    return rates([0.012, 0.018, 0.015, 0.031, 0.022, 0.014])


def test_a_model_need_write_no_more_than_it_did():
    released = {"parameters", "prepare", "build", "log_likelihood", "forecast", "simulate"}
    assert cb.Model.__abstractmethods__ <= released


def test_a_models_attributes_keep_their_defaults():
    model = ProbitRates()
    assert model.name == "ProbitRates"
    assert model.priors == {}
    assert model.covariates == ()
    assert model.anchors == {}
    assert model.scenario_names == ()
    assert model.state_parameters == {}
    assert model.watched == ()
    assert model.has_lgd is False
    assert model.shock_count == 1
    assert model.unknowns == model.parameters()


def test_a_model_builds_with_the_helpers_that_it_inherits():
    model = ProbitRates()
    assert [variable.name for variable in model.build(own_history()).free_RVs] == ["centre"]
    assert list(model.placed(own_history())) == ["centre"]
    assert model.anchor(own_history()) == model


def test_a_model_of_ones_own_is_saved_loaded_and_forecast(tmp_path):
    cb.save(cb.fix(ProbitRates(sd=0.3), own_history(), centre=-2), tmp_path / "own.nc")
    found = cb.predict_loss(cb.load(tmp_path / "own.nc"), seed=1).quantile(0.999)
    assert found == pytest.approx(stats.norm.cdf(-2 + 0.3 * stats.norm.ppf(0.999)), rel=0.005)


def test_a_models_overrides_are_still_called():
    CALLED.clear()
    fit = cb.fix(Overriding(), own_history(), centre=-2)
    result = cb.analyse(fit, lgd=0.45, asset_class="corporate", seed=1)
    assert "A caution in plain text." in result.losses["overriding"].notes
    assert "A caution in plain text." in result.diagnoses["overriding"].messages
    only_with_draws = {"derive", "other_priors"}
    overridden = {name for name in vars(Overriding) if not name.startswith("_")} - {"name"}
    assert not overridden - only_with_draws - CALLED


@pytest.mark.sampling
def test_a_models_overrides_are_still_called_on_its_draws():
    CALLED.clear()
    cb.analyse(own_history(), [Overriding()], seed=1)
    assert {"derive", "other_priors"} <= CALLED
