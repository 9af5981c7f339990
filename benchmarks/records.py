"""What the track records share: work that resumes, and tables for the manual."""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from histories import ROOT

from creditbayes.runtime.files import CSV, write_atomically
from creditbayes.runtime.parallel import run_all
from creditbayes.runtime.progress import progress_bar


@dataclass(frozen=True)
class Run:
    """The folder that keeps finished work, and the Dask scheduler that does the rest, if any."""

    folder: Path
    scheduler: str | None = None

    @classmethod
    def from_command_line(cls, name, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument(
            "folder",
            nargs="?",
            type=Path,
            default=ROOT / "build" / name,
            help="keeps the work, so that a stopped run resumes. Delete it after changing a model",
        )
        parser.add_argument("--scheduler", help="a Dask scheduler's address")
        warnings.simplefilter("ignore")  # Each record counts the fits that did not converge.
        return cls(**vars(parser.parse_args()))

    def gathered(self, title, jobs, names):
        """The tables of `{key: (function, *arguments)}` as one, from the folder or made now.

        The first parts of each key become the columns `names`.
        """
        folder = self.folder / title
        folder.mkdir(parents=True, exist_ok=True)
        paths = {key: folder / f"{' '.join(map(str, key))}.csv" for key in jobs}
        waiting = {key: job for key, job in jobs.items() if not paths[key].exists()}
        failures = {}
        with progress_bar(f"{title}: {len(waiting)} of {len(jobs)} to do", None) as advance:
            results = run_all(lambda function, *rest: function(*rest), waiting, self.scheduler)
            for done, (key, result) in enumerate(results, 1):
                if isinstance(result, Exception):
                    failures[key] = result
                else:
                    write_atomically(paths[key], result.to_csv(index=False), CSV)
                advance(done / len(waiting))
        if failures:
            raise SystemExit(f"These failed, and the rest is kept in {folder}: {failures}")
        tables = [
            pd.read_csv(path).assign(**dict(zip(names, key, strict=False)))
            for key, path in paths.items()
        ]
        return pd.concat([table for table in tables if len(table)], ignore_index=True)


def markdown(header, rows):
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def show(header, rows):
    print(f"\n{markdown(header, rows)}")


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))
