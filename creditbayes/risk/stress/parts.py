"""A stress test by portfolio and by bucket, each beside its own worst episode."""

import numpy as np
import pandas as pd

from creditbayes.projection.paths import Projection
from creditbayes.risk.stress.history import Episodes
from creditbayes.risk.stress.losses import Figures, Losses, total_column


def by_part(losses: Losses, episodes: Episodes | None, *, in_money: bool) -> list[pd.DataFrame]:
    """The tables by scenario and portfolio, and by scenario and bucket, of what has an exposure."""
    book = losses.request.book
    is_held = book.exposure > 0
    kinds = {"portfolio": book.parts, "bucket": np.array(book.rows)}
    masks = {
        (kind, str(label)): labels == label
        for kind, labels in kinds.items()
        for label in dict.fromkeys(labels[is_held])
    }
    members = np.column_stack(list(masks.values()))
    index = pd.MultiIndex.from_tuples(list(masks))
    past = pd.DataFrame([_worst(losses, episodes, mask) for mask in masks.values()], index)
    by_scenario = {
        name: _ahead(losses, projection, members).set_index(index).join(past)
        for name, projection in losses.request.projections.items()
    }
    table = pd.concat(by_scenario)
    if in_money:
        for name in ("exposure", total_column(losses.request.timeline.calendar), "worst_loss"):
            table[f"{name}_amount"] = book.amount * table[name]
    return [table.xs(kind, level=1).rename_axis(["scenario", kind]) for kind in kinds]


def _ahead(losses: Losses, projection: Projection, members: np.ndarray) -> pd.DataFrame:
    """A row for each part. `members` says by bucket and part which belong to it."""

    def reduce(found: Figures) -> tuple[np.ndarray, np.ndarray]:
        return found.default_rate.sum(axis=0) @ members, losses.in_all(found.loss) @ members

    rates, totals = zip(*losses.run(projection, reduce).results, strict=True)
    total = np.concatenate(totals)
    exposure = losses.request.book.exposure @ members
    low, high = np.quantile(total, [0.05, 0.95], axis=0)
    name = total_column(losses.request.timeline.calendar)
    columns = {"exposure": exposure, "cumulative_loss": np.nan}
    columns |= {name: total.mean(axis=0), f"{name}_low": low, f"{name}_high": high}
    columns["loss_rate"] = total.mean(axis=0) / exposure
    columns["peak_default_rate"] = np.sum(rates, axis=0).max(axis=0) / len(total) / exposure
    return pd.DataFrame(columns)


def _worst(losses: Losses, episodes: Episodes | None, mask: np.ndarray) -> dict[str, object]:
    at = None if episodes is None else episodes.worst(mask)
    if episodes is None or at is None:
        return {"worst_loss": np.nan, "worst_loss_rate": np.nan, "worst_episode": None}
    loss = losses.in_all(episodes.figures.loss)[at, mask].sum()
    first, last = episodes.periods[at][[0, -1]]
    when = f"{first} to {last}" if first != last else str(first)
    return {
        "worst_loss": loss,
        "worst_loss_rate": loss / losses.request.book.exposure[mask].sum(),
        "worst_episode": when if loss > 0 else None,
    }
