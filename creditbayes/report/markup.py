"""Sections and figures as one self-contained HTML page."""

import base64
import io
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import matplotlib.style
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from creditbayes.errors import DataError
from creditbayes.notes import held
from creditbayes.report.document import Listing, Section, TextTable, printable
from creditbayes.report.plots.canvas import fill
from creditbayes.runtime.quiet import ignoring

# Text stays text, so the browser's fonts cover every script. The salt makes the ids repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "creditbayes"}
_PHONE_INCHES = 4.6
_styling = threading.Lock()  # Matplotlib's settings are the whole process's.

type Plan = tuple[str, Callable[..., Axes], str]
"""A figure's section key, the plot that takes `ax`, and its caption."""


@dataclass(frozen=True)
class _Picture:
    """A figure at two widths, as data URIs."""

    wide: str
    narrow: str
    alt: str
    caption: str


def page(
    title: str, source: str, sections: list[Section], plans: Iterable[Plan], *, sound: bool
) -> str:
    """The page, with its style and figures inside it."""
    environment = Environment(
        loader=PackageLoader("creditbayes.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    environment.tests["table"] = lambda block: isinstance(block, TextTable)
    environment.tests["listing"] = lambda block: isinstance(block, Listing)
    return environment.get_template("page.html").render(
        title=title,
        source=source,
        sound=sound,
        sections=sections,
        pictures=_pictures(plans),
    )


def _pictures(plans: Iterable[Plan]) -> dict[str, list[_Picture]]:
    """The figures that apply, by section key."""
    pictures = defaultdict(list)
    is_in_the_text = held(UserWarning)
    style = matplotlib.style.context(["default", _STYLE])
    with _styling, style, is_in_the_text, ignoring(message="Glyph .* missing from"):
        for key, plot, caption in plans:
            figure = Figure()
            try:
                ax = plot(ax=fill(figure))
            except DataError:
                continue
            wide = _data_uri(figure)
            figure.set_figwidth(_PHONE_INCHES)
            pictures[key].append(_Picture(wide, _data_uri(figure), _alt(ax), caption))
    return pictures


def _alt(ax: Axes) -> str:
    """The figure in words: its axes, and what its legend or its bars say."""
    axes = " against ".join(filter(None, (ax.get_ylabel(), ax.get_xlabel())))
    entries = ax.get_legend_handles_labels()[1] or [
        f"{' '.join(name.get_text().split())} {value.get_text()}"
        for name, value in zip(ax.get_yticklabels(), ax.texts, strict=True)
    ]
    return f"Chart of {axes}: {'; '.join(entries)}."


def _data_uri(figure: Figure) -> str:
    svg = io.BytesIO()
    # With a layout engine in place, savefig would draw the figure twice.
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
