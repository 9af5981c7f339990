"""Every public name has a NumPy-style docstring, with real types and an example that runs."""

import doctest
import inspect
import re
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import creditbayes as cb

pytestmark = pytest.mark.usefixtures("few_paths", "shared_fits")

MODULES = {"": cb, "formulas.": cb.formulas, "classical.": cb.classical, "plots.": cb.plots}
PUBLIC = {
    prefix + name: getattr(module, name)
    for prefix, module in MODULES.items()
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
SAMPLES = re.compile(r"cb\.(fit|fit_many|backtest|calibrate|learn_priors)\(|pm\.sample")
SLOW = pytest.mark.slow


def entries(doc, heading):
    """The names under a heading."""
    found = re.search(rf"^{heading}\n-+\n(.*?)\n\n", doc, re.S | re.M)
    labels = re.findall(r"^\**(\w[\w, ]*?)(?: : |$)", found[1], re.M) if found else []
    return [name for label in labels for name in label.split(", ")]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_parameters_and_the_result_are_documented_and_typed(name):
    thing = PUBLIC[name]
    doc = inspect.getdoc(thing)
    assert re.search(r"^Examples\n-+\n>>> ", doc, re.M)
    if attributes := entries(doc, "Attributes"):
        fields = getattr(thing, "__dataclass_fields__", {})
        assert {field for field in fields if not field.startswith("_")} <= set(attributes)
    elif inspect.isfunction(thing):
        signature = inspect.signature(thing)
        assert entries(doc, "Parameters") == list(signature.parameters)
        assert bool(entries(doc, "Returns")) == (signature.return_annotation is not None)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        assert not [p.name for p in named if p.annotation in (Any, p.empty)]
    elif not issubclass(thing, Exception) and name != "GeneralizedHyperbolic":
        assert entries(doc, "Parameters") == list(inspect.signature(thing).parameters)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name",
    [pytest.param(k, marks=SLOW if SAMPLES.search(v.__doc__) else ()) for k, v in PUBLIC.items()],
)
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("creditbayes.runtime.parallel.cores", lambda: 1)
    matplotlib.use("agg")
    names = {"cb": cb, "np": np, "pd": pd, "__name__": __name__}
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    result = doctest.DocTestRunner().run(test)
    pyplot.close("all")
    assert result.attempted
    assert not result.failed


def test_an_editor_sees_every_public_name():
    """A stub passes on only what it imports under its own name."""
    stub = Path(cb.__file__).with_suffix(".pyi").read_text("utf-8")
    assert [name for name in cb.__all__ if f"{name} as {name}" not in stub] == []
