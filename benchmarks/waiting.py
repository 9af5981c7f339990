"""How long a user waits: whole processes, here and in any other checkouts, in turn.

    python benchmarks/waiting.py [--only WORD ...] [--repeats N] [CHECKOUT ...]

The data is S&P's counts of 1981 to 2000, and three portfolios with 51,500 simulated loans, where
`../shared/data` is present. Otherwise it is all simulated, and the bank is left out. A first report
starts with empty caches. The other jobs are medians, with warm ones.
"""

import argparse
import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from shapes import shape

ROOT = Path(__file__).resolve().parents[1]
REPORT = "report data.csv --lgd 0.45 --asset-class corporate --seed 1 -o page.html"
BANK = "report bank.csv --portfolio bank_loans.csv --asset-class corporate --seed 1 -o page.html"
FIT = "fit data.csv --model cycle-factor --seed 1 -o fit.nc"
COMMAND = "from creditbayes.cli import main; raise SystemExit(main())"
WITHOUT = {
    "warming": "from creditbayes.report import warming; warming.cores = lambda: 1",
    "collector": "import gc; gc.disable = gc.freeze = gc.set_threshold = lambda *_: None",
    "fast route": "import sys; sys.modules['creditbayes.inference.nuts.density'] = None",
}
JOBS = {  # The command, whether its caches are empty, and what it goes without.
    "A first report, with its page": (REPORT, True, None),
    "The same, compiling in one process": (REPORT, True, "warming"),
    "A later report": (REPORT, False, None),
    "The same, with Python's usual garbage collection": (REPORT, False, "collector"),
    "A later fit of cycle-factor, saved": (FIT, False, None),
    "The same on the public route": (FIT, False, "fast route"),
    "loss from that fit": ("loss fit.nc --lgd 0.45", False, None),
    "capital": ("capital fit.nc --lgd 0.45 --asset-class corporate", False, None),
    "grades": ("grades fit.nc", False, None),
    "ecl": ("ecl fit.nc --lgd 0.45 --portfolio loans.csv", False, None),
    "A later report on the bank": (BANK, False, None),
    "The bank with --combine": (f"{BANK} --combine", False, None),
}


def set_up(checkout, folder):
    compileall.compile_dir(checkout / "creditbayes", quiet=1)
    real = ROOT.parent / "shared/data/sp_defaults_1981_2000.csv"
    text = real.read_text() if real.exists() else shape("corporate").to_csv(index=False)
    (folder / "data.csv").write_text(text)
    (folder / "loans.csv").write_text(
        f"bucket,exposure,maturity\n{text.split()[1].split(',')[1]},1,5\n"
    )
    if (bank := real.with_name("three_portfolios_2000_2015.csv")).exists():
        shutil.copy(bank, folder / "bank.csv")
        bank_loans().to_csv(folder / "bank_loans.csv", index_label="loan_id")


def bank_loans():
    rng = np.random.default_rng(1)
    grades = rng.choice(["A", "BBB", "BB", "B", "CCC-C"], 1500, p=[0.2, 0.35, 0.25, 0.17, 0.03])
    parts = [
        {"bucket": grades, "exposure": rng.lognormal(14, 1, 1500), "lgd": 0.45},
        {"bucket": "Mortgages", "exposure": rng.lognormal(12, 0.5, 20_000), "lgd": 0.25},
        {"bucket": "Cards", "exposure": rng.lognormal(8.5, 0.8, 30_000), "lgd": 0.85},
    ]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True).round(2)


def seconds(checkout, folder, words, is_cold=False, without=None):
    """The time of one command; None if that checkout does not have it."""
    if (without and checkout != ROOT) or not (folder / words.split()[1]).exists():
        return None
    if is_cold:
        shutil.rmtree(folder / "cache", ignore_errors=True)
    settings = {
        "PYTHONPATH": str(checkout),
        "CREDITBAYES_CACHE": str(folder / "cache"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'cache'}",
    }
    script = f"{WITHOUT[without]}; {COMMAND}" if without else COMMAND
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", script, *words.split()],
        cwd=folder,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    if "invalid choice" in done.stderr or "unrecognized arguments" in done.stderr:
        return None
    if done.returncode not in (0, 3):  # One of the bank's simpler models does not converge.
        raise SystemExit(f"{words} failed in {checkout}:\n{done.stderr[-2000:]}")
    if "Compiling" in done.stderr and not (is_cold or without):
        return seconds(checkout, folder, words)
    return time.perf_counter() - started


def main(checkouts, scratch, only, repeats):
    folders = {checkout: Path(tempfile.mkdtemp(dir=scratch)) for checkout in checkouts}
    for pair in folders.items():
        set_up(*pair)
    print("| Job |", " | ".join(checkout.name for checkout in checkouts), "|")
    print("| --- " * (1 + len(checkouts)) + "|")
    for name, job in JOBS.items():
        if only and not any(word in name for word in only):
            continue
        count = 1 if job[1] or job[2] == "fast route" else repeats
        rounds = [[seconds(*pair, *job) for pair in folders.items()] for _ in range(count)]
        runs = zip(*rounds, strict=True)
        cells = ["" if None in times else f"{statistics.median(times):.1f} s" for times in runs]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("checkouts", nargs="*", type=lambda name: Path(name).resolve())
    parser.add_argument("--only", action="append", help="jobs with this word in their name")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        main([ROOT, *args.checkouts], folder, args.only, args.repeats)
