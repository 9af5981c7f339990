"""Each model's posterior on bundled data, against one that shares no code with the package."""

from functools import partial

import by_hand
import numpy as np
import pytest
from support import assert_converged, nig

import creditbayes as cb
from creditbayes.models.base import REGISTRY

GRADES = cb.example("simulated_grades")
US = cb.example("us_mortgages")
YEARS = cb.yearly(US)
CARDS = cb.read("example:us_cards", last=2019)
SEGMENTS = cb.yearly("example:us_segments").isel(bucket=slice(3))
PLAIN = {"innovations": "normal"}
BY_SECTOR = {"rho": cb.Prior("Beta", alpha=0.5, beta=4), "share": cb.Prior("Beta", alpha=2, beta=2)}


def cohort(data):
    """The book's map is tested against simulated borrowers."""
    changes = (
        cb.formulas.CohortBook().extract(data["default_rate"].values, data["lgd"].values).changes
    )
    return by_hand.error_correction(changes.cumsum(axis=0))


CASES = [
    (cb.SingleFactor(), GRADES, by_hand.counts, 6000),
    (cb.AR1Factor(), GRADES, partial(by_hand.counts, persistent=True), 9000),
    (cb.CycleFactor(), YEARS, by_hand.cycle, 20_000),
    (cb.SectorFactor(**PLAIN, priors=BY_SECTOR), SEGMENTS, by_hand.sectors, 40_000),
    (cb.MacroFactor("unemployment", False, **PLAIN), CARDS, by_hand.macro, 10_000),
    (cb.CorrelatedLGD(), YEARS, by_hand.correlated_lgd, 6000),
    (cb.DynamicFactor(**PLAIN), US, by_hand.dynamic, 6000),
    (
        cb.JointFactor(**PLAIN, volatility="constant", priors={"collateral_sd": 0.12}),
        US,
        by_hand.joint,
        60_000,
    ),
    (cb.CohortModel(), US, cohort, 60_000),
    (cb.LossFeedback(), CARDS, by_hand.feedback, 10_000),
]


def test_every_built_in_model_is_a_case():
    built_in = {name for name, cls in REGISTRY.items() if cls.__module__.startswith("creditbayes.")}
    assert built_in == {model.name for model, *_ in CASES}


def test_the_references_shocks_are_scipys():
    x = np.linspace(-6, 6, 7)
    np.testing.assert_allclose(by_hand.nig(x, 0.7, -0.4), nig(0.7, -0.4).logpdf(x))


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore:The sectors appear to differ")
@pytest.mark.parametrize(("model", "data", "write", "count"), CASES, ids=[c[0].name for c in CASES])
def test_each_parameter_has_the_references_median_and_interval(model, data, write, count):
    fit = cb.fit(model, data, seed=1)
    assert_converged(fit, ess=400)
    priors, log_likelihood = write(data)
    _, scores, weights = by_hand.posterior(priors, log_likelihood, fit, count)
    assert 1 / np.sum(weights**2) > 500
    levels = [0.1, 0.5, 0.9]
    low, median, high = np.quantile(scores, levels, axis=0, weights=weights, method="inverted_cdf")
    found = np.quantile(
        np.hstack(list(by_hand.normal_scores(priors, fit).values())), levels, axis=0
    )
    np.testing.assert_allclose((found[1] - median) / (high - low), 0, atol=0.08)
    np.testing.assert_allclose(found[2] - found[0], high - low, rtol=0.15)
