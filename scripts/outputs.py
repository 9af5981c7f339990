"""Run the manual's examples, and write what they print and draw into its pages.

    python scripts/outputs.py [PAGE.md ...]

What a Python block prints stands in a text block after it. A picture that follows those is the
figure that the block drew last. `tests/test_manual.py` checks the pages against a fresh run.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib import pyplot

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<shown>.*?)^```\n)?"
    r"(?P<picture>\n!\[[^\n]*\]\((?P<file>[^\n]+?)\)\n)?",
    re.S | re.M,
)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


class Result(NamedTuple):
    example: re.Match
    printed: str
    figure: object


def run(page):
    """Each of a page's examples in turn, in the present folder."""
    matplotlib.use("agg")
    names = {}
    for example in EXAMPLE.finditer(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            exec(compile(example["code"], page.name, "exec"), names)
        printed = "".join(f"{line.rstrip()}\n" for line in out.getvalue().splitlines())
        yield Result(example, printed, pyplot.gcf() if pyplot.get_fignums() else None)
        pyplot.close("all")


def rewrite(page):
    blocks = []
    for example, printed, figure in run(page):
        output = f"\n```text\n{printed}```\n" if printed else ""
        blocks.append(f"```python\n{example['code']}```\n{output}{example['picture'] or ''}")
        if example["file"]:
            figure.savefig(page.parent / example["file"], dpi=90, metadata={"Software": None})
    new = iter(blocks)
    page.write_text(EXAMPLE.sub(lambda _: next(new), page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            rewrite(page)
