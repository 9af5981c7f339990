"""The sampler's coordinates change its speed and never the posterior."""

import numpy as np
import preliz
import pymc as pm
import pytest
from scipy import special, stats
from support import assert_converged, counts, shared
from variants import WIDE

import creditbayes as cb
from creditbayes.inference.nuts.coordinates import coordinates
from creditbayes.inference.nuts.density import Density
from creditbayes.inference.nuts.sampler import sample
from creditbayes.models.graph.functions import with_kernels
from creditbayes.models.graph.geometry import Tabulated, descriptions
from creditbayes.priors.families import FAMILIES

US = cb.example("us_mortgages").isel(period=slice(30))
SPARSE = counts([[0, 2], [np.nan, 0], [1, 9], [0, 0]], 300)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("model", "data"),
    [
        (cb.AR1Factor(), SPARSE),
        (cb.AR1Factor(), WIDE),
        (cb.AR1Factor(), US),
        (cb.DynamicFactor(), US),
        (cb.JointFactor(), US),
    ],
    ids=["counts", "many buckets", "rates", "dynamic", "joint"],
)
def test_the_samplers_density_is_the_models_times_a_jacobian(model, data):
    data, rng = model.prepare(data), np.random.default_rng(1)
    with with_kernels():
        built = model.build(data)
        space = coordinates(built, model.placed(data), descriptions(built))
    whole = Density(space, built_in=True)
    del space.branches[1:]
    density = Density(space, built_in=True)
    plain = pm.model.transform.conditioning.remove_value_transforms(built)
    logp, differences = plain.compile_logp(mode="FAST_COMPILE"), []
    for point in rng.normal(size=(4, len(density.start))):
        steps = 1e-6 * np.eye(len(point))
        points = np.vstack([point, point + steps, point - steps])
        values, gradient = whole.at(points)
        np.testing.assert_allclose(gradient[0], central(values), atol=1e-4, rtol=1e-5)

        at = density.variables(points, rng)
        own = logp({rv.name: at[rv.name][0] for rv in plain.free_RVs})
        at["spread"] = at.get("spread", points)[:, 1:]  # It sums to zero.
        free = np.hstack([at[rv.name].reshape(len(points), -1) for rv in plain.free_RVs])
        differences.append(density.at(points)[0][0] - own - np.linalg.slogdet(central(free))[1])
    assert np.ptp(differences) < 1e-5


def central(values):
    return np.subtract(*np.split(values[1:], 2)) / 2e-6


@pytest.mark.sampling
@pytest.mark.parametrize("guess", [(-2.6, 3.3), (0, 0)], ids=["two modes", "one"])
def test_a_rough_table_of_the_marginal_gives_the_exact_one(guess):
    means, grid = np.array([-3, 3]) if guess[0] else np.array([-0.5, 0.5]), np.linspace(-8, 8, 161)
    with pm.Model() as model:
        x = pm.NormalMixture("x", [0.2, 0.8], pm.Data("means", means, dims="mode"), 0.4)
    rough = Tabulated(x, grid, np.log(stats.norm.pdf(grid[:, None], guess, 0.6).sum(axis=1)))
    density = Density(coordinates(model, {}, [rough]))
    draws = sample(density, 5000, 4, 1, lambda share: None)[0]["x"]
    points = np.r_[means - 0.4, means, means + 0.4]
    expected = stats.norm.cdf(points[:, None], means, 0.4) @ [0.2, 0.8]
    np.testing.assert_allclose(np.mean(draws < points[:, None], axis=1), expected, atol=0.02)


FRACTIONS = {
    "LogitNormal": cb.Prior("LogitNormal", mu=-2, sigma=0.7),
    "a tight LogitNormal": cb.Prior("LogitNormal", mu=-2, sigma=0.1),
    "Beta": cb.Prior("Beta", alpha=2, beta=10),
    "ScaledBeta": cb.Prior("ScaledBeta", alpha=2, beta=3, lower=0.02, upper=0.6),
    "Uniform": cb.Prior("Uniform", lower=0.03, upper=0.5),
    "TruncatedNormal": cb.Prior("TruncatedNormal", mu=0.2, sigma=0.2, lower=0, upper=1),
}


def test_those_are_all_the_families_that_a_fraction_can_have():
    assert {prior.family for prior in FRACTIONS.values()} == {
        name for name, family in FAMILIES.items() if "upper" in family.parameters
    } | {"Beta", "LogitNormal"}


@pytest.mark.slow
@pytest.mark.parametrize("history", ["counts", "rates"])
@pytest.mark.parametrize("name", ["rho", "theta"])
@pytest.mark.parametrize("family", FRACTIONS)
def test_a_fit_converges_under_every_family_of_priors(family, name, history):
    data = US if history == "rates" else cb.example("simulated_grades")
    assert cb.diagnose(cb.fit(cb.AR1Factor(priors={name: FRACTIONS[family]}), data, seed=1)).ok


@pytest.mark.sampling
def test_a_logit_normal_prior_on_sps_counts_gives_the_reweighted_posterior():
    data = shared("data/sp_defaults_1981_2000.csv")
    fit = cb.fit(cb.AR1Factor(priors={"rho": preliz.LogitNormal(-2, 0.7)}), data, seed=1)
    assert_converged(fit)
    rho = cb.fit(cb.AR1Factor(), data, seed=1).posterior["rho"].values
    weights = stats.norm.pdf(special.logit(rho), -2, 0.7) / (rho * (1 - rho))
    assert fit.posterior["rho"].mean() == pytest.approx(np.average(rho, weights=weights), rel=0.04)
