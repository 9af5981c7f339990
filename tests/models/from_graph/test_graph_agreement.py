"""Hand-written methods are held to the graph: a subclass's, a user's own, and the built-in ones."""

import warnings

import numpy as np
import own_graphs as own
import pymc as pm
import pytest
from scipy import stats
from support import counts, rates

import creditbayes as cb
from creditbayes.inference.result import unpack
from creditbayes.models.draws import few
from creditbayes.models.from_graph.agreement import disagreement
from creditbayes.models.from_graph.likelihood import integrated
from creditbayes.models.from_graph.source import source_of

pytestmark = pytest.mark.filterwarnings("error::creditbayes.ReliabilityWarning")

TABLE = [[1, 20], [4, 35], [1, 18], [0, 9], [9, 70], [2, 25], [3, 31], [1, 12], [2, 28], [5, 41]]
DATA = counts(TABLE, 600)
PRIORS = {"rho": cb.Prior("Beta", alpha=2, beta=10)}
VALUES = [0.012, 0.018, 0.015, 0.031, 0.022, 0.014, 0.02, 0.026]


def rewritten(base, factor):
    """A subclass of a built-in model that changes only `build`."""

    def build(self, data):
        data = self.prepare(data)
        with pm.Model(coords=self.coords(data)) as model:
            p = self.declare(data)
            threshold = p["level"] + p["spread"]
            pm.Deterministic("pd", pm.math.invprobit(threshold), dims="bucket")
            probit = (threshold - p["rho"] ** 0.5 * factor(p)[:, None]) / (1 - p["rho"]) ** 0.5
            own.ByHand().observe(data, pm.math.invprobit(probit))
        return model

    return type("Rewritten", (base,), {"build": build})(priors=PRIORS)


def student(_):
    return pm.StudentT("factor", nu=4, sigma=0.5**0.5, dims="period")


def student_loss(fit):
    """The mean over the draws of the chance that the last bucket's rate exceeds a level."""
    rho, level = (fit.posterior[name].values.ravel() for name in ("rho", "level"))
    threshold = level + fit.posterior["spread"].values[..., -1].ravel()
    found = cb.predict_loss(fit, {"B": 1}, lgd=1, seed=1).quantile()
    factor = (threshold - np.sqrt(1 - rho) * stats.norm.ppf(found)) / np.sqrt(rho)
    return stats.t.cdf(factor, 4, scale=0.5**0.5).mean()


@pytest.mark.sampling
def test_inherited_methods_give_way_to_a_changed_graph(tmp_path):
    fit = cb.fit(rewritten(cb.SingleFactor, student), DATA, seed=1)
    assert student_loss(fit) == pytest.approx(0.001, rel=0.05)
    draws = unpack(fit).draws
    expected = own.StudentFactor().log_likelihood(draws, DATA)
    np.testing.assert_allclose(
        fit.log_likelihood["defaults"].values.reshape(-1, 10), expected, atol=0.01
    )

    del fit.attrs["graph"]  # As an earlier release saved it.
    fit.log_likelihood["defaults"] *= 2
    cb.save(fit, tmp_path / "fit.nc")
    loaded = cb.load(tmp_path / "fit.nc")
    assert student_loss(loaded) == pytest.approx(0.001, rel=0.05)
    np.testing.assert_allclose(unpack(loaded).terms().values.reshape(-1, 10), expected, atol=0.01)


def from_shocks(p):
    shocks = pm.Normal("shock", dims="period")
    path = [shocks[0]]
    for t in range(1, len(pm.modelcontext(None).coords["period"])):
        path.append(p["theta"] * path[-1] + (1 - p["theta"] ** 2) ** 0.5 * shocks[t])
    return pm.Deterministic("factor", pm.math.stack(path), dims="period")


class WithBelief(cb.AR1Factor):
    def build(self, data):
        with super().build(data) as model:
            pm.Potential("belief", pm.logp(pm.Beta.dist(2, 20), model["rho"]))
        return model


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "data"),
    [
        (lambda: rewritten(cb.SingleFactor, lambda _: -pm.Normal("z", dims="period")), DATA),
        (lambda: rewritten(cb.AR1Factor, from_shocks), DATA),
        (WithBelief, DATA),
        (WithBelief, rates(VALUES)),
    ],
)
def test_inherited_methods_stay_where_the_model_is_the_same(model, data):
    model = model()
    assert type(unpack(cb.fit(model, data, 200, seed=1)).model) is type(model)


def test_a_view_of_one_past_year_keeps_the_inherited_forecast():
    class WithView(cb.SingleFactor):
        def build(self, data):
            with super().build(data) as model:
                pm.Potential("view", -((model["factor"][4] + 2) ** 2))
            return model

    with pytest.warns(cb.ReliabilityWarning, match="could not be checked"):
        fit = cb.fix(WithView(), DATA, pd=0.02, rho=0.1)
    expected = cb.formulas.vasicek_quantile(0.999, 0.02, 0.1)
    assert cb.predict_loss(fit, lgd=1, seed=1).quantile() == pytest.approx(expected, rel=0.005)


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_ones_own_inherited_forecast_is_never_dropped_in_silence():
    class Overlay(cb.SingleFactor):
        def forecast(self, *arguments):
            return cb.Paths(np.minimum(1.5 * super().forecast(*arguments).default_rate, 1))

    same = rewritten(Overlay, lambda _: pm.Normal("z", dims="period"))
    with pytest.warns(cb.ReliabilityWarning, match="The figures use the method"):
        assert type(unpack(cb.fit(same, DATA, 200, seed=1)).model) is type(same)
    with pytest.warns(cb.ReliabilityWarning, match="forecast of its base class is not used"):
        cb.fit(rewritten(Overlay, student), DATA, 200, seed=1)


def test_a_changed_graph_with_no_future_is_refused():
    def joint(_):
        count = len(pm.modelcontext(None).coords["period"])
        return pm.MvNormal("factor", np.zeros(count), np.eye(count) / 2 + 1 / 2, dims="period")

    with pytest.raises(cb.DataError, match="forget its past"):
        cb.backtest(rewritten(cb.SingleFactor, joint), DATA)


def test_a_changed_graph_that_cannot_be_read_gets_a_warning():
    class OnProbits(cb.SingleFactor):
        def build(self, data):
            with pm.Model(coords=self.coords(data)) as model:
                probits = stats.norm.ppf(data["default_rate"].values)
                p = self.declare(data)
                pm.StudentT("default_rate", 4, mu=p["level"], sigma=p["rho"], observed=probits)
            return model

    with pytest.warns(cb.ReliabilityWarning, match="could not be checked"):
        fit = cb.fix(OnProbits(), rates(VALUES), pd=0.02, rho=0.1)
    assert any("could not be checked" in note for note in cb.predict_loss(fit, seed=1).notes)
    with pytest.warns(cb.ReliabilityWarning, match="could not be checked"):
        cb.predict_loss(cb.fix(OnProbits(), pd=0.02, rho=0.1), seed=1)


class AllByHand(cb.Model):
    """All three methods by hand. The one that `SLIP` names takes the variance for the scale."""

    SLIP = None
    POWER = 2

    def build(self, data):
        with pm.Model() as model:
            centre, sd = pm.Normal("centre", -4), pm.HalfNormal("sd")
            pm.LogNormal("default_rate", centre, sd, observed=data["default_rate"].values)
        return model

    def law(self, draws, method, axes):
        sd = draws["sd"] ** (self.POWER if method == self.SLIP else 1)
        sd, centre = (x.reshape(-1, *[1] * axes) for x in (sd, draws["centre"]))
        return stats.lognorm(sd, scale=np.exp(centre))

    def log_likelihood(self, draws, data):
        return self.law(draws, "log_likelihood", 1).logpdf(data["default_rate"].values)

    def forecast(self, draws, data, shocks, scenario):
        return cb.Paths(self.law(draws, "forecast", 3).isf(stats.norm.cdf(shocks)))

    def simulate(self, draws, data, rng):
        shape = len(draws["sd"]), data.sizes["period"]
        return {"default_rate": self.law(draws, "simulate", 1).rvs(shape, random_state=rng)}


@pytest.mark.sampling
@pytest.mark.parametrize("slip", [None, "log_likelihood", "forecast", "simulate"])
def test_a_slip_in_ones_own_method_gets_a_warning(slip, monkeypatch):
    monkeypatch.setattr(AllByHand, "SLIP", slip)
    with warnings.catch_warnings(record=True, action="always") as said:
        cb.fit(AllByHand(), rates(VALUES), seed=1)
    found = [str(each.message).split()[2] for each in said if "disagrees" in str(each.message)]
    assert found == ([slip] if slip else [])


@pytest.mark.sampling
def test_a_small_slip_in_a_forecast_of_one_shock_is_seen(monkeypatch):
    monkeypatch.setattr(AllByHand, "SLIP", "forecast")
    monkeypatch.setattr(AllByHand, "POWER", 1.03)
    with pytest.warns(cb.ReliabilityWarning, match="forecast of AllByHand disagrees"):
        cb.fit(AllByHand(), rates(VALUES), seed=1)


class ReadsItsFactor(own.ByHand):
    def log_likelihood(self, draws, data):
        rho = draws["rho"][:, None, None]
        threshold = (draws["level"][:, None] + draws["spread"])[:, None]
        pd = stats.norm.cdf((threshold - rho**0.5 * draws["factor"][..., None]) / (1 - rho) ** 0.5)
        return stats.binom.logpmf(data["defaults"].values, data["obligors"].values, pd).sum(axis=2)


@pytest.mark.slow
def test_a_likelihood_that_reads_a_latent_variable_is_refitted():
    models = {"given": ReadsItsFactor(), "ours": cb.SingleFactor(priors=PRIORS)}
    table = cb.compare({name: cb.fit(model, DATA, 3000, seed=1) for name, model in models.items()})
    assert table.loc["given", "refits"] > 0
    assert np.ptp(table["elpd"]) < 0.6


# The built-in models.

RNG = np.random.default_rng(1)
WITH_X = DATA.assign(x=("period", RNG.normal(size=10)))
BUILT_IN = {
    "single": (cb.SingleFactor(), DATA),
    "by bucket": (cb.SingleFactor(correlation="bucket"), DATA),
    "covariate": (cb.SingleFactor(covariates=["x"]), WITH_X),
    "ar1": (cb.AR1Factor(), DATA),
    "cycle": (cb.CycleFactor(), DATA),
    "heavy tails": (cb.CycleFactor(innovations="student_t"), DATA),
    "macro": (cb.MacroFactor([cb.Driver("x", "growth", "up")]), WITH_X),
    "sectors": (cb.SectorFactor(), DATA),
    "lgd": (cb.CorrelatedLGD(), DATA.assign(lgd=("period", RNG.uniform(0.3, 0.5, 10)))),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_models_methods_are_its_graphs(name):
    """On rates their graphs have one joint density, which `test_graphs.py` checks."""
    fit = unpack(cb.fit(*BUILT_IN[name], 200, seed=1))
    source = source_of(fit.model, fit.data)
    reading = source.reading
    draw = few(fit.draws, 1)
    total, error = integrated(reading, draw, slice(None), reading.is_scored)
    assert error < 0.1
    assert fit.model.log_likelihood(draw, fit.data).sum() == pytest.approx(total.item(), abs=0.3)
    assert source.can("simulate") == (name != "lgd")  # Its LGD's density reads the defaults.
    assert name == "lgd" or disagreement(source, "simulate", draw) is None
    if fit.model.covariates:
        return

    # The cycle is one joint variable, so its forecast is set against the end of whole histories.
    count = 40_000
    given = reading.point(draw, reading.parameters)
    states = reading.equations.drawn(reading.states, given, count, np.random.default_rng(1))
    probit = reading.equations.distribution["defaults"].owner.inputs[-1]
    theirs = reading.equations.at(given | states).whole(probit)[-2:].reshape(4, count)
    shocks = np.random.default_rng(2).normal(size=(1, count, 2, fit.model.shock_count))
    paths = fit.model.forecast(fit.model.through_the_cycle(draw), fit.data, shocks, {})
    ours = stats.norm.ppf(paths.default_rate).reshape(count, 4).T
    np.testing.assert_allclose(np.corrcoef(ours), np.corrcoef(theirs), atol=0.04)
    assert stats.ks_2samp(ours, theirs, axis=1).statistic.max() < 0.03
