"""Fits that release ab60d3b saved open whole, and give the figures that it gave.

These files are never made again. They have few draws, so none of them converged.
"""

import numpy as np
import pytest
from released.surface import saved

import creditbayes as cb
from creditbayes.inference.bank import unpack_bank
from creditbayes.inference.result import unpack

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("name", "mean", "tail"),
    [("macro-factor", 0.008546, 0.011896), ("combined", 0.02211, 0.347072)],
)
def test_the_loss_is_the_same_and_the_fit_can_be_saved_again(name, mean, tail, tmp_path):
    fit = cb.load(saved(name))
    loss = cb.predict_loss(fit, seed=1)
    assert [loss.mean(), loss.quantile()] == pytest.approx([mean, tail], rel=0.02)
    for own in unpack_bank(fit).portfolios.values():
        assert set(own.tree.children) >= {"posterior", "sample_stats", "log_prior"}
        again = np.nansum(own.model.log_likelihood(own.draws, own.data), axis=1)
        np.testing.assert_allclose(again, own.terms().sum("period").values.ravel(), atol=0.05)
    cb.save(fit, tmp_path / "again.nc")
    assert cb.load(tmp_path / "again.nc").identical(fit)


@pytest.mark.lengthy
def test_the_macro_fit_keeps_its_drivers_and_its_stressed_loss():
    fit = cb.load(saved("macro-factor"))
    assert [driver.name for driver in unpack(fit).model.drivers] == ["unemployment", "gdp_growth"]
    scenarios = {"severe": "example:fed_2025_severely_adverse"}
    table = cb.stress_test(fit, scenarios, lgd=1, horizon=9, seed=1).table
    assert table["cumulative_loss"].iloc[-1] == pytest.approx(0.16157, rel=0.02)


@pytest.mark.lengthy
def test_the_combined_fit_keeps_its_portfolios_and_its_capital():
    bank = cb.load(saved("combined"))
    assert list(unpack_bank(bank).portfolios) == ["Firms", "Cards"]
    total = cb.capital(bank, "corporate", lgd=0.45, seed=1).loc["total"]
    found = total[["capital", "capital_ttc", "basel_k"]].tolist()
    assert found == pytest.approx([0.146233, 0.222835, 0.077731], rel=0.02)
