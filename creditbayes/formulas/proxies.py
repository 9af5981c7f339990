"""Stand-ins for the LGD, for mortgage data that report foreclosures but not losses."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from creditbayes.errors import DataError
from creditbayes.formulas.cohort import CohortBook
from creditbayes.numerics.checks import Array, Result, broadcast, fraction, positive, result
from creditbayes.numerics.labels import Axis, arranged, axes_of, in_time_order, time_order, together


def foreclosure_lgd(
    foreclosure_rate: ArrayLike,
    default_rate: ArrayLike,
    house_price: ArrayLike | None = None,
    *,
    book: CohortBook | None = None,
) -> Result:
    """Gapko's (2014) proxies for the LGD. Neither is capped at 1.

    Without `house_price` it is foreclosures started over delinquencies, F_t/D_t (his section
    3.4.2.2). With an index Π it is F_t/(D_t J_t) (4.3.1), where J_t = Σ q_τ Π_t/Π_(t−τ) is the mean
    value of the collateral, and q_τ the share of loans at age τ in `book` (by default the
    thesis's) under these default rates.

    The index ends in the same period as the rates, and may start earlier. Before its start,
    prices are taken to be flat, so up to a loan's term of earlier values improves the result.
    Dated series are matched by period, and the index may then end later too.

    Parameters
    ----------
    foreclosure_rate : array_like
        The share of loans on which foreclosure starts, by period.
    default_rate : array_like
        The share of loans that are delinquent.
    house_price : array_like, optional
        An index of house prices.
    book : CohortBook, optional
        The mortgage book that gives the loans' ages.

    Returns
    -------
    float or ndarray
        The LGD by period.

    Examples
    --------
    >>> print(round(cb.formulas.foreclosure_lgd(0.005, 0.02), 4))
    0.25
    """
    given, axes = together({"foreclosure_rate": foreclosure_rate, "default_rate": default_rate})
    foreclosures, rates = broadcast(
        foreclosure_rate=fraction("foreclosure_rate", given["foreclosure_rate"]),
        default_rate=fraction("default_rate", given["default_rate"], zero=False),
    )
    if house_price is None:
        if book is not None:
            raise DataError("book is used only with house_price. Give both, or leave it out.")
        return result(foreclosures / rates)
    prices = positive("house_price", house_price)
    if rates.ndim != 1 or prices.ndim != 1 or not 0 < rates.size <= prices.size:
        raise DataError(
            "house_price must be a series that covers every period of the rates, "
            f"but their shapes are {prices.shape} and {rates.shape}."
        )
    order = np.arange(rates.size)
    if axes and axes[0].size == rates.size:
        order = time_order(axes[0])
        prices = _ending_with(axes[0], house_price)
    book = CohortBook() if book is None else book
    history = np.pad(prices, (book.term, 0), mode="edge")
    by_age = sliding_window_view(history, book.term + 1)[-rates.size :, ::-1]
    collateral = np.vecdot(book.age_shares(rates[order]), by_age[:, :1] / by_age[:, 1:])
    return foreclosures / (rates * collateral[np.argsort(order)])


def _ending_with(periods: Axis, house_price: ArrayLike) -> Array:
    """The prices in order of time, so that the last of them are for these periods."""
    series = in_time_order(house_price)
    prices = np.array(series, float)
    axes = axes_of(series)
    if not axes or axes[0].is_default or periods.is_default:
        return prices
    wanted = periods.labels[time_order(periods)]
    labels = axes[0].labels
    end = len(prices)
    if periods.is_dated and wanted[-1] in labels:
        end = labels.get_loc(wanted[-1]) + 1
    last = slice(max(end - periods.size, 0), end)
    own = Axis(None, labels[last], len(labels[last]))
    prices[last] = arranged("house_price", prices[last], [own], {"period": wanted})
    return prices[:end]
