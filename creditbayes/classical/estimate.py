"""The result of every classical estimator of ρ."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas

from creditbayes.classical.history import History
from creditbayes.classical.independent import MAX_RHO
from creditbayes.classical.inputs import one_fraction
from creditbayes.classical.persistent import MAX_THETA
from creditbayes.errors import DataError, ReliabilityWarning, check_choice
from creditbayes.notes import held, warn, warning
from creditbayes.numerics.checks import Array
from creditbayes.runtime.quiet import ignoring

_COLUMNS: dict[str, int | slice] = {"rho": 0, "theta": 1, "pd": slice(2, None)}


@dataclass(frozen=True, eq=False)
class Estimate:
    """Classical point estimates, with intervals on demand.

    Attributes
    ----------
    method : str
        The estimator.
    rho, theta : float
        The asset correlation, and the factor's persistence. That is 0 unless the factor is AR(1).
    pd : Series
        Each bucket's PD.
    log_likelihood : float or None
        Its maximum, for `mle`. It includes the binomial coefficients, or the rates' Jacobian.
    on_boundary : bool
        Whether ρ, or an estimated θ, is at an end of its range. `mle` searches up to ρ = 0.999.
    notes : tuple of str
        The notes that go with the estimates.
    resamples, failed_resamples : int
        How many resamples the bootstrap drew, and how many gave no estimate. Those are left out of
        intervals.

    Examples
    --------
    >>> low, high = cb.classical.mle("example:simulated_grades").interval()
    """

    method: str
    rho: float
    pd: pandas.Series
    theta: float
    log_likelihood: float | None
    on_boundary: bool
    notes: tuple[str, ...]
    resamples: int
    failed_resamples: int
    _estimated: tuple[str, ...] = field(repr=False)
    _refits: Array | None = field(repr=False)
    _profile: Callable[[str, float], Array] | None = field(repr=False)

    @classmethod
    def _of(
        cls,
        method: str,
        history: History,
        row: Array,
        refits: Array | None,
        *,
        ar1: bool = False,
        notes: tuple[str, ...] = (),
        log_likelihood: float | None = None,
        profile: Callable[[str, float], Array] | None = None,
    ) -> Self:
        """From a row of (ρ, θ, PDs) and the bootstrap's rows."""
        rho, theta, given = float(row[0]), float(row[1]), history.given_pd
        pd = np.where(history.obligors.any(axis=0), row[2:], np.nan) if given is None else given
        boundary = _boundary_notes(rho, theta if ar1 else None)
        notes = (*boundary, *_bucket_notes(history, pd), *notes, *history.cautions(ar1=ar1))
        drawn = failed = 0
        if refits is not None:
            drawn, failed = len(refits), int(np.isnan(refits[:, 0]).sum())
            refits = refits[np.isfinite(refits[:, 0])]
        if failed:
            notes += (f"{_failures(failed, drawn)}, for instance because they held no defaults.",)
        return cls(
            method=method,
            rho=rho,
            pd=pandas.Series(pd, pandas.Index(history.buckets, name="bucket"), name="pd"),
            theta=theta,
            log_likelihood=log_likelihood,
            on_boundary=bool(boundary),
            notes=notes,
            resamples=drawn,
            failed_resamples=failed,
            _estimated=("rho", *["theta"] * ar1, *["pd"] * (given is None)),
            _refits=refits,
            _profile=profile,
        )

    def interval(
        self, name: str = "rho", level: float = 0.9, method: str | None = None
    ) -> tuple[Any, Any]:
        """A confidence interval (low, high): numbers for "rho" and "theta", Series for "pd".

        `method` is "bootstrap" (percentiles of the refits) or "profile" (the likelihood ratio).
        It defaults to the bootstrap if one was run.
        """
        check_choice("parameter", name, _COLUMNS)
        level = one_fraction("level", level)
        if name not in self._estimated:
            remedy = "Use mle(ar1=True)" if name == "theta" else "Leave out pd="
            raise DataError(f"{name} was not estimated, so it has no interval. {remedy} for one.")
        if method is None:
            method = "profile" if self._profile and not self.resamples else "bootstrap"
        check_choice("method", method, ("bootstrap", "profile"))
        if method == "bootstrap":
            low, high = self._percentiles(name, level)
        elif self._profile:
            low, high = self._profile(name, level)
        else:
            raise DataError("Only mle has a likelihood to profile. Use method='bootstrap'.")
        if name == "pd":
            index = self.pd.index
            return pandas.Series(low, index, name="low"), pandas.Series(high, index, name="high")
        return float(low), float(high)

    def _percentiles(self, name: str, level: float) -> Array:
        if self._refits is None:
            raise DataError("No bootstrap was run. Estimate again with bootstrap=1000.")
        failures = _failures(self.failed_resamples, self.resamples)
        if self.failed_resamples > self.resamples / 2:
            raise DataError(f"{failures}. Use the profile interval of mle, or a Bayesian model.")
        with ignoring(message="All-NaN slice"):  # As for a bucket with no data.
            ends = np.nanquantile(
                self._refits[:, _COLUMNS[name]], [(1 - level) / 2, (1 + level) / 2], axis=0
            )
        faults = []
        if self.failed_resamples > self.resamples * (1 - level) / 2:
            faults.append(f"{failures}, enough to move its ends")
        if np.any(ends[0] == ends[1]):
            faults.append("it has no width only because the resamples agree")
        text = "The bootstrap interval of {} is unreliable: {}. Prefer the profile interval of mle."
        warn(warning("bootstrap", text.format(name, fault)) for fault in faults)
        return ends

    def __str__(self) -> str:
        rows = {"rho": f"{self.rho:.4g}"}
        if "theta" in self._estimated:
            rows["theta"] = f"{self.theta:.4g}"
        if self.resamples and self.failed_resamples <= self.resamples / 2:
            with held(ReliabilityWarning) as faults:
                for name in rows:
                    low, high = self.interval(name)
                    rows[name] += f"  (90% bootstrap interval {low:.4g} to {high:.4g}"
                    rows[name] += ", unreliable)" if faults else ")"
                    faults.clear()
        source = "" if "pd" in self._estimated else "  (given)"
        rows |= {f"pd[{bucket}]": f"{pd:.4g}{source}" for bucket, pd in self.pd.items()}
        if self.log_likelihood is not None:
            rows["log-likelihood"] = f"{self.log_likelihood:.2f}"
        width = max(map(len, rows))
        lines = [f"  {name:<{width}}  {text}" for name, text in rows.items()]
        return "\n".join([self.method, *lines, *(f"Note: {note}" for note in self.notes)])


def _failures(failed: int, drawn: int) -> str:
    return f"{failed:,} of {drawn:,} resamples gave no estimate"


def _boundary_notes(rho: float, theta: float | None) -> list[str]:
    notes = []
    if rho == 0:
        notes.append(
            "rho is on the boundary, at 0: the rates vary no more than independent defaults would "
            "make them. That does not show that there is no correlation; see the interval."
        )
    if rho >= MAX_RHO:
        notes.append(
            "rho is on its upper boundary: obligors default all together or hardly at all."
        )
    if theta == 0:
        cause = "with rho at 0 it has no effect" if rho == 0 else "the factor shows no persistence"
        notes.append(f"theta is on the boundary, at 0: {cause}.")
    if theta is not None and theta > MAX_THETA - 1e-9:
        notes.append("theta is on its upper boundary: the factor hardly moves in this history.")
    return notes


def _bucket_notes(history: History, pd: Array) -> list[str]:
    cases = {
        "No defaults in {}, so the PD is on the boundary, at 0; pluto_tasche bounds it.": pd == 0,
        "No survivors in {}, so the PD is on the boundary, at 1.": pd == 1,
        "No data in {}, so the PD is NaN.": np.isnan(pd),
    }
    buckets = np.array(history.buckets)
    return [text.format(", ".join(buckets[which])) for text, which in cases.items() if which.any()]
