"""HTML for a notebook's output. All text is escaped here, because users' names are in it."""

import sys
from collections.abc import Iterable, Mapping
from html import escape


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def card(title: str, rows: Mapping[str, str], notes: Iterable[str], *, sound: bool = True) -> str:
    """Labelled figures under a title, and notes below them. Unless `sound`, it is marked red."""
    cells = "".join(
        f'<tr><th style="text-align:left;font-weight:normal">{escape(label)}</th>'
        f"<td>{escape(value)}</td></tr>"
        for label, value in rows.items()
    )
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    style = f"border-left:4px solid {'#1f66a8' if sound else '#b3261e'};padding-left:1em"
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">'
        f"<p><strong>{escape(title)}</strong></p><table>{cells}</table><ul>{items}</ul></div>"
    )


def framed(page: str, title: str) -> str:
    """A whole page in a frame, which keeps its style apart from the notebook's."""
    return (
        f'<iframe sandbox title="{escape(title)}" srcdoc="{escape(page)}" '
        'style="width:100%;height:48rem;border:0;resize:vertical"></iframe>'
    )


def bar(label: str, percent: int) -> str:
    """A progress bar that needs no widgets."""
    return f'{escape(label)} <progress max="100" value="{percent}"></progress> {percent}%'
