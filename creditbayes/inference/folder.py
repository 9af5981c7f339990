"""The folder in which `fit_many` keeps its fits, so that a later run can resume."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import xarray as xr

import creditbayes
from creditbayes.errors import DataError
from creditbayes.inference.storage import load, write
from creditbayes.models import Model
from creditbayes.models.specification import to_json
from creditbayes.runtime.cache import digest
from creditbayes.runtime.files import FIT, PathLike, check_writable, expanded
from creditbayes.runtime.identity import own_code


def model_identity(model: Model) -> str:
    """A hash of its options, the priors in force, the user's own code and our version."""
    priors = {name: parameter.prior for name, parameter in model.unknowns.items()}
    return digest(to_json(model), priors, own_code(type(model)), creditbayes.__version__)


def job_identity(model: str, data: xr.Dataset, *settings: object) -> str:
    """A hash of all that decides a segment's fit."""
    values = [(name, data[name].values.tolist()) for name in sorted(map(str, data.variables))]
    others = [data.attrs.get(name) for name in ("basis", "whole_series", "excluded")]
    others += [data.attrs[name] for name in ("year_end", "averaged") if name in data.attrs]
    return digest(model, values, others, settings)


@dataclass(frozen=True)
class Kept:
    """A segment's file, and the job whose result belongs in it."""

    path: Path
    job: str

    def load(self) -> xr.DataTree:
        fit = load(self.path)
        if fit.attrs.get("job") != self.job:
            raise DataError(
                f"{self.path} has been replaced by the fit of another run into the same folder. "
                "Run this one again, and give each run a folder of its own."
            )
        return fit

    def finished(self) -> xr.DataTree | None:
        """The fit, if the file is whole and was made for this job."""
        try:
            return self.load()
        except DataError:
            return None

    def save(self, fit: xr.DataTree, segment: Any) -> None:
        fit.attrs |= {"job": self.job, "segment": str(segment)}
        write(fit, self.path)


@dataclass(frozen=True)
class Folder:
    """Its `root` is absolute, so a change of directory does not lose it."""

    root: Path

    @classmethod
    def made(cls, folder: PathLike) -> Self:
        root = expanded(folder).absolute()
        try:
            root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(
                f"Cannot make the folder {root}: {error.strerror}. Choose another."
            ) from None
        check_writable(root / "fit.nc", FIT)
        return cls(root)

    def path(self, segment: Any) -> Path:
        """Readable, safe on any system, and different for different names."""
        readable = re.sub(r"[^A-Za-z0-9]+", "_", str(segment)).strip("_")[:60] or "segment"
        return self.root / f"{readable}-{digest(segment)[:10]}.nc"

    def fits(self) -> list[Path]:
        """The files that have such a name."""
        return list(self.root.glob(f"*-{'[0-9a-f]' * 10}.nc"))

    def set_aside(self, segment: Any) -> str:
        """Rename an earlier run's fit of a segment that has none now, and say so."""
        path = self.path(segment)
        if not path.exists():
            return ""
        with suppress(OSError):
            return f" An earlier run's fit is now {path.replace(f'{path}.old').name}."
        return f" {path.name} is an earlier run's fit: do not use it."
