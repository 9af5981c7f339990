"""The report's section on what its headline results rest on."""

import numpy as np
import pandas as pd

from creditbayes.data.wording import level_name, percent
from creditbayes.report.answer import Answer
from creditbayes.report.document import Section, TextTable
from creditbayes.risk.tail.one_year import ROUGH

_ROWS = {
    "reported": "As reported",
    "normal_shocks": "With normal shocks",
    "wide_priors": "With the wide priors",
    "reference_priors": "With the reference priors",
    "point_estimates": "From point estimates",
}
_COLUMNS = {"": "Next year", "_ttc": "Through the cycle"}
_IN_WORDS = {"": "for next year", "_ttc": "through the cycle"}
_DECISIVE = 10  # A Bayes factor, which Jeffreys calls strong evidence.


def assumptions_section(table: pd.DataFrame, answer: Answer) -> Section:
    """The table, and a verdict on the assumption that matters most."""
    figure = "loss" if answer.lgd_assumed else "capital"
    level = level_name(answer.level)
    subject = f"the {level} default rate" if answer.lgd_assumed else "the capital"
    whens = [when for when in _COLUMNS if not np.isnan(table[f"loss{when}"].iloc[0])]
    rows = []
    for name, row in table.iterrows():
        label = _ROWS[str(name)] + (" (not converged)" if row["method"] == "not converged" else "")
        rows.append([label, *(_cell(row, figure, when) for when in whens)])
    header = f"{level} default rate" if answer.lgd_assumed else f"Capital at {level}"
    blocks: list[str | TextTable] = [TextTable([header, *(_COLUMNS[when] for when in whens)], rows)]
    sound = table[~table["method"].isin(["not converged", "not found"])]
    blocks += _verdict(sound, {f"{figure}{when}": _IN_WORDS[when] for when in whens}, subject)
    if any("±" in cell for row in rows for cell in row):
        blocks.append(f"± is the Monte Carlo error, where it is over {ROUGH:.0%} of the loss.")
    return Section("assumptions", "What the results rest on", blocks)


def _cell(row: pd.Series, figure: str, when: str) -> str:
    if np.isnan(row[f"{figure}{when}"]):
        return "n/a"
    error = row[f"error{when}"]
    is_rough = error > ROUGH * row[f"loss{when}"]
    return percent(row[f"{figure}{when}"]) + (f" ± {100 * error:.2g}%" if is_rough else "")


def _verdict(table: pd.DataFrame, columns: dict[str, str], subject: str) -> list[str]:
    """On the assumption that moves the figures most. Point estimates are a method, not one."""
    figures = table[list(columns)].where(table[list(columns)] > 0)
    assumed = table.index[1:].drop("point_estimates", errors="ignore")
    others = figures.loc[assumed] if len(assumed) else figures.iloc[1:]
    ratios = (others / figures.iloc[0]).stack().dropna()
    if ratios.empty:
        return []
    name, column = np.log(ratios).abs().idxmax()
    ratio = ratios[name, column]
    change = f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"
    text = f"{_ROWS[name]}, {subject} {columns[column]} is {change}."
    if name == "point_estimates":
        return [f"{text} That gap is what the history cannot tell, and only more data narrows it."]
    if len(assumed) > 1:
        first, second = ("tails", "priors") if name == "normal_shocks" else ("priors", "tails")
        text = f"The {first} matter more than the {second}. {text}"
    return [f"{text} {_evidence(_ROWS[name].lower(), table.loc[name, 'bayes_factor'])}"]


def _evidence(other: str, odds: float) -> str:
    if np.isnan(odds):
        return (
            "Whether the data favour either is not known: that needs one fit that reweights well."
        )
    if 1 / _DECISIVE < odds < _DECISIVE:
        likelihood = f"the history is {odds:.1f} times as likely {other}"
        return f"The data cannot tell which is right: {likelihood}."
    side = "that figure" if odds > 1 else "the reported figure"
    times = f"over {_DECISIVE} times {'more' if odds > 1 else 'less'}"
    return f"The data favour {side}: the history is {times} likely {other}."
