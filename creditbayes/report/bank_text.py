"""The sections of a bank's report: its portfolios side by side, and their correlations."""

import pandas as pd

from creditbayes.data.wording import percent
from creditbayes.report.document import Section, TextTable
from creditbayes.report.tables import money, rows_of

_COLUMNS = {
    "exposure": "Exposure",
    "expected_loss": "Expected\nloss",
    "stand_alone": "Next year\nalone",
    "contribution": "Next year\nin the bank",
    "contribution_mcse": "Its\nerror",
    "stand_alone_ttc": "TTC\nalone",
    "contribution_ttc": "TTC\nin the bank",
    "contribution_ttc_mcse": "Its\nerror",
    "basel_k": "Basel K",
}
_MOST_PAIRS = 28


def diversification(table: pd.DataFrame, *, is_capital: bool) -> str:
    """The sum of the stand-alone figures beside the diversified one."""
    total = table.iloc[-1]
    whens = {"": "for next year", "_ttc": "through the cycle"}
    sums = [
        f"{percent(total[f'stand_alone{k}'])} {words}, so diversification saves "
        f"{max(0, 1 - total[f'contribution{k}'] / total[f'stand_alone{k}']):.0%}"
        for k, words in whens.items()
        if total[f"contribution{k}"] > 0 and total[f"stand_alone{k}"] > 0
    ]
    subject = "capital adds" if is_capital else "unexpected default rates add"
    return f"The portfolios' stand-alone {subject} up to {'; and to '.join(sums)}." if sums else ""


def portfolios_section(table: pd.DataFrame, correlations: pd.DataFrame) -> Section:
    """The table by portfolio, as fractions and as amounts, and the correlations behind it."""
    shown = {k: label for k, label in _COLUMNS.items() if k in table and table[k].notna().any()}
    labels = [*map(str, table.index[:-1]), "Bank"]
    caption = (
        "Exposure is a share of the bank's, and the rest are shares of the row's exposure. 'Alone' "
        "is stand-alone capital, which the last row adds up. 'In the bank' is the contribution to "
        "the diversified capital, with its Monte Carlo error beside it. TTC is through the cycle."
    )
    rows = rows_of(table[list(shown)].set_axis(labels), percent)
    blocks = [TextTable(["Portfolio", *shown.values()], rows, caption)]
    if "exposure_amount" in table:
        amounts = table[list(shown)].assign(exposure=1).mul(table["exposure_amount"], axis=0)
        style, unit = money(table["exposure_amount"].max())
        caption = f"The same as amounts{unit}."
        if "rwa" in table:
            amounts["rwa"] = table["rwa"]
            shown["rwa"] = "RWA"
            caption += " RWA is risk-weighted assets."
        rows = rows_of(amounts.set_axis(labels), style)
        blocks.append(TextTable(["Portfolio", *shown.values()], rows, caption))
    return Section("portfolios", "Portfolios", [*blocks, correlations_table(correlations)])


def correlations_table(table: pd.DataFrame) -> TextTable:
    caption = "The correlations between the portfolios, with their 90% intervals:"
    if len(table) > _MOST_PAIRS:
        caption = f"The {_MOST_PAIRS} highest correlations, with their 90% intervals:"
        table = table.nlargest(_MOST_PAIRS, "correlation")
    rows = [
        [
            " and ".join(pair),
            *("{:.2f} ({:.2f} to {:.2f})".format(*part) for part in row.reshape(2, 3)),
        ]
        for pair, row in zip(table.index, table.to_numpy(), strict=True)
    ]
    return TextTable(["Pair", "Shocks, for next year", "Levels, through the cycle"], rows, caption)
