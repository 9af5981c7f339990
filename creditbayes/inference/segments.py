"""`fit_many`: one model over many segments."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from creditbayes.data.wording import listed
from creditbayes.errors import DataError, DataWarning, ReliabilityWarning, check_count, check_seed
from creditbayes.inference.fitting import fit
from creditbayes.inference.folder import Folder, Kept, job_identity, model_identity
from creditbayes.inference.habits import naming_ours
from creditbayes.inference.nuts.routes import fallback_message
from creditbayes.models import Model
from creditbayes.models.base import check_model
from creditbayes.models.specification import to_json
from creditbayes.notes import Note, concerning, held, note_attrs, notes_in, warn, warning
from creditbayes.runtime import limits
from creditbayes.runtime.cluster import Cluster
from creditbayes.runtime.files import PathLike
from creditbayes.runtime.parallel import run_all, seed_for
from creditbayes.runtime.progress import progress_bar


class Fits(Mapping[Any, xr.DataTree]):
    """The result of `fit_many`: a mapping from each segment to its fit.

    Fits in a folder are read when asked for, so they take no memory.

    Attributes
    ----------
    failures : dict
        The reason for each segment without a fit.
    not_converged : list
        The segments whose fits cannot be trusted.
    paths : dict
        Each segment's file.

    Examples
    --------
    >>> fits = cb.fit_many(cb.SingleFactor(), {"firms": "example:simulated_grades"}, seed=1)
    >>> list(fits), fits.failures
    (['firms'], {})
    """

    def __init__(
        self, held: dict[Any, Any], failures: dict[Any, str], not_converged: list[Any]
    ) -> None:
        self._held = held
        self.failures = failures
        self.not_converged = not_converged
        self.paths = {name: item.path for name, item in held.items() if isinstance(item, Kept)}

    def __getitem__(self, name: Any) -> xr.DataTree:
        return self._held[name].load() if name in self.paths else self._held[name]

    def __contains__(self, name: object) -> bool:
        return name in self._held

    def __iter__(self) -> Iterator[Any]:
        return iter(self._held)

    def __len__(self) -> int:
        return len(self._held)

    def __repr__(self) -> str:
        unsound = len(self.not_converged)
        failed = len(self.failures)
        return f"<{len(self)} fits, of which {unsound} not converged; {failed} segments failed>"


@naming_ours
def fit_many(
    model: Model,
    segments: Mapping[Any, Any],
    client: Cluster = None,
    *,
    seed: int | None = None,
    folder: PathLike | None = None,
    draws: int = 1000,
    chains: int = 4,
    progress: bool | None = None,
) -> Fits:
    """Fit one model to many segments, on the local cores or on a Dask cluster.

    A bad segment, or one that is lost with a worker, is named in a warning and in the result's
    `failures`. The others are kept.

    Parameters
    ----------
    model : Model
        The model, such as `CycleFactor()`.
    segments : mapping
        `{name: data}`, as from `read_segments`.
    client : Dask client, cluster or address, optional
        Where the work runs. By default it runs on the local cores.
    seed : int, optional
        A segment's draws depend on it and on the segment's name, and not on the workers or the
        other segments.
    folder : path, optional
        Where each fit is saved as it comes. A later run repeats only the fits whose data, settings,
        priors or code have changed. The earlier fit of a segment that now fails is renamed to end
        in `.old`.
    draws : int, default 1000
        The number of posterior draws from each chain.
    chains : int, default 4
        The number of chains.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal or in a notebook.

    Returns
    -------
    Fits
        A mapping from each segment to its fit.

    Examples
    --------
    >>> fits = cb.fit_many(cb.SingleFactor(), {"firms": "example:simulated_grades"}, seed=1)
    >>> rho = fits["firms"].posterior["rho"]
    """
    check_model(model)
    if not isinstance(segments, Mapping) or isinstance(segments, xr.Dataset) or not segments:
        raise DataError('fit_many needs data by name, as in {"retail": data, "sme": other}.')
    check_count("draws", draws, 10, limits.DRAWS)
    check_count("chains", chains, 1, limits.CHAINS)
    batch = _Batch(None if folder is None else Folder.made(folder))
    base_seed = check_seed(seed)
    identity = model_identity(model) if folder is not None else to_json(model)
    tasks = {}
    for name, source in segments.items():
        try:
            if isinstance(source, DataError):  # As `read_segments` gives for a bad segment.
                raise source
            data = batch.read(name, model, source)
        except DataError as error:
            batch.fail(name, error)
            continue
        if not batch.resumes(name, job_identity(identity, data, draws, chains, seed)):
            tasks[name] = (model, data, draws, chains, seed_for(base_seed, name))

    warn(concerning(listed(names), note) for note, names in batch.readings.items())
    with progress_bar(f"Fitting {len(tasks)} segments", progress) as advance:
        for done, (name, result) in enumerate(run_all(_fit_one, tasks, client, warm_up=True), 1):
            (batch.fail if isinstance(result, Exception) else batch.finish)(name, result)
            advance(done / len(tasks))
    return batch.result(list(segments))


@dataclass
class _Batch:
    """What has come of a run so far."""

    folder: Folder | None
    files: dict[Any, Kept] = field(default_factory=dict)
    fits: dict[Any, Any] = field(default_factory=dict)
    failures: dict[Any, str] = field(default_factory=dict)
    not_converged: set[Any] = field(default_factory=set)
    notes: dict[Any, list[str]] = field(default_factory=dict)
    fallback: str = ""
    readings: dict[str, list[Any]] = field(default_factory=dict)

    def read(self, name: Any, model: Model, source: Any) -> xr.Dataset:
        """The segment's data. Each of the reader's warnings is kept with the segments it is for."""
        with held(DataWarning) as said:
            data = model.prepare(source)
        for message in said:
            self.readings.setdefault(message, []).append(name)
        return data

    def resumes(self, name: Any, job: str) -> bool:
        """Whether the folder has this job's fit already."""
        if self.folder is None:
            return False
        self.files[name] = Kept(self.folder.path(name), job)
        if (earlier := self.files[name].finished()) is not None:
            self._note(name, earlier)
        return earlier is not None

    def finish(self, name: Any, fit: Any) -> None:
        self.fallback = self.fallback or fit["sample_stats"].attrs.get("fallback", "")
        self._note(name, fit)
        if self.folder is None:
            return
        try:
            self.files[name].save(fit, name)
        except DataError as error:
            self.fits[name] = fit
            text = f"Its fit is only in memory. {error}{self.folder.set_aside(name)}"
            self.notes[name].append(warning("incomplete", text))

    def fail(self, name: Any, error: Any) -> None:
        self.failures[name] = f"{error}{self.folder.set_aside(name) if self.folder else ''}"

    def _note(self, name: Any, fit: xr.DataTree) -> None:
        self.fits[name] = self.files.get(name, fit)
        self.notes[name] = [Note.of(note, new=True) for note in notes_in(fit.attrs, "warnings")]
        if fit.attrs["problems"]:
            self.not_converged.add(name)

    def result(self, names: list[Any]) -> Fits:
        """The fits in this order. Each kind of trouble gets one warning."""
        not_converged = [name for name in names if name in self.not_converged]
        notes: list[str] = [concerning(k, note) for k in names for note in self.notes.get(k, ())]
        if self.fallback:
            notes.append(warning("slow-route", fallback_message(self.fallback)))
        if self.failures:
            reasons = " ".join(f"{name}: {text}" for name, text in [*self.failures.items()][:3])
            notes.append(warning("incomplete", f"No fit for {listed(self.failures)}. {reasons}"))
        if not_converged:
            text = f"The fits of {listed(not_converged)} did not converge. See diagnose for each."
            notes.append(warning("not-converged", text))
        warn(notes)
        return Fits(
            {k: self.fits[k] for k in names if k in self.fits}, self.failures, not_converged
        )


def _fit_one(model: Model, data: xr.Dataset, draws: int, chains: int, seed: int) -> xr.DataTree:
    with held(ReliabilityWarning, DataWarning) as said:
        result = fit(model, data, draws, chains=chains, seed=seed, progress=False)
    result.attrs |= note_attrs(said, "warnings") if said else {}
    return result
