"""A known history, written in random combinations of shapes, is never misread in silence."""

import csv
import warnings
from collections import Counter

import numpy as np
import openpyxl
import pytest

from creditbayes import DataWarning
from creditbayes.data import read
from creditbayes.errors import DataError

SCALES = [["A", "BBB", "BB", "CCC & below"], list("ABCDE"), ["Grade 1", "Grade 2", "Grade 3"]]
HEADINGS = [
    ("Year", "Rating", "Obligors", "Defaults"),
    ("Period", "PD grade", "Sum of Obligors", "Sum of Defaults"),
    ("Jaar", "Ratingklasse", "Aantal klanten", "Aantal defaults"),
    ("Année", "Notation", "Nombre de clients", "Défauts"),
    ("Year", "Rating", "Performing", "Defaulted"),
    ("Year", "Tier", "Heads", "Events"),
]
SPELLINGS = [int, "FY{}".format, "{}-12-31".format, "31DEC{}".format, lambda y: f"{y}/{y + 1}"]


def long(names, periods, rows):
    cells = [[p, b, n[t], k[t]] for t, p in enumerate(periods) for b, n, k in rows]
    return [list(names), *cells]


def merged(names, periods, rows):
    cells = [["" if t else b, p, n[t], k[t]] for b, n, k in rows for t, p in enumerate(periods)]
    return [[names[1], names[0], *names[2:]], *cells]


def compact(names, periods, rows):
    table = [["Row Labels", *names[2:]]]
    for t, period in enumerate(periods):
        table += [[period, 9999, 99], *([b, n[t], k[t]] for b, n, k in rows)]
    return table


def buckets_across(names, periods, rows):
    header = [f"{b} {name}" for b, _, _ in rows for name in names[2:]]
    cells = [[p, *(v[t] for _, *both in rows for v in both)] for t, p in enumerate(periods)]
    return [[names[0], *header], *cells]


def buckets_above(names, periods, rows):
    upper = ["", *(cell for b, _, _ in rows for cell in (b, ""))]
    return [upper, [names[0], *names[2:] * len(rows)], *buckets_across(names, periods, rows)[1:]]


def periods_above(names, periods, rows):
    upper = [names[1], *(cell for period in periods for cell in (period, ""))]
    cells = [[b, *(v for pair in zip(n, k, strict=True) for v in pair)] for b, n, k in rows]
    return [upper, ["", *names[2:] * len(periods)], *cells]


def blocks(names, periods, rows):
    sizes = [[names[2], *periods], *([b, *n] for b, n, _ in rows)]
    return [*sizes, [], [names[3], *periods], *([b, *k] for b, _, k in rows)]


def measures_down(names, periods, rows):
    cells = [row for b, n, k in rows for row in ([b, names[2], *n], ["", names[3], *k])]
    return [[names[1], "Values", *periods], *cells]


SHAPES = [
    long,
    merged,
    compact,
    buckets_across,
    buckets_above,
    periods_above,
    blocks,
    measures_down,
]


def random_table(rng):
    """The cells, the history that they mean, and whether nothing about them is doubtful."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    buckets = pick(SCALES)
    years = range(2015, 2015 + rng.integers(3, 8))
    obligors = rng.integers(200, 2000, (len(buckets), len(years)))
    defaults = rng.binomial(obligors, np.geomspace(0.001, 0.15, len(buckets))[:, None])
    names = list(pick(HEADINGS))
    is_plain = names[2] != "Heads"
    written = obligors - defaults if names[2] == "Performing" else obligors
    title = pick([[], [["Default study"], []]])
    scale = 1
    if names[2] != "Performing" and rng.random() < 0.3:
        scale = 1000
        if unit := pick([" (thousands)", " ('000)", " (k)", ""]):
            names[2] += unit
        else:
            title = [["All cohorts in thousands"]]
            is_plain = False
    zero = pick([0, 0, 0, "", "-"])
    is_plain &= zero == 0 or bool(defaults.all())
    shown = [[count or zero for count in row] for row in defaults.tolist()]
    rows = list(zip(buckets, written.tolist(), shown, strict=True))
    extra = pick(["", "", "Total", "Grand Total", "Default", "NR", "Lower grades"])
    if extra:
        part = slice(-2 * (extra == "Lower grades"), None)
        sums = [(written[part].sum(0) + 2).tolist(), defaults[part].sum(0).tolist()]
        if extra in ("Default", "NR"):
            sums = [[40] * len(years), [0] * len(years)]
        rows.append((extra, *sums))
        is_plain &= extra not in ("NR", "Lower grades")
    table = pick(SHAPES)(names, list(map(pick(SPELLINGS), years)), rows)
    cells = [*title, *table, *pick([[], [["Source: the risk department"]]])]
    return (
        cells,
        (list(years), buckets, (scale * obligors).T.tolist(), defaults.T.tolist()),
        is_plain,
    )


def save(cells, path, rng):
    if rng.random() < 0.3:
        book = openpyxl.Workbook()
        for row in cells:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
        return
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=",;\t"[rng.integers(3)]).writerows(cells)


def outcome(path, history):
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        try:
            data = read(path)
        except DataError:
            return "refused"
    if caught:
        return "warned"
    if "default_rate" not in data and "obligors" not in data:
        return "no history"  # which every estimator refuses
    names = ("period", "bucket", "obligors", "defaults")
    found = tuple(data[name].values.tolist() if name in data else None for name in names)
    return "right" if found == history else "misread"


@pytest.mark.lengthy
def test_random_shapes(tmp_path):
    seen = Counter()
    for seed in range(300):
        rng = np.random.default_rng(seed)
        cells, history, is_plain = random_table(rng)
        save(cells, tmp_path / "table", rng)
        result = outcome(tmp_path / "table", history)
        assert result == "right" if is_plain else result != "misread", (seed, cells)
        seen[result] += 1
    assert min(seen["right"], seen["warned"], seen["refused"]) > 0
