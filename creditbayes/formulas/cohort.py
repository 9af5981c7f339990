"""A book of mortgage cohorts, which maps (default rate, LGD) to two factors and back.

This is the model of Gapko (2014, chapter 4). Y moves the borrowers' wealth and I the log of their
collateral. `wealth` finds who defaults; this module adds what they cost.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from creditbayes.errors import DataError, check_count
from creditbayes.numerics import wealth
from creditbayes.numerics.checks import Array, finite, numbers
from creditbayes.numerics.labels import in_time_order, time_order, together
from creditbayes.numerics.lgd import collateral_lgd, collateral_slope

_BURN_IN_PERIODS, _BURN_IN_RATE, _BURN_IN_LGD = 240, 0.005, 0.004
_LONGEST_TERM = 600
_RANGES = {
    "interest": (0, 0.5),
    "loan_to_value": (0.01, 5),
    "collateral_sd": (0.001, 1),
    "wealth_sd": (0.5, 40),
    "inflow": (0.5, 2),
}
_CHUNK_VALUES = 1_000_000
_WILDEST_CHANGE = 1000.0  # Rates and LGDs reach their limits long before.
_MARGIN = 1e-10  # Nearer than this to its limit, a rate or an LGD says too little about its factor.


@dataclass(frozen=True, eq=False)
class BookState:
    """The book between two periods: its borrowers, and the change in I since each cohort began."""

    book: "CohortBook"
    borrowers: wealth.Borrowers
    price_gains: Array


@dataclass(frozen=True, eq=False)
class Extraction:
    """The factors behind a history.

    Attributes:
        changes: (ΔY, ΔI) by period, of shape (T, 2).
        log_jacobian: log|∂(ΔY_t, ΔI_t)/∂(default_rate_t, lgd_t)| given the past, of shape (T,).
        state: The book after the last period, for `CohortBook.project`.
    """

    changes: Array
    log_jacobian: Array
    state: BookState


type _Rows = tuple[tuple[float, float], ...]
_recent = deque[tuple[_Rows, Extraction]](maxlen=4)


@dataclass(frozen=True)
class CohortBook:
    """A mortgage book that takes in a cohort each period. The defaults are the thesis's.

    Wealth moves by N(ΔY, 1) a period, and a borrower defaults below 0. Applicants have wealth
    N(ΔY, `wealth_sd`), and those above 0 join. With d_τ the defaults at age τ, p_τ the balance, and
    i_τ the change in I since that cohort began,

        LGD = 1 − Σ d_τ c_τ (1 − h(i_τ − log(LTV c_τ); σ√τ)) / Σ d_τ p_τ.

    In the thesis's code, the most that is recovered is the original loan, c_τ = 1, so the LGD can
    be negative, and p_τ = (v^(τ−1) − vⁿ)/(1 − vⁿ), with v = 1/(1 + interest) and n the term.

    Parameters
    ----------
    term : int, default 120
        The life of a loan, in periods.
    interest : float, default 0.01
        The interest rate for one period.
    loan_to_value : float, default 1
        The loan over its collateral, at the start.
    collateral_sd : float, default 0.12
        σ, the standard deviation of one period's change in a loan's own log collateral.
    wealth_sd : float, default 5
        The standard deviation of the applicants' wealth.
    inflow : float, default 1
        The factor by which the number of applicants grows each period.
    corrected : bool, default False
        Use an annuity's balance, p_τ = (1 − v^(n+1−τ))/(1 − vⁿ), and recover no more than it, c_τ =
        p_τ.

    Examples
    --------
    >>> book = cb.formulas.CohortBook(term=100, corrected=True)
    """

    term: int = 120
    interest: float = 0.01
    loan_to_value: float = 1.0
    collateral_sd: float = 0.12
    wealth_sd: float = 5.0
    inflow: float = 1.0
    corrected: bool = False

    def __post_init__(self) -> None:
        check_count("term", self.term, 1, _LONGEST_TERM)
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if not (is_number and low <= value <= high):
                raise DataError(f"{name} must be a number from {low} to {high}, not {value!r}.")
        if not isinstance(self.corrected, bool):
            raise DataError(f"corrected must be True or False, not {self.corrected!r}.")

    def extract(
        self, default_rate: ArrayLike, lgd: ArrayLike, *, labels: Sequence[object] | None = None
    ) -> Extraction:
        """Find the changes in the factors that produce these series.

        The book first runs for 240 periods at a default rate of 0.005 and an LGD of 0.004. A value
        that it cannot produce is a `DataError`, which gives its label or else its position.
        Dated series are put in order of time, and the result is in that order.

        The result has `changes`, which are (ΔY, ΔI) by period, and the `state` for `project`. Add
        its `log_jacobian` to the log density of the changes to get that of the data.
        """
        series, axes = together({"default_rate": default_rate, "lgd": lgd})
        rates, lgds = (numbers(name, values) for name, values in series.items())
        if rates.ndim != 1 or lgds.shape != rates.shape:
            raise DataError(
                "default_rate and lgd must be series of the same length, "
                f"not of shapes {rates.shape} and {lgds.shape}."
            )
        if labels is not None and len(labels) != rates.size:
            raise DataError(f"There are {len(labels)} labels for {rates.size} periods.")
        places = _positions(rates) if labels is None else [f"in {label}" for label in labels]
        if axes:
            order = time_order(axes[0])
            rates, lgds, places = rates[order], lgds[order], [places[at] for at in order]
        rows = tuple(zip(rates.tolist(), lgds.tolist(), strict=True))
        known = _longest_known(self, rows)
        new = slice(len(known.changes), None)
        rest = self._extract(known.state, rates[new], lgds[new], places[new])
        _recent.append((rows, _joined(known, rest)))
        return _joined(known, rest)  # Another copy, which the caller may change.

    def project(self, state: BookState, changes: ArrayLike) -> tuple[Array, Array]:
        """The default rate and the LGD, each (paths, H), along (ΔY, ΔI) of shape (paths, H, 2).

        Each path has its own borrowers and prices. The LGD is not floored at 0. If a path empties
        the book, its default rate is 1 until new borrowers join.
        """
        if not isinstance(state, BookState) or state.book != self:
            raise DataError("state must be the .state of an extraction by a book like this one.")
        changes = finite("changes", changes)
        if changes.ndim != 3 or changes.shape[2] != 2:
            raise DataError(f"changes must have shape (paths, periods, 2), not {changes.shape}.")
        rates, lgds = np.empty((2, *changes.shape[:2]))
        if changes.size == 0:
            return rates, lgds
        changes = np.clip(changes, -_WILDEST_CHANGE, _WILDEST_CHANGE)
        # Only the paths that fall far pay for a long grid.
        sizes = wealth.grid_size(wealth.wealth_at_risk(changes[..., 0], self.term))
        for size in np.unique(sizes):
            paths = np.flatnonzero(sizes == size)
            step = max(1, _CHUNK_VALUES // (changes.shape[1] * max(size, self.term)))
            for chunk in np.split(paths, range(step, paths.size, step)):
                rates[chunk], lgds[chunk] = self._project(state, changes[chunk], size)
        return rates, lgds

    def age_shares(self, default_rate: ArrayLike) -> Array:
        """The share of loans at each age from 1 to `term`, as each period begins: (T, term)."""
        rates = numbers("default_rate", in_time_order(default_rate))
        if rates.ndim != 1:
            raise DataError(f"default_rate must be a series, not of shape {rates.shape}.")
        borrowers, loans = _burn_in(self).borrowers, np.empty((rates.size, self.term))
        for period, (rate, place) in enumerate(zip(rates, _positions(rates), strict=True)):
            loans[period] = self._applicants * borrowers.alive
            change, _ = self._wealth_change(borrowers, rate, place)
            borrowers = borrowers.advance(change, self.wealth_sd)
        return loans / loans.sum(axis=1, keepdims=True)

    @cached_property
    def _applicants(self) -> Array:
        """Each cohort's applicants, relative to the youngest's."""
        return self.inflow ** -np.arange(self.term, dtype=np.float64)

    @cached_property
    def _balances(self) -> Array:
        """p_τ, from sums of discount factors so that an interest rate of 0 needs no limit."""
        discounts = (1.0 + self.interest) ** -np.arange(self.term)
        remaining = np.cumsum(discounts if self.corrected else discounts[::-1])[::-1]
        return remaining / remaining[0]

    @cached_property
    def _claims(self) -> Array:
        """c_τ, the most that is recovered."""
        return self._balances if self.corrected else np.ones(self.term)

    @cached_property
    def _collateral_sds(self) -> Array:
        return self.collateral_sd * np.sqrt(np.arange(1, self.term + 1))

    def _lgd_terms(self, defaults: Array, price_gains: Array) -> tuple[Array, Array, Array]:
        """The floor, weights and covers in LGD = floor + Σ weight_τ h(cover_τ; σ√τ)."""
        defaults = self._applicants * defaults
        defaults[..., 0] += 1e-200  # If no default can be resolved, the newest loans set the LGD.
        weights = defaults / (defaults @ self._balances)[..., None]
        floor = weights @ (self._balances - self._claims)
        covers = price_gains - np.log(self.loan_to_value * self._claims)
        return floor, weights * self._claims, covers

    def _wealth_change(
        self, borrowers: wealth.Borrowers, rate: float, place: str
    ) -> tuple[float, float]:
        """The ΔY that gives this default rate, and the rate's slope there."""
        shares = self._applicants @ borrowers.masses / (self._applicants @ borrowers.alive)

        def default_rate(change: float) -> tuple[float, float]:
            after = borrowers.wealth + change
            return shares @ ndtr(-after), -shares @ np.exp(-(after**2) / 2) / np.sqrt(2 * np.pi)

        limits = (0.0, min(shares.sum(), 1.0))
        return _invert(default_rate, rate, limits, f"default rate {place}")

    def _price_change(
        self, state: BookState, change: float, lgd: float, place: str
    ) -> tuple[float, float]:
        """The ΔI that gives this LGD when ΔY is `change`, and the LGD's slope there."""
        floor, weights, covers = self._lgd_terms(
            state.borrowers.defaults(change), state.price_gains
        )

        def mean_lgd(gain: float) -> tuple[float, float]:
            arguments = covers + gain, self._collateral_sds
            above_floor = weights @ collateral_lgd(*arguments)
            return float(floor + above_floor), float(weights @ collateral_slope(*arguments))

        return _invert(mean_lgd, lgd, (float(floor), 1.0), f"LGD {place}")

    def _extract(
        self, state: BookState, rates: Array, lgds: Array, places: list[str]
    ) -> Extraction:
        changes, slopes = np.empty((2, rates.size, 2))
        for t, place in enumerate(places):
            changes[t, 0], slopes[t, 0] = self._wealth_change(state.borrowers, rates[t], place)
            changes[t, 1], slopes[t, 1] = self._price_change(state, changes[t, 0], lgds[t], place)
            borrowers = state.borrowers.advance(changes[t, 0], self.wealth_sd)
            state = BookState(self, borrowers, _age(state.price_gains + changes[t, 1]))
        for shared in (state.borrowers.masses, state.borrowers.alive, state.price_gains):
            shared.flags.writeable = False
        # The default rate does not depend on ΔI, so the Jacobian is triangular.
        return Extraction(changes, -np.log(-slopes).sum(axis=1), state)

    def _project(self, state: BookState, changes: Array, size: int) -> tuple[Array, Array]:
        expected = wealth.future_defaults(state.borrowers, changes[..., 0], self.wealth_sd, size)
        rates, lgds = np.ones((2, *changes.shape[:2]))
        alive, gains = state.borrowers.alive, state.price_gains
        for t in range(changes.shape[1]):
            defaults, loans = np.minimum(expected[:, t], alive), alive @ self._applicants
            np.divide(defaults @ self._applicants, loans, out=rates[:, t], where=loans > 0)
            gains = gains + changes[:, t, 1:]
            floor, weights, covers = self._lgd_terms(defaults, gains)
            lgds[:, t] = floor + np.vecdot(weights, collateral_lgd(covers, self._collateral_sds))
            alive = wealth.survivors(alive, defaults, changes[:, t, 0], self.wealth_sd)
            gains = _age(gains)
        return np.minimum(rates, 1), np.minimum(lgds, 1)


@lru_cache(maxsize=16)
def _burn_in(book: CohortBook) -> BookState:
    borrowers = wealth.Borrowers.first_cohort(book.term, book.wealth_sd)
    rates, lgds = (np.full(_BURN_IN_PERIODS, value) for value in (_BURN_IN_RATE, _BURN_IN_LGD))
    places = ["during the burn-in"] * _BURN_IN_PERIODS
    start = BookState(book, borrowers, np.zeros(book.term))
    return book._extract(start, rates, lgds, places).state


def _longest_known(book: CohortBook, rows: _Rows) -> Extraction:
    """The longest start of this history that was extracted lately. Plots ask for each in turn."""
    known = [Extraction(np.empty((0, 2)), np.empty(0), _burn_in(book))]
    known += [
        extraction
        for start, extraction in list(_recent)
        if extraction.state.book == book and rows[: len(start)] == start
    ]
    return max(known, key=lambda extraction: len(extraction.changes))


def _joined(first: Extraction, then: Extraction) -> Extraction:
    changes = np.concatenate([first.changes, then.changes])
    return Extraction(changes, np.r_[first.log_jacobian, then.log_jacobian], then.state)


def _positions(series: Array) -> list[str]:
    return [f"at position {position}" for position in range(series.size)]


def _age(price_gains: Array) -> Array:
    """Drop the oldest cohort, and add one that has gained nothing yet."""
    return np.insert(price_gains[..., :-1], 0, 0.0, axis=-1)


def _invert(
    function: Callable[[float], tuple[float, float]],
    target: float,
    limits: tuple[float, float],
    name: str,
) -> tuple[float, float]:
    """Where a falling function, which returns its slope too, meets `target`; and the slope there.

    Newton's method, with bisection whenever a step would leave the bracket. A target outside
    the function's `limits` is a `DataError` about `name`.
    """
    least, most = limits[0] + _MARGIN, limits[1] - _MARGIN
    if least < target < most:
        point, low, high = 0.0, -_WILDEST_CHANGE, _WILDEST_CHANGE
        for _ in range(200):
            value, slope = function(point)
            low, high = (point, high) if value > target else (low, point)
            step = (target - value) / min(slope, -1e-300)
            if abs(step) < 1e-12 or high - low < 1e-12:
                return point, slope
            point = point + step if low < point + step < high else (low + high) / 2
    raise DataError(
        f"The {name} is {target:.6g}, but the cohort book can only produce one above "
        f"{least:.6g} and below {most:.6g}. Check that it is a fraction, "
        "or use a span of periods without it."
    )
