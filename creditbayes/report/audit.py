"""What a reader needs to repeat a run: each input's name, size and SHA-256."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any

import pandas as pd
import xarray as xr

import creditbayes
from creditbayes.inference.alterations import check_fit
from creditbayes.report.document import Listing
from creditbayes.risk.book.book import Loans
from creditbayes.runtime.files import expanded

_OF_A_FIT = ("posterior", "observed_data", "constant_data")


def trail(**sources: Any) -> dict[str, Any]:
    """The date, the version, and a record of each input, by its role."""
    inputs = [
        {"role": role, **record} for role, source in sources.items() for record in _records(source)
    ]
    return {"date": date.today().isoformat(), "version": creditbayes.__version__, "inputs": inputs}


def described(value: Any) -> Any:
    """An argument as a number or a short text."""
    if value is None or isinstance(value, int | float):
        return value
    value = value.table if isinstance(value, Loans) else value
    if isinstance(value, pd.DataFrame):
        return f"a table of {len(value):,} rows"
    if isinstance(value, xr.DataTree | xr.Dataset):
        return f"a {type(value).__name__}"
    if isinstance(value, Mapping):
        large = pd.DataFrame | xr.DataTree | xr.Dataset
        return str({k: described(v) if isinstance(v, large) else v for k, v in value.items()})
    return str(value)


def by_role(role: str, sources: Any) -> dict[str, Any]:
    """For `trail`: inputs of one kind, each with its name if they have names."""
    if isinstance(sources, Mapping) and not isinstance(sources, xr.DataTree | xr.Dataset):
        return {f"{role} {name}": source for name, source in sources.items()}
    return {role: sources}


def _records(source: Any) -> Iterator[dict[str, Any]]:
    """A file's are of its bytes. A table's are of its values, since it has no bytes of its own."""
    source = source.table if isinstance(source, Loans) else source
    if isinstance(source, str | os.PathLike):
        path = expanded(source)
        if path.is_file():
            with path.open("rb") as file:
                sha256 = hashlib.file_digest(file, "sha256").hexdigest()
            yield {"name": str(source), "size": f"{path.stat().st_size:,} bytes", "sha256": sha256}
        else:
            yield {"name": str(source), "size": "", "sha256": ""}
    elif isinstance(source, xr.DataTree):
        check_fit(source)
        sizes = source["posterior"].sizes
        nodes = sorted(source.subtree, key=lambda node: node.path)
        groups = [node for node in nodes if node.name in _OF_A_FIT]
        values = [pair for node in groups for pair in sorted(node.dataset.items())]
        values += [
            (key, pd.Series(node.attrs.get(key, "")))
            for node in nodes
            for key in ("model", "portfolios")
        ]
        yield _of_values("a fit", f"{sizes['chain'] * sizes['draw']:,} draws", values)
    elif isinstance(source, xr.Dataset):
        name = f"a Dataset from {source.attrs.get('source', 'a table')}"
        yield _of_values(
            name, f"{source.sizes.get('period', 0):,} periods", source.variables.items()
        )
    elif isinstance(source, pd.DataFrame):
        labels = [] if isinstance(source.index, pd.RangeIndex) else [("index", source.index)]
        yield _of_values("a table", f"{len(source):,} rows", [*source.items(), *labels])
    elif isinstance(source, list | tuple | Mapping):
        for part in source.values() if isinstance(source, Mapping) else source:
            yield from _records(part)


def _of_values(name: str, size: str, columns: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    digest = hashlib.sha256()
    for key, values in columns:
        digest.update(str(key).encode())
        digest.update(pd.util.hash_array(values.to_numpy().ravel()).tobytes())
    return {"name": name, "size": size, "sha256": digest.hexdigest()}


def trail_lines(settings: Mapping[str, Any]) -> list[str]:
    """A `trail` in words."""
    if "inputs" not in settings:
        return []
    inputs = [
        f"{each['role'][0].upper()}{each['role'][1:]}: {each['name']}"
        + (f", {each['size']}, SHA-256 {each['sha256']}" if each["sha256"] else "")
        for each in settings["inputs"]
    ]
    return [f"Run on {settings['date']} with creditbayes {settings['version']}.", *inputs]


def trail_blocks(settings: Mapping[str, Any]) -> list[str | Listing]:
    """The same for a page, with the options of the run."""
    apart = ("date", "version", "inputs", "command")
    options = [f"{k}={v}" for k, v in settings.items() if v is not None and k not in apart]
    lines = [*trail_lines(settings), *filter(None, [settings.get("command")])]
    own = " A loan's own maturity comes before that setting." if "maturity" in settings else ""
    return [
        f"Settings: {', '.join(options)}.{own}",
        *([Listing("\n".join(lines))] if lines else []),
    ]
