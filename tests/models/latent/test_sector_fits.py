"""SectorFactor's posterior."""

import numpy as np
import pandas as pd
import pytest
from support import assert_converged, assert_recovers, counts, shared

import creditbayes as cb

pytestmark = pytest.mark.sampling
CYCLE = {"theta": 0.5, "momentum": 0.2, "gh_zeta": 3, "gh_skew": -0.2}


@pytest.mark.slow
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


@pytest.mark.slow
def test_seven_grades_with_one_that_never_defaults_converge():
    assert_converged(
        cb.fit(cb.SectorFactor(), shared("data/esma_sp_2000_2025.csv"), seed=1), ess=400
    )


@pytest.mark.usefixtures("few_paths")
def test_the_feds_segments_give_the_reports_answer():
    data = cb.yearly("example:us_segments")
    report = cb.analyse(data, lgd=0.45, asset_class="corporate", seed=1)
    assert report.answer.model == "sector-factor"
    assert_converged(report.answer.fit, ess=400)
    assert report.capital.loc["total", "diversification"] < 0
    assert report.sectors.sum().tolist() == pytest.approx([1, 1])


def beside_an_agency(agency, obligors, defaults=0):
    """The agency's table, and a portfolio with three of its grades in its last six years."""
    years = sorted(set(agency["period"]))[-6:]
    cells = pd.MultiIndex.from_product([years, ["A", "BBB", "BB"]], names=["period", "bucket"])
    own = cells.to_frame().assign(obligors=obligors, defaults=defaults, sector="Ours")
    return cb.read(pd.concat([agency.assign(sector="Agency"), own], ignore_index=True))


@pytest.mark.slow
def test_six_years_without_a_default_borrow_the_agencys_order_and_level():
    data = beside_an_agency(pd.read_csv(shared("data/sp_defaults_1981_2000.csv")), 50)
    fit = cb.fit(cb.SectorFactor(pool_grades=True), data, seed=1)
    assert_converged(fit, ess=400)
    pds = fit.posterior["pd"].median(["chain", "draw"]).to_series()
    ours, theirs = (pds[[f"{s} / {g}" for g in ("A", "BBB", "BB")]] for s in ("Ours", "Agency"))
    assert ours.is_monotonic_increasing
    assert np.all((theirs.values / 8 < ours.values) & (ours.values < theirs.values))


@pytest.mark.slow
def test_pooled_grades_are_recovered_and_narrow_the_small_portfolios_pds(tmp_path):
    grades = {"A": 0.001, "BBB": 0.004, "BB": 0.015, "B": 0.06}
    cells = pd.MultiIndex.from_product([range(1990, 2020), grades], names=["period", "bucket"])
    design = beside_an_agency(cells.to_frame().assign(obligors=2000, defaults=1), 150)
    truth = {"pd": [*grades.values(), 0.0006, 0.003, 0.01], "rho": [0.1, 0.1]}
    given = cb.fix(cb.SectorFactor(pool_grades=True), design, **truth, share=0.8, **CYCLE)
    history = cb.simulate(given, seed=1)
    pooled, apart = (cb.fit(cb.SectorFactor(pool_grades=p), history, seed=1) for p in (True, False))
    assert_converged(pooled, ess=400)
    assert_recovers(pooled, truth, vague=["rho"])
    spreads = [f.posterior["threshold"].sel(bucket="Ours / A").std() for f in (pooled, apart)]
    assert spreads[0] < 0.75 * spreads[1]
    cb.save(pooled, tmp_path / "fit.nc")
    assert cb.grades(cb.load(tmp_path / "fit.nc")).equals(cb.grades(pooled))


@pytest.mark.slow
def test_with_no_obligors_the_pooled_posterior_is_the_prior_given_the_agency():
    """A check of the sampler's coordinates: the gap to the agency keeps its prior spread."""
    agency = cb.example("simulated_grades").to_dataframe().reset_index()
    data = beside_an_agency(agency[agency["bucket"] != "AA"], [1] + [0] * 17)
    posterior = cb.fit(cb.SectorFactor(pool_grades=True), data, seed=1).posterior
    gap = posterior["threshold"].sel(bucket="Ours / BB") - posterior["threshold"].sel(
        bucket="Agency / BB"
    )
    assert gap.std() == pytest.approx(np.sqrt(2 * 0.3**2 + 2 * 0.15**2), rel=0.06)
