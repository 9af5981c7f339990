"""The predictive loss distribution."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditbayes.errors import DataError, check_between, check_choice
from creditbayes.risk.book.placement import check_readable
from creditbayes.risk.summary import Summary
from creditbayes.risk.tail.distribution import Distribution


class Loss:
    """The predictive distribution of a portfolio's loss, as a fraction of its exposure.

    It mixes over the posterior, so it includes parameter uncertainty. `predict_loss` makes one.

    Attributes
    ----------
    notes : list of str
        What was assumed, and any warnings.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> loss = cb.predict_loss(fit, lgd=0.45, seed=1)
    >>> round(loss.mean(), 4), round(loss.quantile(0.999), 3)
    (0.009, 0.058)
    """

    def __init__(self, parts: Distribution, notes: Sequence[str] = ()) -> None:
        self._paths = parts
        self._notes = notes
        self._summaries: dict[float, Summary] = {}

    @property
    def notes(self) -> list[str]:
        """What was assumed, and any warnings."""
        return list(self._notes)

    def mean(self) -> float:
        """The expected loss."""
        return self._paths.mean()

    def quantile(self, q: Any = 0.999) -> Any:
        """The loss that is exceeded with probability 1 − q. `q` may be an array."""
        return self._paths.quantile(_levels(q))

    def exceedance(self, loss: Any) -> Any:
        """The probability of a loss above this one, which may be an array."""
        return self._paths.exceedance(loss)

    def expected_shortfall(self, q: float = 0.999) -> float:
        """The mean loss in the worst 1 − q of outcomes."""
        return float(self._paths.band(_level(q), 1) @ self._paths.loss)

    def mcse(self, q: Any = 0.999, *, posterior: bool = True) -> Any:
        """The Monte Carlo standard error of `quantile(q)`. `q` may be an array.

        It includes the error of having a finite posterior sample. `posterior=False` leaves only
        that of the simulated paths, which is the spread over seeds for one fit. It is NaN for
        chains of under four draws.
        """
        if np.ndim(q):
            return np.vectorize(partial(self.mcse, posterior=posterior), otypes=[float])(q)
        return self._paths.mcse(_level(q), posterior=posterior)

    def plug_in(self, q: Any = 0.999) -> Any:
        """The quantile at the posterior medians. The gap to `quantile` is parameter uncertainty.

        The last factor is set to give the median conditional PD.
        """
        return self._paths.at_medians.quantile(_levels(q))

    def interval(self, q: float = 0.999, *, level: float = 0.9) -> tuple[float, float]:
        """The posterior interval of the quantile itself: its range over the parameters' draws."""
        return self._paths.interval(_level(q), check_between("level", level, 0, 1))

    def concentration(self, q: Any = 0.999) -> Any:
        """The quantile's excess over that of the same exposures, infinitely granular."""
        return self.quantile(q) - self._paths.infinitely_fine.quantile(q)

    def contributions(self, q: float = 0.999, *, by: str = "bucket") -> pd.Series:
        """Parts of `expected_shortfall(q)` by "bucket", "sector", "borrower" or "loan".

        A combined fit also has them by "portfolio". Loans of one bucket whose borrowers' amounts at
        risk lie within 5% share their simulated parts, which removes most of the noise.
        """
        paths = self._paths
        book = paths.request.book
        of_banks = ["portfolio"] if book.bank.is_combined else []
        check_choice("value of by", by, ["bucket", "sector", "borrower", "loan", *of_banks])
        weight = paths.band(_level(q), 1)
        if by in ("bucket", "portfolio") or (by == "sector" and book.column(by, None) is None):
            parts = paths.by_bucket(weight)
            labels = np.array(book.rows) if by == "bucket" else book.sectors()
        elif book.loans is None:
            raise DataError(f"Contributions by {by} need a table of loans as the portfolio.")
        elif by == "loan":
            return pd.Series(paths.by_loan(weight), book.loans.index, name="contribution")
        elif by not in book.loans:
            check_readable(book.loans, by)
            raise DataError(f"Contributions by {by} need a column {by!r} in the table of loans.")
        else:
            parts, labels = paths.by_loan(weight), book.loans[by].to_numpy()
        return (
            pd.Series(parts, name="contribution").groupby(labels, sort=False).sum().rename_axis(by)
        )

    def summary(self, q: float = 0.999) -> Summary:
        """The main figures and the assumptions, as a dict that prints as a table."""
        if _level(q) not in self._summaries:
            self._summaries[q] = self._summary(q)
        return deepcopy(self._summaries[q])

    def _summary(self, q: float) -> Summary:
        request = self._paths.request
        further = {"concentration": self.concentration(q)} if request.book.finite else {}
        if request.timeline.start % 1:  # The periods count only in part.
            further["dates"] = request.timeline.dates
        if baseline := self._paths.baseline:
            further |= {"baseline_mean": baseline.mean(), "baseline_quantile": baseline.quantile(q)}
        return Summary(
            periods=request.timeline.counted,
            level=q,
            mean=self.mean(),
            quantile=self.quantile(q),
            mcse=self.mcse(q),
            plug_in=self.plug_in(q),
            interval=self.interval(q),
            expected_shortfall=self.expected_shortfall(q),
            **further,
            notes=self.notes,
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        return f"<Loss: mean {self.mean():.4g}, 99.9% quantile {self.quantile(0.999):.4g}>"


def _level(q: Any) -> float:
    return check_between("The quantile's level", q, 0, 1)


def _levels(q: Any) -> np.ndarray:
    return np.vectorize(_level, otypes=[float])(q)
