"""The sections on grades, sectors and expected credit loss."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditbayes.data.wording import percent
from creditbayes.inference.bank import unpack_bank
from creditbayes.notes import notes_in
from creditbayes.report.document import Section, TextTable
from creditbayes.report.export import Sheet, as_given, sheets_of
from creditbayes.report.headings import AMOUNT, IN_MONEY
from creditbayes.report.tables import pd_name, rows_of

_MOST_IN_MATRIX = 8


def grades_section(table: pd.DataFrame, model: str) -> Section:
    """Long-run PDs with their margins."""
    header = ["Bucket", "Observed", pd_name(table), "Margin", "PD with margin"]
    blocks = (
        TextTable(header, rows_of(table, percent), f"Long-run one-year PDs under {model}:"),
        " ".join(notes_in(table.attrs)),
    )
    return Section("grades", "Long-run PDs", blocks)


def sectors_section(shares: pd.DataFrame, fit: xr.DataTree) -> Section:
    """Each sector's share of exposure and capital, and for a few sectors their correlations."""
    rows = [[str(sector), *map("{:.1%}".format, row)] for sector, row in shares.iterrows()]
    blocks = [TextTable(["Sector", "Share of exposure", "Share of next year's capital"], rows)]
    names, draws = unpack_bank(fit).sector_correlation or ([], None)
    if draws is not None and len(names) <= _MOST_IN_MATRIX:
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        cells = np.vectorize("{:.0f} ±{:.0f}".format)(100 * median, 50 * (high - low))
        lower = np.where(np.tri(len(names), k=-1), cells, "")[:, :-1].tolist()
        matrix = [[f"{i}. {names[i - 1]}", *row] for i, row in enumerate(lower, 1)]
        caption = "The sectors' correlations in percent, with half the width of each 90% interval:"
        blocks.append(TextTable(["Sector", *map(str, range(1, len(names)))], matrix, caption))
    return Section("sectors", "Sectors", blocks)


def ecl_section(table: pd.DataFrame) -> Section:
    """The totals of an expected credit loss."""
    total = table.attrs["total"]
    low, high = table.attrs["interval"]
    exposure = table["exposure"].sum()
    headline = f"The expected credit loss is {total:,.2f} on an exposure of {exposure:,.2f}."
    if high > low:
        headline += f" Its 90% interval is {low:,.2f} to {high:,.2f}."
    blocks: list[str | TextTable] = [headline]
    for key in ("stage", "bucket"):
        rows = [
            [str(label), *map("{:,.2f}".format, sums.values())]
            for label, sums in table.attrs[f"by_{key}"].items()
        ]
        blocks.append(
            TextTable([key.capitalize(), "Exposure", "12 months", "Lifetime", "ECL"], rows)
        )
    if by_scenario := table.attrs["by_scenario"]:
        stages = table.attrs["by_stage"]
        weighted = {"weight": 1.0, "ecl": total, "by_stage": stages}
        rows = [
            [str(name), f"{own['weight']:.0%}"]
            + [f"{sums['ecl']:,.2f}" for sums in (*own["by_stage"].values(), own)]
            for name, own in [*by_scenario.items(), ("Weighted", weighted)]
        ]
        blocks.append(
            TextTable(["Scenario", "Weight", *(f"Stage {s}" for s in stages), "ECL"], rows)
        )
    return Section("ecl", "Expected credit loss", [*blocks, *notes_in(table.attrs)])


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    """The sums of an expected credit loss by stage, bucket and scenario, as one table."""
    amounts = ["exposure", "ecl_12m", "ecl_lifetime", "ecl"]
    rows = [{"by": "total", "label": "all", **table[amounts].sum()}]
    for key in ("stage", "bucket", "scenario"):
        for label, sums in table.attrs[f"by_{key}"].items():
            rows.append({"by": key, "label": label, **sums})
            for stage, own in sums.get("by_stage", {}).items():
                rows.append({"by": "scenario and stage", "label": f"{label}, {stage}", **own})
    return pd.DataFrame(rows).drop(columns="by_stage", errors="ignore")


def ecl_sheets(table: pd.DataFrame, schedules: Mapping[str, pd.DataFrame]) -> dict[str, Sheet]:
    """Those of an expected credit loss, with some loans' steps."""
    own = IN_MONEY | as_given([name for name in table if name.startswith("ecl[")], AMOUNT)
    found = sheets_of(table, own) | {"summary": Sheet(_summary(table), own)}
    if schedules:
        found["schedule"] = Sheet.of(pd.concat(schedules, names=["loan"]), own)
    return found


def schedule_section(loan: str, steps: pd.DataFrame) -> Section:
    """One loan's expected credit loss, step by step."""
    rows = [[str(step), *map("{:,.6g}".format, row)] for step, row in steps.iterrows()]
    header = ["Step", "Start", "End", "Balance", "Marginal PD", "LGD", "Discount", "Loss", "ECL"]
    total = f"The ECL is {steps['ecl'].sum():,.2f}. Start and end are in years."
    return Section("schedule", f"Loan {loan}", [TextTable(header, rows), total])
