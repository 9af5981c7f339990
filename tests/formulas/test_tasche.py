import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import shared

from creditbayes import formulas as f
from creditbayes.numerics.lgd import tasche_lgd

BAD_YEAR = stats.norm.ppf(0.001)


def loss_by_definition(pd, rho, factor, law):
    """Equation 2.6b as a midpoint sum over those who default, crowded at both ends."""
    angle = (np.arange(4000) + 0.5) * np.pi / 8000
    rate = special.ndtr((special.ndtri(pd) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    assets = np.sqrt(rho) * factor + np.sqrt(1 - rho) * special.ndtri(np.sin(angle) ** 2 * rate)
    lgd = law.isf(np.clip(special.ndtr(assets) / pd, 1e-15, 1))
    return rate * np.average(lgd, weights=np.sin(2 * angle))


def test_the_papers_tables():
    table = np.genfromtxt(shared("reference/tasche_charges.csv"), delimiter=",", names=True)
    pd, lgd = table["pd"], table["lgd"]
    table["basel"][pd == 0.001] = 0.01494  # Two cells are misprinted.
    table["five_point"][lgd == 1] = 0.1287
    basel = f.irb_capital(pd, lgd, "corporate", maturity=1, framework="basel2") / 1.06
    assert_allclose(basel, table["basel"], atol=6e-4)
    for method in ("exact", "five_point"):
        assert_allclose(f.tasche_charge(pd, lgd, method=method), table[method], atol=6e-4)


def test_worked_values():
    expected = [0.070147, 0.254700, 0.258557]
    assert_allclose(f.tasche_charge([0.01, 0.2, 1], 0.45), expected, atol=5e-7)
    assert f.tasche_charge(0.01, 1, method="five_point") == pytest.approx(0.1287, abs=5e-5)


@pytest.mark.parametrize("distribution", ["beta", "normal", "gamma"])
@pytest.mark.parametrize(
    ("pd", "lgd", "rho", "v"),
    [(0.01, 0.45, 0.2, 0.25), (1, 0.1, 0.1, 0.5), (0.05, 0.7, 0.999, 0.25), (0.2, 0.3, 0.3, 1e-4)],
)
def test_exact_charge_against_the_definition(pd, lgd, rho, v, distribution):
    variance = v * lgd * (1 - lgd)
    law = {
        "beta": stats.beta(lgd * (1 / v - 1), (1 - lgd) * (1 / v - 1)),
        "normal": stats.norm(lgd, np.sqrt(variance)),
        "gamma": stats.gamma(lgd**2 / variance, scale=variance / lgd),
    }[distribution]
    expected = loss_by_definition(pd, rho, BAD_YEAR, law) - pd * lgd
    charge = f.tasche_charge(pd, lgd, rho, v=v, distribution=distribution)
    assert charge == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("distribution", ["beta", "normal", "gamma"])
def test_limits(distribution):
    basel = f.irb_capital(0.01, 0.45, "corporate", maturity=1)
    assert_allclose(
        f.tasche_charge(0.01, 0.45, v=[0, 1e-12], distribution=distribution), basel, 1e-5
    )
    no_risk = f.tasche_charge(
        [0, 0.1, 0.1], [0.4, 0, 0.4], [0.2, 0.2, 0], distribution=distribution
    )
    assert_allclose(no_risk, 0, atol=1e-12)


@pytest.mark.parametrize("pd", [1e-4, 0.02, 1])
@pytest.mark.parametrize(
    ("lgd", "v", "rho"), [(0.05, 0.25, 0.5), (0.45, 0.05, 0.2), (0.9, 0.6, 0.1)]
)
def test_the_fast_mean_lgd_against_the_definition(pd, lgd, v, rho):
    law = stats.beta(lgd * (1 / v - 1), (1 - lgd) * (1 / v - 1))
    factors = np.array([-4.0, 3.0])
    losses = [loss_by_definition(pd, rho, factor, law) for factor in factors]
    expected = losses / f.conditional_pd(pd, rho, factors)
    assert_allclose(tasche_lgd(pd, rho, factors, lgd, v), expected, atol=1e-4)


def test_the_fast_mean_lgd_at_the_edges():
    assert f.conditional_pd(1e-4, 0.99, 8) == 0
    assert 0 < tasche_lgd(1e-4, 0.99, 8, 0.45, 0.25) < 0.45
    assert 0 < tasche_lgd(0, 0.2, 0, 0.45, 0.25) < 0.45
    assert_allclose(
        tasche_lgd(0.01, 0.2, -2, [0, 1, 0.3], [0.25, 0.25, 0]), [0, 1, 0.3], atol=1e-12
    )
