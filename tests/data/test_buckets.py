"""Rates in several buckets, and buckets that belong to sectors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose

from creditbayes import classical
from creditbayes.data import describe, example, pooled_rate, read, read_segments
from creditbayes.data.dataset import bucket_rates, has_bucket_rates
from creditbayes.errors import DataError

RATES = pd.DataFrame({"year": [2001, 2002, 2004], "A": [0.01, nan, 0.02], "B": [0.03, 0.05, 0.04]})
PANEL = [[0.01, 0.03], [nan, 0.05], [nan, nan], [0.02, 0.04]]


def crossed(sector="Industry", grades="ABAB"):
    rows = zip(["Oil", "Oil", "Food", "Food"] * 2, grades * 2, strict=True)
    frame = pd.DataFrame(rows, columns=[sector, "Rating"])
    return frame.assign(Year=[2001] * 4 + [2002] * 4, n=100, defaults=range(8))


def test_rates_in_buckets():
    data = read(RATES)
    assert has_bucket_rates(data)
    assert data.default_rate.dims == ("period", "bucket")
    assert_allclose(bucket_rates(data), PANEL)
    assert_allclose(pooled_rate(data), [0.02, 0.05, nan, 0.03])
    assert {"2 buckets: A, B.", "1 missing cell: A in 2002."} <= set(describe(data))
    xr.testing.assert_identical(read(data.transpose()), data)
    with pytest.raises(DataError, match="Period 2002, bucket 'B'"):
        read(data * 21)


def test_one_bucket_of_rates_is_a_plain_series():
    data = read(RATES)
    parts = [read(data.sel(bucket="B")), read(data.sel(bucket=["B"]))]
    parts += [read_segments(source, "bucket")["B"] for source in (data, RATES)]
    for part in parts:
        assert list(part.coords) == ["period"]
        assert_allclose(part.default_rate, [0.03, 0.05, nan, 0.04])


@pytest.mark.parametrize("source", [RATES, read(RATES)], ids=["table", "dataset"])
def test_guessed_sizes_keep_the_given_rates(source):
    data = read(source, obligors={"A": 130, "B": 100})
    assert data.guessed_obligors == 1
    assert_allclose(data.given_rate, PANEL)
    assert_allclose(data.defaults, [[1, 3], [nan, 5], [nan, nan], [3, 4]])
    assert "given_rate" not in " ".join(describe(data))
    assert read(data.sel(bucket="A")).given_rate.dims == ("period", "bucket")
    assert "given_rate" not in read(data.sum("bucket"))


def test_sizes_in_the_table_are_not_guessed():
    data = read(pd.DataFrame({"year": [2001, 2002], "n": 100, "odf": [0.01, 0.02]}))
    assert "guessed_obligors" not in data.attrs
    assert "given_rate" not in data


@pytest.mark.parametrize("estimator", [classical.mle, classical.moments, classical.fitch])
def test_classical_estimators_refuse_rates_in_buckets(estimator):
    with pytest.raises(DataError, match=r"SectorFactor.*read_segments"):
        estimator(RATES)


def test_us_segments_are_eight_stocks():
    data = example("us_segments")
    xr.testing.assert_identical(read("example:us_segments"), data)
    assert (data.default_rate.shape, data.basis) == ((100, 8), "stock")
    with pytest.raises(DataError, match="net of recoveries"):
        read("example:us_segments", columns={"default_rate": "chargeoff_rate"})


@pytest.mark.parametrize("name", ["Industry", "segment", "Region", "Desk"])
def test_sectors_by_grades(name):
    data = read(crossed(name), {"sector": "Desk"} if name == "Desk" else None)
    assert data.bucket.values.tolist() == ["Oil / A", "Oil / B", "Food / A", "Food / B"]
    assert data.sector.values.tolist() == ["Oil", "Oil", "Food", "Food"]
    assert data.grade.values.tolist() == list("ABAB")
    assert_allclose(data.defaults, np.arange(8).reshape(2, 4))
    xr.testing.assert_identical(read(data.sel(bucket="Oil / B")), data.isel(bucket=[1]))
    assert read_segments(data, "sector")["Food"].bucket.values.tolist() == ["A", "B"]


def test_grades_within_one_sector_keep_their_labels():
    data = read(crossed(grades="ABCE"))
    assert data.bucket.values.tolist() == list("ABCE")
    assert data.sector.values.tolist() == ["Oil", "Oil", "Food", "Food"]
    assert "grade" not in data.coords
    assert "sector" not in read(crossed().query("Industry == 'Oil'")).coords


@pytest.mark.parametrize("name", ["Sector", "Industry", "Segment", "Pool"])
def test_a_lone_column_of_sectors(name):
    data = read(crossed(name).query("Rating == 'A'").drop(columns="Rating"))
    assert data.bucket.values.tolist() == ["Oil", "Food"]
    assert ("sector" in data.coords) == (name in ("Sector", "Industry"))


def test_a_tape_is_split_by_sector_only_when_asked():
    tape = pd.concat([crossed().drop(columns="n")] * 2).assign(defaults=[0, 1] * 8)
    assert read(tape).bucket.values.tolist() == ["A", "B"]
    assert read(tape, {"sector": "Industry"}).sizes["bucket"] == 4
