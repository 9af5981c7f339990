"""The README's script, the manual's examples and the example scripts run as they stand."""

import inspect
import re
import runpy

import matplotlib
import pytest
from support import ROOT

import creditbayes as cb

PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))
}
SCRIPTS = {
    "dufek_smid": "dL[t-3] on dY",
    "gapko": "Essay 3",
    "martin": "Posterior, AR(1)",
    "own_model": "Clearly worse than vasicek",
    "provisions": "90% interval",
    "sectors": "Without the scenario",
    "stress_test": "recession: point-in-time PD",
    "tasche": "7.0 ( 7.0)",
    "van_den_berg_colangelo": "decides rho",
}


@pytest.mark.slow
@pytest.mark.xdist_group("series")
@pytest.mark.filterwarnings("error::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), namespace)
    homes = {getattr(inspect.getmodule(value), "__name__", "") for value in namespace.values()}
    assert any(home.startswith("creditbayes") for home in homes)


@pytest.mark.slow
@pytest.mark.xdist_group("series")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_an_example_script_runs(script, capsys):
    runpy.run_path(str(script))
    assert SCRIPTS[script.stem] in capsys.readouterr().out


def test_every_public_name_is_documented():
    assert all(getattr(cb, name).__doc__ for name in cb.__all__)
