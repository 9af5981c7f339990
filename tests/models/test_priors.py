import pickle

import numpy as np
import preliz as pz
import pymc as pm
import pytest
from scipy import stats
from support import counts

import creditbayes as cb
from creditbayes.models.graph.declare import declare
from creditbayes.models.specification import from_json, to_json
from creditbayes.priors.families import zero_sum_basis

PRIORS = [
    cb.Prior("Normal", mu=1, sigma=2),
    cb.Prior("StudentT", nu=4, mu=1, sigma=2),
    cb.Prior("TruncatedNormal", mu=0.1, sigma=0.2, lower=0, upper=1),
    cb.Prior("TruncatedNormal", mu=0.1, sigma=0.2, lower=0),
    cb.Prior("HalfNormal", sigma=2),
    cb.Prior("LogNormal", mu=-1, sigma=0.5),
    cb.Prior("LogitNormal", mu=-2, sigma=0.7),
    cb.Prior("HalfCauchy", beta=0.3),
    cb.Prior("Exponential", lam=3),
    cb.Prior("Gamma", alpha=2, beta=5),
    cb.Prior("InverseGamma", alpha=3, beta=2),
    cb.Prior("Beta", alpha=2, beta=10),
    cb.Prior("ScaledBeta", alpha=2, beta=3, lower=-1, upper=4),
    cb.Prior("Uniform", lower=0.1, upper=0.4),
]


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_a_prior_means_the_same_to_pymc_and_to_scipy(prior):
    placed = cb.Parameter(prior).on("x", {})
    value = placed.quantile(np.array([0.3]))
    with pm.Model():
        logp = pm.logp(declare("x", placed), value[0]).eval(mode="FAST_COMPILE")
    assert logp == pytest.approx(placed.log_prior(value)[0])

    free = placed.unconstrain(value)
    back, log_jacobian = placed.constrain(free)
    slope = (placed.constrain(free + 1e-6)[0] - placed.constrain(free - 1e-6)[0]) / 2e-6
    assert back == pytest.approx(value)
    assert log_jacobian == pytest.approx(np.log(np.abs(slope)), abs=1e-6)


def test_the_zero_sum_basis_is_the_one_that_pymc_samples_in():
    free = np.array([0.3, -1.0, 2.0])
    values = pm.distributions.transforms.ZeroSumTransform([-1]).backward(pm.math.constant(free))
    np.testing.assert_allclose(zero_sum_basis(4) @ free, values.eval(mode="FAST_COMPILE"))


def test_a_prior_from_an_interval_has_its_mass():
    beta = cb.Prior.between("Beta", 0.03, 0.24, mass=0.9).parameters
    mass = np.diff(stats.beta.cdf([0.03, 0.24], beta["alpha"], beta["beta"]))
    assert mass == pytest.approx(0.9, abs=0.005)
    normal = cb.Prior.between("Normal", -3, -1, mass=0.95).parameters
    assert normal == pytest.approx({"mu": -2, "sigma": 1 / 1.96}, abs=0.005)
    with pytest.raises(cb.DataError, match="fractions"):
        cb.Prior.between("Beta", 3, 24)


@pytest.mark.parametrize(
    "distribution",
    [
        pz.Beta(mu=0.1, sigma=0.05),
        pz.BetaScaled(2, 3, 0.1, 0.4),
        pz.LogitNormal(-2, 0.7),
        pz.TruncatedNormal(0.1, 0.2, 0, 1),
        pz.Gamma(mu=2, sigma=1),
        pz.Normal(mu=1, tau=4),
        pz.HalfCauchy(0.3),
        pz.Exponential(scale=3),
    ],
    ids=lambda d: type(d).__name__,
)
def test_a_preliz_distribution_is_a_prior_with_the_same_density(distribution):
    model = cb.SingleFactor(priors={"level": distribution})
    found = model.placed(counts([1, 2]))["level"].log_prior(np.array([0.2, 0.3]))
    np.testing.assert_allclose(found, distribution.logpdf(np.array([0.2, 0.3])), rtol=1e-6)
    assert from_json(to_json(model)) == model


def test_a_beta_from_its_moments():
    beta = cb.Prior("Beta", mu=0.1, sigma=0.05).parameters
    assert stats.beta.stats(beta["alpha"], beta["beta"]) == pytest.approx((0.1, 0.0025))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cb.Prior("Betta", alpha=1, beta=1), "Did you mean 'Beta'"),
        (lambda: cb.Prior("Beta", alpha=1), "takes alpha, beta"),
        (lambda: cb.Prior("Beta", alpha=-1, beta=1), "not a distribution"),
        (lambda: cb.SingleFactor(priors={"rh": 0.1}), "Did you mean 'rho'"),
        (lambda: cb.SingleFactor(priors={"theta": 0.1}), "Unknown SingleFactor parameter"),
        (lambda: cb.SingleFactor(priors={"rho": 12}), "as a fraction"),
        (lambda: cb.SingleFactor(priors={"rho": "0.1"}), "Prior or a number"),
        (lambda: cb.SingleFactor(priors={"rho": cb.Prior("Normal")}), "cannot take"),
        (lambda: cb.SingleFactor(priors={"pd": 0.1, "level": 0}), "replaces level"),
        (lambda: cb.DynamicFactor("cauchy"), "student_t"),
        (lambda: cb.DynamicFactor(covariates=["Y"]), "cannot be a covariate"),
        (lambda: cb.CorrelatedLGD(covariates=["lgd"]), "cannot be a covariate"),
        (lambda: cb.LossFeedback(feedback="no"), "True or False"),
        (lambda: cb.SingleFactor(priors=None), "must map"),
        (lambda: cb.SingleFactor(priors={"rho": pz.Beta()}), "no parameters yet"),
        (lambda: cb.SingleFactor(priors={"rho": pz.Kumaraswamy(1, 2)}), "cannot be a prior"),
        (lambda: cb.Prior("Beta", alpha=[1, 2], beta=[1, 2, 3]), "differ in length"),
        (lambda: cb.SingleFactor(priors={"pd": [0.1] * 3}).build(counts([[1, 2]] * 2)), "needs 2"),
        (
            lambda: cb.SingleFactor(priors={"pd": {"Z": 0.1}}).build(counts([1, 2])),
            "no value for 'A'",
        ),
    ],
)
def test_bad_specifications_are_refused(make, message):
    with pytest.raises(cb.DataError, match=message):
        make()


def test_a_model_prints_every_prior_and_survives_json_and_pickle():
    by_bucket = {"A": cb.Prior("Beta", alpha=1, beta=99), "B": cb.Prior("Beta", alpha=2, beta=9)}
    model = cb.AR1Factor(priors={"theta": 0.5, "pd": by_bucket}, covariates=["gdp"])
    for line in ("theta = 0.5", "rho ~ Uniform(lower=0, upper=1)", "Beta(alpha=2", "effect_std ~"):
        assert line in str(model)
    assert from_json(to_json(model)) == model == pickle.loads(pickle.dumps(model))
