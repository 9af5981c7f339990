"""What does not follow from a graph is refused, with the reason, and before any sampling."""

import numpy as np
import own_graphs as own
import pymc as pm
import pytensor.tensor as pt
import pytest
from support import counts, rates

import creditbayes as cb

DATA = counts([[1, 20], [4, 35], [1, 18], [0, 9], [9, 70], [2, 25]], 600)
RATES = rates([0.01, 0.03, 0.02, 0.015, 0.04, 0.02], x=[1, 3, 2, 2, 5, 1])
GIVEN = {"rho": 0.12, "level": -2.2, "spread": [-0.5, 0.5]}


def changed(**parts):
    methods = {name: staticmethod(part) for name, part in parts.items()}
    return type("Changed", (own.ByHand,), methods)()


def of_rates(declare, **options):
    def build(self, data):
        with pm.Model(coords=self.coords(data)) as model:
            declare(data, data["default_rate"].values, pm.Normal("level", -4))
        return model

    return type("OfRates", (cb.Model,), {"build": build})(**options)


def centred(data):
    shocks = pm.Normal("z", dims="period")
    return shocks - shocks.mean()


def smoothed(data):
    factor = pm.Normal("factor", dims="period")
    pm.Potential("smooth", -pt.sum(pt.diff(factor) ** 2))
    return factor


def joint(data):
    count = data.sizes["period"]
    return pm.MvNormal("factor", np.zeros(count), np.eye(count) + 1)


def summed(data):
    walk = lambda scale, size: pm.Normal.dist(0, scale, size=size).cumsum()  # noqa: E731
    return pm.CustomDist("factor", 0.5, dist=walk, dims="period")


def poisson(data, pd):
    pm.Poisson("defaults", data["obligors"].values * pd, observed=data["defaults"].values)


NO_FORECAST = {
    "centred": (changed(factor=centred), "another past"),
    "zero sum": (changed(factor=lambda _: pm.ZeroSumNormal("z", dims="period")), "forget its past"),
    "joint": (changed(factor=joint), "forget its past"),
    "custom": (changed(factor=summed), "forget its past"),
    "potential": (changed(factor=smoothed), "Potential"),
    "flat": (changed(factor=lambda _: pm.Flat("z", dims="period")), "proper distribution"),
    "fixed size": (changed(factor=lambda _: pm.Normal("z", shape=6)), "fails on more periods"),
    "variable each": (
        changed(factor=lambda d: pt.stack([pm.Normal(f"z{t}") for t in d["period"].values])),
        "one variable",
    ),
    "scaled by length": (
        changed(factor=lambda d: pm.Normal("z", 0, 6 / d.sizes["period"], dims="period")),
        "periods that follow",
    ),
    "cohort size": (
        changed(factor=lambda d: pm.Normal("z", np.log(d["obligors"].values[:, 0] / 600))),
        "not yet known",
    ),
    "poisson": (changed(observe=poisson), "conditional_pd"),
}


@pytest.mark.parametrize("case", NO_FORECAST)
def test_a_future_that_does_not_follow_is_refused(case):
    model, reason = NO_FORECAST[case]
    with pytest.raises(cb.DataError, match=f"Changed has no method forecast.*{reason}"):
        cb.backtest(model, DATA)


def test_a_covariate_that_build_standardises_is_refused():
    def declare(data, rates, level):
        x = data["x"].values
        pm.LogitNormal("default_rate", level + (x - x.mean()) / x.std(), 0.3, observed=rates)

    fit = cb.fix(of_rates(declare, covariates=["x"]), RATES, level=-4)
    with pytest.raises(cb.DataError, match=r"another past.*standardises"):
        cb.predict_loss(fit, scenario={"x": [3]})


def test_other_counts_are_forecast_by_their_conditional_pd():
    model = changed(observe=lambda data, pd: poisson(data, pm.Deterministic("conditional_pd", pd)))
    found, usual = (
        cb.predict_loss(cb.fix(m, DATA, **GIVEN), seed=1) for m in (model, own.ByHand())
    )
    assert found.quantile() == pytest.approx(usual.quantile())
    assert any("beyond the binomial is left out" in note for note in found.notes)


def also_observes(data, rates, level):
    cycle = pm.Normal("cycle", dims="period")
    pm.LogitNormal("default_rate", level + cycle, 0.3, observed=rates)
    pm.Normal("x", cycle, observed=data["x"].values)


NO_FIT = {
    "other name": (lambda _, r, m: pm.LogNormal("y", m, observed=r), "observes y"),
    "logs": (lambda _, r, m: pm.Normal("default_rate", m, observed=np.log(r)), "not the data's"),
    "reversed": (
        lambda _, r, m: pm.LogNormal("default_rate", m, observed=r[::-1]),
        "not the data's",
    ),
    "joint": (
        lambda _, r, m: pm.MvNormal("default_rate", m + 0 * r, np.eye(len(r)), observed=r),
        "one joint density",
    ),
    "impossible": (
        lambda _, r, m: pm.Uniform("default_rate", 0, 0.03 * pm.math.sigmoid(m + 99), observed=r),
        "1805 no probability",
    ),
    "other series": (also_observes, "also observes x"),
}


@pytest.mark.parametrize("case", NO_FIT)
def test_a_likelihood_that_does_not_follow_is_refused(case):
    declare, reason = NO_FIT[case]
    with pytest.raises(cb.DataError, match=f"no method log_likelihood.*{reason}"):
        cb.fit(of_rates(declare, covariates=["x"]), RATES)


def test_a_series_must_be_named_as_a_covariate():
    with pytest.raises(cb.DataError, match=r"asks for the series 'x'.*covariates="):
        cb.fit(of_rates(also_observes), RATES)


def test_a_lag_cannot_read_a_placeholder():
    model = of_rates(lambda _, r, m: pm.LogNormal("default_rate", m + r[:-1], observed=r[1:]))
    with pytest.raises(cb.DataError, match="missing values"):
        cb.fit(model, rates([0.01, 0.03, np.nan, 0.015, 0.04]))


def test_a_graph_that_reads_what_it_predicts_is_not_compared():
    model = of_rates(lambda _, r, m: pm.LogNormal("default_rate", m + r.mean(), observed=r))
    fits = {
        "mean": cb.fix(model, RATES, level=-4),
        "ours": cb.fix(cb.SingleFactor(), RATES, pd=0.02, rho=0.1),
    }
    with pytest.raises(cb.DataError, match="very values that it predicts"):
        cb.compare(fits)


def test_priors_and_values_are_those_that_the_graph_allows():
    with pytest.raises(cb.DataError, match="written in its build"):
        own.ByHand(priors={"rho": 0.1})
    with pytest.raises(cb.DataError, match="prior of rho rules out"):
        cb.fix(own.ByHand(), DATA, **GIVEN | {"rho": 12})
    with pytest.raises(cb.DataError, match="Potential"):
        cb.sample_prior(changed(factor=smoothed), DATA)


def test_a_fit_is_not_forecast_with_a_later_version_of_its_class():
    fit = cb.fix(changed(), DATA, **GIVEN)
    changed(factor=lambda _: pm.StudentT("factor", 4, dims="period"))
    with pytest.raises(cb.DataError, match="now builds another graph"):
        cb.predict_loss(fit)


def test_a_fit_without_its_whole_data_is_not_forecast(tmp_path):
    fit = cb.fix(own.ByHand(), DATA, **GIVEN)
    cb.save(fit, tmp_path / "fit.nc", include_data=False)
    with pytest.raises(cb.DataError, match="built on the data"):
        cb.predict_loss(cb.load(tmp_path / "fit.nc"), {"A": 1})
    with pytest.raises(cb.DataError, match="built on the whole"):
        cb.predict_loss(fit.sel(bucket=["A"]))


def test_options_that_a_fit_cannot_hold_are_refused():
    class WithInit(own.ByHand):
        def __init__(self, nu=4):
            super().__init__()
            self.nu = nu

    marked = own.ByHand()
    marked.nu = 3
    for model in (WithInit(), marked):
        with pytest.raises(cb.DataError, match="@dataclass"):
            cb.fit(model, DATA)
