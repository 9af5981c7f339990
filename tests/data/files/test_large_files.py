"""Loading only some columns of a large file gives what loading them all gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from creditbayes.data import read, read_portfolio, read_segments
from creditbayes.data.files import large, sources
from creditbayes.data.histories import tapes
from creditbayes.data.options import Options
from creditbayes.errors import DataError

ROWS = 3000


def tape():
    rng = np.random.default_rng(0)
    year = np.repeat([2001, 2002, 2003], ROWS // 3)
    desk = rng.integers(2, size=ROWS)
    columns = {
        "loan_id": [f"L{number}" for number in range(ROWS)],
        "year": year,
        "score": rng.integers(999, size=ROWS),
        "rating": rng.choice(["A", "B"], ROWS),
        "gdp": (year - 2000) / 10,
        "late": np.where(year > 2001, year, np.nan),
        "desk": np.array(["east", "west"])[desk],
        "local": year + desk,
        "ead": rng.integers(1, 999, size=ROWS),
        "default": (rng.random(ROWS) < 0.1).astype(int),
        "comment": "fine",
    }
    return pd.DataFrame(columns)


TEXT = tape().to_csv(index=False, lineterminator="\n")
LINE = TEXT.splitlines(keepends=True)[2000]
FORMS = {
    "plain": TEXT,
    "Windows": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "no last line end": TEXT[:-1],
    "title and footnote": f"Our loans\n\n{TEXT}\nSource: the loan system\n\n",
    "closing separator": TEXT.replace("\n", ",\n"),
    "wrapped heading": TEXT.replace("comment", '"a long\ncomment"', 1),
    "empty line": TEXT.replace(LINE, "\n" + LINE),
    "line end in a cell": TEXT.replace(LINE, LINE.replace("fine", '"a\nb"')),
    "spaces and quotes": TEXT.replace(",A,", ', "A",'),
    "short row": TEXT.replace(LINE, LINE.replace(",fine", "")),
    "long row": TEXT.replace(LINE, LINE.replace("fine", "a,b")),
    "open quote": TEXT.replace(LINE, LINE.replace("fine", '"a')),
    "bad flag": TEXT.replace(LINE, LINE[:-7] + "7,fine\n"),
}


@pytest.fixture
def as_large(monkeypatch):
    def switch():
        monkeypatch.setattr(large, "_LEAST_BYTES", 0)
        monkeypatch.setattr(large, "SAMPLE_ROWS", 500)

    return switch


def attempt(reader, *arguments):
    try:
        return reader(*arguments)
    except DataError as error:
        return str(error)


@pytest.mark.lengthy
@pytest.mark.parametrize("form", FORMS)
def test_a_large_tape_reads_as_a_small_one(saved, as_large, form):
    path = saved(FORMS[form])
    expected = attempt(read, path)
    loans = attempt(read_portfolio, path)
    as_large()
    if isinstance(expected, str):
        assert attempt(read, path) == expected
        return
    data = read(path)
    xr.testing.assert_equal(data, expected)
    assert set(data) == {"defaults", "obligors", "gdp", "late"}
    assert sorted(data.notes.splitlines()) == sorted(expected.notes.splitlines())
    pd.testing.assert_frame_equal(read_portfolio(path), loans)


@pytest.mark.lengthy
@pytest.mark.filterwarnings(
    "error::DeprecationWarning", "error::FutureWarning", "ignore::UserWarning"
)
@pytest.mark.parametrize("seed", range(12))
def test_a_file_saved_in_any_way_reads_the_same_at_any_size(saved, as_large, seed):
    rng = np.random.default_rng(seed)
    table = tape().assign(**{"Current stage": 2, "Cut-off": "2024-12-31"})
    table = table[["loan_id", *rng.permutation(table.columns[1:])]]
    wrapped = {name: name.replace("_", "\n") + "\n" for name in rng.choice(table.columns, seed % 3)}
    ending = rng.choice(["\n", "\r\n"])
    form = {"sep": rng.choice([",", ";", "\t"]), "quoting": int(rng.integers(2))}
    text = table.rename(columns=wrapped).to_csv(index=False, lineterminator=ending, **form)
    above = rng.choice(["", f"Our loans{ending}", f'"Two{ending}lines"{ending}{ending}'])
    below = rng.choice(["", ending, f"{ending}Source: the loan system{ending}Note: made up"])
    path = saved(above + text + below, encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    history, loans = read(path), read_portfolio(path)
    as_large()
    xr.testing.assert_equal(read(path), history)
    pd.testing.assert_frame_equal(read_portfolio(path), loans)
    assert read_portfolio(path).attrs == loans.attrs


def test_a_row_with_text_only_in_spare_columns_is_not_lost(saved, as_large):
    as_large()
    with pytest.raises(DataError, match="row 2001"):
        read(saved(TEXT.replace(LINE, ",,5,,,,,,,,fine\n")))


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_only_the_needed_columns_are_loaded(tmp_path, as_large, kind):
    path = tmp_path / "tape"
    getattr(tape(), f"to_{kind}")(path, index=False)
    as_large()
    table = sources.open_table(path, Options(), lambda head: tapes.spare(head, Options()))
    assert table.columns == ["loan_id", "year", "rating", "gdp", "late", "default"]
    assert read_segments(path, "desk")["west"].local.values.tolist() == [2002, 2003, 2004]
