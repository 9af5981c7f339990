"""A table is read for what it means; where that is in doubt, a warning names what settles it."""

import openpyxl
import pandas as pd
import pyarrow.csv
import pytest
from numpy.testing import assert_allclose
from support import shared

from creditbayes import DataWarning
from creditbayes.data import read, read_portfolio, read_scenario, read_segments
from creditbayes.data.files import workbooks
from creditbayes.data.options import Options
from creditbayes.errors import DataError

pytestmark = pytest.mark.filterwarnings("error::creditbayes.DataWarning")

HEADER = "Year,Rating,Obligors,Defaults\n"
BODY = (
    "2018,A,900,1\n2018,BB,500,8\n2018,B,200,20\n2019,A,910,0\n2019,BB,480,15\n2019,B,210,33\n"
    "2020,A,950,3\n2020,BB,470,9\n2020,B,190,14\n"
)
BOOK = HEADER + BODY
OBLIGORS = "A,900,910,950\nBB,500,480,470\nB,200,210,190\n"
DEFAULTS = "A,1,0,3\nBB,8,15,9\nB,20,33,14\n"
RATES = "Year,Default rate\n2018,35\n2019,28\n"


def assert_book(data, scale=1):
    assert data.period.values.tolist() == [2018, 2019, 2020]
    assert data.bucket.values.tolist() == ["A", "BB", "B"]
    assert data.defaults.values.tolist() == [[1, 8, 20], [0, 15, 33], [3, 9, 14]]
    assert (data.obligors / scale).values.tolist() == [
        [900, 500, 200],
        [910, 480, 210],
        [950, 470, 190],
    ]


def with_bucket(name, *cells):
    return BOOK + "".join(f"{2018 + at},{name},{cell}\n" for at, cell in enumerate(cells))


def workbook(path, text, **formats):
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([int(c) if c.isdigit() else c or None for c in line.split(",")])
    for column, number_format in formats.items():
        for cell in book.active[column]:
            cell.number_format = number_format
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def grouped(yes, no):
    rows = [line.split(",") for line in BODY.splitlines()]
    return "".join(f"{y},{g},{no},{int(n) - int(k)}\n{y},{g},{yes},{k}\n" for y, g, n, k in rows)


SAME = {
    "German": "Jahr,Ratingklasse,Anzahl Kreditnehmer,Anzahl Ausfälle\n" + BODY,
    "French": "Année,Notation,Nombre d'emprunteurs,Nombre de défauts\n" + BODY,
    "Spanish": "Año,Calificación,Número de clientes,Número de incumplimientos\n" + BODY,
    "qualified": "year,pd_grade,num_obligors_start,cnt_defaults\n" + BODY,
    "symbols": "Year,Rating,Obligors (n),Defaults (k)\n" + BODY,
    "pivot of flags": "Year,Rating,Count of Default,Sum of Default\n" + BODY,
    "amounts beside": "Year,Rating,No. of loans,No. of defaults,Loans,Defaults (EUR m)\n"
    + BODY.replace("\n", ",70,2\n"),
    "a title with sums in it": f"Firms above EUR 50 million\n{BOOK}Source: the 1000 largest\n",
    "grade D": with_bucket("D", "9,9", "4,4"),
    "defaulted, with no new defaults": with_bucket("Defaulted", "9,", "4,"),
    "grouped by flag": "year,grade,default_flag,count\n" + grouped(1, 0),
    "grouped by status": "year,grade,status,freq\n" + grouped("Default", "Performing"),
    "a header on each page": BOOK.replace("2020,A", HEADER + "2020,A"),
    "blocks": f"Obligors,2018,2019,2020\n{OBLIGORS}\nDefaults,2018,2019,2020\n{DEFAULTS}",
    "sections": f"Rating,2018,2019,2020\nObligors\n{OBLIGORS}Defaults\n{DEFAULTS}",
    "two pivots": "".join(
        f"Sum of {name},Column Labels\nRow Labels,2018,2019,2020\n{rows}Grand Total,,,\n\n"
        for name, rows in (("Obligors", OBLIGORS), ("Defaults", DEFAULTS))
    ),
    "outline": HEADER
    + "".join(
        f"{year},,1,1\n" + "".join(f"{r[4:]}\n" for r in BODY.splitlines() if r.startswith(year))
        for year in ("2018", "2019", "2020")
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_history_without_a_warning(saved, form):
    assert_book(read(saved(SAME[form])))


@pytest.mark.parametrize(
    "header",
    [
        "Year,Rating,Accounts (k),Defaults\n",
        "Year,Rating,Obligors in thousands,Defaults\n",
        HEADER + ",,'000,number\n",
    ],
)
def test_thousands(saved, header):
    assert_book(read(saved(header + BODY)), scale=1000)


def test_units_in_number_formats(tmp_path):
    assert_book(read(workbook(tmp_path, BOOK, C='0"k"')), scale=1000)
    assert_book(read(workbook(tmp_path, BOOK, C='#,##0,"k"')))
    assert_allclose(read(workbook(tmp_path, RATES, B='0" bp"')).default_rate, [0.0035, 0.0028])
    with pytest.warns(DataWarning, match="currency"):
        read(workbook(tmp_path, BOOK, C="#,##0 [$€-407]"))


def test_a_literal_percent_sign_leaves_a_covariate_as_stored(tmp_path):
    text = "Year,Default rate,GDP\n2018,1,3\n2019,0,2\n"
    data = read(workbook(tmp_path, text, B='0.0"%"', C='0.0"%"'))
    assert_allclose([data.default_rate, data.GDP], [[0.01, 0], [3, 2]])


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("Default rates in basis points\n" + RATES, 10_000),
        (RATES + "Note: all figures in per mille\n", 1000),
        (RATES.replace("rate", "rate\n,bp"), 10_000),
        (RATES.replace("Default rate", "Defaults per 1000"), 1000),
        ("Year,ODF\n2018,35 bps\n2019,28 bps\n", 10_000),
        (RATES + "Note: they fell by 100 bps after that\n", 100),
    ],
)
def test_units_of_rates(saved, text, parts):
    assert_allclose(read(saved(text)).default_rate * parts, [35, 28])


DOUBTFUL = {
    "a title in thousands": (
        "In thousands\n" + BOOK,
        "In thousands",
        {"columns": {"obligors": "Obligors", "defaults": "Defaults"}},
    ),
    "certain default": (
        with_bucket("10", "9,9", "4,4"),
        "'10' .*in default.*buckets=",
        {"buckets": ["A", "BB", "B"]},
    ),
    "withdrawn": (
        with_bucket("WR", "50,0", "40,1"),
        "'WR' .*withdrawn.*buckets=",
        {"buckets": ["A", "BB", "B"]},
    ),
    "a rough subtotal": (
        with_bucket("Risky", "702,28", "690,49", "661,23"),
        "'Risky' .*total.*buckets=",
        {"buckets": ["A", "BB", "B"]},
    ),
    "a blank": (BOOK.replace("910,0", "910,"), "blank .*row 5.*blanks='zero'", {"blanks": "zero"}),
    "a dash": (BOOK.replace("910,0", "910,-"), "dash .*blanks='zero'", {"blanks": "zero"}),
    "grouped under an unknown name": (
        "year,grade,default,heads\n" + grouped(1, 0),
        "'obligors': 'heads'",
        {"columns": {"obligors": "heads"}},
    ),
    "SAS days": (
        BOOK.replace("2018", "21185").replace("2019", "21550").replace("2020", "21915"),
        "epoch='sas'",
        {"epoch": "sas"},
    ),
}


@pytest.mark.parametrize("form", DOUBTFUL)
def test_a_doubt_warns_once_and_its_option_settles_it(saved, form):
    text, message, options = DOUBTFUL[form]
    with pytest.warns(DataWarning, match=message) as caught:
        data = read(saved(text))
    assert [each.filename for each in caught] == [__file__]
    read(data)
    read([data, pd.Series([1.0, 2.0], data.period.values[:2], name="gdp")])
    assert_book(read(saved(text), **options))


@pytest.mark.parametrize(
    ("header", "message", "columns"),
    [
        ("Year,Tier,Obligors,Defaults", "'Tier' is not recognised", {"bucket": "Tier"}),
        ("Year,Rating,Heads,Defaults", "'Heads' is not recognised", {"obligors": "Heads"}),
        ("Year,Rating,Obligors,Events", "not recognised", {"defaults": "Events"}),
        (
            "Year,Rating,Heads,Events",
            "No column is recognised",
            {"obligors": "Heads", "defaults": "Events"},
        ),
        (
            "Year,Rating,Loans ($),Defaults ($)",
            "amounts of money",
            {"obligors": "Loans ($)", "defaults": "Defaults ($)"},
        ),
    ],
)
def test_the_advice_for_an_unknown_heading_works(saved, header, message, columns):
    path = saved(f"{header}\n{BODY}")
    with pytest.raises(DataError, match=message) as caught:
        read(path)
    assert f"columns={columns!r}" in str(caught.value)
    assert_book(read(path, columns))


def test_performing_beside_defaulted(saved):
    data = read(saved("Year,Performing,Defaulted\n2018,98,2\n2019,45,5\n"))
    assert data.obligors.values.tolist() == [[100], [50]]


def test_a_further_synonym_does_not_take_a_covariate(saved):
    data = read(saved("Year,Default rate,Banks\n2018,0.01,300\n2019,0.02,310\n"))
    assert list(data) == ["default_rate", "Banks"]


def test_grades_given_after_default_are_refused(saved):
    with pytest.raises(DataError, match="start of the period"):
        read(saved(HEADER + "2018,BB,90,0\n2018,D,3,3\n2019,BB,80,0\n2019,D,2,2\n"))


@pytest.mark.parametrize(
    "buckets", ["BB,B,CCC & below", "C,D,E", "Grade 1,Grade 2,Grade 3", "A,BBB,Below BBB"]
)
def test_no_bucket_drops_out_of_a_wide_table(saved, buckets):
    data = read(saved(f"Year,{buckets},Total\n2018,1%,2%,9%,4%\n2019,2%,3%,8%,4%\n"), obligors=100)
    assert data.bucket.values.tolist() == buckets.split(",")
    assert data.defaults.values.tolist() == [[1, 2, 9], [2, 3, 8]]


@pytest.mark.parametrize("buckets", ["A,BB,Other", "Retail,SME,Other"])
def test_a_column_that_may_be_a_bucket(saved, buckets):
    path = saved(f"Year,{buckets}\n2018,1%,2%,9%\n2019,2%,3%,8%\n")
    with pytest.warns(DataWarning, match="'Other'.*buckets="):
        read(path, obligors=100)
    assert read(path, buckets=buckets.split(",")).default_rate.shape == (2, 3)


@pytest.mark.parametrize(
    "buckets", [("New", "Old"), ("LTV 80%", "LTV 90%"), ("Low value", "1-5 million")]
)
def test_a_buckets_name_is_no_unit_or_measure(saved, buckets):
    header = "".join(f",{bucket} obligors,{bucket} defaults" for bucket in buckets)
    data = read(saved(f"Year{header}\n2018,100,1,50,2\n2019,90,2,60,3\n"))
    assert data.bucket.values.tolist() == list(buckets)
    assert data.obligors.values.tolist() == [[100, 50], [90, 60]]


def test_buckets_in_different_units_are_refused(saved):
    with pytest.raises(DataError, match="different units"):
        read(saved("Year,A (bps),B (%)\n2018,4,2.5\n2019,7,3.5\n"))


@pytest.mark.parametrize(
    "spelling",
    [
        "FY{1}",
        "{0}/{2}",
        "FY{1}/{3}",
        "31DEC{0}:00:00:00",
        "Dez {0}",
        "déc. {0}",
        "mrt-{1}",
        "31 de enero de {0}",
    ],
)
def test_years_spelt_in_other_ways(spelling):
    periods = [spelling.format(y, y % 100, y + 1, y % 100 + 1) for y in (2018, 2019, 2020)]
    data = read(pd.DataFrame({"period": periods, "odf": 0.01}))
    assert data.period.values.tolist() == [2018, 2019, 2020]


def test_day_numbers_at_month_ends_show_whose_they_are():
    for days in ([21549, 21914], [43465, 43830]):
        assert read(pd.DataFrame({"date": days, "odf": 0.01})).period.values.tolist() == [
            2018,
            2019,
        ]


def test_numbered_quarters_are_doubted():
    with pytest.warns(DataWarning, match="'Quarter' are read as years"):
        read(pd.DataFrame({"Quarter": [1, 2, 3], "odf": 0.01}))


@pytest.mark.parametrize(
    ("header", "marks"),
    [("Obligor,Year,Rating,Default", "01"), ("Loan,Year,PD grade,Default", ["", "Y"])],
)
def test_tapes(saved, header, marks):
    rows = [
        f"C{k},{y},{'AB'[k % 2]},{marks[k == y - 2018]}\n" for y in (2018, 2019) for k in range(6)
    ]
    data = read(saved(f"{header}\n{''.join(rows)}"))
    assert data.obligors.values.tolist() == [[3, 3], [3, 3]]
    assert data.defaults.values.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,date,rating\n1,2018-03-14,BB\n1,2018-03-20,D\n", "rating events.*cohorts"),
        ("\n<html><table></table></html>", "web page.*save it as"),
        (b"HEADER RECORD*******LIBRARY" + bytes(16), "not text.*export"),
    ],
)
def test_a_file_of_another_kind_is_named(saved, content, message):
    with pytest.raises(DataError, match=message):
        read(saved(content, "export.xls"))


def test_formulas_without_values_matter_only_where_they_are_needed(tmp_path):
    with pytest.raises(DataError, match=r"row 5: the formula .*save it again"):
        read(workbook(tmp_path, BOOK.replace("910,0", "910,=1-1")))
    assert_book(read(workbook(tmp_path, HEADER[:-1] + ",Share\n" + BODY.replace("\n", ",=1\n"))))


def test_a_formatted_far_corner_is_not_part_of_the_table(tmp_path):
    path = workbook(tmp_path, BOOK)
    book = openpyxl.load_workbook(path)
    book.active["XFD1"].number_format = "0.00"
    book.active["A300"].number_format = "0.00"
    book.save(path)
    assert workbooks.read_grid(path, workbooks.XLSX, Options()).frame.shape == (10, 4)


def test_segments_and_scenarios_warn_too(saved):
    with pytest.warns(DataWarning, match="blank"):
        read_segments(saved(BOOK.replace("910,0", "910,")), "Rating")
    with pytest.warns(DataWarning, match="select='late'"):
        read_scenario(saved("name,gdp\nearly,0.01\nlate,0.02\n"))


def test_arrow_and_polars_tables(saved):
    assert_book(read(pyarrow.csv.read_csv(saved(BOOK))))
    assert_book(read(pytest.importorskip("polars").read_csv(saved(BOOK))))


LOANS = "L1,A,500\nL2,A,250\n{}L3,B,125\nL4,B,75\n"


@pytest.mark.parametrize("row", ["Subtotal,,750", "Total A,,751", ",A Total,750", "Total,,950"])
def test_totals_among_loans(saved, row):
    assert (
        read_portfolio(saved("Loan,Grade,EAD\n" + LOANS.format(row + "\n"))).exposure.sum() == 950
    )


def test_a_borrower_may_be_named_total(saved):
    assert (
        len(read_portfolio(saved("Borrower,Grade,EAD\n" + LOANS.format("Total Oil,A,33\n")))) == 5
    )


@pytest.mark.parametrize(
    "column",
    [
        {"Maturity (M)": [6, 24, 36]},
        {"Maturity (M)": [0.5, 2, 3]},
        {"Restlaufzeit (Monate)": [6, 24, 36]},
        {"Maturity": ["6M", "2Y", "36 months"]},
    ],
)
def test_units_of_maturity(column):
    assert read_portfolio(pd.DataFrame({"ead": 1} | column)).maturity.tolist() == [0.5, 2, 3]


def test_an_amount_wins_over_a_share():
    assert read_portfolio(pd.DataFrame({"Exposure (%)": [100], "EAD": [7]})).exposure.sum() == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("EAD,Ccy\n5,EUR\n7,JPY\n", "'EUR', 'JPY'.*'currency': None"),
        ("id\tEAD\nx\t500.000\ny\t90.000\n", "decimal="),
        ("EAD,Maturity\n1,12\n1,24\n1,60\n", "may be months"),
        ("EAD,Rating\n1,BB\n1,D\n", "in default"),
        ("Loan,Grade,EAD\n" + LOANS.format("Total,A,33\n"), "row 4: .*labelled as a total"),
    ],
)
def test_doubtful_loans(saved, text, message):
    with pytest.warns(DataWarning, match=message):
        loans = read_portfolio(saved(text))
    assert read_portfolio(loans).equals(loans)


def test_published_files_are_clean():
    for name in (
        "sp_defaults_1981_2000",
        "altman_1982_2005",
        "fed_delinquency_chargeoff_1991_2015",
    ):
        assert read(shared(f"data/{name}.csv")).sizes["period"] >= 20
