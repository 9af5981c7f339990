"""How long a user waits: whole processes, here and in any other checkouts, side by side.

    python benchmarks/waiting.py [CHECKOUT ...]

The data is S&P's counts of 1981 to 2000 where `../shared/data` is present, and otherwise simulated.
A first report starts with empty caches. The other jobs are the median of three runs.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from shapes import shape

ROOT = Path(__file__).resolve().parents[1]
REPORT = "report data.csv --lgd 0.45 --asset-class corporate --seed 1 -o page.html"
JOBS = {
    "A first report, with its page": (REPORT, 1),
    "A later report": (REPORT, 3),
    "A later fit of ar1-factor, saved": ("fit data.csv --model ar1-factor --seed 1 -o fit.nc", 3),
    "loss from that fit": ("loss fit.nc --lgd 0.45", 3),
    "capital": ("capital fit.nc --lgd 0.45 --asset-class corporate", 3),
    "grades": ("grades fit.nc", 3),
    "ecl": ("ecl fit.nc --lgd 0.45 --portfolio loans.csv", 3),
}


def set_up(checkout, folder):
    compileall.compile_dir(checkout / "creditbayes", quiet=1)
    real = ROOT.parent / "shared/data/sp_defaults_1981_2000.csv"
    text = real.read_text() if real.exists() else shape("corporate").to_csv(index=False)
    (folder / "data.csv").write_text(text)
    (folder / "loans.csv").write_text(
        f"bucket,exposure,maturity\n{text.split()[1].split(',')[1]},1,5\n"
    )


def seconds(checkout, folder, words):
    """The time of one command; None if that checkout does not have it."""
    settings = {
        "PYTHONPATH": str(checkout),
        "CREDITBAYES_CACHE": str(folder / "cache"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'cache'}",
    }
    command = [sys.executable, "-m", "creditbayes", *words.split()]
    started = time.perf_counter()
    done = subprocess.run(
        command, cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )
    if "invalid choice" in done.stderr:
        return None
    if done.returncode:
        raise SystemExit(f"{words} failed in {checkout}:\n{done.stderr[-2000:]}")
    return time.perf_counter() - started


def main(checkouts, scratch):
    folders = {checkout: Path(tempfile.mkdtemp(dir=scratch)) for checkout in checkouts}
    for pair in folders.items():
        set_up(*pair)
    print("| Job |", " | ".join(checkout.name for checkout in checkouts), "|")
    print("| --- " * (1 + len(checkouts)) + "|")
    for job, (words, repeats) in JOBS.items():
        rounds = [[seconds(*pair, words) for pair in folders.items()] for _ in range(repeats)]
        runs = zip(*rounds, strict=True)
        cells = ["" if None in times else f"{statistics.median(times):.1f} s" for times in runs]
        print(f"| {job} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main([ROOT, *(Path(name).resolve() for name in sys.argv[1:])], folder)
