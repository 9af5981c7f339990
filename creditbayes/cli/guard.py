"""The check of a command's outputs, against each other and against all that it reads."""

import os
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from creditbayes.cli.outcome import labelled
from creditbayes.data.wording import listed
from creditbayes.errors import DataError
from creditbayes.runtime.files import Kind, check_writable, expanded, kind_named


def checked_outputs(args: Namespace) -> dict[str, Kind]:
    """The files to write, each once and with its kind. Refuses any that would lose something."""
    is_by_segment = args.command == "fit" and args.by
    folder = args.output if is_by_segment else getattr(args, "folder", None)
    names = [] if is_by_segment else _texts(getattr(args, "output", None))
    kept = _written_in(expanded(folder), args) if folder else []
    for source in _inputs(args):
        if any(_is_same_file(source, target) for target in [*map(Path, names), *kept]):
            raise DataError(f"The output would overwrite the input {source}. Choose another name.")
    kinds: dict[str, Kind | None] = {os.path.realpath(path): None for path in kept}
    outputs = {}
    for name in names:
        kind = _kind(name, args)
        place = os.path.realpath(check_writable(name, kind))
        if place not in kinds:
            outputs[name] = kind
        if kinds.setdefault(place, kind) != kind:
            raise DataError(f"Two outputs would be written to {name}. Give each its own name.")
    return outputs


def _texts(value: str | list[str] | None) -> list[str]:
    if not value:
        return []
    return [value] if isinstance(value, str) else value


def _inputs(args: Namespace) -> Iterator[str]:
    for name, form in args.reads.items():
        for text in _texts(getattr(args, name, None)):
            if name != "priors" or text not in ("wide", "reference"):
                yield text
            if "=" in form and (file := text.partition("=")[2]):
                yield file


def _written_in(folder: Path, args: Namespace) -> list[Path]:
    """A folder of fits, and those of its files that the run may replace."""
    from creditbayes.inference.folder import Folder  # Slow to import.

    if args.by:  # The segments are not known yet.
        return [folder, *Folder(folder).fits()]
    return [folder, *map(Folder(folder).path, labelled(args.files))]


def _is_same_file(one: str, other: Path) -> bool:
    try:
        return expanded(one).samefile(expanded(other))
    except OSError:
        return False


def _kind(name: str, args: Namespace) -> Kind:
    named = kind_named(name)
    kind = named if named in args.writes else args.otherwise
    if kind:
        return kind
    endings = listed(kind.endings[0] for kind in args.writes)
    raise DataError(f"Cannot write {name}. End the name in one of {endings}.")
