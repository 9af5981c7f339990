import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri
from support import ROOT, shared

from creditbayes.data import example, read, read_segments
from creditbayes.errors import DataError

PDS = {"A": 0.001, "BBB": 0.003, "BB": 0.01, "B+": 0.025, "B": 0.06, "CCC": 0.2}
FIRST_COHORTS = [900, 1200, 800, 500, 350, 90]


def simulate_grades(rho=0.12, theta=0.5, seed=6):
    """The generator of simulated_grades.csv. RandomState's stream is frozen across releases."""
    rng = np.random.RandomState(seed)
    factor, rows = rng.normal(), []
    for step, year in enumerate(range(2005, 2025)):
        factor = theta * factor + np.sqrt(1 - theta**2) * rng.normal()
        for (grade, mean), size in zip(PDS.items(), FIRST_COHORTS, strict=True):
            obligors = rng.poisson(size * 1.02**step)
            chance = ndtr((ndtri(mean) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
            rows.append((year, grade, obligors, rng.binomial(obligors, chance)))
    return pd.DataFrame(rows, columns=["period", "bucket", "obligors", "defaults"])


def test_simulated_grades_match_their_generator():
    shipped = pd.read_csv(ROOT / "creditbayes/data/examples/simulated_grades.csv")
    pd.testing.assert_frame_equal(shipped, simulate_grades())
    data = example("simulated_grades")
    assert data.bucket.values.tolist() == list(PDS)
    assert data.defaults.shape == (20, 6)
    assert "simulated, not observed" in data.notes


def test_us_mortgages_are_a_quarterly_stock():
    data = read("example:us_mortgages")
    assert (data.basis, data.periods_per_year) == ("stock", 4)
    assert data.period.values[[0, -1]].tolist() == ["1979Q1", "2012Q1"]
    assert float(data.default_rate.mean()) == pytest.approx(0.01136, abs=5e-6)


def test_us_mortgages_match_the_reference():
    reference = pd.read_csv(shared("reference/gapko_factors_and_rates.csv"))
    for name in ("default_rate", "lgd"):
        np.testing.assert_allclose(example("us_mortgages")[name], reference[name])


def test_us_segments_split_into_eight_stocks():
    segments = read_segments("example:us_segments", "segment")
    assert len(segments) == 8
    first = segments["commercial_re"].sel(period="1991Q1")
    assert (first.basis, first.default_rate, first.chargeoff_rate) == ("stock", 0.1256, 0.0134)
    assert "Federal Reserve" in first.notes


def test_us_macro_is_in_fractions():
    slump = example("us_macro").sel(period="2009Q2")
    assert float(slump.gdp_growth) == pytest.approx(-0.0383, abs=1e-4)
    assert float(slump.unemployment) == pytest.approx(0.092)


def test_a_misspelt_example_gets_a_suggestion():
    with pytest.raises(DataError, match="Did you mean 'us_mortgages'"):
        read("example:us_mortgage")


def test_the_manual_runs_as_it_stands():
    manual = (ROOT / "docs/data.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len(blocks) == 2
    for block in blocks:
        exec(block, {})
