"""In Jupyter, a fit shows its progress, and results show as HTML with users' text escaped."""

import html
import re

import nbclient
import nbformat
import pytest

import creditbayes as cb
from creditbayes.risk.summary import Summary

NAME = "<img src=x>"
CELLS = {
    "fit": "import creditbayes as cb\n"
    "data = cb.example('simulated_grades')\n"
    "fit = cb.fit(cb.AR1Factor(), data, seed=1)",
    "quiet": "cb.fit(cb.AR1Factor(), data, seed=1, progress=False);",
    "diagnosis": "cb.diagnose(fit)",
    "loss": "cb.predict_loss(fit, lgd=0.45, seed=1)",
    "report": f"named = data.isel(bucket=[4]).assign_attrs(source={NAME!r})\n"
    "cb.analyse(cb.fix(cb.SingleFactor(), named, rho=0.1, pd=0.02), lgd=0.45, seed=1)",
}


@pytest.mark.sampling
def test_a_notebook_runs():
    cells = [nbformat.v4.new_code_cell(source) for source in CELLS.values()]
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=cells), kernel_name="python3")
    shown = {
        name: "".join(output.get("data", {}).get("text/html", "") for output in cell.outputs)
        for name, cell in zip(CELLS, notebook.cells, strict=True)
    }
    assert re.search(r'Sampling ar1-factor <progress max="100" value="100">', shown["fit"])
    assert shown["quiet"] == ""
    assert "<strong>Converged: R-hat" in shown["diagnosis"]
    assert re.search(r"Expected loss</th><td>[\d.]+%", shown["loss"])
    page = html.unescape(
        re.fullmatch(r'<iframe [^<"]*"[^"]*" srcdoc="([^"]*)".*', shown["report"])[1]
    )
    assert "<h1>Credit risk report</h1>" in page
    assert html.escape(NAME) in page


def test_users_text_is_escaped_and_a_failed_fit_is_not_hidden():
    figures = dict.fromkeys(["mean", "quantile", "mcse", "plug_in", "expected_shortfall"], 0.1)
    summary = Summary(periods=[NAME], level=0.999, interval=(0.1, 0.2), notes=[NAME], **figures)
    diagnosis = cb.Diagnosis(False, [NAME], 1.2, 10, 10)
    for result in (summary, diagnosis):
        assert NAME not in result._repr_html_()
        assert html.escape(NAME) in result._repr_html_()
    assert "NOT converged" in diagnosis._repr_html_()
