"""`expected_credit_loss` and `loan_schedule`: each loan's loss, and one loan's step by step."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.data.portfolio import at_default
from creditbayes.data.wording import quoted
from creditbayes.errors import DataError, check_seed
from creditbayes.inference.bank import Bank
from creditbayes.notes import note_attrs, warn
from creditbayes.numerics.weights import Weights, checked_weights
from creditbayes.projection.project import Scenarios
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.risk.average import Average, FitSource, averaged_over
from creditbayes.risk.book.book import PortfolioSource, as_loans, make_book
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.curves.defaults import default_curves, over_years
from creditbayes.risk.curves.migration import TransitionSource
from creditbayes.risk.curves.repayment import Terms
from creditbayes.risk.curves.valuation import SharedCurves, Valuation
from creditbayes.risk.request import Request
from creditbayes.runtime import limits
from creditbayes.runtime.files import text_of

_AMOUNTS = ["exposure", "ecl_12m", "ecl_lifetime", "ecl"]


def expected_credit_loss(
    fit: FitSource,
    portfolio: PortfolioSource,
    lgd: LgdSource = None,
    *,
    transitions: TransitionSource = None,
    scenarios: Scenarios | Sequence[ScenarioSource | None] | None = None,
    weights: Weights = None,
    model_weights: Weights = None,
    payments_per_year: int | None = None,
    discount: bool = True,
    use_loan_pd: bool = False,
    accrued_interest: bool = False,
    seed: int | None = None,
) -> pd.DataFrame:
    """Compute each loan's expected credit loss, as under IFRS 9 or CECL.

    A step's loss is its marginal PD times the LGD and the balance at its start, discounted from its
    end. The steps start at the loans' reporting date, or else where the dated scenarios do.

    Parameters
    ----------
    fit : DataTree or mapping
        A fit, a combined fit, or `{name: fit}` for an average over models.
    portfolio : DataFrame or path
        The loans. They may have `maturity`, `interest_rate`, `amortisation`, `payments_per_year`
        and `stage`.
    lgd : float, mapping or BetaLGD, optional
        The loss given default: one for all, or one for each bucket or sector. By default it is the
        loans' own, then the model's, then the history's mean.
    transitions : DataFrame, path or mapping, optional
        A one-year transition matrix. Without one, loans stay in their grade. In a combined fit it
        serves the portfolios that have its grades, or each has its own: `{portfolio: matrix}`.
    scenarios : mapping, optional
        `{name: scenario}`, where None is the model's own forecast.
    weights : mapping, optional
        Each scenario's weight. By default they are equal.
    model_weights : mapping, DataFrame or "equal", optional
        For an average over models, as `weights` in `predict_loss`.
    payments_per_year : int, optional
        The steps in a year, for loans that do not say. By default there is one.
    discount : bool, default True
        Whether to discount at each loan's interest rate.
    use_loan_pd : bool, default False
        Whether a loan with a grade has its own `pd` in the long run, in place of its grade's.
    accrued_interest : bool, default False
        Whether to add the step's interest to the exposure at default.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    DataFrame
        By loan, in the exposure's units: `ecl_12m`, `ecl_lifetime`, the `ecl` that its stage calls
        for, and `ecl[name]` for each scenario. `.attrs` has the `total`, its 90% `interval`, the
        sums `by_stage`, `by_bucket` and `by_scenario`, and `notes`.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> loans = pd.DataFrame({"exposure": [100, 200], "maturity": 3, "stage": [1, 2]})
    >>> cb.expected_credit_loss(fit, loans, lgd=0.45, seed=1)["ecl"].round(1).tolist()
    [0.9, 5.3]
    """
    return provision(
        fit,
        portfolio,
        lgd,
        transitions=transitions,
        scenarios=scenarios,
        weights=weights,
        model_weights=model_weights,
        payments_per_year=payments_per_year,
        discount=discount,
        use_loan_pd=use_loan_pd,
        accrued_interest=accrued_interest,
        seed=seed,
    ).table()


def loan_schedule(
    fit: FitSource,
    portfolio: PortfolioSource,
    loan: Hashable,
    lgd: LgdSource = None,
    **options: Any,
) -> pd.DataFrame:
    """Show one loan's expected credit loss step by step.

    Parameters
    ----------
    fit : DataTree or mapping
        A fit, a combined fit, or `{name: fit}` for an average over models.
    portfolio : DataFrame or path
        The loans.
    loan : str or int
        The loan's label in the table of `expected_credit_loss`.
    lgd : float, mapping or BetaLGD, optional
        The loss given default: one for all, or one for each bucket or sector. By default it is the
        loans' own, then the model's, then the history's mean.
    **options : optional
        Those of `expected_credit_loss`. Give the same seed to both.

    Returns
    -------
    DataFrame
        A row for each step, from `start` to `end` in years. `loss` is `balance` × `marginal_pd` ×
        `lgd` × `discount_factor`, and sums to the lifetime loss. `ecl` has the steps that the
        loan's stage counts.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> loans = pd.DataFrame({"exposure": [100, 200], "maturity": 3, "stage": [1, 2]})
    >>> steps = cb.loan_schedule(fit, loans, 1, lgd=0.45, seed=1)
    """
    return provision(fit, portfolio, lgd, **options).schedule(loan)


@dataclass(frozen=True)
class Provision:
    """A valuation with its loans. `by_model` has each model's notes, and `shared` the others."""

    valuation: Valuation
    loans: pd.DataFrame
    by_model: list[list[str]]
    shared: list[str]

    @cached_property
    def notes(self) -> list[str]:
        models = self.valuation.models
        notes = models.gathered(self.by_model, models.figures(of_tail=False))
        return [*notes, *self.shared, *self.valuation.instalment_notes()]

    def table(self) -> pd.DataFrame:
        """That of `expected_credit_loss`."""
        valuation = self.valuation
        book = valuation.book
        bucket = pd.Categorical(book.names, book.row_labels)[book.grade]
        for rows, _ in book.ungraded.values():
            grades = self.loans["bucket" if "bucket" in self.loans else "sector"].iloc[rows]
            bucket = bucket.add_categories(sorted(set(grades) - set(bucket.categories)))
            bucket[rows] = grades.to_numpy()
        given = {
            "bucket": bucket,
            "stage": valuation.terms.stage,
            "exposure": at_default(self.loans),
        }
        frame = pd.DataFrame(given, index=self.loans.index)

        def with_losses(losses: np.ndarray) -> pd.DataFrame:
            amounts = zip(_AMOUNTS[1:], [*losses, valuation.by_stage(losses)], strict=True)
            return frame.assign(**dict(amounts))

        table = with_losses(valuation.weighted)
        by_scenario = {}
        for name, weight in valuation.scenarios.items():
            if name is not None:
                own = with_losses(valuation.by_loan(name))
                table[f"ecl[{name}]"] = own["ecl"]
                sums = own[_AMOUNTS].sum().to_dict()
                by_scenario[name] = sums | {"weight": weight, "by_stage": _sums(own, "stage")}
        total = float(table["ecl"].sum())
        attrs = {"total": total, "interval": tuple((total + valuation.spread()).tolist())}
        attrs |= {f"by_{key}": _sums(table, key) for key in ("stage", "bucket")}
        table["bucket"] = table["bucket"].astype(str)
        table.attrs = {**attrs, "by_scenario": by_scenario, **note_attrs(self.notes)}
        return table

    def schedule(self, loan: Hashable) -> pd.DataFrame:
        """That of `loan_schedule`. A label may be given as text or as a number."""
        index = self.loans.index
        labels = index.map(text_of) if index.dtype == object else index.astype(str)
        rows = np.flatnonzero(labels == text_of(loan))
        if len(rows) != 1:
            raise DataError(
                f"{len(rows) or 'No'} loans are labelled {quoted(loan)}. Give a label from the "
                f"index of the loans, such as {quoted(labels[0])}."
            )
        table = self.valuation.schedule(int(rows[0]))
        table.attrs = {**note_attrs(self.notes)}
        return table


def _sums(table: pd.DataFrame, key: str) -> Any:
    return table.groupby(key, observed=True)[_AMOUNTS].sum().to_dict("index")


def provision(
    fit: FitSource, portfolio: PortfolioSource, lgd: LgdSource = None, **options: Any
) -> Provision:
    """`valued`, with its warnings raised."""
    found = valued(fit, portfolio, lgd, **options)
    warn(found.notes)
    return found


def valued(
    fit: FitSource,
    portfolio: PortfolioSource,
    lgd: LgdSource = None,
    *,
    transitions: TransitionSource = None,
    scenarios: object = None,
    weights: Weights = None,
    model_weights: Weights = None,
    payments_per_year: int | None = None,
    discount: bool = True,
    use_loan_pd: bool = False,
    accrued_interest: bool = False,
    seed: int | None = None,
    earlier: SharedCurves | None = None,
) -> Provision:
    """Check a request of `expected_credit_loss`, and value the loans.

    `earlier` is from other loans under the same arguments. With it, the notes may be left out.
    """
    seed = check_seed(seed)
    loans = as_loans(portfolio)
    if not {discount, use_loan_pd, accrued_interest} <= {True, False}:
        raise DataError("discount, use_loan_pd and accrued_interest must be True or False.")
    terms = Terms.of(loans.table, payments_per_year, discount, accrued_interest)
    named, shares, on_weights = weighted_scenarios(scenarios, weights)
    least_years = earlier.years if earlier else 1

    def request(bank: Bank) -> Request:
        options = {"use_loan_pd": use_loan_pd, "migrates": transitions is not None}
        book = make_book(bank, loans, lgd, lgd_from_history=True, staged=True, **options)
        if book.severity.is_assumed:
            raise DataError(
                "An expected loss needs an LGD. Give lgd, or a column 'lgd' in the loans."
            )
        return over_years(book, max(least_years, _years(loans.table, terms, bank)), named)

    models = Average.of(fit, model_weights, seed, request)
    by_scenario = dict(zip(named, shares.tolist(), strict=True))
    if earlier and (known := earlier.curves_for(models)):
        valuation = Valuation(models, by_scenario, known, terms)
        return Provision(valuation, loans.table, [[] for _ in models.names], [])
    found = [default_curves(each, transitions, seed) for each in models.requests]
    valuation = Valuation(models, by_scenario, [curves for curves, _ in found], terms)
    return Provision(valuation, loans.table, [own for _, own in found], [*terms.notes, *on_weights])


def _years(loans: pd.DataFrame, terms: Terms, bank: Bank) -> int:
    """How many years the curves must cover."""
    most = limits.HORIZON // bank.calendar.per_year
    maturity = np.where(terms.stage < 3, terms.maturity, 0)
    if maturity.max() > most:
        row = int(np.argmax(maturity > most))
        raise DataError(
            f"Loan {loans.index[row]} has {maturity[row]:.4g} years left, and a fit to "
            f"{bank.calendar.unit}s reaches {most}. Check its maturity, or fit yearly(data)."
        )
    return int(np.ceil(maturity.max()))


def weighted_scenarios(
    scenarios: object, weights: Weights
) -> tuple[Scenarios, np.ndarray, list[str]]:
    """The scenarios by name, their weights, and a note on those."""
    if scenarios is None:
        if weights is not None:
            raise DataError(
                "weights are for scenarios. Give those too, as {name: scenario}. For an average "
                "over models, use model_weights."
            )
        return {None: None}, np.ones(1), []
    if isinstance(scenarios, list | tuple):
        scenarios = dict(enumerate(scenarios, 1))
    if (
        not isinstance(scenarios, Mapping)
        or not scenarios
        or any(map(_is_path, scenarios.values()))
    ):
        raise DataError(
            'Name each scenario, as in scenarios={"base": None, "bad": {"factor": [-2]}}.'
        )
    equal = [1 / len(scenarios)] * len(scenarios)
    given = checked_weights(equal if weights is None else weights, list(scenarios), "scenario")
    if abs(given.sum() - 1) > 0.011:
        raise DataError(f"The weights must be fractions that add up to 1, not {given.tolist()}.")
    shares = given / given.sum()
    note = averaged_over(dict(zip(scenarios, shares, strict=True)))
    return scenarios, shares, [f"{note} No weights were given." if weights is None else note]


def _is_path(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray | int | float)
