"""A report simulates a year once, but never passes another loss off as that year's."""

import pytest
from closed_forms import rate_quantile
from support import rates

import creditbayes as cb

DATA = rates([0.01, 0.02, 0.015, 0.03], lgd=[0.4] * 4)
FITS = {
    name: cb.fix(cb.SingleFactor(), DATA, rho=rho, pd=0.02)
    for name, rho in {"a": 0.1, "b": 0.3}.items()
}


@pytest.mark.parametrize(
    "request_",
    [{"lgd": 0.4}, {}, {"lgd": 0.4, "horizon": 2}, {"lgd": 0.4, "scenario": {"factor": [-1]}}],
    ids=["the same year", "the history's LGD", "two years", "a scenario"],
)
def test_each_models_year_is_its_own(request_):
    answer = cb.analyse(FITS, seed=1, **request_).answer
    expected = {
        "a": 0.4 * rate_quantile(0.999, 0.02, 0.1),
        "b": 0.4 * rate_quantile(0.999, 0.02, 0.3),
    }
    assert {answer.model: answer.loss, **answer.other_losses} == pytest.approx(expected, rel=0.001)
