"""What the commands share: their outcome, their exit status, and their files."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

import creditbayes as cb
from creditbayes.errors import DataError
from creditbayes.report.document import Section, printable
from creditbayes.runtime.files import check_writable

DONE = 0
BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130
OUTLOOK = ("horizon", "cumulative", "scenario")
RULES = ("maturity", "turnover", "framework", "large_financial", "revolver", "maturity_floor")


class Outcome(NamedTuple):
    sections: list[Section]
    values: Any
    status: int = DONE


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def status_of(*fits: xr.DataTree) -> int:
    return NOT_CONVERGED if any(fit.attrs.get("problems") for fit in fits) else DONE


def load_fits(names: list[str]) -> dict[str, xr.DataTree]:
    stems = [Path(name).stem for name in names]
    labels = stems if len(set(stems)) == len(stems) else names
    return {label: cb.load(name) for label, name in zip(labels, names, strict=True)}


def check_output(args: Namespace, *others: str | None) -> None:
    target = check_writable(args.output)
    for name in filter(None, [*args.files, *others]):
        if target.exists() and Path(name).exists() and target.samefile(name):
            raise DataError(f"The output would overwrite the input {name}. Choose another name.")
