"""SectorFactor's posterior."""

import numpy as np
import pytest
from support import assert_converged, assert_recovers, counts, shared

import creditbayes as cb

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cycle")]
CYCLE = {"theta": 0.5, "momentum": 0.2, "gh_zeta": 3, "gh_skew": -0.2}


def test_simulated_correlations_are_recovered():
    model = cb.SectorFactor(dict(zip("ABCDE", "wxyzz", strict=True)))
    truth = {
        "rho": [0.05, 0.1, 0.15, 0.08],
        "share": [0.2, 0.5, 0.8, 0.7],
        "pd": [0.02] * 4 + [0.06],
    }
    given = cb.fix(model, counts(np.ones((80, 5)), 5000), **truth, **CYCLE)
    fit = cb.fit(model, cb.simulate(given, seed=1), seed=1)
    assert_converged(fit, ess=400)
    between = given.posterior["sector_correlation"].values[0, 0]
    assert_recovers(fit, truth | {"sector_correlation": between})
    assert fit.posterior["sector_correlation"].std(["chain", "draw"]).max() < 0.15


def test_seven_grades_with_one_that_never_defaults_converge():
    assert_converged(
        cb.fit(cb.SectorFactor(), shared("data/esma_sp_2000_2025.csv"), seed=1), ess=400
    )


def test_the_feds_segments_give_the_reports_answer_though_one_starts_late():
    data = cb.yearly("example:us_segments")
    data["default_rate"][:8, 2] = np.nan
    report = cb.analyse(data, lgd=0.45, asset_class="corporate", seed=1)
    assert report.answer.model == "sector-factor"
    assert_converged(report.answer.fit, ess=400)
    assert report.capital.loc["total", "diversification"] < 0
    assert report.sectors.sum().tolist() == pytest.approx([1, 1])
