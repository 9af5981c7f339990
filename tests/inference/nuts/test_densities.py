"""Every variant's density and gradient in the sampler's coordinates. Nothing here is sampled."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize
from variants import CASES, PANEL, SERIES, WIDE

import creditbayes as cb
from creditbayes.inference.nuts.coordinates import coordinates
from creditbayes.inference.nuts.density import Density
from creditbayes.inference.nuts.verification import verify
from creditbayes.models.graph.geometry import descriptions
from creditbayes.models.graph.settings import own_settings
from creditbayes.priors.families import FAMILIES

VAST = cb.Prior("TruncatedNormal", mu=5, sigma=1e30, lower=2)
SHAPES = {"nu": 4.0, "mu": -1.0, "sigma": 0.5, "lower": -4.0, "upper": 0.0}
VARIANTS = CASES | {
    "many buckets": (cb.AR1Factor(correlation="bucket"), WIDE),
    "many buckets with a prior on pd": (cb.SingleFactor(priors={"pd": cb.Prior("Uniform")}), WIDE),
    "a fixed spread": (cb.SingleFactor(priors={"spread": [-0.2, 0.2]}), PANEL),
    "fixed PDs": (cb.CycleFactor("gh", priors={"pd": [0.01, 0.02]}), PANEL),
    "frye": (cb.CorrelatedLGD("frye"), SERIES),
    "any t": (cb.DynamicFactor("student_t", priors={"t_df": VAST}), SERIES),
}


def recorded(model, data):
    data = model.prepare(data)
    model = model.anchor(data)
    with own_settings():
        built = model.build(data)
        space = coordinates(built, model.placed(data), descriptions(built))
        return SimpleNamespace(built=built, space=space, density=Density(space, built_in=True))


@pytest.fixture(scope="module", params=VARIANTS)
def variant(request):
    return recorded(*VARIANTS[request.param])


def assert_pymcs(variant):
    density = variant.density
    with own_settings():
        verify(density, variant.built, variant.space)
    point = density.start + np.random.default_rng(1).uniform(-0.5, 0.5, len(density.start))
    steps = 1e-5 * np.eye(len(point))
    slopes = (density.at(point + steps)[0] - density.at(point - steps)[0]) / 2e-5
    np.testing.assert_allclose(density.at(point[None])[1][0], slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.lengthy
def test_the_density_is_pymcs_and_the_gradient_is_its_slope(variant):
    assert_pymcs(variant)


@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"ZeroSumNormal"}))
def test_so_it_is_under_every_family_of_priors(family):
    prior = cb.Prior(family, **{k: SHAPES.get(k, 2.0) for k in FAMILIES[family].parameters})
    assert_pymcs(recorded(cb.DynamicFactor("normal", priors={"drift": prior}), SERIES))


@pytest.mark.lengthy
def test_no_remote_point_is_more_probable_than_the_mode(variant):
    """Rounding could make one so, and a chain that strayed there would stay."""
    density = variant.density
    size = len(density.start)

    def loss(point):
        logp, gradient = density.at(point[None])
        return min(-logp[0], 1e10), -gradient[0]

    mode = minimize(loss, density.start, jac=True, method="L-BFGS-B", options={"maxiter": 100})
    rng = np.random.default_rng(2)
    moved = rng.random((3000, size)) < rng.choice([1 / size, 3 / size, 1], (3000, 1))
    points = mode.x + moved * rng.normal(size=moved.shape) * 10 ** rng.uniform(1, 3, moved.shape)
    assert density.at(points)[0].max() < 5 - mode.fun
