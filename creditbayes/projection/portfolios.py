"""A bank's scenario, shared out among its portfolios."""

import pandas as pd

from creditbayes.data.columns.names import house_price_aliases
from creditbayes.data.wording import listed, quoted_list
from creditbayes.errors import DataError
from creditbayes.notes import warning
from creditbayes.projection.member import Member
from creditbayes.projection.paths import Projection
from creditbayes.projection.scenario_checks import CHANGE


def shared_out(
    table: pd.DataFrame, baseline: Projection
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The scenario of each portfolio that has one, and a warning about the others."""
    baselines = baseline.members
    if not baseline.bank.is_combined:
        return dict.fromkeys(baselines, table), []
    columns = list(map(str, table))
    series = {name: _series_in(columns, each) for name, each in baselines.items()}
    drivers = {name: _drivers_in(columns, name, each) for name, each in baselines.items()}
    used = {column for own in (*series.values(), *drivers.values()) for column in own}
    unused = [column for column in columns if column not in used]
    if unused and not any(series.values()):
        known = [name for each in baselines.values() for name in each.covariates.series]
        known += [
            f"{each.fit.model.scenario_names[0]}[{name}]"
            for name, each in baselines.items()
            if each.fit.model.scenario_names
        ]
        raise DataError(
            f"The scenario sets {quoted_list(unused, 3)}, which no portfolio's model uses. It can "
            f"set: {listed(dict.fromkeys(known), most=30)}. To rename a column, use read_scenario "
            "with columns=."
        )
    tables = {}
    for name in baselines:
        # A portfolio with covariates gets the unused columns too, so that it can question them.
        kept = [*series[name], *drivers[name], *(unused if series[name] else [])]
        if kept:
            tables[name] = table[kept].rename(columns=drivers[name])
    if not (left_out := [name for name in baselines if name not in tables]):
        return tables, []
    text = (
        f"The scenario sets nothing for {listed(left_out)}, so the loss there is that without a "
        "scenario. Set a factor for each portfolio, or give each model drivers."
    )
    return tables, [warning("unstressed", text)]


def _series_in(columns: list[str], baseline: Member) -> list[str]:
    series = baseline.covariates.series
    names = {*series, *house_price_aliases(series, columns)}
    return [column for column in columns if {column, column.removesuffix(CHANGE)} & names]


def _drivers_in(columns: list[str], portfolio: str, baseline: Member) -> dict[str, str]:
    """The portfolio's own name for each column that sets one of its model's drivers.

    A column that names the portfolio comes before one for all.
    """
    model = baseline.fit.model
    settable = model.settable(baseline.fit.data)
    label = portfolio.replace("/", "_")
    named = {f"{name}[{label}]": name for name in settable}
    named |= dict.fromkeys([label], model.scenario_names[0]) if model.scenario_names else {}
    found: dict[str, str] = {}
    for names in (named, {name: name for name in settable}):
        taken = {own.removesuffix(CHANGE) for own in found.values()}
        for column in columns:
            stem = column.removesuffix(CHANGE)
            if stem in names and names[stem] not in taken:
                found[column] = names[stem] + column.removeprefix(stem)
    return found
