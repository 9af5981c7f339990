"""The look that the plots share: colours, axes, row labels and legends."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.typing import ColorType
from rich.cells import cell_len

from creditbayes.data.calendar import Calendar
from creditbayes.errors import DataError
from creditbayes.report.document import printable

INK, GREY, BLUE, ORANGE, GREEN = "#1c2530", "#7d8794", "#1f66a8", "#c85a12", "#1d7f62"
COLOURS = (BLUE, ORANGE, GREEN, "#7a4fa3", "#a3364f")
MEDIAN_AND_90 = (0.05, 0.5, 0.95)
TEXT_SIZE = 9

_OURS = "creditbayes"  # Marks a figure that may grow to hold its rows.
_ROW_INCHES = 0.2
_MARGIN_INCHES = 1.1
_LONGEST_NAME = 26


def fill(figure: Figure) -> Axes:
    """One Axes on an empty figure, which the plot may then resize."""
    figure.set(size_inches=(7.5, 3.4), layout_engine="constrained", gid=_OURS)
    return figure.add_subplot()


def prepare(ax: Axes | None) -> Axes:
    """The given Axes, or those of a new pyplot figure, in the shared style."""
    if ax is None:
        from matplotlib import pyplot  # Only here, so that the page never selects a backend.

        ax = fill(pyplot.figure())
    if not isinstance(ax, Axes):
        raise DataError(f"ax must be one Matplotlib Axes, not this {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=TEXT_SIZE)
    ax.grid(color=GREY, alpha=0.2, linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def label(axis: Axis, text: str) -> None:
    """Say what the axis measures."""
    axis.set_label_text(text, fontsize=TEXT_SIZE)


def in_percent(axis: Axis, text: str) -> None:
    """Label an axis of fractions, and show its ticks as percentages."""
    label(axis, text)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(100 * value, 12):g}%"))
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    else:
        axis.set_minor_formatter("")


def rate_unit(data: xr.Dataset) -> str:
    """What a default rate of this data measures."""
    calendar = Calendar.of(data)
    units = {"flow": f"% a {calendar.unit}", "stock": "% delinquent", "annualised": "%, annualised"}
    return units.get(calendar.basis, "%")


def label_rows(
    ax: Axes, names: Sequence[str], *, row_inches: float = _ROW_INCHES, least_inches: float = 2.4
) -> None:
    """Name the rows 0, 1, … from the top. On a caller's Axes, as many are named as have room."""
    figure = ax.get_figure(root=True)
    step = 1
    assert figure is not None
    if figure.get_gid() == _OURS:
        figure.set_figheight(max(least_inches, _MARGIN_INCHES + row_inches * len(names)))
    else:
        step = int(np.ceil(len(names) * _ROW_INCHES * figure.dpi / ax.bbox.height))
    ax.set_yticks(range(0, len(names), step), names[::step], parse_math=False, usetex=False)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def waterfall(
    ax: Axes | None,
    names: Sequence[str],
    sizes: np.ndarray,
    texts: Sequence[str],
    errors: np.ndarray | None = None,
) -> Axes:
    """A bar for the first figure, for each step from it, and for the last figure."""
    ax = prepare(ax)
    rows = np.arange(len(sizes))
    starts = np.r_[0, np.cumsum(sizes)[:-2], 0]
    ends = starts + sizes
    colours = [GREEN, *(ORANGE if size > 0 else GREY for size in sizes[1:-1]), BLUE]
    ax.barh(rows, sizes, 0.6, starts, color=colours)
    ax.vlines(ends[:-1], rows[:-1] - 0.3, rows[1:] + 0.3, color=GREY, linewidth=0.6)
    if errors is not None:
        ax.hlines(rows, ends - errors, ends + errors, color=INK, linewidth=1)
    rights = np.maximum(starts, ends if errors is None else ends + errors)
    for text, right, row in zip(texts, rights, rows, strict=True):
        ax.annotate(
            text, (right, row), (4, 0), textcoords="offset points", va="center", size=TEXT_SIZE
        )
    ax.set_xlim(min(0, ends.min()), 1.25 * rights.max() or 1)
    label_rows(ax, [textwrap.fill(name, 24) for name in names], row_inches=0.36)
    ax.grid(False, axis="y")
    return ax


def label_buckets(ax: Axes, buckets: Sequence[str], row_inches: float = _ROW_INCHES) -> None:
    """Name one row for each bucket. If shortening makes two names alike, all are numbered."""
    names = [_shortened(printable(bucket).replace("\n", " ")) for bucket in buckets]
    if len(set(names)) < len(names):
        names = [f"{name} ({row})" for row, name in enumerate(names, 1)]
    label_rows(ax, names, row_inches=row_inches)


def as_text(name: str) -> str:
    """A user's name for a legend, which would hide one with a leading _ and typeset one with $."""
    text = _shortened(printable(name).replace("\n", " ").replace("_", " "), 30)
    return text.replace("$", r"\$")


def tag(ax: Axes, name: str, point: tuple[float, float], colour: ColorType) -> None:
    """Write a user's name for a line just to the right of a point."""
    text = _shortened(printable(name).replace("\n", " "))
    style = {"va": "center", "size": TEXT_SIZE, "color": colour, "parse_math": False}
    ax.annotate(text, point, (5, 0), textcoords="offset points", **style)  # type: ignore[arg-type]


def _shortened(name: str, longest: int = _LONGEST_NAME) -> str:
    if cell_len(name) <= longest:
        return name
    end = (longest - 1) * len(name) // (2 * cell_len(name))
    return f"{name[:end]}…{name[len(name) - end :]}"


def legend(ax: Axes) -> None:
    """Put the legend above the Axes, where it hides nothing."""
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        fontsize=TEXT_SIZE - 0.5,
        borderaxespad=0.2,
        columnspacing=1.2,
        handlelength=1.6,
    )


def total_last(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its total in the last row, as it was before any sorting."""
    ranks = {"total": 1, "total (book)": 2, "total (bank)": 2}
    return table.iloc[np.argsort([ranks.get(row, 0) for row in table.index], kind="stable")]
