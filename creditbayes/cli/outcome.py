"""What the commands share: their outcome, their exit status, and their files."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

import creditbayes as cb
from creditbayes.errors import DataError
from creditbayes.report.document import Section, printable
from creditbayes.runtime.files import FIT, Kind, expanded, is_zarr, kind_held, text_of
from creditbayes.runtime.progress import busy

DONE = 0
BAD_INPUT = 2
NOT_CONVERGED = 3
WARNED = 4
RULES = (
    "level",
    "maturity",
    "turnover",
    "framework",
    "large_financial",
    "revolver",
    "maturity_floor",
)


class Outcome(NamedTuple):
    sections: list[Section]
    values: Any
    """What --json prints, or a function that gives it."""
    status: int = DONE
    is_by_name: bool = False
    """Whether the keys of its values are the user's, so that no other can join them."""


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def status_of(*fits: xr.DataTree) -> int:
    from creditbayes.inference.bank import unpack_bank  # Not for --help, which must be quick.

    return NOT_CONVERGED if any(unpack_bank(fit, or_prior=True).problems for fit in fits) else DONE


def is_fit(name: str) -> bool:
    path = expanded(name)
    return kind_held(path) == FIT if os.path.isfile(path) else is_zarr(path)


def labelled(names: list[str]) -> dict[str, str]:
    """Files by the shortest labels that tell them apart."""
    stems = [Path(name).stem for name in names]
    labels = stems if len(set(stems)) == len(stems) else names
    return dict(zip(map(text_of, labels), names, strict=True))


def load_fits(names: list[str]) -> dict[str, xr.DataTree]:
    return {label: cb.load(name) for label, name in labelled(names).items()}


def write(args: Namespace, writers: Mapping[Kind, Callable[[str], object]]) -> None:
    """Write the outputs. If one fails, the command still prints its results, and then says why."""
    for path, kind in args.outputs.items():
        try:
            with busy(f"Writing {path}", None):
                writers[kind](path)
        except DataError as error:
            args.unwritten.append(str(error))
        else:
            say(f"Wrote {path}")


def audit(args: Namespace, **others: Any) -> dict[str, Any]:
    """The record of a run: its command, its seed, and each input file."""
    from creditbayes.report.audit import trail  # Slow to import.

    inputs = {"history": args.files, "loans": getattr(args, "portfolio", None), **others}
    seed = {} if args.seed is None else {"seed": args.seed}
    return {"command": args.typed, **seed, **trail(**inputs)}


def audit_notes(settings: Mapping[str, Any]) -> list[str]:
    """The same as notes, where programs that run `capital` or `stress` look for it."""
    from creditbayes.report.audit import trail_lines

    return [*trail_lines(settings), f"Seed {settings['seed']}. Command: {settings['command']}"]
