"""Every way of saving a table gives the same data as the clean file, or a clear refusal."""

import datetime
import gzip
import io
import pickle
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import shared

from creditbayes.data import read, read_segments
from creditbayes.errors import DataError
from creditbayes.runtime import limits

HEADER = "period,bucket,obligors,defaults\n"
BODY = "2001,A,1200,1\n2001,Bé,300,9\n2002,A,1250,0\n2002,Bé,280,14\n"
CLEAN = HEADER + BODY
SEMICOLONS = CLEAN.replace(",", ";")


def assert_clean(data):
    assert data.period.values.tolist() == [2001, 2002]
    assert data.bucket.values.tolist() == ["A", "Bé"]
    assert data.obligors.values.tolist() == [[1200, 300], [1250, 280]]
    assert data.defaults.values.tolist() == [[1, 9], [0, 14]]


def test_a_clean_file_has_only_the_note_of_its_means(saved):
    data = read(saved(CLEAN))
    assert_clean(data)
    assert (data.period.dtype, data.defaults.dtype) == (np.int64, np.float64)
    assert (data.periods_per_year, data.basis, data.source) == (1, "flow", "data.csv")
    assert data.notes == "Means of data.csv: obligors 758; default rate 0.791%."


SAME = {
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " , "),
    "blank rows and columns": "\n" + CLEAN.replace("\n", ",\n\n") + ",,,,\n  \n",
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "synonyms": "YEAR,Rating,No. of issuers,# Defaults\n" + BODY,
    "title and footnotes": f"Study, 2003\nRows,4\n\n{CLEAN}\nSource: us, 2003\n* withdrawn\n",
    "units row": f"{HEADER}year,,count,count\n{BODY}",
    "row of dashes": f"{HEADER}-,,-,-\n{BODY}",
    "group row": f"Key,,Counts,\n{CLEAN}",
    "totals": CLEAN + "2002,Total,1530,14\nTotal,,3030,24\nStd dev,,1.5,2.5\n",
    "thousands commas": CLEAN.replace("1200", '"1,200"').replace("1250", '"1,250"'),
    "thousands points": SEMICOLONS.replace("1200", "1.200").replace("1250", "1.250"),
    "thousands spaces": CLEAN.replace("1200", "1\u00a0200"),
    "full-width digits": CLEAN.replace("2001", "２００１").replace("300", "３００"),
    "merged years": CLEAN.replace("2001,B", ",B").replace("2002,B", ",B"),
    "any order": HEADER + "2002,A,1250,0\n2001,Bé,300,9\n2002,Bé,280,14\n2001,A,1200,1\n",
    "row numbers": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "wide": "year,A_n,A_defaults,obligors Bé,defaults Bé\n2001,1200,1,300,9\n2002,1250,0,280,14\n",
    "wide with totals": "year,A n,A defaults,Bé n,Bé defaults,Total obligors,Total defaults\n"
    "2001,1200,1,300,9,1500,10\n2002,1250,0,280,14,1530,14\n",
    "two header rows": ",Obligors,,Defaults,\nYear,A,Bé,A,Bé\n"
    "2001,1200,300,1,9\n2002,1250,280,0,14",
    "grades above measures": "Year,A,,Bé,\n,Obligors,Defaults,Obligors,Defaults\n"
    "2001,1200,1,300,9\n2002,1250,0,280,14",
    "years across": "rating,,2001,2002\nA,obligors,1200,1250\n,defaults,1,0\n"
    "Bé,obligors,300,280\n,defaults,9,14\n",
    "measure and value": pd.read_csv(io.StringIO(CLEAN))
    .melt(["period", "bucket"])
    .to_csv(index=False),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_saved_another_way(saved, form):
    assert_clean(read(saved(SAME[form])))


def test_what_is_left_out_is_noted(saved):
    notes = read(saved(f"Study\n{CLEAN}Total,,3030,24\nSource: us\n")).notes.splitlines()
    assert notes[:-1] == [
        "Left out the text above the column names (row 1): 'Study'.",
        "Left out the text below the data (row 8): 'Source: us'.",
        "Left out 1 total row (row 7).",
    ]


def test_bucket_names_stay_text(saved):
    buckets = ["NA", "01", "1", "=1+1", "<b>A&B", "None", "Average"]
    rows = [f"{year},{bucket},100,1\n" for year in (2001, 2002) for bucket in buckets]
    assert read(saved(HEADER + "".join(rows))).bucket.values.tolist() == buckets


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "is empty"),
        ("Title\n\n" + CLEAN.replace("280,14", "10,14"), "row 7 .*more defaults"),
        (CLEAN.replace("1250", "1,250"), "row 4: '0' has no column name"),
        (CLEAN.replace("1250", '"1250'), "row 4: a quotation mark"),
        (CLEAN.replace("1250", "12\x0050"), "line 4: .*NUL"),
        (CLEAN.replace("1250", "1.250"), "row 4: '1.250' .*decimal="),
        (CLEAN.replace("1250", "#REF!"), "row 4: '#REF!' under 'obligors' is not a number"),
        (CLEAN.replace("2002,A", "2002,a"), "row 4: 'a' .*nearly the same as 'A'"),
        (CLEAN.replace("bucket", "defaults"), "Two columns are named 'defaults'"),
        (HEADER + BODY * 100 + "2003,A,1,250,000,3\n", "row 402"),
        (BODY, "row 1: this row holds data"),
        ("Rates (%)\nyear,odf\n2001,0.02\n2002,0.04", "could mean 4% or 0.04%"),
        (b"PK\x03\x04broken", "Excel workbook"),
        (b"\xd0\xcf\x11\xe0broken", "Excel workbook"),
        (b"PAR1broken", "Parquet"),
        (gzip.compress(CLEAN.encode(), mtime=0), "is not .*text"),
        (gzip.compress(str(list(range(999))).encode(), mtime=0), "not text.*gzip.*Unpack"),
        (pickle.dumps([1]), "not text.*export the table"),
        (b"%PDF-1.4 1 0 obj", "not text.*pdf"),
        ('<?xml version="1.0"?>\n<Workbook/>'.encode("utf-16"), "XML.*save it as"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files(saved, content, message):
    with pytest.raises(DataError, match=message):
        read(saved(content))


def test_paths_that_are_not_files(tmp_path):
    for source, message in [(tmp_path / "no.csv", "not exist"), (tmp_path, "regular"), (3, "int")]:
        with pytest.raises(DataError, match=message):
            read(source)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "LOANS", "BUCKETS", "PERIODS"])
def test_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(DataError, match=r"limit is 1|more than 1 rows|1 to 1"):
        read(saved(CLEAN))


def test_parquet(tmp_path):
    pd.read_csv(io.StringIO(CLEAN)).set_index("period").to_parquet(tmp_path / "data.parquet")
    assert_clean(read(tmp_path / "data.parquet"))


def test_excel_sheets_dates_and_percent_formats(tmp_path):
    path, book = tmp_path / "book.xlsx", openpyxl.Workbook()
    book.active.append(["Read me first"])
    rates = book.create_sheet("Rates")
    for row in (["Quarterly rates"], [], ["Date", "ODF"]):
        rates.append(row)
    for month, rate in ((3, 0.25), (6, 0.305), (9, 0.4)):
        rates.append([datetime.date(2001, month, 30), rate])
        rates.cell(rates.max_row, 2).number_format = "0%"
    book.save(path)
    assert read(path).default_rate.to_series().to_dict() == {
        "2001Q1": 0.25,
        "2001Q2": 0.305,
        "2001Q3": 0.4,
    }
    counts = book.create_sheet("Counts")
    for line in CLEAN.splitlines():
        counts.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    book.save(path)
    with pytest.raises(DataError, match="sheet= one of: 'Sheet', 'Rates', 'Counts'"):
        read(path)
    assert_clean(read(path, sheet="counts"))
    assert_clean(read(path, sheet=3))


def test_reading_loads_no_heavy_library():
    code = (
        "import sys; from creditbayes.data import read; read('example:simulated_grades');"
        "assert not {'pymc', 'numba', 'scipy.stats', 'statsmodels'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_published_counts_and_rates():
    counts = read(shared("data/sp_defaults_1981_2000.csv"))
    assert counts.bucket.values.tolist() == ["A", "BBB", "BB", "B", "CCC"]
    assert (counts.defaults.sum(), counts.obligors.sum()) == (675, 40731)
    first = read(shared("data/altman_1982_2005.csv")).sel(period=1982)
    assert (first.default_rate, first.lgd, first.defaults) == (0.0118, 0.6049, 12)


def test_fred_downloads():
    older = shared("data/as_saved/DRSFRMACBS_date_header.csv")
    newer = shared("data/as_saved/DRSFRMACBS_observation_date_header.csv")
    charge_offs = shared("data/as_saved/CORSFRMACBS_fred_graph.xls")
    assert float(read(newer).default_rate.sel(period="1997Q1")) == pytest.approx(0.023)
    assert list(read(charge_offs)) == ["CORSFRMACBS"]
    first = read([older, charge_offs]).sel(period="1991Q1")
    assert [first.default_rate, first.CORSFRMACBS] == pytest.approx([0.0309, 0.2])


def test_published_segments():
    segments = read_segments(shared("data/fed_delinquency_chargeoff_1991_2015.csv"), "segment")
    assert [data.sizes["period"] for data in segments.values()] == [100] * 8
    assert (segments["farmland"].default_rate[0], segments["farmland"].basis) == (0.0468, "stock")
