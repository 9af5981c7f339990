import numpy as np
import pytest
from scipy.special import logsumexp
from support import counts, fitted, grid_scores, rates

import creditbayes as cb
from creditbayes.diagnostics.reweighting import smooth


def fixed(data, rho=0.1):
    return cb.fix(cb.SingleFactor(), data, rho=rho, pd=0.01)


def test_smoothed_weights_follow_the_ratios():
    x = np.random.default_rng(1).normal(size=4000)
    weights, k = smooth(0.5 * x)
    assert np.exp(weights) @ x == pytest.approx(0.5, abs=0.06)
    assert k < 0.5 < 0.7 < smooth(2 * x**2)[1]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (rates([0.003, 0.009, 0.004]), "different scales"),
        (counts([3, 8, 4]), "defaults differs in 2002"),
        (counts([3, 9, 4], 2000), "obligors differs"),
        (counts([3, 9, 4, 5]), "2001 to 2003 and 2001 to 2004"),
        (counts([[3, 1], [9, 1], [4, 1]]), "different buckets"),
    ],
)
def test_fits_of_different_things_are_refused(other, message):
    with pytest.raises(cb.DataError, match=message):
        cb.compare({"a": fixed(counts([3, 9, 4])), "b": fixed(other)})


def test_weights_survive_scores_too_low_for_an_exponential():
    data = rates([0.01, 0.012, 0.6, 0.009])
    table = cb.compare({"worse": fixed(data, 0.001), "better": fixed(data, 0.002)})
    assert table["elpd"].max() < -1000
    assert table.index[0] == "better"
    assert table["weight"].sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.xdist_group("counts")
@pytest.mark.parametrize("criterion", ["loo", "lfo"])
def test_an_outlier_is_refitted_to_its_exact_score(criterion):
    values = np.array([0.01, 0.012, 0.009, 0.011, 0.013, 0.008, 0.01, 0.012, 0.08, 0.011])
    fits = {"fit": cb.fit(cb.SingleFactor(), rates(values), seed=1), "given": fixed(rates(values))}
    density, prior = grid_scores(values)
    expected = 0.0
    for t in range(10) if criterion == "loo" else range(5, 10):
        known = prior + (np.delete(density, t, 0) if criterion == "loo" else density[:t]).sum(
            axis=0
        )
        expected += logsumexp(known + density[t]) - logsumexp(known)
    row = cb.compare(fits, criterion).loc["fit"]
    assert row["refits"] >= 1
    assert row["elpd"] == pytest.approx(expected, abs=0.3)


@pytest.mark.slow
@pytest.mark.xdist_group("counts")
def test_families_meet_on_the_periods_that_all_score():
    fits = {
        name: fitted(name, "us_mortgages")
        for name in ("SingleFactor", "AR1Factor", "DynamicFactor")
    }
    table = cb.compare(fits)
    expected = {"SingleFactor": 495.1, "AR1Factor": 762.6, "DynamicFactor": 780.0}
    assert table["elpd"].to_dict() == pytest.approx(expected, abs=0.6)
    assert "131 periods" in table.attrs["notes"]
    assert table.loc["SingleFactor", "verdict"].startswith("Clearly worse than DynamicFactor")
    means = [cb.predict_loss(fits[name], seed=1).mean() for name in table.index]
    assert cb.predict_loss(fits, seed=1).mean() == pytest.approx(table["weight"] @ means, rel=0.01)
