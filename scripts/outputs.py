"""Run the manual's examples, and write what they print and draw into its pages.

    python scripts/outputs.py [PAGE.md ...]

What a Python block prints stands in a text block after it. A picture that follows those is the
figure that the block drew last. `tests/test_manual.py` checks the pages against a fresh run.

Another processor gives other draws from the same seed. So each page is also run with other seeds,
to find the range in which each of its figures may lie.
"""

import contextlib
import io
import itertools
import json
import re
import statistics
import sys
import tempfile
from decimal import Decimal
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
NUMBER = re.compile(r"-?\d+\.\d+(?:e-?\d+)?")
RANGES = ROOT / "tests/fixtures/manual_ranges.json"
SEEDS = 8
REACH = 6  # Standard deviations. It is so many because they are estimated from few seeds.
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


class Result(NamedTuple):
    example: re.Match
    printed: str
    figure: object


def run(page, seed=1):
    """Each of a page's examples in turn, in the present folder."""
    matplotlib.use("agg")
    names = {}
    for example in EXAMPLE.finditer(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            code = re.sub(r"seed=1\b", f"seed={seed}", example["code"])
            exec(compile(code, page.name, "exec"), names)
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


def ranges(page):
    """The lowest and highest sound value of each decimal number that the page shows, in order."""
    shown = [NUMBER.findall(e["shown"] or "") for e in EXAMPLE.finditer(page.read_text("utf-8"))]
    needed = max((k + 1 for k, numbers in enumerate(shown) if numbers), default=0)
    runs = [[number for numbers in shown for number in numbers]]
    for seed in range(2, SEEDS + 1):
        results = itertools.islice(run(page, seed), needed)
        runs.append([number for result in results for number in NUMBER.findall(result.printed)])
    return [sound_range(texts) for texts in zip(*runs, strict=True)]


def sound_range(texts):
    """From one figure at each seed. It allows for rounding, and never for more than a fifth."""
    values = list(map(float, texts))
    centre = statistics.mean(values)
    last_digit = 10.0 ** Decimal(texts[0]).as_tuple().exponent
    reach = min(REACH * statistics.stdev(values), 0.2 * abs(centre)) + 1.5 * last_digit
    return [float(f"{end:.7g}") for end in (centre - reach, centre + reach)]


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            rewrite(page)
            found = ranges(page)
        known = json.loads(RANGES.read_text()) | {page.name: found}
        lines = (f"  {json.dumps(name)}: {json.dumps(known[name])}" for name in sorted(known))
        RANGES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
