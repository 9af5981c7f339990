"""A fit as one netCDF file."""

import json
import sys
import threading
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from importlib import import_module
from typing import Any

import xarray as xr

from creditbayes.data.dataset import periods_seen, says_little
from creditbayes.data.years import averaged, year_end
from creditbayes.errors import DataError
from creditbayes.inference.bank import portfolio_group, unpack_bank
from creditbayes.inference.layout import layout_of, stamped
from creditbayes.inference.restoring import AlteredFit
from creditbayes.inference.result import FORMAT
from creditbayes.models.from_graph.verdict import without_draw
from creditbayes.notes import Note, held, note_attrs, notes_in
from creditbayes.runtime.files import FIT, PathLike, expanded, is_zarr, write_atomically
from creditbayes.runtime.memory import remember

_RESULTS = "prior_check"
# The libraries behind netCDF import their parts on first use, and share state between files.
_one_at_a_time = threading.RLock()


def write(fit: xr.DataTree, path: PathLike, results: Mapping[str, object] | None = None) -> None:
    """Write a fit, with any `results` that `load` is to `remember`."""
    fit = fit.copy()
    if results:
        fit.attrs = fit.attrs | {_RESULTS: json.dumps(results)}
    for node in fit.subtree:
        node.attrs = {name: _storable(name, value) for name, value in node.attrs.items()}
    checksums = {
        node.path: {name: {"fletcher32": True} for name, v in node.data_vars.items() if v.ndim}
        for node in fit.subtree
    }
    # With a Dask client open, xarray would ask the cluster for a lock on a file that is in memory.
    dask = import_module("dask") if "distributed" in sys.modules else None
    with _one_at_a_time, dask.config.set(scheduler="synchronous") if dask else nullcontext():
        content = fit.to_netcdf(engine="h5netcdf", encoding=checksums)
    write_atomically(path, content, FIT)


def _storable(name: Any, value: Any) -> Any:
    """A file's name may have bytes that are not UTF-8. Each becomes a question mark."""
    if not isinstance(value, str):
        return value
    if name.endswith(("_kinds", "_codes")) and "\\udc" in value:  # Keys that must match the notes.
        value = json.dumps(json.loads(value), ensure_ascii=False)
    return value.encode(errors="replace").decode()


def load(path: PathLike) -> xr.DataTree:
    """Read a fit that `save` wrote, in this release or an earlier one. No code in it is run.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    DataTree
        A fit.

    Examples
    --------
    >>> fit = cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1)
    >>> cb.save(fit, "fit.nc")
    >>> fit = cb.load("fit.nc")
    """
    path = expanded(path)
    if is_zarr(path):
        raise DataError(
            f"{path} is a Zarr folder, and a saved fit is one netCDF file. Convert it: open it "
            'with xarray.open_datatree(folder, engine="zarr"), and give that to creditbayes.save.'
        )
    if path.is_dir():
        raise DataError(f"{path} is a folder. Give the name of one saved fit's file.")
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the name.")
    try:
        with _one_at_a_time, xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as opened:
            version = opened.attrs.get("creditbayes_format")
            fit = opened.load().copy() if version == FORMAT else opened
        if version == FORMAT:
            with suppress(AlteredFit), held(Warning):  # Its figures will say what was altered.
                unpack_bank(fit, or_prior=True)
            remember(json.loads(fit.attrs.pop(_RESULTS, "{}")))
            return _with_plain_labels(fit)
    except DataError:
        raise
    except Exception as error:  # The libraries raise many kinds of error on a damaged file.
        raise DataError(
            f"{path} cannot be read as a fit: it is damaged, cut short or not a netCDF file "
            f"({error}). Restore it, or fit again."
        ) from None
    if version is None:
        raise DataError(f"{path} is a netCDF file, but creditbayes.save did not write it.")
    raise DataError(
        f"{path} has format {version}, which is newer than this release's {FORMAT}. Upgrade "
        "creditbayes to open it."
    )


def _with_plain_labels(fit: xr.DataTree) -> xr.DataTree:
    """Forget how the file stored things, so that the fit behaves like a fresh one."""
    groups = {node.path: node.to_dataset().drop_encoding() for node in fit.subtree}
    fresh = xr.DataTree.from_dict(groups)
    for node in fresh.subtree:
        if "creditbayes_format" in node.attrs:
            node.attrs["layout"] = layout_of(node)
    return fresh


def without_data(fit: xr.DataTree) -> xr.DataTree:
    """What is left of a fit when the history, and all that would give it away, is taken out."""
    parts = unpack_bank(fit)
    fit = parts.tree
    data = parts.data
    kept = {name: data.attrs[name] for name in ("periods_per_year", "basis")}
    kept |= {"source": "data left out", "notes": "", "year_end": year_end(data)}
    kept |= {"says_little": 1} if says_little(data) else {}
    kept |= {"periods_seen": periods_seen(data)}
    if means := averaged(data):
        kept["averaged"] = "\n".join(means)
    frame = xr.Dataset(coords=data.coords, attrs=kept)
    groups: dict[str, Any] = {
        "/": xr.Dataset(attrs=without_draw(fit.attrs)),
        "constant_data": frame,
    }
    if parts.is_combined:
        notes = [n for n in notes_in(data.attrs, "model_notes") if Note.of(n).code != "reading"]
        frame.attrs |= note_attrs(notes, "model_notes")
        for k, own in enumerate(parts.portfolios.values()):
            groups[portfolio_group(k)] = without_data(own.tree)
    for name in ("posterior", "sample_stats", "log_prior"):
        if name in fit.children:
            groups[name] = fit[name].to_dataset()
    dated = [dim for dim in groups["posterior"].dims if str(dim).endswith("period")]
    memory = max(own.model.memory for own in parts.portfolios.values())
    groups["posterior"] = groups["posterior"].isel(dict.fromkeys(dated, slice(-memory, None)))
    return stamped(with_verdict(xr.DataTree.from_dict(groups), parts.problems))


def with_verdict(fit: xr.DataTree, problems: list[str]) -> xr.DataTree:
    """A copy with this verdict on convergence in place of any that it holds."""
    judged = fit.copy()
    if "problems" in fit.attrs:
        judged.attrs = fit.attrs | {"problems": "\n".join(problems)}
    return judged
