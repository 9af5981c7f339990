import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import shared

from creditbayes import DataError
from creditbayes.formulas import CohortBook

pytestmark = pytest.mark.filterwarnings("error")

SHORT = CohortBook(term=6, interest=0.05, loan_to_value=0.9, wealth_sd=2)
CORRECTED = CohortBook(term=6, interest=0.05, collateral_sd=0.2, inflow=1.1, corrected=True)


def start(book):
    return book.extract([], []).state


def simulate_borrowers(book, changes, applicants=60_000):
    """Rates and LGDs with their standard errors, once the book is full, loan by loan."""
    rng = np.random.default_rng(0)
    v, n = 1 / (1 + book.interest), book.term
    wealth, collateral, age = np.empty((3, 0))
    rows = []
    for period, (dy, di) in enumerate(changes):
        wealth = wealth + rng.normal(dy, 1, age.size)
        collateral = collateral * np.exp(rng.normal(di, book.collateral_sd, age.size))
        age = age + 1
        failed = wealth < 0
        if period >= n:
            tau = age[failed]
            owed = (1 - v ** (n + 1 - tau) if book.corrected else v ** (tau - 1) - v**n) / (
                1 - v**n
            )
            lost = owed - np.minimum(collateral[failed], owed if book.corrected else 1)
            lgd = lost.sum() / owed.sum()
            lgd_error = stats.sem(lost - lgd * owed) / owed.mean()
            rows.append([failed.mean(), stats.sem(failed), lgd, lgd_error])
        stay = ~failed & (age < n)
        new = rng.normal(dy, book.wealth_sd, round(applicants * book.inflow**period))
        new = new[new > 0]
        wealth = np.append(wealth[stay], new)
        collateral = np.append(collateral[stay], np.full(new.size, 1 / book.loan_to_value))
        age = np.append(age[stay], np.zeros(new.size))
    return np.transpose(rows)


@pytest.mark.lengthy
def test_the_thesis_factors_from_its_rates_and_back():
    path = shared("reference/gapko_factors_and_rates.csv")
    data = np.genfromtxt(path, delimiter=",", names=True)
    levels = np.column_stack([data["Y"], data["I"]])
    book = CohortBook()
    changes = book.extract(data["default_rate"], data["lgd"]).changes
    assert_allclose(changes, np.diff(levels, axis=0, prepend=0), atol=1e-3, rtol=0)
    assert_allclose(changes.cumsum(axis=0), levels, atol=0.02, rtol=0)
    rates, lgds = book.project(start(book), changes[None])
    assert_allclose([rates[0], lgds[0]], [data["default_rate"], data["lgd"]], rtol=1e-8)


@pytest.mark.parametrize("book", [SHORT, CORRECTED])
@pytest.mark.parametrize(
    "wealth_changes",
    [[0.3, -0.2, 0, 0.5, -1, 0.2, -0.6, 0.4, -2, 0.1], [0] * 4 + [20, 20, -20.4, -19.3, -3]],
)
def test_projection_against_simulated_borrowers(book, wealth_changes):
    price_changes = np.random.default_rng(1).normal(-0.1, 0.1, len(wealth_changes))
    changes = np.column_stack([wealth_changes, price_changes])
    rate, rate_error, lgd, lgd_error = simulate_borrowers(book, changes)
    rates, lgds = book.project(start(book), changes[None])
    assert np.all(np.abs(rates[0, book.term :] - rate) < 4 * rate_error)
    assert np.all(np.abs(lgds[0, book.term :] - lgd) < 4 * lgd_error)


def test_a_one_period_loan_has_a_closed_form():
    book = CohortBook(term=1)
    rates, _ = book.project(start(book), [[[0.7, 0], [-0.4, 0]]])
    # Joins with wealth W > 0, then W + shock < 0.
    joint = stats.multivariate_normal([-0.7, 0.3], [[25, -25], [-25, 26]]).cdf([0, 0])
    assert rates[0, 1] == pytest.approx(joint / stats.norm.cdf(0.7 / 5), rel=1e-9)


@pytest.mark.parametrize(
    "book", [CohortBook(), SHORT, CORRECTED, CohortBook(term=20, interest=0, wealth_sd=0.5)]
)
def test_extraction_inverts_each_projected_path(book):
    state = book.extract([0.01, 0.03], [0.3, 0.2]).state
    changes = np.random.default_rng(2).normal([0, -0.05], [0.6, 0.1], (3, 9, 2))
    for path, rates, lgds in zip(changes, *book.project(state, changes), strict=True):
        again = book.extract([0.01, 0.03, *rates], [0.3, 0.2, *lgds])
        assert_allclose(again.changes[2:], path, atol=1e-8, rtol=0)


@pytest.mark.parametrize("book", [CohortBook(), CORRECTED])
def test_the_jacobian_against_finite_differences(book):
    point, step = np.array([0.01, 0.02, 0.015, 0.3, 0.4, 0.2]), 1e-6

    def factors(values):
        return book.extract(values[:3], values[3:]).changes.ravel()

    matrix = [(factors(point + h) - factors(point - h)) / (2 * step) for h in step * np.eye(6)]
    blocks = np.reshape(matrix, (2, 3, 3, 2))
    by_period = [np.linalg.slogdet(blocks[:, t, t])[1] for t in range(3)]
    log_jacobian = book.extract(point[:3], point[3:]).log_jacobian
    assert_allclose(log_jacobian, by_period, atol=1e-6)
    assert log_jacobian.sum() == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-6)


def test_the_burnt_in_book_is_steady():
    changes = SHORT.extract([0.005] * 3, [0.004] * 3).changes
    assert_allclose(changes, changes[[0, 0, 0]], atol=1e-8)
    empty = SHORT.extract([], [])
    assert (empty.changes.shape, empty.log_jacobian.shape) == ((0, 2), (0,))
    assert start(CohortBook(term=6)) is start(CohortBook(term=6))


def test_paths_do_not_affect_each_other():
    book = CohortBook()
    changes = np.random.default_rng(3).standard_t(3, (5000, 4, 2)) * [0.3, 0.1]
    together = np.array(book.project(start(book), changes))
    some = [0, 2500, 4999, changes[..., 0].min(axis=1).argmin()]
    for path in some:
        alone = np.array(book.project(start(book), changes[[path]]))
        assert_allclose(together[:, [path]], alone, rtol=1e-10)


@pytest.mark.parametrize("book", [CohortBook(), CORRECTED])
@pytest.mark.parametrize("scale", [20, 1e300])
def test_wild_paths_stay_finite(book, scale):
    changes = np.random.default_rng(4).normal(0, scale, (40, 4, 2))
    rates, lgds = book.project(start(book), changes)
    assert np.all((rates >= 0) & (rates <= 1))
    assert np.all(np.isfinite(lgds) & (lgds <= 1))


@pytest.mark.parametrize("change", [-20, -30, -45, -60, -500])
def test_a_lasting_collapse_defaults_nearly_everyone(change):
    book = CohortBook()
    rates, _ = book.project(start(book), np.tile([change, 0], (1, 8, 1)))
    assert rates[0, -1] > 0.999


def test_only_the_thesis_book_has_negative_lgds():
    boom = [[[0, 3.0]]]
    assert SHORT.project(start(SHORT), boom)[1] < 0 <= CORRECTED.project(start(CORRECTED), boom)[1]


@pytest.mark.parametrize(
    ("rate", "lgd", "name"),
    [(bad, 0.3, "default rate") for bad in (0, 1, 2, np.nan)]
    + [(0.01, bad, "LGD") for bad in (0, 1, 45, np.nan)],
)
def test_an_impossible_value_is_placed(rate, lgd, name):
    with pytest.raises(DataError, match=f"{name} at position 1"):
        CORRECTED.extract([0.01, rate], [0.3, lgd])
    with pytest.raises(DataError, match=f"{name} in 2008Q2"):
        CORRECTED.extract([0.01, rate], [0.3, lgd], labels=["2008Q1", "2008Q2"])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("term", 0),
        ("term", 12.5),
        ("interest", 4),
        ("loan_to_value", 80),
        ("collateral_sd", 0),
        ("wealth_sd", np.nan),
        ("inflow", "1"),
        ("corrected", "yes"),
    ],
)
def test_bad_settings(name, value):
    with pytest.raises(DataError, match=name):
        CohortBook(**{name: value})


def test_bad_shapes_and_states():
    with pytest.raises(DataError, match="same length"):
        SHORT.extract([0.01, 0.02], [0.3])
    with pytest.raises(DataError, match="labels"):
        SHORT.extract([0.01], [0.3], labels=[])
    with pytest.raises(DataError, match="shape"):
        SHORT.project(start(SHORT), np.zeros((4, 2)))
    with pytest.raises(DataError, match="finite"):
        SHORT.project(start(SHORT), [[[np.nan, 0]]])
    with pytest.raises(DataError, match="state"):
        SHORT.project(start(CORRECTED), np.zeros((1, 4, 2)))


def test_a_history_that_extends_or_revises_an_earlier_one_is_extracted_rightly():
    changes = np.random.default_rng(3).normal([0.3, 0], [0.2, 0.03], (6, 2))
    revised = np.r_[changes[:2], changes[2:] + 0.01]
    for path in (changes[:3], changes, revised, changes[:4], changes):
        (rates,), (lgds,) = CORRECTED.project(start(CORRECTED), path[None])
        found = CORRECTED.extract(rates, lgds)
        assert_allclose(found.changes, path, atol=1e-7)
        assert found.log_jacobian.shape == (len(path),)
        found.changes[:] = 0  # A caller's copy is its own.
    SHORT.extract(rates[:3], lgds[:3])
    assert_allclose(CORRECTED.extract(rates[:3], lgds[:3]).changes, changes[:3], atol=1e-7)
