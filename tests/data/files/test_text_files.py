"""A text file's bytes give the right cells, in the rows that a spreadsheet would show."""

import csv
import io
import zipfile

import numpy as np
import pytest

from creditbayes.data import read, read_portfolio, read_transitions
from creditbayes.data.files.text_files import read_grid
from creditbayes.data.options import Options
from creditbayes.errors import DataError
from creditbayes.runtime import limits

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
# Several of the parser's blocks long.
ROWS = 150_000
LOANS = ["loan_id,rating,ead,comment", *(f"L{at},BB,{at + 1},fine" for at in range(ROWS))]


def cells(path, **options):
    """The filled cells by row number and place."""
    stacked = read_grid(path, Options(**options)).frame.stack()
    return stacked[stacked != ""].to_dict()


def loans_with(row, line):
    return "\n".join([*LOANS[: row - 1], line, *LOANS[row:]]) + "\n"


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("word", ["é", "Ä", "€", "1\u00a0200", "–", "Größe"])
def test_a_tiny_file_in_any_usual_encoding(saved, encoding, word):
    path = saved(f"a,b\n1,{word}\n", encoding=encoding)
    assert cells(path) == {(1, 0): "a", (1, 1): "b", (2, 0): "1", (2, 1): word}
    notes = read_grid(path, Options()).notes
    assert len(notes) == (encoding == "cp1252")
    assert all("cp1252" in note and "encoding=" in note for note in notes)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_is_in_the_last_row(saved, encoding):
    path = saved(loans_with(ROWS + 1, "L,Bé,1,fine"), encoding=encoding)
    assert read_grid(path, Options()).frame.loc[ROWS + 1, 1] == "Bé"


def test_another_code_page_is_noted_and_can_be_named(saved):
    path = saved(
        "year,bucket,obligors,defaults\n2001,Розница,9,1\n2002,Розница,9,0", encoding="cp1251"
    )
    assert "give encoding=" in read(path).notes
    data = read(path, encoding="cp1251")
    assert data.bucket.values.tolist() == ["Розница"]
    assert "encoding" not in data.notes


@pytest.mark.parametrize(
    ("written", "given", "message"),
    [
        ("utf-8", "klingon", "Unknown encoding 'klingon'"),
        ("utf-8", "hex", "Unknown encoding 'hex'"),
        ("cp1252", "utf-8", "line 2: it is not utf-8 text"),
        ("utf-8", "utf-16", "not utf-16 text"),
        ("utf-8", "utf-16-le", "not utf-16-le text"),
        ("utf-8-sig", "cp1252", "not cp1252 text"),
        ("utf-16", "cp1252", "NUL.*not cp1252 text"),
    ],
)
def test_a_wrong_encoding_is_refused(saved, written, given, message):
    with pytest.raises(DataError, match=message):
        read_portfolio(saved("rating,ead\nBé,500\n", encoding=written), encoding=given)


def test_bytes_that_no_usual_encoding_has(saved):
    with pytest.raises(DataError, match=r"line 3: .*encoding="):
        read_portfolio(saved(b"rating,ead\nA,500\nB\x81,250\n"))


@pytest.mark.parametrize("seed", range(40))
def test_any_rows_are_split_as_the_csv_module_splits_them(saved, seed):
    rng = np.random.default_rng(seed)
    separator = str(rng.choice(list(",;\t|")))
    texts = ["1", "", " x", "y ", '5" disk', '"a,b"', ' "a, b"', '"a\nb"', '  "a,\n ""b"""', '""']
    lines = [",".join(rng.choice(texts, rng.choice([3, 3, 3, 0, 1, 2, 4]))) for _ in range(30)]
    text = "\n".join(["Title", "", "year,rating,ead", *lines]).replace(",", separator)
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    expected = {
        (number, at): cell
        for number, row in enumerate(rows, start=1)
        for at, cell in enumerate(row)
        if cell
    }
    assert cells(saved(text.replace("\n", rng.choice(["\n", "\r\n", "\r"])))) == expected


def test_irregular_rows_keep_their_place_in_a_large_file(saved):
    lines = [line.partition(",")[2] for line in LOANS]
    lines[10] = 'BB,10,"two\nlines"'
    lines[70_000] = "BB,70000"
    lines[140_000] = '\n "BB", 140000, "a, b"'
    loans = read_portfolio(saved("\n".join(["Our loans", "", *lines, "", "Source: us"])))
    assert loans["exposure"].tolist() == list(range(1, ROWS + 1))
    assert loans.index.tolist() == [*range(4, 140_003), *range(140_004, ROWS + 5)]
    assert set(loans["bucket"]) == {"BB"}


@pytest.mark.parametrize("row", [2, 30_000, ROWS + 1])
@pytest.mark.parametrize("line", ['"L,BB,1,fine', 'L,BB,1,"fine'])
def test_an_open_quote_takes_no_rows_unnoticed(saved, row, line):
    with pytest.raises(DataError, match=f"row {row}: a quotation mark is never closed"):
        read_portfolio(saved(loans_with(row, line)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("L,BB,1,000,fine", "row 100000: 'fine' has no column name"),
        ("L,BB,1,000,000,fine", "row 100000: there are more cells than column names"),
        ("L,BB,1\x000,fine", "line 100000: there is a NUL"),
        (",,,fine", "row 100000"),
    ],
)
def test_a_faulty_row_far_down_is_named(saved, line, message):
    with pytest.raises(DataError, match=message):
        read_portfolio(saved(loans_with(100_000, line)))


def test_too_many_rows_stop_the_parser(saved, monkeypatch):
    monkeypatch.setattr(limits, "LOANS", 1000)
    with pytest.raises(DataError, match="more than 1,000 rows"):
        read_grid(saved("\n".join(LOANS)), Options())


@pytest.mark.parametrize("header", ["from,A,B,D\n", ""])
@pytest.mark.parametrize(
    ("separator", "stray"), [(",", ";"), (",", ";;;"), (";", ","), ("\t", "|")]
)
def test_another_separator_at_the_end_of_each_line(saved, header, separator, stray):
    text = f"{header}A,0.9,0.08,0.02\nB,0.1,0.8,0.1\n\n".replace(",", separator)
    matrix = read_transitions(saved(text.replace("\n", f"{stray}\n")))
    assert matrix["default"].to_dict() == pytest.approx({"A": 0.02, "B": 0.1})
    assert f"Left out the {stray[0]!r} at the end of each line." in matrix.attrs["notes"]


def test_a_lone_column_with_decimal_commas_and_closing_semicolons(saved):
    assert read_portfolio(saved("ead;\n100,5;\n20,25;\n"))["exposure"].tolist() == [100.5, 20.25]


def test_an_archive_that_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "loans.zip", "w") as archive:
        archive.writestr("loans.csv", "ead\n5\n")
    with pytest.raises(DataError, match="Unpack a zip archive"):
        read_portfolio(tmp_path / "loans.zip")


def test_a_matrix_in_one_column(saved):
    with pytest.raises(DataError, match=r"only one.*separate all the cells by commas"):
        read_transitions(saved("from A B D\nA 0.9 0.08 0.02\nB 0.1 0.8 0.1\n"))
