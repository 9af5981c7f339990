"""Each PyMC model is generative, and says the same as its log-likelihood on arrays."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import counts, momentum_step, rates

import creditbayes as cb

pytestmark = pytest.mark.filterwarnings("error::FutureWarning")

RNG = np.random.default_rng(1)
SERIES = rates(
    0.015 * np.exp(RNG.normal(0, 0.1, 16).cumsum()),
    lgd=0.3 + RNG.normal(0, 0.02, 16),
    house_price=100 * np.exp(RNG.normal(0.01, 0.02, 16).cumsum()),
    x=RNG.normal(size=16),
    z=RNG.normal(size=16),
)
GAPPY = SERIES.assign(default_rate=SERIES["default_rate"].where(SERIES["period"] != 1805))
PANEL = counts([[1, 20], [4, 35], [np.nan, 18], [2, 25]]).assign(
    lgd=("period", [0.3, 0.5, 0.3, 0.4])
)
SEGMENTS = cb.yearly("example:us_segments").isel(period=slice(5), bucket=slice(3))
OBSERVED = [
    (cb.AR1Factor(covariates=["x", "z"]), GAPPY),
    (cb.CycleFactor(covariates=["x"]), SERIES),
    (cb.MacroFactor([cb.Driver("x", "growth", "up"), "house_price"]), SERIES),
    (cb.DynamicFactor(covariates=["x"]), SERIES),
    (cb.DynamicFactor("student_t"), SERIES),
    (cb.JointFactor(covariates=["x"]), SERIES),
    (cb.JointFactor(innovations="nig", scaled=True), SERIES),
    (cb.CohortModel(), SERIES),
    (cb.LossFeedback(covariates=["x", "z"]), SERIES),
    (cb.LossFeedback(feedback=False), SERIES),
    *((cb.CorrelatedLGD(link, factors=1), SERIES) for link in ("pykhtin", "frye", "tasche")),
]
INTERPRETED = {"mode": "FAST_COMPILE"}


def label(value):
    return getattr(value, "name", "")


@pytest.mark.parametrize(("model", "data"), OBSERVED, ids=label)
def test_the_graph_and_the_arrays_agree(model, data):
    data, rng = model.prepare(data), np.random.default_rng(2)
    model, built = model.anchor(data), model.build(data)
    draws = {
        name: p.quantile(rng.uniform(0.3, 0.7, (1, *(p.free_shape if p.free else ()))))
        for name, p in model.placed(data).items()
    }
    point = {}
    for rv in built.free_RVs:
        value = pm.math.constant(draws[rv.name][0] if rv.name in draws else np.zeros(16))
        transform = built.rvs_to_transforms[rv]
        value = transform.forward(value, *rv.owner.inputs) if transform else value
        point[built.rvs_to_values[rv].name] = value.eval(**INTERPRETED)
    logp = built.compile_logp(built.observed_RVs, on_unused_input="ignore", **INTERPRETED)(point)

    expected = np.nansum(model.log_likelihood(draws | model.derive(draws, data), data))
    if isinstance(model, cb.CohortModel):  # Its graph observes the factors, not the rates.
        expected -= model.observations(data)[1][2:].sum()
    assert logp == pytest.approx(expected, abs=0.01)


@pytest.mark.lengthy
@pytest.mark.parametrize(
    "data", [counts([5] * 3, 10**7), rates([0.01] * 3)], ids=["counts", "rates"]
)
def test_the_prior_predictive_has_the_models_moments(data):
    model = cb.AR1Factor(priors={"rho": 0.2, "theta": 0.6, "pd": 0.05})
    built = model.build(data)
    values = pm.draw(built.observed_RVs[0], 3000, random_seed=1, **INTERPRETED).reshape(3000, 3)
    factor = cb.formulas.implied_factor(0.05, 0.2, values / (1e7 if "obligors" in data else 1))
    expected = [[1, 0.6, 0.36], [0.6, 1, 0.6], [0.36, 0.6, 1]]
    np.testing.assert_allclose(factor.T @ factor / 3000, expected, atol=0.1)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (cb.DynamicFactor(), counts([5, 0, 4, 6, 7, 3]), "exactly 0 in 2002.*SingleFactor"),
        (cb.SingleFactor(), rates([0.01, 0, 0.02]), "exactly 0 in 1802.*obligors="),
        (cb.DynamicFactor(), GAPPY, "no value in 1805.*AR1Factor"),
        (cb.DynamicFactor(), PANEL, "2 buckets"),
        (cb.DynamicFactor(), rates([0.01, 0.02, 0.03]), "at least 6 periods"),
        (cb.DynamicFactor(), rates([0.01] * 9), "never changes"),
        (cb.JointFactor(), SERIES.drop_vars("lgd"), "needs a series named 'lgd'"),
        (cb.LossFeedback(), SERIES.assign(house_price=SERIES["x"]), "not above 0"),
        (cb.SingleFactor(covariates="x"), SERIES.assign(x=GAPPY["default_rate"]), "x has no value"),
        (cb.SingleFactor(covariates=["x", "z"]), SERIES.assign(z=2 * SERIES["x"]), "combination"),
        (cb.SingleFactor(correlation="bucket"), SERIES, "two buckets"),
        (cb.SingleFactor(), SERIES[["x"]], "no default history"),
    ],
)
def test_unsuitable_data_is_refused_with_the_reason(model, data, message):
    with pytest.raises(cb.DataError, match=message):
        model.build(data)


def test_the_sector_graph_steps_through_a_gap():
    values = SEGMENTS["default_rate"].values.copy()
    values[1, 2] = np.nan
    given = {"rho": 0.1, "share": 0.4, "threshold": -2.0, "theta": 0.5, "momentum": 0.3}
    model = cb.SectorFactor(innovations="normal", priors=given)
    built = model.build(SEGMENTS.assign(default_rate=(("period", "bucket"), values)))
    common = np.array([-1.0, -0.5, 0.2, 0.4, 0.1])
    logp = built.compile_logp(built.observed_RVs, **INTERPRETED)
    y = (-2 - np.sqrt(0.9) * stats.norm.ppf(values)) / np.sqrt(0.1)
    own = (y - np.sqrt(0.4) * common[:, None]) / np.sqrt(0.6)
    own[1, 2] = 0.5 * own[0, 2] + np.sqrt(0.75) * 0.7
    steps = [momentum_step(t, own[t - 1], own[t - 2], 0.5, 0.3) for t in range(5)]
    density = np.array([stats.norm.pdf(row, *step) for row, step in zip(own, steps, strict=True)])
    expected = np.nansum(
        np.log(density * 3 / np.sqrt(0.6) / stats.norm.pdf(stats.norm.ppf(values)))
    )
    assert logp({"common_cycle": common, "gap_shock": [0.7]}) == pytest.approx(expected)
