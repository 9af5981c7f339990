"""The figures that a reader sees are the right ones, in the right places."""

import json
import re

import numpy as np
import pytest
from closed_forms import (
    conditional_rate,
    corporate_k,
    corporate_rho,
    quarterly,
    rate_cdf,
    rate_logpdf,
    rate_quantile,
    with_draws,
    year_quantile,
)
from matplotlib.figure import Figure
from scipy import stats
from support import ROOT, counts, rates

import creditbayes as cb
from creditbayes.cli import main

PDS = np.array([0.004, 0.05])
SHARES = np.array([0.75, 0.25])
RHO = 0.1
SAVED = ROOT / "tests/fixtures/format1/cycle-factor.nc"
LGD = 0.45
MEAN = LGD * SHARES @ PDS
QUANTILE = LGD * SHARES @ rate_quantile(0.999, PDS, RHO)
BASEL_K = SHARES @ corporate_k(PDS, LGD)
SCALING = 1.06  # Basel II's.
RATES = np.array([0.012, 0.008, 0.015, 0.031, 0.022, 0.014, 0.011, 0.05])


def fixed():
    """Six years whose mean rates are the PDs."""
    defaults = [[6, 25], [18, 75], [12, 50], [9, 40], [15, 60], [12, 50]]
    return cb.fix(cb.SingleFactor(), counts(defaults, [3000, 1000]), pd=PDS, rho=RHO)


@pytest.fixture(scope="module")
def text():
    return str(cb.analyse({"given": fixed()}, lgd=LGD, asset_class="corporate", seed=1))


def opening(text):
    """What stands under the first heading."""
    return re.split(r"^=+$", text, flags=re.M)[1]


def percentages(text):
    return [float(number) / 100 for number in re.findall(r"(\d+(?:\.\d+)?)%", text)]


def rows(text, label):
    """The cells of each table row with this label, as text."""
    return re.findall(rf"^ +{re.escape(label)}  +(.*)$", text, flags=re.M)


@pytest.mark.parametrize(
    "figure",
    [MEAN, QUANTILE, QUANTILE - MEAN, BASEL_K],
    ids=["expected loss", "99.9% loss", "capital", "Basel's K"],
)
def test_the_answer_gives_the_whole_books_figure(text, figure):
    assert pytest.approx(figure, rel=0.01) in percentages(opening(text))


def test_the_answer_gives_the_loss_with_parameter_uncertainty_and_then_without():
    rhos = np.array([0.02, 0.1, 0.3])
    fit = with_draws(fixed(), rho=np.repeat(rhos, 20))
    grid = np.linspace(1e-4, 0.9, 90_000)
    beyond = np.mean([1 - rate_cdf(grid, PDS[1], rho) for rho in rhos], axis=0)
    expected = LGD * grid[np.argmax(beyond < 0.001)]
    report = cb.analyse({"given": fit}, portfolio={"B": 1}, lgd=LGD, seed=1)
    plug_in = LGD * rate_quantile(0.999, PDS[1], np.median(rhos))
    assert percentages(opening(str(report)))[1] == pytest.approx(expected, rel=0.01)
    assert report.answer.plug_in == pytest.approx(plug_in, rel=0.01)


def test_the_capital_table_has_basels_k_and_then_ours(text):
    ours = LGD * (rate_quantile(0.999, PDS, RHO) - PDS)
    for i, bucket in enumerate("AB"):
        (row,) = rows(text, bucket)
        assert percentages(row)[0] == pytest.approx(PDS[i], rel=0.01)
        assert re.search(rf"{corporate_rho(PDS[i]):.3f} +{RHO:.3f}", row)
        expected = [corporate_k(PDS[i], LGD), ours[i], ours[i]]
        assert percentages(row)[-3:] == pytest.approx(expected, rel=0.01)


def test_the_walk_prints_each_step_with_its_sign(text):
    plain = SHARES @ corporate_k(PDS, LGD, maturity=1)
    steps = {
        "Without Basel's maturity and scaling": plain - BASEL_K,
        "Estimated asset correlation and PD": QUANTILE - MEAN - plain,
    }
    for label, step in steps.items():
        (cell,) = rows(text, label)
        assert float(cell.strip(" %")) == pytest.approx(100 * step, abs=0.02)


@pytest.mark.parametrize("command", ["capital", "report"])
def test_a_command_applies_the_rules_that_were_asked_for(command, tmp_path, capsys):
    path = str(tmp_path / "fit.nc")
    cb.save(fixed(), path)
    rules = "--asset-class corporate --maturity 4 --turnover 20 --framework basel2"
    assert main([command, path, *rules.split(), "--lgd", "0.45", "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    table = found["capital"] if command == "report" else found
    expected = SHARES @ corporate_k(PDS, LGD, maturity=4, turnover=20)
    assert table["rows"]["total"]["basel_k"] == pytest.approx(SCALING * expected)


def test_the_answer_is_from_the_model_that_predicts_best():
    data = rates(RATES)
    rhos = {"narrow": 0.005, "apt": 0.05, "wide": 0.5}
    fits = {name: cb.fix(cb.SingleFactor(), data, pd=0.02, rho=rho) for name, rho in rhos.items()}
    best = max(rhos, key=lambda name: rate_logpdf(RATES, 0.02, rhos[name]).sum())
    report = cb.analyse(fits, seed=1)
    assert report.best == best
    expected = rate_quantile(0.999, 0.02, rhos[best])
    assert percentages(opening(str(report)))[1] == pytest.approx(expected, rel=0.01)


def test_each_classical_estimate_is_by_the_method_that_it_names():
    report = cb.analyse(cb.fix(cb.SingleFactor(), rates(RATES), pd=0.02, rho=RHO), seed=1)
    found = report.classical["rho"]
    mean, variance = RATES.mean(), RATES.var(ddof=1)

    spread = stats.norm.ppf(RATES).var()
    assert found["Maximum likelihood"] == pytest.approx(spread / (1 + spread), rel=1e-4)

    size = mean * (1 - mean) / variance - 1
    quantile = stats.beta.ppf(0.999, mean * size, (1 - mean) * size)
    assert rate_quantile(0.999, mean, found["Fitch's beta method"]) == pytest.approx(quantile)

    square = stats.norm.expect(lambda z: conditional_rate(mean, found["Moments"], z) ** 2)
    assert square - mean**2 == pytest.approx(variance, rel=1e-4)


@pytest.mark.parametrize(("rho", "fits"), [(0.002, "NO"), (0.05, "yes"), (0.6, "NO")])
def test_the_checks_say_whether_the_surprises_have_the_models_size(rho, fits):
    report = cb.analyse(cb.fix(cb.SingleFactor(), rates(RATES), pd=0.02, rho=rho), seed=1)
    (row,) = rows(str(report), "Size of the forecast errors")
    assert row.split()[-1] == fits


def test_the_loss_table_is_for_the_horizon_that_was_asked_for():
    fit = cb.fix(cb.SingleFactor(), quarterly(0.02, "flow"), pd=0.02, rho=RHO)
    report = cb.analyse({"given": fit}, lgd=LGD, horizon=4, seed=1)
    loss = report.to_dict()["models"]["given"]["loss"]
    assert loss["periods"] == ["2007Q1", "2007Q2", "2007Q3", "2007Q4"]
    assert loss["mean"] == pytest.approx(LGD * (1 - 0.98**4), rel=0.01)
    assert loss["quantile"] == pytest.approx(LGD * year_quantile(0.999, 0.02, RHO), rel=0.02)


def test_an_estimate_is_the_median_with_its_90_percent_interval():
    rho = stats.beta(4, 20)
    fit = with_draws(fixed(), rho=rho.ppf((np.arange(1000) + 0.5) / 1000))
    report = cb.analyse({"given": fit}, lgd=LGD, seed=1)
    found = report.to_dict()["models"]["given"]["posterior"]["rho"]
    for key, level in {"5%": 0.05, "median": 0.5, "95%": 0.95}.items():
        assert found[key] == pytest.approx(rho.ppf(level), rel=0.005)


def test_the_loss_command_gives_the_level_that_was_asked_for(tmp_path, capsys):
    path = str(tmp_path / "fit.nc")
    cb.save(fixed(), path)
    assert main(["loss", path, "--lgd", "0.45", "--level", "0.95", "--seed", "1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    expected = LGD * SHARES @ rate_quantile(0.95, PDS, RHO)
    assert found["quantile"] == pytest.approx(expected, rel=0.005)
    assert found["plug_in"] == pytest.approx(expected, rel=0.005)


def test_the_fan_of_annualised_rates_is_annualised_too():
    fit = cb.fix(cb.SingleFactor(), quarterly(0.02, "annualised"), pd=0.02, rho=RHO)
    ax = cb.plots.history(fit, 1, scenario={"factor": [-2]}, seed=1, ax=Figure().subplots())
    (median,) = (line for line in ax.lines if line.get_label() == "Scenario median")
    np.testing.assert_allclose(median.get_ydata(), conditional_rate(0.02, RHO, -2))


@pytest.mark.usefixtures("few_paths")
def test_a_report_has_one_lgd_one_margin_and_names_its_pds_apart():
    fit = cb.fix(cb.SingleFactor(), rates(RATES, lgd=np.full(8, 0.3)), pd=0.02, rho=RHO)
    report = cb.analyse({"given": fit}, asset_class="corporate", seed=1)
    assert report.losses["given"].quantile() == report.answer.loss
    assert set(re.findall(r"The LGD is (\w+)", " ".join(str(report).split()))) == {"constant"}

    text = str(cb.analyse({"saved": cb.load(SAVED)}, lgd=LGD, asset_class="corporate", seed=1))
    headings = [line for line in text.splitlines() if line.strip().startswith("Bucket")]
    assert ["argin" in line for line in headings] == [False, True]
    assert ["Fitted PD" in headings[0], "Ordered PD" in headings[1]] == [True, True]
