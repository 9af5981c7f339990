"""What every public formula promises about its arguments and results."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

from creditbayes import DataError, formulas as f

LAW = {"pd": 0.02, "rho": 0.1}
POOL = {"obligors": 50, **LAW}
LOAN = {"pd": 0.02, "lgd": 0.4, "maturity": 3, "turnover": 20, "best_estimate": 0.1}
COLLATERAL = {"factor": -1, "cover": -0.5, "cover_scale": 0.1, "collateral_sd": 0.2}
CALLS = [
    (f.conditional_pd, {**LAW, "factor": -1}),
    (f.implied_factor, {**LAW, "default_rate": 0.05}),
    (f.vasicek_pdf, {**LAW, "default_rate": 0.05}),
    (f.vasicek_logpdf, {**LAW, "default_rate": 0.05}),
    (f.vasicek_cdf, {**LAW, "default_rate": 0.05}),
    (f.vasicek_quantile, {**LAW, "q": 0.9}),
    (f.vasicek_expected_shortfall, {**LAW, "q": 0.9}),
    (f.default_correlation, {**LAW, "other_pd": 0.1}),
    (f.pool_pmf, {**POOL, "defaults": 2}),
    (f.pool_cdf, {**POOL, "defaults": 2}),
    (f.pool_sf, {**POOL, "defaults": 2}),
    (f.pool_quantile, {**POOL, "q": 0.9}),
    (partial(f.irb_correlation, asset_class="corporate"), {"pd": 0.02, "turnover": 20}),
    (f.irb_maturity_adjustment, {"pd": 0.02, "maturity": 3}),
    (partial(f.irb_capital, asset_class="corporate"), LOAN),
    (partial(f.irb_risk_weight, asset_class="corporate"), LOAN),
    (f.tasche_charge, {**LAW, "lgd": 0.4, "v": 0.2}),
    (partial(f.tasche_charge, method="five_point"), {**LAW, "lgd": 0.4, "confidence": 0.99}),
    (f.pykhtin_lgd, {**COLLATERAL, "own_correlation": 0.3, "conditional_pd": 0.1}),
    (f.frye_collateral_lgd, COLLATERAL),
    (f.frye_jacobs_lgd, {**LAW, "conditional_pd": 0.05, "lgd": 0.4}),
]
NOT_FRACTIONS = {*COLLATERAL, "obligors", "defaults", "maturity", "turnover"}
every_formula = pytest.mark.parametrize(("formula", "arguments"), CALLS)
pytestmark = pytest.mark.filterwarnings("error")


@every_formula
def test_numbers_give_a_number_and_every_argument_broadcasts(formula, arguments):
    single = formula(**arguments)
    assert type(single) is (int if formula is f.pool_quantile else float)
    for name, value in arguments.items():
        for values in (np.full((2, 3), value), pandas.Series([value] * 2), np.empty(0)):
            many = formula(**{**arguments, name: values})
            assert many.shape == values.shape
            assert_allclose(many, single)


@every_formula
def test_bad_values_are_named(formula, arguments):
    for name, value in arguments.items():
        out_of_range = [] if name in NOT_FRACTIONS else [2, -0.1]
        masked = np.ma.array([value, value], mask=[False, True])
        for bad in [
            np.nan,
            np.inf,
            "0.1",
            True,
            [value, None],
            [[1], [1, 1]],
            masked,
            *out_of_range,
        ]:
            with pytest.raises(DataError, match=f"^{name}"):
                formula(**{**arguments, name: bad})


@every_formula
def test_the_corners_give_a_number_or_an_error_but_never_nan(formula, arguments):
    rng = np.random.default_rng(0)
    corners = [0, 1e-300, 1e-12, 0.5, 1 - 1e-12, 1]
    for _ in range(25):
        chosen = {name: rng.choice(corners) for name in arguments if name not in NOT_FRACTIONS}
        try:
            value = formula(**{**arguments, **chosen})
        except DataError as error:
            name = str(error).split()[0]
            if chosen[name] not in (0, 1):
                raise
        else:
            assert not np.isnan(value), chosen


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: f.conditional_pd([0.1, 2], 0.1, 0), r"pd\[1\] must be a fraction.*not 2"),
        (lambda: f.conditional_pd([0.1] * 2, [0.1] * 3, 0), r"pd \(2,\), rho \(3,\)"),
        (lambda: f.implied_factor(0.1, 0, 0.1), "rho"),
        (lambda: f.pool_pmf(100, 3, 0.1, 0.1), "at most the number of obligors"),
        (lambda: f.pool_cdf(1.5, 3, 0.1, 0.1), "whole number"),
        (lambda: f.irb_capital(0.1, 0.4, "corprate"), "Did you mean 'corporate'"),
        (lambda: f.irb_capital(0.1, 0.4, "bank", framework="basel4"), "framework"),
        (lambda: f.irb_capital(0.1, 0.4, "bank", maturity=-1), "maturity"),
        (lambda: f.irb_capital(0.1, 0.4, "other_retail", turnover=5), "applies to corporate"),
        (lambda: f.irb_capital(0.1, 0.4, "bank", revolver=True), "qualifying_revolving"),
        (lambda: f.irb_capital(0.1, 0.4, "bank", large_financial="no"), "True or False"),
        (lambda: f.tasche_charge(0.1, 0.4, method="five"), "five_point"),
        (lambda: f.tasche_charge(0.1, 0.4, distribution="gama"), "gamma"),
        (lambda: f.pykhtin_lgd(0, 0, 0.1, own_correlation=0.5), "Pass conditional_pd"),
    ],
)
def test_messages(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_importing_loads_nothing_heavy():
    code = "import sys, creditbayes.formulas; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pymc", "pytensor", "numba", "pandas", "scipy.stats", "scipy.optimize"} & {*loaded}
