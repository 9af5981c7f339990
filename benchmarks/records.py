"""What the track records share: work that resumes, and tables for the manual."""

import sys

import numpy as np
import pandas as pd

from creditbayes.runtime.files import CSV, write_atomically
from creditbayes.runtime.parallel import run_all


def gathered(folder, jobs, names):
    """The tables of `{key: (function, *arguments)}` as one, from the folder or made now.

    The first parts of each key become the columns `names`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    paths = {key: folder / f"{' '.join(map(str, key))}.csv" for key in jobs}
    waiting = {key: (paths[key], *job) for key, job in jobs.items() if not paths[key].exists()}
    for done, (key, error) in enumerate(run_all(keep, waiting), 1):
        if error:
            raise SystemExit(f"{key} failed: {error!r}")
        print(f"{done} of {len(waiting)}:", *key, file=sys.stderr, flush=True)
    tables = [
        pd.read_csv(path).assign(**dict(zip(names, key, strict=False)))
        for key, path in paths.items()
    ]
    return pd.concat([table for table in tables if len(table)], ignore_index=True)


def keep(path, function, *arguments):
    write_atomically(path, function(*arguments).to_csv(index=False), CSV)


def show(header, rows):
    """Print a table in Markdown."""
    print()
    for cells in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, cells)), "|")


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))
