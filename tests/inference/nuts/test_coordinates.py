"""The sampler's coordinates change its speed and never the posterior."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import counts
from variants import WIDE

import creditbayes as cb
from creditbayes.inference.nuts.coordinates import coordinates
from creditbayes.inference.nuts.density import Density
from creditbayes.inference.nuts.sampler import sample
from creditbayes.models.graph.geometry import Tabulated, descriptions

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
