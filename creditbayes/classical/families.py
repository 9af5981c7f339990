"""Gapko's first essay by classical means: the law of the factor's scaled changes.

Y_t = −Φ⁻¹(default_rate_t),   ΔY_t = √(ΔY_(t−1)² + c) ς_t,   ς_t independent and alike
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas
import scipy  # Loads `scipy.stats`, which is slow, on first use.
from scipy.optimize import minimize, minimize_scalar
from scipy.special import chdtrc, ndtri

from creditbayes.classical.history import read_history
from creditbayes.data import pooled_rate
from creditbayes.data.reading import Source
from creditbayes.errors import DataError
from creditbayes.numerics.checks import Array, positive

_FEWEST_CHANGES = 30


class _Family(NamedTuple):
    """A SciPy distribution, with (start, low, high) for each coordinate of its shape.

    The limits keep the variance and the density finite, and so the likelihood too.
    """

    scipy_name: str
    coordinates: tuple[tuple[float, float, float], ...] = ()
    shapes: Callable[..., Any] = lambda *logs: np.exp(logs)
    leans_right: bool = False


def _gh(log_zeta: float, skew: float, order: float) -> tuple[float, float, float]:
    a = np.exp(log_zeta) / np.sqrt(1 - skew**2)
    return order, a, skew * a


_GH = ((0.5, -3, 5), (0.1, -0.95, 0.95))
_FAMILIES = {
    "normal": _Family("norm"),
    "logistic": _Family("logistic"),
    "student_t": _Family("t", ((2, 0.75, 6),)),
    "lognormal": _Family("lognorm", ((-2.5, -6, 0.5),), leans_right=True),
    "loglogistic": _Family("fisk", ((3, 0.75, 6),), leans_right=True),
    "gamma": _Family("gamma", ((4.5, 0.1, 10),), leans_right=True),
    "pearson_5": _Family("invgamma", ((5, 0.75, 10),), leans_right=True),
    "inverse_gaussian": _Family("invgauss", ((-5, -10, 1),), leans_right=True),
    "extreme_value": _Family("gumbel_r", leans_right=True),
    "beta": _Family("beta", ((4, 0.1, 8), (4, 0.1, 8))),
    "nig": _Family("genhyperbolic", _GH, lambda *shape: _gh(shape[0], shape[1], -0.5)),
    "hyperbolic": _Family("genhyperbolic", _GH, lambda *shape: _gh(shape[0], shape[1], 1)),
    "gh": _Family("genhyperbolic", (*_GH, (-0.5, -6, 6)), _gh),
}


def rival_distributions(data: Source, *, c: float | None = None) -> pandas.DataFrame:
    """How well each family fits the scaled changes ς, lowest AIC first.

        Y_t = −Φ⁻¹(default_rate_t),   ΔY_t = √(ΔY_(t−1)² + c) ς_t

    Each is fitted by maximum likelihood with a free location and scale. One that can lean only to
    the right is `mirrored` if ς leans left. With F the fitted CDF and F_n the sample's:

        chi_square         Σ (observed − expected)²/expected, in ⌈2 n^0.4⌉ equally likely bins
        anderson_darling   n ∫ (F_n − F)²/(F (1 − F)) dF
        wasserstein        ∫ |F_n − F| dx

    `p_value` is the chi-square's, on bins − 1 − parameters degrees of freedom. `c` defaults to its
    normal quasi-likelihood estimate; the table's `attrs` hold it. Gapko's essay estimates it with
    the generalised hyperbolic law instead. The history needs at least 30 changes.

    Parameters
    ----------
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    c : float, optional
        The constant in the scale √(ΔY² + c). By default it is estimated.

    Returns
    -------
    DataFrame
        A row for each family.

    Examples
    --------
    >>> table = cb.classical.rival_distributions(cb.read("example:us_mortgages", last=1990))
    """
    changes, _, c = _scaled_changes(data, c)
    table = {name: _assess(family, changes.to_numpy()) for name, family in _FAMILIES.items()}
    frame = pandas.DataFrame.from_dict(table, orient="index").rename_axis("distribution")
    frame.attrs = {"c": c, "changes": len(changes)}
    return frame.sort_values("aic")


def implied_correlation(data: Source, *, c: float | None = None) -> pandas.Series:
    """The correlation of two borrowers' shocks in each period, given the periods before.

    A borrower's own shock has variance 1, so ρ_t = v_t/(1 + v_t), v_t = (ΔY_(t−1)² + c) Var(ς).
    It measures one period's surprise, and is far below a static model's ρ on persistent rates.

    Parameters
    ----------
    data : path, DataFrame or Dataset
        The default history: anything that `read` takes.
    c : float, optional
        The constant in the scale √(ΔY² + c). By default it is estimated.

    Returns
    -------
    Series
        The correlation by period.

    Examples
    --------
    >>> rho = cb.classical.implied_correlation("example:us_mortgages")
    """
    changes, scale, c = _scaled_changes(data, c)
    variance = scale**2 * changes.var(ddof=0)
    correlation = pandas.Series(variance / (1 + variance), changes.index, name="rho")
    correlation.attrs = {"c": c}
    return correlation


def _scaled_changes(data: Any, c: float | None) -> tuple[pandas.Series, Array, float]:
    """ς by period, its scale √(ΔY_(t−1)² + c), and c."""
    data = read_history(data)
    rates, periods = pooled_rate(data), data["period"].values
    if (extreme := np.isin(rates, (0, 1))).any():
        t = extreme.argmax()
        raise DataError(
            f"Period {periods[t]} has a default rate of {rates[t]:.0f}, so its factor is infinite. "
            "Use a larger pool, or longer periods."
        )
    steps = np.diff(-ndtri(rates))
    usable = np.isfinite(steps[1:] + steps[:-1])
    change, before = steps[1:][usable], steps[:-1][usable]
    if len(change) < _FEWEST_CHANGES:
        raise DataError(
            f"Only {len(change)} periods have a rate and the two rates before it, and the law of "
            f"the changes needs {_FEWEST_CHANGES}. Give a longer or a more frequent series."
        )
    if change.std() < 1e-12:
        raise DataError("The factor's changes are all the same. Give a series that varies.")
    if c is None:
        c = _quasi_likelihood_c(change, before)
    elif positive("c", c).ndim:
        raise DataError("c must be a single number above 0, or None to estimate it.")
    scale = np.sqrt(before**2 + c)
    return pandas.Series(change / scale, pandas.Index(periods[2:][usable], name="period")), scale, c


def _quasi_likelihood_c(change: Array, before: Array) -> float:
    def deviance(log_c: float) -> float:
        variance = before**2 + np.exp(log_c)
        return float(np.log(variance).mean() + np.log(np.var(change / np.sqrt(variance))))

    start = min(np.log(change.var()) + np.arange(-9, 10), key=deviance)
    return float(np.exp(minimize_scalar(deviance, bounds=(start - 1, start + 1)).x))


def _assess(family: _Family, changes: Array) -> dict[str, Any]:
    mirrored = bool(family.leans_right and scipy.stats.skew(changes) < 0)
    size, parameters, sd = len(changes), 2 + len(family.coordinates), changes.std()
    sample = np.sort((changes - changes.mean()) / (-sd if mirrored else sd))
    fitted = _fit(family, sample)
    log_likelihood = fitted.logpdf(sample).sum() - size * np.log(sd)

    bins = int(np.ceil(2 * size**0.4))
    observed, _ = np.histogram(fitted.cdf(sample), bins, (0, 1))
    chi_square = ((observed - size / bins) ** 2).sum() * bins / size
    tails = fitted.logcdf(sample) + fitted.logsf(sample[::-1])

    # F_n is constant between the edges, and the outer ones reach far into the fitted tails.
    reach = np.geomspace(0.01, 100, 40)
    edges = np.unique([*(sample[0] - reach), *sample, *(sample[-1] + reach)])
    edges = np.union1d(edges, np.linspace(sample[0], sample[-1], 200))
    middles = (edges[1:] + edges[:-1]) / 2
    gaps = np.abs(np.searchsorted(sample, middles) / size - fitted.cdf(middles))
    return {
        "parameters": parameters,
        "log_likelihood": log_likelihood,
        "aic": 2 * (parameters - log_likelihood),
        "chi_square": chi_square,
        "p_value": chdtrc(bins - 1 - parameters, chi_square),
        "anderson_darling": -size - (2 * np.arange(size) + 1) @ tails / size,
        "wasserstein": sd * gaps @ np.diff(edges),
        "mirrored": mirrored,
    }


def _fit(family: _Family, sample: Array) -> Any:
    """Search over the mean, the log of the standard deviation and the shape.

    SciPy's own `fit` searches over location and scale, which run off to infinity together as a
    family nears the normal, and it stops early there.
    """
    law = getattr(scipy.stats, family.scipy_name)

    def arguments(x: Array) -> tuple[float, ...]:
        shapes = family.shapes(*x[2:])
        mean, variance = law.stats(*shapes)
        scale = np.exp(x[1]) / np.sqrt(variance)
        return (*shapes, x[0] - scale * mean, scale)

    x, low, high = np.array([(0, -3, 3), (0, -3, 3), *family.coordinates], dtype=float).T
    with np.errstate(all="ignore"):
        while not np.isfinite(law.logpdf(sample, *arguments(x)).sum()) and x[1] < high[1] - 0.5:
            x[1] += 0.25  # Widen the start until its support holds the whole sample.
        for step in (0.4, 0.1):  # A restart frees a simplex that has collapsed.
            simplex = x + step * np.vstack([np.zeros(len(x)), np.eye(len(x))])
            x = minimize(
                lambda x: -law.logpdf(sample, *arguments(x)).sum(),
                x,
                method="Nelder-Mead",
                bounds=list(zip(low, high, strict=True)),
                options={"initial_simplex": simplex, "xatol": 1e-2, "fatol": 1e-4},
            ).x
    return law(*arguments(x))
