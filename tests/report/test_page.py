"""The HTML page."""

import base64
import re
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import matplotlib as mpl
import pandas as pd
import pytest

import creditbayes as cb
from creditbayes.report.page import render

pytestmark = pytest.mark.usefixtures("few_paths")

NAMES = ["<b>A&B", "=1+1", "$x$", "抵押贷款"]


@pytest.fixture(scope="module")
def fit():
    rows = [
        (year, name, 500, (1 + year % 3) * 2**i)
        for year in range(2001, 2011)
        for i, name in enumerate(NAMES)
    ]
    data = pd.DataFrame(rows, columns=["period", "bucket", "obligors", "defaults"])
    return cb.fix(cb.SingleFactor(), data, pd=[0.004, 0.008, 0.016, 0.032], rho=0.05)


@pytest.fixture(scope="module")
def report(fit):
    result = cb.analyse({"<i>model": fit}, lgd=0.45, asset_class="corporate", seed=1)
    return replace(result, warnings=["<script>Take care"])


@pytest.fixture(scope="module")
def page(report):
    return render(report)


def figures(page):
    """Each section's figures as (source, alt text), for the sections that have any."""
    parts = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.S)
    found = {key: re.findall(r'<img src="(.*?)" alt="(.*?)">', body) for key, body in parts}
    return {key: images for key, images in found.items() if images}


def counted(page):
    return {key: len(images) for key, images in figures(page).items()}


def test_it_opens_with_the_answer_and_the_warnings(page):
    assert re.findall(r'<section id="(\w+)"', page)[:3] == ["answer", "warnings", "data"]


def test_each_figure_is_in_its_section_with_alt_text(page):
    assert counted(page) == {"answer": 1, "data": 1, "posteriors": 2, "loss": 1, "capital": 1}
    assert "Default rate (% a year) against Year" in figures(page)["data"][0][1]
    assert "Basel's K" in unescape(figures(page)["capital"][0][1])


def test_it_is_self_contained(page):
    assert all(url.startswith("data:") for url in re.findall(r'(?:src|srcset|href)="(.*?)"', page))
    assert not re.search(r"<script|@import|url\(|https?:", page)


def test_names_stay_text_in_tables_and_figures(page):
    assert not re.search("<b>|<i>", page)
    assert '<th scope="row">&lt;b&gt;A&amp;B</th>' in page
    svg = base64.b64decode(figures(page)["posteriors"][1][0].partition(",")[2])
    assert set(NAMES) <= set(ElementTree.fromstring(svg).itertext())


def test_the_user_s_settings_neither_change_the_page_nor_are_changed(report, page, tmp_path):
    with mpl.rc_context({"axes.facecolor": "black"}):
        before = dict(mpl.rcParams)
        report.write_html(tmp_path / "page.html")
        assert dict(mpl.rcParams) == before
    same = (tmp_path / "page.html").read_text("utf-8") == page
    assert same


def test_a_fit_saved_without_data_has_no_history(fit, tmp_path):
    cb.save(fit, tmp_path / "fit.nc", include_data=False)
    report = cb.analyse(cb.load(tmp_path / "fit.nc"), portfolio={"$x$": 1}, seed=1)
    assert counted(render(report)) == {"answer": 1, "posteriors": 2, "loss": 1}


def test_a_fan_without_the_report_s_scenario_says_so(page):
    model, data = cb.DynamicFactor(innovations="normal"), cb.example("us_mortgages")
    fit = cb.fix(model, data.isel(period=slice(24)), base_sd=0.02, arch=0.3, drift=0)
    stressed = render(cb.analyse(fit, scenario={"Y": [2.0]}, seed=1))
    assert "drawn without this report's scenario" in unescape(stressed)
    assert "drawn without" not in page
    assert counted(stressed) == {"answer": 1, "data": 1, "loss": 1}


@pytest.mark.parametrize("model", [cb.AR1Factor(), cb.CycleFactor()], ids=lambda m: m.name)
def test_a_fit_saved_without_its_data_has_a_page(model, tmp_path):
    history = pd.DataFrame({"period": range(2001, 2006), "default_rate": [0.01, 0.02] * 2 + [0.03]})
    shape = {"momentum": 0.2, "gh_zeta": 2, "gh_skew": 0} if model.name == "cycle-factor" else {}
    whole = cb.fix(model, history, pd=0.02, rho=0.1, theta=0.5, **shape)
    cb.save(whole, tmp_path / "fit.nc", include_data=False)
    page = render(cb.analyse(cb.load(tmp_path / "fit.nc"), lgd=0.45, seed=1))
    assert "The tail of the loss" in page
    assert "The credit cycle under" not in page
