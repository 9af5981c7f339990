"""A layer imports only from those above it, and no two files import each other."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest
from support import ROOT

PACKAGE = ROOT / "creditbayes"
LAYERS = [
    "errors",
    "notes",
    "runtime",
    "numerics",
    "formulas",
    "data",
    "priors",
    "classical",
    "models",
    "inference",
    "projection",
    "diagnostics",
    "risk",
    "report",
    "cli",
]
FILES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.rglob("*.py")
    if not (file.parent == PACKAGE and file.name.startswith("__"))
}


def imports(module):
    """The package's modules that one imports, at any depth in its code, or late, or for types."""
    tree = ast.parse(FILES[module].read_text("utf-8"))
    found = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "late":
            name = node.args[0].value.partition(":")[0].removeprefix("creditbayes.")
            found.update({name} & set(FILES))
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                names = [f"{node.module}.{alias.name}", node.module]
                names = [
                    n.removeprefix("creditbayes.") for n in names if n.startswith("creditbayes.")
                ]
                found.update([name for name in names if name in FILES][:1])
    return found


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_above_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for module in FILES:
        if module.split(".")[0] == layer:
            assert not [name for name in imports(module) if name.split(".")[0] not in allowed], (
                module
            )


def test_every_file_is_in_a_layer():
    assert {module.split(".")[0] for module in FILES} == set(LAYERS)


def test_no_files_import_each_other():
    order = list(TopologicalSorter({module: imports(module) for module in FILES}).static_order())
    assert set(order) == set(FILES)


def test_reading_the_formulas_and_the_help_load_neither_pymc_nor_numba():
    script = (
        "import sys, creditbayes as cb, creditbayes.cli;"
        "cb.read('example:us_mortgages'); cb.formulas.irb_correlation(0.01, 'corporate');"
        "creditbayes.cli.parser._parser().format_help();"
        "loaded = 'numba' in sys.modules; import creditbayes.classical;"
        "print(loaded or 'pymc' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "False"


@pytest.mark.lengthy
def test_work_on_a_saved_fit_loads_neither_pymc_nor_arviz():
    script = (
        "import sys, creditbayes as cb; from creditbayes.cli import main;"
        f"main(['capital', {str(ROOT / 'tests/fixtures/format1/cycle-factor.nc')!r},"
        "'--asset-class', 'bank', '--lgd', '0.4']);"
        "cb.grades(cb.fix(cb.AR1Factor(), 'example:simulated_grades', pd=0.01, rho=0.1, "
        "theta=0.5));"
        "print({'pymc', 'pytensor', 'nutpie', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines()[-1] == "set()"
