"""`fit_many`: one model over many segments."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from creditbayes.data.wording import listed
from creditbayes.errors import (
    ConvergenceWarning,
    DataError,
    ReliabilityWarning,
    check_count,
    check_seed,
)
from creditbayes.inference.fitting import fit
from creditbayes.inference.nuts.routes import fallback_message
from creditbayes.inference.storage import load, save
from creditbayes.models import Model
from creditbayes.models.base import check_model
from creditbayes.models.specification import to_json
from creditbayes.runtime import limits
from creditbayes.runtime.cache import digest
from creditbayes.runtime.files import PathLike, check_writable
from creditbayes.runtime.parallel import run_all, seed_for
from creditbayes.runtime.progress import progress_bar


class Fits(Mapping[Any, xr.DataTree]):
    """Fits by name. Those in a folder are read when asked for, so they take no memory.

    `failures` has the reason for each segment without a fit, `not_converged` names the fits that
    cannot be trusted, and `paths` has the files.
    """

    def __init__(
        self, held: dict[Any, Any], failures: dict[Any, str], not_converged: list[Any]
    ) -> None:
        self._held = held
        self.failures = failures
        self.not_converged = not_converged
        self.paths = {name: item for name, item in held.items() if isinstance(item, Path)}

    def __getitem__(self, name: Any) -> xr.DataTree:
        return load(self.paths[name]) if name in self.paths else self._held[name]

    def __contains__(self, name: object) -> bool:
        return name in self._held

    def __iter__(self) -> Iterator[Any]:
        return iter(self._held)

    def __len__(self) -> int:
        return len(self._held)

    def __repr__(self) -> str:
        doubtful = len(self.not_converged)
        failed = len(self.failures)
        return f"<{len(self)} fits, of which {doubtful} not converged; {failed} segments failed>"


def fit_many(
    model: Model,
    segments: Mapping[Any, Any],
    client: Any = None,
    *,
    seed: int | None = None,
    folder: PathLike | None = None,
    draws: int = 1000,
    chains: int = 4,
    progress: bool | None = None,
) -> Fits:
    """Fit `model` to each of `{name: data}`, on local cores or on a Dask `client`.

    `client` may also be a cluster or a scheduler's address. If a worker or the scheduler is lost,
    the finished fits are kept, and the rest are among the `failures`.

    A segment's draws depend on `seed` and its name, not on the workers or the other segments. A
    bad segment is reported in a warning and in the result's `failures`. With `folder`, each fit is
    saved as it comes, and a later run repeats only those whose data or settings have changed.
    """
    check_model(model)
    if not isinstance(segments, Mapping) or isinstance(segments, xr.Dataset) or not segments:
        raise DataError('fit_many needs data by name, as in {"retail": data, "sme": other}.')
    check_count("draws", draws, 10, limits.DRAWS)
    check_count("chains", chains, 1, limits.CHAINS)
    root = None if folder is None else _make_folder(folder)
    base_seed = check_seed(seed)
    held = {}
    failures = {}
    doubtful = set()
    tasks = {}
    jobs = {}
    fallbacks = []

    def keep(name: Any, result: xr.DataTree) -> None:
        held[name] = result if root is None else root / _file_name(name)
        if result.attrs["problems"]:
            doubtful.add(name)

    for name, source in segments.items():
        try:
            if isinstance(source, DataError):  # As `read_segments` gives for a bad segment.
                raise source
            data = model.prepare(source)
        except DataError as error:
            failures[name] = str(error)
            continue
        jobs[name] = digest(to_json(model), _content(data), draws, chains, seed)
        earlier = None if root is None else _finished(root / _file_name(name), jobs[name])
        if earlier is None:
            tasks[name] = (model, data, draws, chains, seed_for(base_seed, name))
        else:
            keep(name, earlier)

    with progress_bar(f"Fitting {len(tasks)} segments", progress) as advance:
        for done, (name, result) in enumerate(run_all(_fit_one, tasks, client, warm_up=True), 1):
            if isinstance(result, Exception):
                failures[name] = str(result)
            else:
                if root is not None:
                    result.attrs |= {"job": jobs[name], "segment": str(name)}
                    save(result, root / _file_name(name))
                keep(name, result)
                fallbacks.append(result["sample_stats"].attrs.get("fallback"))
            advance(done / len(tasks))

    not_converged = [name for name in segments if name in doubtful]
    if reason := next(filter(None, fallbacks), None):
        warnings.warn(fallback_message(reason), RuntimeWarning, stacklevel=2)
    if failures:
        reasons = " ".join(f"{name}: {reason}" for name, reason in list(failures.items())[:3])
        warnings.warn(f"No fit for {listed(failures)}. {reasons}", ReliabilityWarning, stacklevel=2)
    if not_converged:
        message = f"The fits of {listed(not_converged)} did not converge. See diagnose for each."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return Fits({name: held[name] for name in segments if name in held}, failures, not_converged)


def _fit_one(model: Model, data: xr.Dataset, draws: int, chains: int, seed: int) -> xr.DataTree:
    return fit(model, data, draws, chains=chains, seed=seed, progress=False)


def _make_folder(folder: PathLike) -> Path:
    root = Path(folder).expanduser()
    try:
        root.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot make the folder {root}: {error.strerror}. Choose another."
        ) from None
    check_writable(root / "fit.nc")
    return root


def _file_name(name: Any) -> str:
    """Readable, safe on any system, and different for different names."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", str(name)).strip("_")[:60] or "segment"
    return f"{readable}-{digest(name)[:10]}.nc"


def _content(data: xr.Dataset) -> list[Any]:
    values = [(name, data[name].values.tolist()) for name in sorted(map(str, data.variables))]
    return [values, data.attrs["basis"]]


def _finished(path: Path, job: str) -> xr.DataTree | None:
    """The fit in this file, if it is whole and was made for the same job."""
    try:
        earlier = load(path)
    except DataError:
        return None
    return earlier if earlier.attrs.get("job") == job else None
