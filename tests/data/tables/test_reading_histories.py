import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from creditbayes.data import describe, pooled_rate, read, read_segments
from creditbayes.errors import DataError


def counts(**changes):
    columns = {
        "period": [2001, 2001, 2002, 2004, 2004],
        "bucket": ["B", "A", "B", "B", "A"],
        "obligors": [100, 300, 80, 50, 150],
        "defaults": [4, 0, 8, 1, 3],
    }
    return pd.DataFrame(columns | changes)


def yearly(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(period=2001 + frame.index)


def test_gaps_are_nan_on_a_complete_grid():
    data = read(counts())
    assert data.period.values.tolist() == [2001, 2002, 2003, 2004]
    assert_array_equal(data.defaults, [[4, 0], [8, nan], [nan, nan], [1, 3]])
    assert_allclose(pooled_rate(data), [0.01, 0.1, nan, 0.02])
    assert describe(data) == [
        "Default counts from a table: 4 years, 2001 to 2004.",
        "2 buckets: B, A.",
        "16 defaults in 680 obligor-years, counted as a flow: new defaults in each year.",
        "No default figures for 1 period: 2003.",
        "1 missing cell: A in 2002.",
    ]


def test_half_a_cell_is_missing_and_noted():
    data = read(counts(defaults=[4, nan, 8, 1, 3]))
    assert np.isnan(data.obligors.sel(period=2001, bucket="A"))
    assert "(period 2001, bucket 'A')" in data.notes


def test_a_table_with_no_defaults_is_ordinary():
    data = read(yearly(obligors=[10, 12], defaults=[0, 0]))
    assert data.bucket.values.tolist() == ["all"]
    assert pooled_rate(data).tolist() == [0, 0]


@pytest.mark.parametrize("index", ["period", ["period", "bucket"]])
def test_keys_in_the_index(index):
    frame = counts().set_index(index)
    before = frame.copy()
    xr.testing.assert_identical(read(frame), read(counts()))
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (counts(defaults=[4, 0, 81, 1, 3]), r"index 2 \(period 2002, bucket 'B'\).*more defaults"),
        (counts(defaults=[4, 0, -1, 1, 3]), "index 2.*negative"),
        (counts(defaults=[4, 0, 1.5, 1, 3]), "index 2.*not a whole number"),
        (counts(obligors=[9, 9, np.inf, 9, 9]), "index 2.*infinite"),
        (counts(bucket=list("BBBBA")), "index 1.*duplicate of the row at index 0"),
        (counts(bucket=["B", None, "B", "B", "A"]), "index 1.*names no bucket"),
        (counts(defaults=[[1]] * 5), "not a number"),
        (counts(defaults=nan), "no period"),
        (counts().head(0), "empty"),
        (counts().head(2), "single period, 2001"),
        (counts().drop(columns="obligors"), "no obligors.*obligors="),
        (counts().drop(columns="defaults"), "no defaults"),
        (counts().drop(columns="period"), "No column holds the period"),
        (counts(grade="x").rename(columns={"bucket": "rating"}), "could be 'bucket'"),
        (yearly(default_rate=[0.01, -0.01]), "index 1.*0 to 1"),
        (yearly(default_rate=[0.01, 0.02, 1.5]), "index 2.*outside 0 to 1.*units="),
        (yearly(default_rate=[0.3, 0.5, 0.9]), "could mean 90% or 0.9%.*units="),
        (yearly(default_rate=[3, 4, 140]), "index 2.*outside 0 to 1"),
        (yearly(default_rate=["1%", "2"]), "index 1.*no % sign"),
        (yearly(default_rate=[0.01] * 3, lgd=[0.4, 1.2, 0.5]), "index 1.*'lgd'.*outside 0 to 1"),
        (yearly(failures=[12, 30, 7]), "units="),
        (yearly(gdp=["1.5", "2.5", "oops"]), "index 2.*'oops'"),
    ],
)
def test_bad_tables(frame, message):
    with pytest.raises(DataError, match=message):
        read(frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "percents"}, "Did you mean 'percent'"),
        ({"basis": "annualised"}, "Counts are new defaults"),
        ({"obligors": 100}, "already gives the obligors"),
        ({"columns": {"period": "Yr"}}, "no column 'Yr'"),
        ({"columns": {"default": "defaults"}}, "Did you mean 'defaults'"),
        ({"columns": ["period"]}, "must map"),
        ({"decimal": ";"}, "decimal must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DataError, match=message):
        read(counts(), **options)


def test_a_subtotal_bucket_is_refused():
    data = read(counts(period=[2001, 2001, 2002, 2003, 2003]))
    both = data.sum("bucket").expand_dims(bucket=["Investment grade"])
    with pytest.raises(DataError, match="'Investment grade' is the sum of B, A"):
        read(xr.concat([data, both], "bucket").to_dataframe())


def test_columns_name_rename_and_decline():
    frame = counts(UNRATE=5.0, hpi=100.0).rename(columns={"defaults": "x"})
    data = read(frame, {"defaults": "X", "unemployment": "UNRATE", "house_price": None})
    assert set(data) == {"defaults", "obligors", "unemployment", "hpi"}


@pytest.mark.parametrize(
    ("column", "values", "units"),
    [
        ("default_rate", [0.005, 0.025], None),
        ("ODF", [0.5, 2.5], None),
        ("odf", ["0,5 %", "2,5 %"], None),
        ("odf", ["0.5%", "2.5%"], "percent"),
        ("Defaults (%)", [0.5, 2.5], None),
        ("default rate, bps", [50, 250], None),
        ("DRSFRMACBS", [0.5, 2.5], None),
    ],
)
def test_units_of_rates(column, values, units):
    assert_allclose(read(yearly(**{column: values}), units=units).default_rate, [0.005, 0.025])


def test_units_settle_a_doubt_and_lgd_keeps_its_own():
    frame = yearly(default_rate=[0.3, 0.5], lgd=[0.4, 0.6])
    data = read(frame, units="percent")
    assert_allclose([data.default_rate, data.lgd], [[0.003, 0.005], [0.4, 0.6]])
    assert_allclose(read(frame, units="fraction").default_rate, [0.3, 0.5])
    assert_allclose(read(yearly(default_rate=[0.01, 0.02], lgd=[40, 60])).lgd, [0.4, 0.6])


def test_decimal_marks(saved):
    path = saved("year;odf\n2001;1,234\n2002;2,345\n")
    with pytest.raises(DataError, match=r"row 2: '1,234'.*decimal="):
        read(path)
    assert_allclose(read(path, decimal=",").default_rate, [0.01234, 0.02345])
    shown_beside = saved("year;odf;lgd\n2001;1,234;0,4\n2002;2,345;0,5\n")
    assert_allclose(read(shown_beside).default_rate, [0.01234, 0.02345])


def test_a_zero_rate_reads_and_obligors_make_counts():
    frame = yearly(default_rate=[0.0, 0.021, nan, 0.01])
    assert "exactly 0 in period 2001" in read(frame).notes
    for source in (frame, read(frame)):
        data = read(source, obligors=200)
        assert_array_equal(data.defaults[:, 0], [0, 4, nan, 2])
        assert_array_equal(data.obligors[:, 0], [200, 200, nan, 200])
        assert "exactly 0" not in data.notes


@pytest.mark.parametrize(
    "text",
    [
        "year,grade,odf\n2001,A,0\n2001,B,0.05\n2002,A,0.01\n2002,B,0.1\n",
        "year,A,B\n2001,0,0.05\n2002,0.01,0.1\n",
        "year,A (%),B (%)\n2001,0,5\n2002,1,10\n",
        "grade,2001,2002\nA,0%,1%\nB,5%,10%\n",
    ],
)
def test_rates_by_bucket_with_and_without_obligors(saved, text):
    assert_allclose(read(saved(text)).default_rate, [[0, 0.05], [0.01, 0.1]])
    data = read(saved(text), obligors={"A": 200, "B": 40})
    assert data.defaults.values.tolist() == [[0, 2], [2, 4]]


def test_whole_numbers_beside_obligors_could_be_counts():
    with pytest.raises(DataError, match="could be a count"):
        read(yearly(A=[1, 2], B=[0, 3]), obligors=500)


def test_an_unnamed_series_is_the_default_rate():
    assert read(pd.Series([0.06, 0.1], [2001, 2002])).default_rate.values.tolist() == [0.06, 0.1]


def test_a_stock_does_not_become_counts_unasked():
    for source in ("example:us_mortgages", yearly(delinquency_rate=[0.01, 0.02])):
        with pytest.raises(DataError, match="basis='flow'"):
            read(source, obligors=1000)
        assert read(source, obligors=1000, basis="flow").basis == "flow"


def test_series_beside_counts():
    data = read(counts(lgd=[0.5, nan, 0.4, 0.2, 0.6], gdp=[1, 1, 2, 3, 3], ead=range(5), who="x"))
    assert_allclose(data.lgd, [0.5, 0.4, nan, 0.5])
    assert_array_equal(data.gdp, [1, 2, nan, 3])
    assert data.notes.splitlines() == [
        "Each period's LGD is the mean of its rows, weighted by defaults.",
        "Left out the column 'ead': it varies within a period.",
        "Left out the column 'who': it does not hold numbers.",
    ]


def test_a_table_without_a_history():
    data = read(yearly(unemployment=[0.04, 0.05]))
    assert (list(data), data.basis) == (["unemployment"], "unknown")
    with pytest.raises(DataError, match="no default history"):
        pooled_rate(data)


@pytest.mark.parametrize("flags", [[1, 0, 0, 0, 1], [True, False, False, False, True], "YNNNY"])
def test_loan_level_rows(flags):
    loans = pd.DataFrame(
        {
            "id": [1, 2, 3, 2, 3],
            "year": [1, 1, 1, 2, 2],
            "rating": list("AABAB"),
            "default": [*flags],
        }
    )
    data = read(loans)
    assert data.obligors.values.tolist() == [[2, 1], [1, 1]]
    assert data.defaults.values.tolist() == [[1, 0], [0, 1]]
    assert "2 loans" not in data.notes
    assert "more than one period: 1 loan" in read(loans.assign(id=[1, 2, 3, 2, 1])).notes
    with pytest.raises(DataError, match=r"index 1 .*duplicate of the row at index 0"):
        read(loans.assign(id=1))
    with pytest.raises(DataError, match=r"index 4: .*not a default flag"):
        read(loans.assign(default=[0, 1, 0, 0, 2]))


def test_a_dataset_passes_through_and_is_mended_after_slicing():
    data = read(counts()).assign_attrs(owner="me")
    xr.testing.assert_identical(read(data), data)
    xr.testing.assert_identical(read(data.sel(period=[2004, 2001, 2002]).transpose()), data)
    xr.testing.assert_identical(read(data.sel(bucket="A")), data.sel(bucket=["A"]))
    assert_allclose(pooled_rate(read(data.sum("bucket"))), pooled_rate(data))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign(defaults=data.obligors + 1), "Period 2001, bucket 'B'"),
        (lambda data: data.sel(period=2001), "at least two"),
        (lambda data: data.isel(period=[0, 0, 1]), "period 2001 twice"),
        (lambda data: data.drop_vars("period"), "no coordinate"),
        (lambda data: data.drop_vars("defaults"), "no 'defaults'"),
        (lambda data: data.assign(lgd=data.defaults), "by period"),
    ],
)
def test_a_dataset_is_checked_again(change, message):
    with pytest.raises(DataError, match=message):
        read(change(read(counts())))


def test_sources_join_by_period(saved):
    macro = saved("Year,rate,Index\n2000,0.02,90\n2001,0.03,95\n", "macro.csv")
    data = read([counts(), macro], columns={"house_price": "Index"})
    assert data.period.values.tolist() == [2000, 2001, 2002, 2003, 2004]
    assert_array_equal(data.house_price, [90, 95, nan, nan, nan])
    assert_array_equal(data.rate, [0.02, 0.03, nan, nan, nan])
    assert_allclose(pooled_rate(data), [nan, 0.01, 0.1, nan, 0.02])
    assert data.bucket.values.tolist() == ["B", "A"]
    for sources, message in [
        ([counts(), macro, macro], "'rate', as an earlier source"),
        (["example:us_mortgages", macro], "by quarter, but macro.csv is by year"),
        ([macro, counts()], "Only the first source"),
    ]:
        with pytest.raises(DataError, match=message):
            read(sources)


def test_a_bad_segment_does_not_lose_the_others(saved):
    text = (
        "desk,year,n,defaults\nNA,2001,10,1\nEU,2001,10,11\nNA,2002,10,2\nEU,2002,10,0\n,2002,1,0"
    )
    segments = read_segments(saved(text), "Desk")
    assert list(segments) == ["NA", "EU", "(no segment)"]
    assert segments["NA"].defaults.values.tolist() == [[1], [2]]
    assert "row 3" in str(segments["EU"])
    with pytest.raises(DataError, match="no column 'region'"):
        read_segments(saved(text), "region")


def test_segments_share_their_units(saved):
    text = "year,grade,odf\n2001,A,0.02\n2002,A,0.5\n2001,B,4\n2002,B,6\n"
    assert_allclose(read_segments(saved(text), "grade")["A"].default_rate, [0.0002, 0.005])


def test_segments_of_a_dataset():
    assert read_segments(read(counts()), "bucket")["A"].obligors.sum() == 450
