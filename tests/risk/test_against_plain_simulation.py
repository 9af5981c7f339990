"""Every figure against `plain_simulation`, on small cases that mix the features."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, example, given, settings, strategies as st
from plain_simulation import PATHS, Loan, Portfolio, Scenario, World

import creditbayes as cb

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("few_paths", "enough_for_the_tail"),
]

END = pd.Period("2020-12", "M")  # Of the default data.
YEARLY_PDS = {"A": 0.03, "B": 0.12}
MONTHS = 24


@pytest.fixture
def enough_for_the_tail(monkeypatch):
    """With the fewest paths, the error of a chance of 2% is a tenth of it."""
    monkeypatch.setattr("creditbayes.risk.tail.simulation._FEWEST_PATHS", 2**17)


@dataclass(frozen=True)
class Case:
    """`pds` says what the table of loans has: "grades", "own" or "both"."""

    world: World
    loans: tuple
    pds: str = "grades"
    payments: int = 1
    accrued_interest: bool = False

    def label(self, month):
        """That of the period which holds the month that starts then."""
        period = (END + month + 1).asfreq("Y" if self.world.period == 12 else "Q")
        return period.year if self.world.period == 12 else str(period)

    def fit(self):
        fits = {}
        for k, (name, own) in enumerate(self.world.portfolios.items()):
            periods = [self.label(-self.world.period * n) for n in range(6 + 3 * k, 0, -1)]
            rows = [(t, grade, 1000, 20, own.lgd) for t in periods for grade in own.pds]
            data = pd.DataFrame(rows, columns=["period", "bucket", "obligors", "defaults", "lgd"])
            given = {"pd": own.pds, "rho": own.rho, "theta": own.theta, "factor": own.last}
            fits[name] = cb.fix(cb.AR1Factor(), data, **given)
        if len(fits) == 1:
            return fits[name]
        return cb.combine(fits, self.world.correlation, tail_df=None, seed=1)

    @property
    def lgd(self):
        lgds = {name: own.lgd for name, own in self.world.portfolios.items()}
        return lgds if len(lgds) > 1 else lgds["Firms"]

    def scenario(self):
        if (scenario := self.world.scenario) is None:
            return None
        table = pd.DataFrame({"factor_change" if scenario.is_change else "factor": scenario.values})
        if scenario.begin is None:
            return table
        months = scenario.begin + self.world.period * table.index
        return table.assign(period=list(map(self.label, months)))

    def table(self, loans):
        columns = {
            "sector": [loan.portfolio for loan in loans],
            "bucket": [loan.grade for loan in loans],
            "pd": [loan.pd for loan in loans],
            "borrower": [f"borrower {loan.borrower}" for loan in loans],
            "exposure": [loan.drawn for loan in loans],
            "undrawn": [loan.undrawn for loan in loans],
            "ccf": [loan.ccf for loan in loans],
            "stage": [loan.stage for loan in loans],
            "maturity": [loan.months / 12 for loan in loans],
            "interest_rate": [loan.rate for loan in loans],
            "amortisation": ["linear" if loan.amortises else "bullet" for loan in loans],
        }
        unused = {"grades": ["pd"], "own": ["bucket"], "both": []}[self.pds]
        date = self.world.reporting_date
        as_of = None if date is None else (END + date).end_time.date()
        return cb.read_portfolio(pd.DataFrame(columns).drop(columns=unused), as_of=as_of)


def portfolio(period, rho, theta, last, lgd):
    pds = {grade: 1 - (1 - pd_) ** (period / 12) for grade, pd_ in YEARLY_PDS.items()}
    return Portfolio(pds, rho, theta, last, lgd)


def loan(portfolio="Firms", grade="A", pd=None, **terms):
    usual = Loan(portfolio, grade, pd, 0, 100, 0, 0.5, stage=2, months=24, rate=0, amortises=False)
    return replace(usual, **terms)


@st.composite
def cases(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    period = one_of(12, 3)
    names = ["Firms", "Homes", "Cards"][: one_of(2, 1, 3)]
    portfolios = {
        name: portfolio(period, one_of(0.2, 0.05), one_of(0.8, 0.0, 0.5), one_of(-2.0, 1.0), lgd)
        for name, lgd in zip(names, [0.15, 0.85, 0.5], strict=False)
    }
    date = one_of(6, None, 0, 9, 12, 18, 24, -6)
    scenario = None
    if kind := one_of("level", "change", None):
        begin = one_of(None, 0, period, 2 * period, -period)
        rows = MONTHS // period + (0 if begin is None else 36 // period)
        values = np.resize(one_of([-2.5, -1.0, 0.5], [1.0, -2.0], [-1.5]), rows)
        scenario = Scenario(tuple(values), kind == "change", begin)
    pds = one_of("both", "grades", "own")
    loans = []
    for _ in range(one_of(4, 2, 5)):
        stage = one_of(2, 1, 3) if loans else one_of(2, 1)
        loans.append(
            Loan(
                one_of(*names),
                one_of("A", "B", "D") if stage == 3 and pds != "own" else one_of("A", "B"),
                None if pds == "grades" else one_of(0.15, 0.05, 0.02),
                borrower=one_of(0, 1, 2),
                drawn=one_of(100, 37, 260),
                undrawn=one_of(0, 80),
                ccf=0.5,
                stage=stage,
                months=one_of(24, 6, 12, 21),
                rate=one_of(0.15, 0.0),
                amortises=one_of(False, True),
            )
        )
    world = World(portfolios, one_of(0.6, 0.0), period, scenario, date)
    return Case(world, tuple(loans), pds, one_of(1, 4), one_of(False, True))


def assert_mean(found, by_path, what):
    """Within four standard errors of the plain simulation, and 1% for the package's own."""
    error = 4 * np.std(by_path) / np.sqrt(PATHS) + 0.01 * np.mean(by_path)
    assert found == pytest.approx(np.mean(by_path), abs=error), what


def check_credit_loss(case, fit):
    defaults = case.world.default_months(
        [loan if loan.stage < 3 else replace(loan, grade="A") for loan in case.loans], MONTHS
    )
    options = {"accrued_interest": True} if case.accrued_interest else {}
    options |= {"payments_per_year": case.payments, "use_loan_pd": case.pds == "both", "seed": 1}
    scenarios = {"only": case.scenario()}
    table = cb.expected_credit_loss(fit, case.table(case.loans), scenarios=scenarios, **options)
    for loan, default, found in zip(case.loans, defaults, table["ecl"], strict=True):
        expected = case.world.credit_loss(loan, default, case.payments, case.accrued_interest)
        assert_mean(found, expected, f"the ECL of {loan}")


def check_losses(case, fit):
    """These outputs count every loan as performing, and prefer its grade to its own PD."""
    world = case.world
    held = [loan for loan in case.loans if loan.grade != "D"]
    table = case.table(held)
    loans = [replace(loan, pd=None) for loan in held] if case.pds == "both" else held
    defaults = world.default_months(loans, MONTHS)
    horizon = MONTHS // world.period
    request = {"portfolio": table, "lgd": case.lgd, "seed": 1}
    scenario = case.scenario()

    loss = cb.predict_loss(fit, horizon=horizon, scenario=scenario, **request)
    by_path = world.loss(loans, defaults, MONTHS)
    assert_mean(loss.mean(), by_path, "the mean loss")
    if world.start % world.period == 0:  # Otherwise a test in test_timeline.py has the tail.
        high = 1.0001 * np.quantile(by_path, 0.97)
        assert loss.exceedance(high) == pytest.approx(np.mean(by_path > high), abs=0.004)

    paths = cb.forecast(fit, horizon, scenario=scenario, paths=20_000, **request)
    test = cb.stress_test(fit, {"only": scenario}, horizon=horizon, **request)
    openings = range(world.start // world.period * world.period, world.start + MONTHS, world.period)
    assert paths["period"].values.tolist() == list(map(case.label, openings))
    for opening in openings:
        so_far = world.loss(loans, defaults, min(opening + world.period - world.start, MONTHS))
        period = case.label(opening)
        assert_mean(paths["cumulative_loss"].sel(period=period).mean(), so_far, "the forecast")
        assert_mean(test.table.loc[("only", period), "cumulative_loss"], so_far, "the stress test")


def check_lifetime_pd(case, fit):
    """It has no loans, and so no reporting date. In its last year the model may carry on alone."""
    world = replace(case.world, reporting_date=None)
    loans = [loan(name, grade) for name in world.portfolios for grade in YEARLY_PDS]
    defaults = world.default_months(loans, MONTHS + 12)
    curves = cb.lifetime_pd(fit, 3, scenario=case.scenario(), seed=1)["cumulative_pd"]
    for year, found in enumerate(curves.values, 1):
        for pd_, default in zip(found, defaults, strict=True):
            assert_mean(pd_, default <= 12 * year, f"the PD over {year} years")


ONE = World({"Firms": portfolio(3, 0.2, 0.8, 1.0, 0.5)}, 0.0, 3, None, None)
TWO = {"Firms": portfolio(12, 0.2, 0.5, 0.0, 0.15), "Homes": portfolio(12, 0.1, 0.5, 0.0, 0.85)}
LATE_CRISIS = replace(ONE, scenario=Scenario((-2.0,) * 8, False, 18), reporting_date=18)


def against_the_simulation(examples):
    quick = settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.explicit, Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    return lambda test: quick(given(cases())(test))


def check(case):
    fit = case.fit()
    check_credit_loss(case, fit)
    check_losses(case, fit)
    check_lifetime_pd(case, fit)


@pytest.mark.lengthy
@example(Case(LATE_CRISIS, (loan(stage=1),)))
@example(Case(ONE, (loan(pd=0.15),), "both"))
@example(Case(World(TWO, 0.5, 12, None, None), (loan(), loan("Homes", "D", stage=3))))
@against_the_simulation(20)
def test_every_figure_agrees_with_a_plain_simulation(case):
    check(case)


@pytest.mark.slow
@against_the_simulation(80)
def test_every_figure_agrees_with_it_on_more_cases(case):
    check(case)
