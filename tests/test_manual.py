"""The manual's examples print what its pages show, and the example scripts run."""

import re
import runpy

import outputs
import pytest
from support import ROOT

import creditbayes as cb

NUMBER = re.compile(r"-?\d+\.\d+(?:e-?\d+)?")
SCRIPTS = {
    "bank": "diversification saves",
    "dufek_smid": "dL[t-3] on dY",
    "gapko": "Essay 3",
    "martin": "Posterior, AR(1)",
    "own_model": "Clearly worse than vasicek",
    "provisions": "90% interval",
    "sectors": "Without the scenario",
    "stress_test": "times as severe",
    "tasche": "7.0 ( 7.0)",
    "van_den_berg_colangelo": "decides rho",
}


def differences(shown, printed):
    """Words must agree. Decimals need only be near, since another processor gives other draws."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return [(shown, printed)]
    without_errors = (re.sub(r"± \S+", "", text) for text in (shown, printed))
    pairs = zip(*map(NUMBER.findall, without_errors), strict=True)
    return [
        (old, new)
        for old, new in pairs
        if float(new) != pytest.approx(float(old), 0.2, 2.5 * 10.0 ** -len(old.partition(".")[2]))
    ]


def test_an_output_that_has_gone_stale_is_noticed():
    assert not differences("loss  5.81% in 2025", "loss 5.9% in 2025")
    assert differences("loss 5.81% in 2025", "loss 8.1% in 2025")
    assert differences("loss 5.81% in 2025", "loss 5.81% in 2026")


@pytest.mark.sampling
@pytest.mark.filterwarnings("error::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize("page", outputs.PAGES, ids=lambda page: page.name)
def test_a_pages_examples_print_what_it_shows(page, tmp_path, monkeypatch):
    """After a deliberate change, `make outputs` rewrites the pages."""
    monkeypatch.chdir(tmp_path)
    for example, printed, figure in outputs.run(page):
        assert not differences(example["shown"] or "", printed), example["code"]
        assert not example["file"] or (figure and (page.parent / example["file"]).exists())


def test_the_citation_has_this_version():
    assert f"\nversion: {cb.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.sampling
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_an_example_script_runs(script, capsys):
    runpy.run_path(str(script))
    assert SCRIPTS[script.stem] in capsys.readouterr().out
