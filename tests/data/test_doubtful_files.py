"""Files that could be misread: each is read rightly or questioned, and the advice works."""

import ast
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import creditbayes as cb
from creditbayes.data.dataset import check_history

pytestmark = pytest.mark.filterwarnings("error::creditbayes.DataWarning")
_OPTION = re.compile(r"\b([a-z_]+)=(\{.*?\}|\[.*?\]|'.*?')")
NEW = [4, 9, 3, 12, 7, 2, 8, 11, 5, 6, 1, 10]


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def complaint(reader, path, **options):
    try:
        found = reader(path, **options)
        if reader is cb.read:
            check_history(found)
    except (cb.DataError, cb.DataWarning) as error:
        return str(error)
    return None


def followed(reader, path, cause):
    """Follow the first option of each message until there is no complaint."""
    options = {}
    messages = []
    while (message := complaint(reader, path, **options)) and len(messages) < 4:
        messages.append(message)
        name, text = _OPTION.search(message).groups()
        value = ast.literal_eval(text)
        options[name] = options.get(name, {}) | value if name == "columns" else value
    assert re.search(cause, " ".join(messages)), messages
    return reader(path, **options)


@pytest.mark.parametrize(
    ("text", "cause", "column", "expected"),
    [
        ("EAD,Prior Stage,Current Stage\n5,1,2\n6,2,3\n", "no stage", "stage", [2, 3]),
        ("EAD,Default Flag\n5,0\n6,1\n", "no stage", "stage", [1, 3]),
        ("EAD,Status\n5,Performing\n6,Default\n", "no stage", "stage", [1, 3]),
        ("EAD,IFRS 9 class\n5,Stage 2\n6,Stage 3\n", "no stage", "stage", [2, 3]),
        ("EAD,Agency\n5,BBB\n6,BB\n", "no bucket", "bucket", ["BBB", "BB"]),
        ("EAD,Days past due\n5,0\n6,31\n7,91\n", "no stage", "stage", [1, 2, 3]),
        ("EAD,Stage,NPL\n5,1,N\n6,1,Y\n", "read from 'Stage'", "stage", [1, 3]),
        ("EAD,Rating,Current Rating\n5,A,B\n6,A,A\n", "'Current Rating'", "bucket", ["B", "A"]),
        ("Amount,Outstanding principal\n9,5\n8,6\n", "read from 'Amount'", "exposure", [5, 6]),
        ("EAD,Tenor (months)\n5,18\n6,6\n", "no maturity", "maturity", [1.5, 0.5]),
        ("EAD,Impairment class\n5,1\n6,2\n7,3\n8,1\n", "no stage", "stage", [1, 2, 3, 1]),
        (
            "EAD,Tier\n5,Gold\n6,Tin\n7,Tin\n8,Gold\n",
            "no bucket",
            "bucket",
            ["Gold", "Tin", "Tin", "Gold"],
        ),
        ("EAD,State\n5,Active\n6,Repaid\n7,Written off\n", "2 loans with 13", "exposure", [5]),
        ("EAD,State\n5,Open\n6,Closed - written off\n7,Repaid early\n", "2 loans", "exposure", [5]),
        ("EAD,IFRS9 status\n5,S2\n6,S3\n7,S2\n8,S1\n", "no stage", "stage", [2, 3, 2, 1]),
        ("EAD,Status\n5,Performing\n6,Non-performing\n", "no stage", "stage", [1, 3]),
        ("EAD,Closed\n5,N\n6,Y\n", "1 loan with 6", "exposure", [5]),
        ("EAD,is_active\n5,0\n6,1\n", "1 loan with 5", "exposure", [6]),
        ("Balance,ccf,Available undrawn\n5,1,2\n6,1,0\n", "no undrawn", "undrawn", [2, 0]),
        ("Facility key,Score,Book value\n1,640,9\n2,700,8\n", "'Book value'", "exposure", [9, 8]),
        ("EAD,Downturn LGD\n5,0.4\n6,0.5\n", "no lgd", "lgd", [0.4, 0.5]),
        ("As of,EAD\n2024-09-30,5\n2024-12-31,4\n2024-12-31,3\n", "2 dates", "exposure", [4, 3]),
        (
            "Loan Identifier|Reporting Period|Current UPB\n1|122019|9\n1|012020|8\n2|012020|7\n",
            "'Current UPB'.* 2 dates",
            "exposure",
            [8, 7],
        ),
    ],
)
def test_the_advice_on_loans_gives_the_right_column(saved, text, cause, column, expected):
    assert followed(cb.read_portfolio, saved(text), cause)[column].tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("Customer,EAD", [("Retail", 1)] * 9 + [("SME", 2)]), "'Retail'.*one borrower"),
        ("Borrower,EAD\nACME LTD.,1\nAcme Ltd,2\n", "different borrowers"),
        ("Rating,Number of loans,Exposure\nA,90,5\nB,40,3\n", "counts several"),
        ("Loan Identifier,EAD\n1,5\n2,6\n1,4\n", "repeats the 'Loan Identifier'"),
        ("EAD,RWA\n30,9\n20,5\n10,4\n70,8\n45,6\n25,2\n", "sum of the rows below"),
    ],
)
def test_a_doubt_about_loans_is_settled_by_its_option(saved, text, cause):
    assert len(followed(cb.read_portfolio, saved(text), cause)) == text.count("\n") - 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("EAD (m),LGD (m)\n50,22.5\n25,10\n", "looks like an amount"),
        ("EAD,LGD\n90,40\n25,10\n8,4\n", "looks like an amount"),
        ("Rating,EAD\nA,5\nB,6\nB,3\nTotal,9\n", "has 9 and is left out.* add up to 14"),
        ("Loan ID,Rating,EAD\n1,A,5\n2,all,7\n3,B,3\n", "read as a loan"),
    ],
)
def test_a_doubt_about_loans_names_its_cause(saved, text, cause):
    assert re.search(cause, complaint(cb.read_portfolio, saved(text)))


def test_a_clean_file_with_ordinary_columns_gets_no_warning(saved):
    header = "Loan ID,Customer ID,Customer name,Branch,Origination date,Reporting date,Rating,"
    header += "Prior rating,EAD,Original balance,Limit,LGD,Maturity,Original term,Stage,DPD,Product"
    rows = [
        (n, n // 2, f"Firm {n // 2}", "North", f"20{10 + n}-03-15", "2024-12-31", "AB"[n % 2], "A",
         100 + 7 * n, 500, 600, 0.4, 2.5, 7, 1, n, "Term loan")
        for n in range(12)
    ]  # fmt: skip
    assert cb.read_portfolio(saved(lines(header, rows)))["exposure"].sum() == 1662


def test_columns_that_only_describe_the_loans_are_not_questioned(saved):
    header = "EAD,Region,Product code,Number of borrowers,Loan type,Secured,Status,Currency"
    rows = [
        (5 + n, 1 + n % 3, 1 + n % 2, 1, "ab"[n % 2], "YN"[n % 2], "Open", "EUR") for n in range(8)
    ]
    assert (
        len(cb.read_portfolio(saved(lines(header, [*rows, (0, *rows[0][1:6], "Repaid", "EUR")]))))
        == 9
    )


def test_the_eus_names_for_the_asset_classes(saved):
    classes = {
        "Corporates - SME": "corporate",
        "Corporates - Specialised lending": "corporate",
        "Central governments and central banks": "sovereign",
        "Institutions": "bank",
        "Retail - Other non-SME": "other_retail",
        "Retail - Qualifying revolving": "qualifying_revolving",
        "Retail - Secured by immovable property SME": "residential_mortgage",
        "Equity": "Equity",
    }
    loans = cb.read_portfolio(saved(lines("asset_class,EAD", [(name, 5) for name in classes])))
    assert loans["asset_class"].tolist() == list(classes.values())


@pytest.mark.parametrize(("heading", "labels"), [("ScoreGroup", "12"), ("Lane", ["Slow", "Fast"])])
def test_a_tapes_few_labels_could_be_its_grades(saved, heading, labels):
    rows = [(f"{y}-{n}", labels[n % 2], int(n == 1), y) for y in (2019, 2020) for n in range(6)]
    data = followed(cb.read, saved(lines(f"ID,{heading},Default,Year", rows)), heading)
    assert data["defaults"].values.tolist() == [[0, 1], [0, 1]]


def test_a_tapes_advice_names_its_flag_and_no_obligors(saved):
    rows = [(n, y, 900 - n, 600 + n, int(n == y - 2001)) for y in (2001, 2002) for n in range(3)]
    path = saved(lines("id,time,balance_time,FICO_orig_time,default_time", rows))
    data = followed(cb.read, path, r"columns=\{'defaults': 'default_time'\}")
    assert data["obligors"].values.tolist() == [[3], [3]]


@pytest.mark.parametrize(("letter", "per_year"), [("Y", 1), ("Year ", 1), ("Q", 4), ("M", 12)])
def test_a_history_may_number_its_periods_as_a_scenario_does(saved, letter, per_year):
    data = cb.read(saved(lines("period,n,defaults", [(f"{letter}{n}", 40, n) for n in (3, 2, 1)])))
    assert (data.periods_per_year, data["defaults"].values.tolist()) == (per_year, [[1], [2], [3]])


@pytest.mark.parametrize(
    ("text", "pds"),
    [
        ("from,C,D,Default\nC,80,15,5\nD,10,70,20\n", {"C": 0.05, "D": 0.2}),
        ("from,B,C,D,SD\nB,90,7,2,1\nC,10,70,15,5\nD,0,0,100,0\n", {"B": 0.03, "C": 0.2}),
        ("G1,0.90,0.08,0.02\nG2,0.10,0.80,0.10\nNP,0,0,1\n", {"G1": 0.02, "G2": 0.1}),
        ("from,Loss,G1,G2\nLoss,1,0,0\nG1,.02,.9,.08\nG2,.1,.1,.8\n", {"G1": 0.02, "G2": 0.1}),
        ("from,C,D,NP\nC,80,15,5\nD,10,70,20\nNP,0,0,100\n", {"C": 0.05, "D": 0.2}),
        ("from,G1,D,Write-off\nG1,98,1,1\nD,10,60,30\nWrite-off,0,0,100\n", {"G1": 0.02}),
        ("from,G1,NP,Derecognised\nG1,78,2,20\nNP,5,80,15\nDerecognised,0,0,100\n", {"G1": 0.025}),
        ("G1,0.90,0.08,0.02\nG2,0.10,0.80,0.10\nGone,0,0,1\n", {"G1": 0.02, "G2": 0.1}),
        ("from,AAA,BB,B\nAAA,1,0,0\nBB,.1,.8,.1\nB,0,.1,.9\n", {"AAA": 0, "BB": 0, "B": 0}),
    ],
)
def test_which_state_of_a_matrix_is_default(saved, text, pds):
    assert cb.read_transitions(saved(text))["default"].to_dict() == pytest.approx(pds)


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (
            cb.read_transitions,
            "from,G1,Default,Out\nG1,97,1,2\nOut,0,0,100\n",
            "No one leaves 'Out'",
        ),
        (cb.read, "year,odf\nY1,0.01\nY2,0.02\nY3,0.04\nY4,0.05\n", "running total"),
        (cb.read, "year,odf\nY98,0.01\nY99,0.02\nY00,0.01\n", "'Y98'.* is not a period"),
        (cb.read, "quarter,odf\nQ3,0.01\nQ4,0.02\nQ1,0.01\n", "'Q3'.* is not a period"),
    ],
)
def test_states_and_counters_that_may_mean_something_else(saved, reader, text, cause):
    assert re.search(cause, complaint(reader, saved(text)))


def test_a_named_status_closes_loans_by_a_flag_or_a_date_and_asks_about_codes(saved):
    path = saved("EAD,WO flag,Closed on,Code\n9,0,,A\n5,1,2024-03-31,C\n")
    for name in ("WO flag", "Closed on"):
        assert cb.read_portfolio(path, {"status": name})["exposure"].tolist() == [9]
    assert "None of 'A', 'C'" in complaint(cb.read_portfolio, path, columns={"status": "Code"})


def test_a_named_column_of_ones_is_stage_1_unless_it_flags_default(saved):
    path = saved("EAD,IFRS,Default\n5,1,1\n6,1,1\n")
    stages = [
        cb.read_portfolio(path, {"stage": name})["stage"].max() for name in ("IFRS", "Default")
    ]
    assert stages == [1, 3]


def test_only_a_reporting_date_dates_the_maturities(saved):
    path = saved("EAD,Year,Maturity date\n5,2020,2027-01-31\n6,2020,2028-01-31\n")
    assert "as_of=" in complaint(cb.read_portfolio, path)


def test_a_scenarios_index_is_questioned_and_its_series_are_no_counters():
    assert "select='bad'" in complaint(
        cb.read_scenario, pd.DataFrame({"gdp": [1, -2]}, ["base", "bad"])
    )
    assert list(cb.read_scenario({"3-month rate": [1, 2], "gdp": 1})) == ["3-month rate", "gdp"]


def test_a_placeholder_is_no_borrower(saved):
    with pytest.warns(cb.DataWarning, match="'N/A'.*names no one"):
        loans = cb.read_portfolio(saved("Borrower,EAD\nx,1\nN/A,1\nN/A,1\nx,1\nN/A,1\n"))
    assert loans["borrower"].nunique() == 4


def test_loans_that_look_wrong_beside_the_fit_get_a_data_warning(saved):
    fit = cb.fix(cb.SingleFactor(), rho=0.12, pd={"BB": 0.003, "B": 0.05})
    with pytest.raises(cb.DataWarning, match="one row for each of 2 grades"):
        cb.predict_loss(fit, saved("Rating,EAD\nBB,900\nB,100\n"))
    in_bps = "EAD,PD{}\n5,3\n5,15\n5,90\n"
    with pytest.raises(cb.DataWarning, match=r"typically 15.0%.*'\(bps\)'"):
        cb.forecast(fit, portfolio=saved(in_bps.format("")))
    mean = cb.forecast(fit, portfolio=saved(in_bps.format(" (bps)")), seed=1)["loss"].mean()
    assert mean == pytest.approx(0.0036, rel=0.05)
    with pytest.raises(cb.DataWarning, match="Give that option to read_portfolio"):
        cb.forecast(fit, portfolio=saved("Rating,EAD,Default\nBB,9,0\nB,1,1\n"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("scenario,year,gdp\nbase,2025,2\nbase,2026,3\nbad,2025,-2\nbad,2026,0\n", [-2, 0]),
        ("scenario,gdp\nup,4\nbase,2\ndown,-2\n", [-2]),
        ("case,step,gdp\nup,Y1,4\n,Y2,3\ndown,Y2,1\n,Y1,-2\n", [-2, 1]),
        ("land,Base 2025,Base 2026,Adverse 2025,Adverse 2026\nN,1,2,-1,0\nS,2,3,-4,1\n", [-4, 1]),
    ],
)
def test_several_scenarios_are_named_and_one_is_chosen(saved, text, expected):
    found = followed(cb.read_scenario, saved(text), "a scenario is one path")
    assert found.to_numpy().tolist() == [[value] for value in expected]


def test_a_scenario_may_count_years_from_today_but_not_pass_for_quarters(saved):
    path = saved("horizon,factor\nY0,0\nY1,-2\nY2,-1\n")
    assert cb.read_scenario(path)["factor"].tolist() == [-2, -1]
    fit = cb.fix(cb.AR1Factor(), "example:us_mortgages", pd=0.01, rho=0.1, theta=0.9)
    for scenario in (path, cb.read_scenario(path)):
        with pytest.raises(cb.DataError, match="rows are years"):
            cb.forecast(fit, 2, scenario=scenario)


def by_year(header, *columns):
    return lines(header, zip(range(2001, 2013), *columns, strict=False))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (by_year("year,n,defaults", [900] * 12, np.cumsum(NEW)), "running total"),
        (by_year("year,n,Defaults (cum.)", [900] * 4, np.cumsum(NEW)), "running total"),
        (by_year("Year,JunkDefaults,Junk_No", NEW, [900] * 12), "'defaults': 'JunkDefaults'"),
        (
            lines(
                "Reporting Period,n,defaults",
                [(120000 + 2001 + i, 900, d) for i, d in enumerate(NEW)],
            ),
            "period",
        ),
    ],
)
def test_the_advice_on_a_history_gives_its_new_defaults(saved, text, cause):
    data = followed(cb.read, saved(text), cause)
    assert data["defaults"].values.ravel().tolist() == NEW[: data.sizes["period"]]
    assert data["period"][0] == 2001


def test_a_running_total_within_years_starts_afresh(saved):
    totals = np.reshape(NEW, (3, 4)).cumsum(axis=1).ravel()
    rows = [(f"{2001 + i // 4}Q{i % 4 + 1}", 900, total) for i, total in enumerate(totals)]
    data = followed(cb.read, saved(lines("quarter,n,Defaults (YTD)", rows)), "running total")
    assert data["defaults"].values.ravel().tolist() == NEW


def test_numbered_periods_need_a_frequency_unless_a_column_settles_it(saved):
    rows = [(i + 1, 900, d, f"{2001 + i // 4}Q{i % 4 + 1}") for i, d in enumerate(NEW)]
    assert cb.read(saved(lines("time,n,defaults,label", rows)))["period"][-1] == "2003Q4"
    path = saved(lines("time,n,defaults", [row[:3] for row in rows]))
    assert "frequency=" in complaint(cb.read, path)
    years = cb.yearly(cb.read(path, frequency="quarter"))
    assert years["defaults"].values.ravel().tolist() == [28, 28, 22]
    assert cb.read(path, frequency="month").attrs["periods_per_year"] == 12
    with pytest.raises(cb.DataError, match="Omit frequency="):
        cb.read(saved(lines("n,defaults,date", [row[1:] for row in rows])), frequency="month")


def test_a_month_glued_to_its_year(saved):
    rows = [(f"{month}2018", 0.01) for month in range(1, 13)]
    assert cb.read(saved(lines("Month,default_rate", rows)))["period"][-1] == "2018-12"


@pytest.mark.parametrize("name", ["in_arrears", "delinquent_loans"])
def test_counts_in_arrears_are_a_stock(saved, name):
    path = saved(by_year(f"year,accounts,{name}", [1000] * 12, NEW))
    data = followed(cb.read, path, name)
    assert data.attrs["basis"] == "stock"
    np.testing.assert_allclose(data["default_rate"], np.array(NEW) / 1000)


def cube(third):
    cells = [
        (y, s, g, 100 + y % 7, y % 5 + 1) for y in (2001, 2002, 2003) for s in "XY" for g in "AB"
    ]
    return lines(
        "year,sector,rating,n,defaults,country", [*((*c, "DE") for c in cells), *third(cells)]
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (cube(lambda cells: [(*c, "FR") for c in cells]), "Fit each 'country' separately"),
        (
            cube(
                lambda cells: [
                    (y, "Book", g, 2 * n, 2 * d, "DE") for y, s, g, n, d in cells if s == "X"
                ]
            ),
            "'Book' is the sum",
        ),
        (
            "year,rating,n,defaults\n2001,A,90,1\n2001,Total,200,3\n2002,A,95,2\n2002,B,9,1\n",
            "total of 200",
        ),
        (
            "loan_id,vintage,default\n1,2008,1\n2,2008,0\n3,2009,0\n4,2009,1\n",
            "lifetime ones by vintage",
        ),
        ("geo,TIME_PERIOD,OBS_VALUE\nXX,2019,7.4\nXX,2020,7.9\n", "macroeconomic series"),
        (
            "country,year,time_id,npl,gdp\nN,2010,8040,3.1,1\nN,2011,8044,4.4,2\nS,2010,8040,2.5,1\nS,2011,8044,1.5,0\n",
            "'default_rate': 'npl'",
        ),
    ],
)
def test_a_history_that_is_not_one_names_the_cause(saved, text, cause):
    assert re.search(cause, complaint(cb.read, saved(text)))


def test_monthly_series_join_a_quarterly_history_as_means(saved):
    history = saved("quarter,default_rate\n2022Q1,0.01\n2022Q2,0.02\n2022Q3,0.01\n", "history.csv")
    months = saved(lines("month,jobless", [(f"2022-{m:02d}", m) for m in range(1, 9)]))
    data = cb.read([history, months])
    np.testing.assert_array_equal(data["jobless"], [2, 5, np.nan])
    assert "mean of its months" in data.attrs["notes"]


def workbook(tmp_path, rows, change=lambda book: None, edit=lambda name, xml: xml):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(tmp_path / "first.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "first.xlsx") as old,
        zipfile.ZipFile(tmp_path / "book.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, edit(name, old.read(name).decode()))
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize(
    ("stored", "cause"), [("0", "B2, B3 were never calculated"), ("0.4", None)]
)
def test_formulas_that_were_never_calculated(tmp_path, stored, cause):
    def edit(name, xml):
        return re.sub(r"</f><v ?/>|</f><v></v>", f"</f><v>{stored}</v>", xml)

    path = workbook(tmp_path, [("ead", "lgd"), (5, "=1-0.6"), (6, "=1-0.6")], edit=edit)
    found = complaint(cb.read_portfolio, path)
    assert cause in found if cause else found is None


def test_what_excel_hides_is_told_or_passed_over(tmp_path):
    def hide(book):
        old = book.copy_worksheet(book.active)
        old.sheet_state = "hidden"
        old["A2"] = 99
        book.active.row_dimensions[3].hidden = True

    with pytest.warns(cb.DataWarning, match=r"hides some rows \(3\)"):
        loans = cb.read_portfolio(workbook(tmp_path, [("ead",), (5,), (6,), (8,)], hide))
    assert loans["exposure"].tolist() == [5, 6, 8]


def test_day_numbers_follow_the_workbooks_date_system(tmp_path):
    days = (pd.to_datetime(["2018-12-31", "2019-12-31"]) - pd.Timestamp("1904-01-01")).days
    rows = [("date", "default_rate"), *((int(day), 0.01) for day in days)]
    path = workbook(tmp_path, rows, lambda book: setattr(book, "epoch", CALENDAR_MAC_1904))
    assert cb.read(path)["period"].values.tolist() == [2018, 2019]


def test_a_strict_workbook_says_how_to_save_it(tmp_path):
    def edit(name, xml):
        return xml.replace(
            "schemas.openxmlformats.org/spreadsheetml/2006", "purl.oclc.org/ooxml/spreadsheetml"
        )

    assert "type Excel Workbook" in complaint(
        cb.read_portfolio, workbook(tmp_path, [("ead",), (5,)], edit=edit)
    )
