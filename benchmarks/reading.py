"""Time and peak memory of reading a tape: python benchmarks/reading.py [ROWS [COLUMNS]]."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

GRADES = np.array(["AAA", "AA", "A", "BBB", "BB", "B", "CCC"])
PDS = np.array([0.0001, 0.0003, 0.001, 0.003, 0.01, 0.05, 0.2])
NAMES = ["loan_id", "year", "rating", "exposure", "default_flag"]
WORDS = np.array(["north", "south", "other"])
YEARS = range(2005, 2025)


def write_loans(path: Path, rows: int, columns: int) -> int:
    """Write simulated loans, each with an id of its own, and return the number of defaults."""
    rng = np.random.default_rng(1)
    size, defaults = rows // len(YEARS), 0
    with path.open("wb") as file:
        extra = [f"field_{number}" for number in range(columns - len(NAMES))]
        file.write(",".join(NAMES + extra).encode() + b"\n")
        for step, year in enumerate(YEARS):
            grade = rng.integers(len(GRADES), size=size)
            flags = (rng.random(size) < PDS[grade]).astype(int)
            ids = np.char.add("L", (10**8 + step * size + np.arange(size)).astype(str))
            exposure = rng.lognormal(11, 1, size).round(2)
            kinds = [rng.integers(1000, size=size), exposure, WORDS[rng.integers(3, size=size)]]
            others = [kinds[number % 3] for number in range(len(extra))]
            cells = [ids, np.full(size, year), GRADES[grade], exposure, flags, *others]
            table = pa.table(cells, NAMES + extra)
            style = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(table, file, style)
            defaults += int(flags.sum())
    return defaults


def measure(path: Path, defaults: int) -> str:
    start = time.perf_counter()
    from creditbayes.data import read

    data = read(path)
    seconds = time.perf_counter() - start
    assert data["defaults"].sum() == defaults
    usage = resource.getrusage(resource.RUSAGE_SELF)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (
        f"{int(data['obligors'].sum()):,} rows, {path.stat().st_size / 1e6:.0f} MB: "
        f"{seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), "
        f"peak memory {peak / 1e9:.2f} GB"
    )


def main() -> None:
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    columns = int(sys.argv[2]) if len(sys.argv) > 2 else len(NAMES)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "loans.csv"
        defaults = write_loans(path, rows, columns)
        # A fresh process, so that the peak is that of reading alone.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(measure, path, defaults).result())


if __name__ == "__main__":
    main()
