"""Each loan's Basel K is that of its own class."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import corporate_k, rate_quantile
from support import counts

import creditbayes as cb

pytestmark = pytest.mark.usefixtures("few_paths")

HISTORY = counts([[10, 20, 50]] * 6).assign_coords(sector=("bucket", ["Firms", "Firms", "Retail"]))
FIT = cb.fix(cb.SingleFactor(), HISTORY, rho=0.1, pd=[0.01, 0.02, 0.05])
LOANS = pd.DataFrame(
    {
        "loan_id": [1, 2, 3, 4],
        "bucket": list("ABCC"),
        "exposure": [400, 100, 300, 200],
        "lgd": 0.4,
        "Asset class": ["Corporates", "SME", "Residential mortgages", "Credit cards"],
        "turnover": [np.nan, 10, 10, np.nan],
    }
)
MORTGAGE, CARD = 0.4 * (rate_quantile(0.999, 0.05, np.array([0.15, 0.04])) - 0.05)
K = np.array([corporate_k(0.01, 0.4), corporate_k(0.02, 0.4, turnover=10), MORTGAGE, CARD])


@pytest.mark.parametrize(
    ("heading", "scale"), [("turnover", 1), ("Annual turnover (EUR k)", 1e3), ("turnover", 1e6)]
)
def test_the_column_gives_each_loans_k_and_the_risk_weighted_assets(heading, scale):
    loans = LOANS.drop(columns="turnover").assign(**{heading: scale * LOANS["turnover"]})
    table = cb.capital(FIT, portfolio=loans, seed=1)
    np.testing.assert_allclose(table["basel_k"][:3], [*K[:2], 0.6 * MORTGAGE + 0.4 * CARD])
    total = table.loc["total"]
    assert total["rwa"] == pytest.approx(12.5 * K @ LOANS["exposure"])
    assert total["capital_amount"] == pytest.approx(1000 * total["capital"])


def test_a_mapping_goes_by_bucket_before_sector():
    classes = {"Firms": "corporate", "B": "mortgage", "Retail": "QRRE"}
    table = cb.capital(FIT, classes, lgd=0.4, turnover=20, seed=1)
    expected = [
        corporate_k(0.01, 0.4, turnover=20),
        0.4 * (rate_quantile(0.999, 0.02, 0.15) - 0.02),
    ]
    np.testing.assert_allclose(table["basel_k"][:3], [*expected, CARD])


def test_an_argument_wins_and_a_column_that_disagrees_gets_a_warning():
    with pytest.warns(cb.DataWarning, match="2 loans, with 50.0% of the exposure"):
        table = cb.capital(FIT, "corporate", LOANS.drop(columns="turnover"), seed=1)
    assert table.loc["C", "basel_k"] == pytest.approx(corporate_k(0.05, 0.4))


@pytest.mark.parametrize(
    ("classes", "loans", "message"),
    [
        (None, LOANS.assign(**{"Asset class": "Ships"}), "'Ships'.*corporate, sovereign"),
        (None, None, "needs an asset class"),
        ({"Firms": "corporate"}, None, "needs an asset class for C"),
        ({"Frims": "corporate"}, None, "Did you mean 'Firms'"),
    ],
)
def test_an_unknown_or_missing_class_is_refused(classes, loans, message):
    with pytest.raises(cb.DataError, match=message):
        cb.capital(FIT, classes, loans, lgd=0.4)


@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
def test_a_report_uses_the_column_or_warns_and_leaves_k_out():
    report = cb.analyse(FIT, portfolio=LOANS, seed=1)
    assert report.answer.basel_k == pytest.approx(K @ LOANS["exposure"] / 1000)
    with pytest.warns(cb.DataWarning, match="Basel's K is left out.*'Ships'"):
        report = cb.analyse(FIT, portfolio=LOANS.assign(**{"Asset class": "Ships"}), seed=1)
    assert (report.capital, report.answer.basel_k) == (None, None)
    assert report.answer.capital > 0


def test_the_column_still_serves_as_the_sector():
    assert cb.read_portfolio(LOANS)["sector"].tolist() == LOANS["Asset class"].tolist()
