"""Each result as a section that an analyst can read. The report and the commands share them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data import describe
from creditbayes.data.wording import counted, percent
from creditbayes.diagnostics.predictive import CHECKS
from creditbayes.inference.result import unpack
from creditbayes.models.labels import MEANINGS, scalars
from creditbayes.models.preparation import model_notes
from creditbayes.notes import notes_in
from creditbayes.report.document import Section, TextTable
from creditbayes.report.headings import PROBABILITY, SHARE, Heading
from creditbayes.risk.capital import STEPS_AT_ANY_LEVEL
from creditbayes.risk.summary import Summary

if TYPE_CHECKING:  # They import the sampler, which a table from a saved fit does not need.
    from creditbayes.diagnostics.backtesting import Backtest
    from creditbayes.diagnostics.diagnosis import Diagnosis

_PREDICTED = {
    ("loo", "past"): "from the earlier ones, with parameters fitted to all the others (LOO)",
    ("loo", "others"): "from all the others, earlier and later (LOO)",
    ("lfo", "past"): "from the earlier ones, with parameters fitted to those alone",
}


def _number(value: float, style: Any = "{:.4g}".format) -> str:
    return "n/a" if np.isnan(value) else style(value)


def rows_of(table: pd.DataFrame, style: Callable[[float], str]) -> list[list[str]]:
    """Each row's label and its figures, as text."""
    return [[str(label), *(_number(x, style) for x in row)] for label, row in table.iterrows()]


def _notes(table: pd.DataFrame) -> list[str]:
    """A table's notes as one paragraph."""
    return [" ".join(table.attrs["notes"].splitlines())] if table.attrs.get("notes") else []


def posterior_table(fit: xr.DataTree) -> pd.DataFrame:
    """The median and 90% interval of each parameter."""
    parts = None if "portfolios" in fit.attrs else unpack(fit)  # Each portfolio has its own.
    columns = scalars(parts.model, parts.draws, parts.data) if parts else {}
    points = {label: np.quantile(values, [0.5, 0.05, 0.95]) for label, values in columns.items()}
    return pd.DataFrame.from_dict(points, orient="index", columns=["median", "5%", "95%"])


def data_section(data: xr.Dataset) -> Section:
    """The data as it was understood."""
    return Section(
        "data",
        "Data",
        [" ".join([*describe(data), *model_notes(data)])],
    )


def posterior_section(fits: Mapping[str, xr.DataTree]) -> Section:
    """Each model's estimates."""
    blocks: list[str | TextTable] = [
        "Each parameter's best estimate is its median. Given the model and its priors, the true "
        "value lies in the interval with a probability of 90%."
    ]
    for model, fit in fits.items():
        if "portfolios" in fit.attrs:
            continue
        rows = []
        for label, points in posterior_table(fit).iterrows():
            name = str(label).split("[")[0]
            if name == "threshold":  # The PDs say the same, in an analyst's units.
                continue
            median, low, high = (percent(x) if name == "pd" else f"{x:.4g}" for x in points)
            meaning = f" ({MEANINGS[name]})" if name in MEANINGS else ""
            interval = "fixed" if points["5%"] == points["95%"] else f"{low} to {high}"
            rows.append([f"{label}{meaning}", median, interval])
        calendar = unpack(fit).calendar
        caption = (
            f"{model}{'' if calendar.is_yearly else f', where a period is a {calendar.unit}'}:"
        )
        blocks.append(TextTable(["Parameter", "Estimate", "90% interval"], rows, caption))
    return Section("posteriors", "Estimates", blocks)


def classical_section(estimates: pd.DataFrame, fits: Mapping[str, xr.DataTree]) -> Section:
    """The classical estimates of ρ beside the posteriors'."""
    rows: list[Any] = []
    for model, fit in fits.items():
        draws = unpack(fit).asset_correlation
        if draws is not None and draws.shape[1] == 1:  # Otherwise each bucket has its own.
            rows.append((f"Posterior, {model}", *np.quantile(draws, [0.5, 0.05, 0.95])))
    rows += list(estimates[["rho", "5%", "95%"]].itertuples(name=None))
    cells = [
        [label, _number(rho), "" if np.isnan(low) else f"{low:.4g} to {high:.4g}"]
        for label, rho, low, high in rows
    ]
    calendar = unpack(next(iter(fits.values()))).calendar
    caption = f"These are all for one {calendar.unit}'s defaults, and Basel's is for a year's."
    table_ = TextTable(
        ["Method", "Asset correlation", "90% interval"], cells, caption * calendar.compounds
    )
    return Section(
        "classical", "Beside the classical estimates", [table_, *notes_in(estimates.attrs)]
    )


def comparison_section(tables: list[pd.DataFrame]) -> Section:
    """Which model predicts best, for each group of models that score the same series."""
    blocks: list[str | TextTable] = []
    for table in tables:
        how = _PREDICTED[table.attrs["criterion"], table.attrs["given"]]
        rows = [
            [
                str(name),
                *(f"{row[c]:.1f}" for c in ("elpd", "elpd_diff", "dse")),
                f"{row['weight']:.0%}",
            ]
            for name, row in table.iterrows()
        ]
        caption = f"The score is for predicting each period {how}. Higher is better."
        caption += f" The weights come from {table.attrs['method']}."
        header = ["Model", "Score (elpd)", "Gap to best", "Its standard error", "Weight"]
        verdicts = " ".join(f"{name}: {verdict}" for name, verdict in table["verdict"].items())
        blocks += [TextTable(header, rows, caption), verdicts, *_notes(table)]
    return Section("comparison", "Which model predicts best", blocks)


def loss_section(summaries: Mapping[str, Summary]) -> Section:
    """Each model's loss, side by side."""
    first = next(iter(summaries.values()))
    columns = [s.rows() for s in summaries.values()]
    rows = [[label, *(column.get(label, "n/a") for column in columns)] for label in columns[0]]
    shared = [n for n in first["notes"] if all(n in s["notes"] for s in summaries.values())]
    own = [f"{name}: {n}" for name, s in summaries.items() for n in s["notes"] if n not in shared]
    own += [
        f"{name} is the loss {s.span()}."
        for name, s in summaries.items()
        if s.span() != first.span()
    ]
    table = TextTable(["", *summaries], rows, f"The loss {first.span()}, as a share of exposure:")
    return Section("loss", "Loss", [table, " ".join(shared), *own])


def pd_name(table: pd.DataFrame) -> str:
    """What tells the column `pd` of `capital` or `grades` from the fit's own PD, if it differs."""
    if table.attrs.get("own_pds"):
        return "Loans' own PD"
    return "Ordered PD" if table.attrs.get("ordered") else "Fitted PD"


def own_headings(table: pd.DataFrame) -> dict[str, Heading]:
    """For a table of `capital`, with its steps, or of `grades`. Their PDs may differ."""
    steps = {name: Heading(words, SHARE) for name, words in STEPS_AT_ANY_LEVEL.items()}
    return steps | {"pd": Heading(pd_name(table), PROBABILITY)}


def capital_section(table: pd.DataFrame, model: str) -> Section:
    """Basel's capital beside the posterior's, and the walk between them."""
    rows = [
        [
            str(bucket),
            percent(row["pd"]),
            percent(row["basel_pd"]),
            f"{row['basel_rho']:.3f}",
            _number(row["rho"], "{:.3f}".format),
            _number(row["p_rho_above_basel"], "{:.0%}".format),
            percent(row["basel_k"]),
            _number(row["capital_ttc"], percent),
            percent(row["capital"]),
        ]
        for bucket, row in table.iloc[-1 if len(table) == 2 else 0 :].iterrows()
    ]
    header = [
        "Bucket",
        pd_name(table),
        "Basel PD",
        "Basel rho",
        "Our rho",
        "P(above)",
        "Basel K",
        "Through the cycle",
        "Next year",
    ]
    caption = (
        f"One-year capital under {model}, as a share of each row's exposure. The first PD is "
        "the model's long-run one, and P(above) is the chance that rho exceeds Basel's."
    )
    total = table.iloc[-1]
    steps = [
        [label, f"{100 * total[step]:+.2f}%"]
        for step, label in STEPS_AT_ANY_LEVEL.items()
        if total.get(step)
    ]
    walk = [
        ["Basel's K", percent(total["basel_k"])],
        *steps,
        ["Next year's capital", percent(total["capital"])],
    ]
    if not np.isnan(total["capital_ttc"]):
        walk += [
            [
                "From next year to any year",
                f"{100 * (total['capital_ttc'] - total['capital']):+.2f}%",
            ],
            ["Capital through the cycle", percent(total["capital_ttc"])],
        ]
    blocks = [
        TextTable(header, rows, caption),
        *_amounts(table),
        TextTable(["Reconciliation from Basel's K", "Share of exposure"], walk),
    ]
    return Section("capital", "Capital", [*blocks, *_notes(table)])


def amount(value: float, largest: float) -> str:
    """A sum of money, with decimals only where the `largest` beside it is small."""
    return _number(value, lambda x: f"{x:,.{max(0, 5 - len(f'{largest:.0f}'))}f}")


def money(largest: float) -> tuple[Callable[[float], str], str]:
    """How to show amounts up to the `largest`, and words for a caption if they have a unit."""
    if largest < 1e7:
        return partial(amount, largest=largest), ""
    unit, name = (1e6, "millions") if largest >= 1e9 else (1e3, "thousands")
    return lambda value: _number(value / unit, "{:,.1f}".format), f", in {name}"


def _amounts(table: pd.DataFrame) -> list[TextTable]:
    if "rwa" not in table:
        return []
    columns = {
        "exposure_amount": "Exposure",
        "rwa": "Risk-weighted assets",
        "basel_k_amount": "Basel K",
        "capital_ttc_amount": "Through the cycle",
        "capital_amount": "Next year",
    }
    shown = table.iloc[-1 if len(table) == 2 else 0 :][list(columns)]
    rows = rows_of(shown, partial(amount, largest=table["exposure_amount"].max()))
    caption = "The same as amounts. Risk-weighted assets are 12.5 times Basel's K."
    return [TextTable(["Bucket", *columns.values()], rows, caption)]


def checks_section(
    diagnoses: Mapping[str, "Diagnosis"], checks: pd.DataFrame | None = None, model: str = ""
) -> Section:
    """Whether the computation is sound, and whether the model could have made this history."""
    rows = [
        [
            name,
            "yes" if d.ok else "NO",
            _number(d.rhat, "{:.3f}".format),
            _number(min(d.ess_bulk, d.ess_tail), "{:,.0f}".format),
            str(d.divergences),
        ]
        for name, d in diagnoses.items()
    ]
    header = ["Model", "Converged", "R-hat", "Effective draws", "Divergences"]
    caption = "A sound fit has R-hat at most 1.01, 400 effective draws or more, and no divergences."
    blocks: list[str | TextTable] = [TextTable(header, rows, caption)]
    if checks is not None:
        rows = []
        for check, row in checks.iterrows():
            seen, low, high = map(
                percent if check == "worst_period" else "{:.2f}".format,
                row[["observed", "low", "high"]],
            )
            rows.append(
                [CHECKS[str(check)], seen, f"{low} to {high}", "NO" if row["misfit"] else "yes"]
            )
        caption = f"The history beside histories simulated from {model}:"
        blocks += [
            TextTable(["Check", "History", "98% of simulations", "Fits"], rows, caption),
            *_notes(checks),
        ]
    return Section("checks", "Checks", blocks)


def backtest_section(result: "Backtest", model: str, horizon: int) -> Section:
    """How each method's forecasts fared, and the posterior's period by period."""
    methods = {"posterior": model, "plug_in": "  at point estimates", "basel": "Basel"}
    rows = [
        [
            methods[str(method)],
            f"{row['coverage_90']:.0%}",
            f"{row['exceptions_99']:.0f}",
            f"{row['exceptions_999']:.0f}",
            _number(row["log_score"], "{:.1f}".format),
        ]
        for method, row in result.summary().iterrows()
    ]
    own = result.table.xs("posterior")
    header = ["Method", "Inside the 90% band", "Over 99%", "Over 99.9%", "Log score"]
    caption = (
        f"{counted(len(own), 'forecast')} of the default rate, each made "
        f"{counted(horizon, 'period')} before. A higher log score is better."
    )
    columns = ["observed", "q05", "q50", "q95", "q999"]
    periods = [
        [str(period), *map(percent, row[columns]), "yes" if row["converged"] else "NO"]
        for period, row in own.iterrows()
    ]
    by_period = TextTable(
        ["Period", "Observed", "5%", "Median", "95%", "99.9%", "Converged"], periods
    )
    failures = [f"{period} was not forecast. {why}" for period, why in result.failures.items()]
    return Section("backtest", "Backtest", [TextTable(header, rows, caption), by_period, *failures])
