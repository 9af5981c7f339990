"""The manual's examples print what its pages show, and the example scripts run."""

import json
import runpy

import outputs
import pytest
from support import ROOT

import creditbayes as cb

RANGES = json.loads(outputs.RANGES.read_text())
SCRIPTS = {
    "bank": "closed_loans",
    "dufek_smid": "dL[t-3] on dY",
    "gapko": "Essay 3",
    "martin": "Posterior, AR(1)",
    "own_model": "99.9% loss, with parameter uncertainty",
    "provisions": "90% interval",
    "sectors": "Without the scenario",
    "stress_test": "times as severe",
    "tasche": "7.0 ( 7.0)",
    "van_den_berg_colangelo": "decides the PDs",
}


def words(text):
    return outputs.NUMBER.sub("#", text).split()


def strays(text, ranges):
    """The decimal numbers that lie outside their ranges, but for Monte Carlo errors."""
    return [
        (found[0], low, high)
        for found, (low, high) in zip(outputs.NUMBER.finditer(text), ranges, strict=True)
        if not low <= float(found[0]) <= high and not text[: found.start()].endswith("± ")
    ]


def test_an_output_that_has_gone_stale_is_noticed():
    by_seed = [("-288.7", "-288.6", "-288.8"), ("5.81", "5.75", "5.85"), ("0.45",) * 3]
    ranges = list(map(outputs.sound_range, by_seed))
    assert not strays("elpd -288.9, loss 5.9% at 0.45", ranges)
    assert len(strays("elpd -290.0, loss 6.3% at 0.47", ranges)) == 3
    assert words("loss  5.81% in 2025") == words("loss 5.9% in 2025")
    assert words("loss 5.81% in 2025") != words("loss 5.81% in 2026")


@pytest.mark.parametrize("page", outputs.PAGES, ids=lambda page: page.name)
def test_a_page_shows_figures_within_their_ranges(page):
    examples = outputs.EXAMPLE.finditer(page.read_text("utf-8"))
    assert not strays("".join(example["shown"] or "" for example in examples), RANGES[page.name])


@pytest.mark.slow
@pytest.mark.filterwarnings("error::creditbayes.ConvergenceWarning")
@pytest.mark.parametrize("page", outputs.PAGES, ids=lambda page: page.name)
def test_a_pages_examples_print_what_it_shows(page, tmp_path, monkeypatch):
    """After a deliberate change, `make outputs` rewrites the pages and their ranges."""
    monkeypatch.chdir(tmp_path)
    text = ""
    for example, printed, figure in outputs.run(page):
        assert words(printed) == words(example["shown"] or ""), example["code"]
        assert not example["file"] or (figure and (page.parent / example["file"]).exists())
        text += printed
    assert not strays(text, RANGES[page.name])


def test_the_citation_has_this_version():
    assert f"\nversion: {cb.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_an_example_script_runs(script, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert SCRIPTS[script.stem] in capsys.readouterr().out
