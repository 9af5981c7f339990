"""What each column of a workbook is called in words, and how its numbers are shown."""

from collections.abc import Mapping
from typing import NamedTuple

SHARE = "0.00%"
PROBABILITY = "0.000%"
AMOUNT = "#,##0.00"
NUMBER = "0.000"
AS_IT_IS = "General"


class Heading(NamedTuple):
    words: str
    number_format: str = AS_IT_IS


def _all(number_format: str, **words: str) -> dict[str, Heading]:
    return {name: Heading(text, number_format) for name, text in words.items()}


_HEADINGS = {
    **_all(
        SHARE,
        exposure="Exposure",
        lgd="LGD",
        level="Confidence level",
        mean="Expected loss",
        expected_loss="Expected loss",
        quantile="Loss at the confidence level",
        plug_in="Loss at the point estimates",
        expected_shortfall="Expected shortfall",
        interval="True loss",
        baseline_mean="Expected loss without the scenario",
        baseline_quantile="Loss at the confidence level without the scenario",
        basel_k="Basel's K",
        capital="Capital",
        stand_alone="Stand-alone capital",
        contribution="Contribution to capital",
        p_rho_above_basel="Chance that rho exceeds Basel's",
        default_rate="Default rate",
        peak_default_rate="Peak default rate",
        loss="Loss",
        cumulative_loss="Cumulative loss",
        loss_rate="Loss over its own exposure",
        worst_loss="Loss in its worst episode",
        worst_loss_rate="Worst loss over its own exposure",
        concentration="Name concentration",
        weight="Weight",
    ),
    **_all(
        PROBABILITY,
        pd="Fitted PD",
        basel_pd="Basel's PD",
        observed="Observed default rate",
        margin="Margin",
        pd_with_margin="PD with margin",
        marginal_pd="Marginal PD",
        mcse="Monte Carlo error",
        error="Monte Carlo error of the loss",
    ),
    **_all(
        AMOUNT,
        amount="Amount",
        rwa="Risk-weighted assets",
        ecl="ECL",
        ecl_12m="12-month ECL",
        ecl_lifetime="Lifetime ECL",
        balance="Balance",
    ),
    **_all(
        NUMBER,
        rho="Asset correlation",
        basel_rho="Basel's asset correlation",
        margin_of_conservatism="The PD's 95% point over its median",
        correlation="Correlation",
        bayes_factor="Bayes factor",
        discount_factor="Discount factor",
        start="Start, in years",
        end="End, in years",
    ),
    **_all("0.0000", median="Median", **{"5%": "5% point", "95%": "95% point"}),
    **_all(AS_IT_IS, other="Other portfolio", sha256="SHA-256", by="Summed by"),
}
_SUFFIXES = {
    "_amount": "amount",
    "_low": "5% point",
    "_high": "95% point",
    "_mcse": "Monte Carlo error",
    "_ttc": "through the cycle",
}
IN_MONEY = _all(AMOUNT, exposure="Exposure", loss="Loss", mcse="Monte Carlo error")
"""For a table in which these are amounts, and not shares of exposure."""


def heading(name: str, own: Mapping[str, Heading]) -> Heading:
    """That of one of our columns. A table's `own` come first."""
    if found := own.get(name) or _HEADINGS.get(name):
        return found
    for suffix, words in _SUFFIXES.items():
        if name.endswith(suffix):
            stem = heading(name.removesuffix(suffix), own)
            number_format = {"_amount": AMOUNT, "_mcse": PROBABILITY}.get(
                suffix, stem.number_format
            )
            return Heading(f"{stem.words}, {words}", number_format)
    return Heading(name.replace("_", " ").capitalize())
