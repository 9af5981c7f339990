"""What a report is made of, and how it looks as plain text."""

import shutil
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from rich.cells import cell_len


@dataclass(frozen=True)
class TextTable:
    """Cells that are already text. The first column labels the rows; the others hold figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Listing:
    """Text whose lines and spacing are kept."""

    text: str


@dataclass(frozen=True)
class Section:
    """A titled run of paragraphs, tables and listings. `key` says which section it is."""

    key: str
    title: str
    blocks: Sequence[str | TextTable | Listing]


def printable(text: str) -> str:
    """The text with control characters made visible, so that a name cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def as_text(sections: Iterable[Section]) -> str:
    """The sections for a terminal or a log."""
    width = min(max(shutil.get_terminal_size((100, 24)).columns, 60), 100)
    parts = []
    for section in sections:
        parts.append(f"{printable(section.title)}\n{'=' * cell_len(section.title)}")
        for block in section.blocks:
            if isinstance(block, TextTable):
                parts.append(_table(block, width))
            elif isinstance(block, Listing):
                parts.append(printable(block.text))
            else:
                parts.append(textwrap.fill(printable(block), width, break_on_hyphens=False))
    return "\n\n".join(parts)


def _table(table: TextTable, width: int) -> str:
    header = list(
        zip_longest(*(printable(cell).split("\n") for cell in table.header), fillvalue="")
    )
    body = [[printable(cell).replace("\n", " ") for cell in row] for row in table.rows]
    rows = [*header, *body]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        gaps = [" " * (size - cell_len(cell)) for cell, size in zip(cells, widths, strict=True)]
        figures = [gap + cell for gap, cell in zip(gaps[1:], cells[1:], strict=True)]
        return "  " + "   ".join([cells[0] + gaps[0], *figures]).rstrip()

    rule = "  " + "-" * (sum(widths) + 3 * len(widths) - 3)
    caption = textwrap.wrap(printable(table.caption), width)
    return "\n".join([*caption, *map(line, header), rule, *map(line, body)])
