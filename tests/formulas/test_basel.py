import csv
from math import exp, log, sqrt
from statistics import NormalDist

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import shared

from creditbayes import formulas as f
from creditbayes.formulas.basel import ASSET_CLASSES


def test_every_illustrative_risk_weight():
    rows = list(csv.DictReader(shared("reference/basel_risk_weights.csv").read_text().splitlines()))
    assert len(rows) == 296
    for row in rows:
        framework = row["source"][:6]
        options = {name: float(row[name]) for name in ("maturity", "turnover") if row[name]}
        weight = f.irb_risk_weight(
            float(row["pd"]), float(row["lgd"]), row["asset_class"], framework=framework, **options
        )
        unscaled = weight / 1.06 if framework == "basel2" else weight
        assert unscaled == pytest.approx(float(row["risk_weight"]), abs=1e-4), row


@pytest.mark.parametrize("asset_class", ASSET_CLASSES)
def test_capital_against_the_rule_written_out(asset_class):
    pd, lgd, normal = 0.013, 0.4, NormalDist()
    w50, w35 = ((1 - exp(-k * pd)) / (1 - exp(-k)) for k in (50, 35))
    retail = {
        "residential_mortgage": 0.15,
        "qualifying_revolving": 0.04,
        "other_retail": 0.03 * w35 + 0.16 * (1 - w35),
    }
    top = 0.30 if asset_class == "hvcre" else 0.24
    rho = retail.get(asset_class, 0.12 * w50 + top * (1 - w50))
    k = lgd * normal.cdf((normal.inv_cdf(pd) + sqrt(rho) * normal.inv_cdf(0.999)) / sqrt(1 - rho))
    k -= pd * lgd
    if asset_class not in retail:
        b = (0.11852 - 0.05478 * log(pd)) ** 2
        k *= (1 + 1.5 * b) / (1 - 1.5 * b)
    assert f.irb_correlation(pd, asset_class) == pytest.approx(rho)
    assert f.irb_capital(pd, lgd, asset_class, maturity=4) == pytest.approx(k)
    weight = f.irb_risk_weight(pd, lgd, asset_class, maturity=4, framework="basel2")
    assert weight == pytest.approx(12.5 * 1.06 * k)


@pytest.mark.parametrize(
    ("asset_class", "options", "floor"),
    [
        ("corporate", {}, 0.0005),
        ("bank", {"framework": "basel2"}, 0.0003),
        ("qualifying_revolving", {}, 0.0005),
        ("qualifying_revolving", {"revolver": True}, 0.001),
        ("qualifying_revolving", {"revolver": True, "framework": "basel2"}, 0.0003),
    ],
)
def test_pd_floors(asset_class, options, floor):
    zero, at, above = f.irb_capital([0, floor, floor * 1.01], 0.45, asset_class, **options)
    assert zero == at < above


def test_sovereign_capital_rises_from_zero_through_the_pole():
    capital = f.irb_capital([0, *np.geomspace(1e-9, 0.01, 500)], 0.45, "sovereign")
    assert capital[0] == 0
    assert np.all(np.diff(capital) > 0)


def test_size_maturity_and_financials():
    base = f.irb_correlation(0.01, "corporate")
    by_size = f.irb_correlation(0.01, "corporate", turnover=[0, 5, 27.5, 50, 900])
    assert_allclose(base - by_size, [0.04, 0.04, 0.02, 0, 0], atol=1e-15)
    by_kind = f.irb_correlation(0.01, "bank", large_financial=[False, True])
    assert_allclose(by_kind, [base, 1.25 * base])
    short, one, five, long = f.irb_maturity_adjustment(0.01, [0.1, 1, 5, 30])
    assert short == one == 1
    assert five == long > 1


def test_defaulted_exposures():
    assert_allclose(f.irb_capital(1, 0.4, "corporate", best_estimate=[0.1, 0.5]), [0.3, 0])
    assert f.irb_capital(1, 0.4, "corporate") == 0
    assert f.irb_capital(0.01, 0.4, "bank", best_estimate=0.1) == f.irb_capital(0.01, 0.4, "bank")
