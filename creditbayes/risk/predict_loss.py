"""`predict_loss`: from a fit and a book to a loss distribution."""

from creditbayes.errors import check_seed
from creditbayes.inference.bank import Bank
from creditbayes.notes import warn
from creditbayes.numerics.weights import Weights
from creditbayes.projection.scenario import ScenarioSource
from creditbayes.risk.average import Average, FitSource
from creditbayes.risk.book.book import PortfolioSource, as_portfolio, make_book
from creditbayes.risk.book.severity import LgdSource
from creditbayes.risk.loss import Loss
from creditbayes.risk.request import Request
from creditbayes.risk.tail.distribution import Distribution


def predict_loss(
    fit: FitSource,
    portfolio: PortfolioSource = None,
    lgd: LgdSource = None,
    *,
    horizon: int = 1,
    cumulative: bool | None = None,
    scenario: ScenarioSource | None = None,
    weights: Weights = None,
    through_the_cycle: bool = False,
    seed: int | None = None,
) -> Loss:
    """Compute the predictive loss distribution, including parameter uncertainty.

    Parameters
    ----------
    fit : DataTree or mapping
        A fit, a combined fit, the result of `sample_prior`, or `{name: fit}` for an average over
        models.
    portfolio : mapping, DataFrame or path, optional
        `{bucket: exposure}` for an infinitely granular portfolio, or a table of loans. By default
        the buckets are weighted by the last period's obligors.
    lgd : float, mapping or BetaLGD, optional
        The loss given default: one for all, or one for each bucket or sector. By default it is the
        loans' own, then the model's, then 1.
    horizon : int, default 1
        How many of the data's periods to look ahead. They count from the loans' reporting date,
        or else from a dated scenario's start, or else from the end of the defaults.
    cumulative : bool, optional
        Whether to add the periods' losses up. By default it follows the data's basis.
    scenario : mapping, DataFrame or path, optional
        Future values of the covariates or of `factor`. A name that ends in `_change` shifts every
        simulated path.
    weights : mapping, DataFrame or "equal", optional
        For an average over models: `{name: weight}`, or the table from `compare`. By default they
        come from LOO, by stacking.
    through_the_cycle : bool, default False
        Whether to start from the long run, and not from the current state of the cycle.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    Loss
        The distribution, as a fraction of exposure.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> round(cb.predict_loss(fit, lgd=0.45, seed=1).quantile(0.999), 3)
    0.058
    """
    seed = check_seed(seed)
    book = as_portfolio(portfolio)

    def request(bank: Bank) -> Request:
        loans = make_book(bank, book, lgd).loan_by_loan()
        return Request.of_loss(loans, horizon, cumulative, scenario, through_the_cycle)

    models = Average.of(fit, weights, seed, request, or_prior=True)
    found = Distribution.of(models, seed)
    loss = Loss(found, found.said(models))
    warn(loss.notes)
    return loss
