"""The unit-root, cointegration and residual tests of Gapko's essays, through statsmodels.

Each takes one series, or several as the columns of a table or array or as a dict. statsmodels is
slow to import, so each function imports what it needs.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas
import xarray as xr
from numpy.typing import ArrayLike

from creditbayes.errors import DataError, check_choice, check_count
from creditbayes.numerics.checks import numbers
from creditbayes.numerics.labels import in_time_order, side_by_side
from creditbayes.runtime.quiet import ignoring

_TRENDS = {"none": "n", "constant": "c", "linear": "ct"}
_FEWEST = 20
_MOST_SERIES = 6  # The tables of critical values end here.


def unit_root(
    series: pandas.DataFrame | pandas.Series | ArrayLike,
    *,
    lags: int | None = None,
    trend: str = "constant",
) -> pandas.DataFrame:
    """The augmented Dickey-Fuller test of each series. A small p-value rejects a unit root.

    It tests γ = 0 in Δx_t = trend + γ x_(t−1) + Σ δ_i Δx_(t−i) + e_t. The AIC chooses the number
    of `lags` unless it is given. `trend` is "none", "constant" or "linear".

    Parameters
    ----------
    series : DataFrame, Series or array_like
        A column for each time series.
    lags : int, optional
        The number of lagged differences.
    trend : {"none", "constant", "linear"}, default "constant"
        The deterministic terms.

    Returns
    -------
    DataFrame
        The statistic and its p-value, by series.

    Examples
    --------
    >>> series = cb.read("example:us_mortgages").to_dataframe()
    >>> table = cb.classical.unit_root(series)
    """
    from statsmodels.tsa.stattools import adfuller

    rows = {}
    for name, column in _table(series).items():
        values = _complete(column.to_frame()).iloc[:, 0]
        test = adfuller(values, regression=_trend(trend), **_lags(lags, values), result_object=True)
        rows[name] = {"statistic": test.statistic, "p_value": test.pvalue, "lags": test.lags}
    return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("series")


def engle_granger(
    series: pandas.DataFrame | pandas.Series | ArrayLike,
    *,
    lags: int | None = None,
    trend: str = "constant",
) -> pandas.DataFrame:
    """Engle and Granger's test, with each series regressed on the others in turn.

    It looks for a unit root in the regression's residuals, with MacKinnon's p-values. A small one
    says that the series are cointegrated. `lags` and `trend` are as in `unit_root`.

    Parameters
    ----------
    series : DataFrame, Series or array_like
        A column for each time series.
    lags : int, optional
        The number of lagged differences.
    trend : {"none", "constant", "linear"}, default "constant"
        The deterministic terms.

    Returns
    -------
    DataFrame
        The statistic and its p-value, by series.

    Examples
    --------
    >>> series = cb.read("example:us_mortgages").to_dataframe()
    >>> table = cb.classical.engle_granger(series)
    """
    from statsmodels.tsa.stattools import coint

    table, rows = _system(series), {}
    for name, values in table.items():
        others = table.drop(columns=name)
        statistic, p_value, _ = coint(values, others, _trend(trend), **_lags(lags, values))
        rows[name] = {"statistic": statistic, "p_value": p_value}
    return pandas.DataFrame.from_dict(rows, orient="index").rename_axis("dependent")


def johansen(
    series: pandas.DataFrame | pandas.Series | ArrayLike, *, lags: int = 1, trend: str = "constant"
) -> pandas.DataFrame:
    """Johansen's tests of the rank of Π in Δx_t = trend + Π x_(t−1) + Σ Γ_i Δx_(t−i) + e_t.

    `lags` counts the lagged differences. Row r tests that there are at most r cointegrating
    relations: a statistic above its critical value (`trace_95`, …) rejects that. The `beta_`
    columns hold that eigenvalue's vector, scaled to 1 on the first series.

    Parameters
    ----------
    series : DataFrame, Series or array_like
        A column for each time series.
    lags : int, default 1
        The number of lagged differences.
    trend : {"none", "constant", "linear"}, default "constant"
        The deterministic terms.

    Returns
    -------
    DataFrame
        A row for each rank.

    Examples
    --------
    >>> series = cb.read("example:us_mortgages").to_dataframe()
    >>> table = cb.classical.johansen(series)
    """
    from statsmodels.tsa.vector_ar.vecm import coint_johansen

    table = _system(series)
    lags = check_count("lags", lags, 1, max(1, len(table) // (2 * table.shape[1] + 2)))
    # statsmodels casts real eigenvalues that NumPy hands it as complex numbers.
    with ignoring(module="statsmodels", message="Casting complex"):
        test = coint_johansen(table.to_numpy(), ["n", "c", "ct"].index(_trend(trend)) - 1, lags)
    columns = {"eigenvalue": test.eig}
    for name, statistic, critical in ("trace", test.lr1, test.cvt), ("max", test.lr2, test.cvm):
        columns[name] = statistic
        columns |= {f"{name}_{level}": critical[:, i] for i, level in enumerate((90, 95, 99))}
    columns |= {f"beta_{name}": test.evec[i] / test.evec[0] for i, name in enumerate(table)}
    return pandas.DataFrame({name: np.real(x) for name, x in columns.items()}).rename_axis("rank")


def residual_tests(
    residuals: pandas.DataFrame | pandas.Series | ArrayLike, *, lags: int = 4
) -> pandas.DataFrame:
    """Tests that residuals are normal, uncorrelated and of constant variance, by series and test.

    They are Jarque and Bera's, Ljung and Box's, and Engle's ARCH test, the last two up to `lags`.
    A small p-value rejects the property.

    Parameters
    ----------
    residuals : DataFrame, Series or array_like
        A column for each series of residuals.
    lags : int, default 4
        The highest lag that is tested.

    Returns
    -------
    DataFrame
        The statistic and its p-value, by series and test.

    Examples
    --------
    >>> series = cb.read("example:us_mortgages").to_dataframe()
    >>> table = cb.classical.residual_tests(series.diff().dropna())
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
    from statsmodels.stats.stattools import jarque_bera

    rows = {}
    for name, column in _table(residuals).items():
        values = _complete(column.to_frame()).to_numpy()[:, 0]
        values = (values - values.mean()) / values.std()
        lags = check_count("lags", lags, 1, len(values) // 4)
        arch = het_arch(values, nlags=lags, result_object=True)
        rows[name, "jarque_bera"] = jarque_bera(values)[:2]
        rows[name, "ljung_box"] = acorr_ljungbox(values, [lags]).iloc[0].tolist()
        rows[name, "arch"] = arch.lm, arch.lmpval
    index = pandas.MultiIndex.from_tuples(rows, names=["series", "test"])
    return pandas.DataFrame(list(rows.values()), index, ["statistic", "p_value"])


def _trend(trend: str) -> str:
    check_choice("trend", trend, _TRENDS)
    return _TRENDS[trend]


def _lags(lags: int | None, values: pandas.Series) -> dict[str, Any]:
    most = len(values) // 4
    if lags is None:
        return {"maxlag": min(most, int(np.ceil(12 * (len(values) / 100) ** 0.25)))}
    return {"maxlag": check_count("lags", lags, 0, most), "autolag": None}


def _table(series: Any) -> pandas.DataFrame:
    try:
        if isinstance(series, xr.DataArray | xr.Dataset):
            series = in_time_order(series).to_pandas()
        table = side_by_side(series) if isinstance(series, Mapping) else pandas.DataFrame(series)
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(
            f"These are not series of one length ({error}). Give a list of numbers, or a table, "
            "array or dict with a column for each series."
        ) from None
    if table.empty or not table.columns.is_unique:
        raise DataError("Give at least one series, and each under a name of its own.")
    columns = {name: numbers(f"Series {name!r}", x.to_numpy()) for name, x in table.items()}
    return in_time_order(pandas.DataFrame(columns, table.index))


def _complete(table: pandas.DataFrame) -> pandas.DataFrame:
    """The span that all series cover. It must have no gaps, since lags would reach across them."""
    full = np.flatnonzero(table.notna().all(axis=1))
    if len(full) < _FEWEST:
        raise DataError(
            f"Only {len(full)} periods have values, and these tests need {_FEWEST}. "
            "Give longer series, with a row for each period."
        )
    table = table.iloc[full[0] : full[-1] + 1]
    for name, column in table.items():
        if len(gaps := column.index[~np.isfinite(column)]):
            raise DataError(
                f"Series {name!r} is missing or infinite at {gaps[0]}. "
                "Fill the gap, or test the part on one side of it."
            )
        if np.diff(column).std() <= 1e-12 * column.abs().max():
            raise DataError(f"Series {name!r} is a straight line, with no noise. Leave it out.")
    return table


def _system(series: Any) -> pandas.DataFrame:
    table = _complete(_table(series))
    if not 2 <= table.shape[1] <= _MOST_SERIES:
        raise DataError(
            f"Cointegration is tested among 2 to {_MOST_SERIES} series, not {table.shape[1]}. "
            "Give a table with a column for each."
        )
    if np.linalg.eigvalsh(table.diff().corr())[0] < 1e-8:
        raise DataError("One series is an exact combination of the others. Leave it out.")
    return table
