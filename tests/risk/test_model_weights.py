"""The weights of an average over models, and the warning when they hide a heavy tail."""

import warnings

import numpy as np
import pandas as pd
import pytest
from closed_forms import rate_cdf
from scipy import optimize
from scipy.special import softmax
from support import rates, shared

import creditbayes as cb

HISTORY = rates([0.01, 0.03, 0.015, 0.05, 0.008, 0.02])
FITS = {
    name: cb.fix(cb.SingleFactor(), HISTORY, pd=0.02, rho=rho)
    for name, rho in {"light": 0.08, "heavy": 0.16}.items()
}
OUTPUTS = {
    "loss": lambda fits, **options: cb.predict_loss(fits, lgd=1, seed=1, **options).notes,
    "capital": lambda fits, **options: cb.capital(fits, "bank", lgd=1, seed=1, **options),
}


def codes_of(work):
    with warnings.catch_warnings(record=True, action="always") as caught:
        work()
    return [each.message.code for each in caught]


def test_equal_weights_give_the_quantile_of_the_even_mixture():
    exact = optimize.brentq(
        lambda rate: np.mean(rate_cdf(rate, 0.02, np.array([0.08, 0.16]))) - 0.999, 0.02, 0.9
    )
    loss = cb.predict_loss(FITS, weights="equal", seed=1)
    assert loss.quantile() == pytest.approx(exact, rel=0.01)
    with pytest.raises(cb.DataError, match="Did you mean 'equal'"):
        cb.predict_loss(FITS, weights="equals")


def test_the_ecl_takes_equal_model_weights():
    fits = {pd_: cb.fix(cb.SingleFactor(), pd=pd_, rho=0.1) for pd_ in (0.01, 0.03)}
    loans = pd.DataFrame({"exposure": [100], "maturity": 1})
    table = cb.expected_credit_loss(fits, loans, 1, model_weights="equal", discount=False, seed=1)
    assert table.attrs["total"] == pytest.approx(2, rel=0.01)


def test_each_method_changes_the_weights_and_nothing_else():
    usual = cb.compare(FITS)
    tables = {name: cb.compare(FITS, method=name) for name in ("pseudo-BMA", "bb-pseudo-bma")}
    assert usual.attrs["method"] == "stacking"
    np.testing.assert_allclose(tables["pseudo-BMA"]["weight"], softmax(usual["elpd"]))
    for table in tables.values():
        pd.testing.assert_frame_equal(table.drop(columns="weight"), usual.drop(columns="weight"))
        assert table["weight"].min() > 0.1
    assert "from BB-pseudo-BMA" in " ".join(OUTPUTS["loss"](FITS, weights=tables["bb-pseudo-bma"]))
    with pytest.raises(cb.DataError, match="Choose from: stacking"):
        cb.compare(FITS, method="best")


@pytest.mark.parametrize("output", OUTPUTS.values(), ids=OUTPUTS)
def test_a_tied_model_with_a_higher_var_and_no_weight_is_named(output):
    table = cb.compare(FITS)
    assert table.loc["heavy", "weight"] < 0.01
    assert set(codes_of(lambda: output(FITS))) == {"tied-model"}
    quiet = {
        "by choice": {"light": 1, "heavy": 0},
        "equal": "equal",
        "it has the lower VaR": table.assign(weight=1 - table["weight"]),
        "it is clearly worse": table.assign(elpd_diff=[0, -20]),
    }
    for why, weights in quiet.items():
        assert not codes_of(lambda w=weights: output(FITS, weights=w)), why


def test_capital_names_a_tied_model_whose_var_is_higher_only_through_the_cycle():
    calm = rates([0.03, 0.02, 0.015, 0.01, 0.008, 0.005])
    fits = {
        "static": cb.fix(cb.SingleFactor(), calm, pd=0.02, rho=0.05),
        "slow": cb.fix(cb.AR1Factor(), calm, pd=0.02, rho=0.15, theta=0.9),
    }
    table = pd.DataFrame({"weight": [1, 0], "elpd_diff": [0, -1], "dse": [0, 2]}, list(fits))
    with pytest.warns(cb.ReliabilityWarning, match="^slow .* loss through the cycle is") as caught:
        cb.capital(fits, "bank", lgd=1, weights=table, seed=1)
    assert len(caught) == 1


@pytest.mark.slow
def test_on_sp_counts_stacking_is_named_and_hides_the_heavy_tail():
    data = shared("data/sp_defaults_1981_2000.csv")
    models = [cb.SingleFactor(), cb.CycleFactor("normal"), cb.CycleFactor()]
    fits = {i: cb.fit(model, data, seed=1) for i, model in enumerate(models)}
    with pytest.warns(cb.ReliabilityWarning, match=r"^2 predicts about as well.*tied-model"):
        loss = cb.predict_loss(fits, seed=1)
    assert "from stacking" in " ".join(loss.notes)
    assert cb.predict_loss(fits, weights="equal", seed=1).quantile() > 1.05 * loss.quantile()
