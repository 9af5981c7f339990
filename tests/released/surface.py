"""A program written for an earlier release keeps working.

Each `fixtures/released_interface*.json` has one release's public surface. Anything may be added to
the package, but nothing in those files may be changed or taken out, so never generate one again.
`record.py` makes the file for a new release.
"""

import json
from collections.abc import Mapping
from functools import cache

import pandas as pd
import pytest
import xarray as xr
from support import ROOT, counts

import creditbayes as cb

RELEASES = {
    commit: json.loads((ROOT / "tests/fixtures" / name).read_text("utf-8"))
    for commit, name in {
        "14e9b5b": "released_interface.json",
        "ce5d704": "released_interface_ce5d704.json",
        "ab60d3b": "released_interface_ab60d3b.json",
    }.items()
}


def entries(section):
    """Each name in a section of each release, with what was recorded for it, as test cases."""
    return [
        pytest.param(name, value, id=f"{commit}-{name}")
        for commit, release in RELEASES.items()
        for name, value in release.get(section, {}).items()
    ]


def recorded(section, name):
    """What the releases that had this name recorded for it."""
    found = [release[section][name] for release in RELEASES.values() if name in release[section]]
    assert found, f"No release has {name}"
    return found


def missing(released, present):
    return [name for name in released if name not in present]


def history():
    return counts([[6, 25], [18, 75], [12, 50], [9, 40], [15, 60], [12, 50]], [3000, 1000])


@cache
def fixed(rho=0.1):
    return cb.fix(cb.SingleFactor(), history(), pd=[0.004, 0.05], rho=rho)


def cases(quick, sampling):
    return [*quick, *(pytest.param(name, marks=pytest.mark.sampling) for name in sampling)]


def saved(name):
    """A fit that release ab60d3b sampled and saved."""
    return ROOT / f"tests/fixtures/ab60d3b/{name}.nc"


def outline(value):
    """The names in a result without its figures, as nested dicts, lists of names and None."""
    if isinstance(value, xr.DataTree):
        groups = {name: outline(group.to_dataset()) for name, group in value.children.items()}
        return {"attrs": dict.fromkeys(value.attrs), **groups}
    if isinstance(value, xr.Dataset):
        variables = {name: " ".join(array.dims) for name, array in value.variables.items()}
        return {"attrs": dict.fromkeys(value.attrs), "variables": variables}
    if isinstance(value, xr.DataArray):
        return {"attrs": dict.fromkeys(value.attrs), "dims": " ".join(value.dims)}
    if isinstance(value, pd.DataFrame | pd.Series):
        labels = [str(label) for label in value.index.to_frame().to_numpy().ravel()]
        return {
            "attrs": dict.fromkeys(value.attrs),
            "index": " ".join(filter(None, value.index.names)) or None,
            "rows": dict.fromkeys(label for label in labels if label[0].isalpha()),
            "columns": [str(name) for name in pd.DataFrame(value).columns],
        }
    if isinstance(value, Mapping):
        return {key: outline(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        return {"each": outline(value[0])}
    return None


def removals(released, present, path=""):
    """What a released outline has and the present one lacks. Columns must keep their order."""
    if isinstance(released, dict) and isinstance(present, dict):
        found = [f"{path}/{key} is gone" for key in missing(released, present)]
        for key in released.keys() & present.keys():
            found += removals(released[key], present[key], f"{path}/{key}")
        return found
    if isinstance(released, list) and isinstance(present, list):
        present = [name for name in present if name in released]
    return [] if released in (None, present) else [f"{path} was {released}, and is {present}"]
