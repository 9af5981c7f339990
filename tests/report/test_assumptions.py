"""The report's priors, its confidence level, and its table of what the answer rests on."""

import numpy as np
import pandas as pd
import pytest
from closed_forms import with_draws
from scipy import stats
from support import counts, rates, shared

import creditbayes as cb
from creditbayes.inference import target
from creditbayes.inference.result import unpack
from creditbayes.report.assumptions_text import assumptions_section
from creditbayes.risk.capital import STEPS_AT_ANY_LEVEL

GRADES = "example:simulated_grades"
BOOK = {"lgd": 0.45, "asset_class": "corporate", "seed": 1}


def vasicek_capital(level, pd=0.02, rho=0.1):
    probit = (stats.norm.ppf(pd) + rho**0.5 * stats.norm.ppf(level)) / (1 - rho) ** 0.5
    return 0.45 * (stats.norm.cdf(probit) - pd)


@pytest.mark.lengthy
@pytest.mark.parametrize(("level", "odds"), [(0.995, "200"), (0.9995, "2,000"), (0.9997, "3,333")])
def test_capital_at_another_level_leaves_basels_alone(level, odds, tmp_path):
    fit = cb.fix(cb.SingleFactor(), rates([0.01, 0.03]), pd=0.02, rho=0.1)
    usual = cb.capital(fit, **BOOK).loc["total"]
    total = cb.capital(fit, **BOOK, level=level).loc["total"]
    assert "confidence_level" not in usual
    assert total[["capital", "capital_ttc"]].tolist() == pytest.approx(
        [vasicek_capital(level)] * 2, rel=1e-3
    )
    assert total["basel_k"] == usual["basel_k"]
    at_basels_rho = [vasicek_capital(q, rho=total["basel_rho"]) for q in (level, 0.999)]
    assert total["confidence_level"] == pytest.approx(np.subtract(*at_basels_rho))
    assert total["basel_k"] + total[list(STEPS_AT_ANY_LEVEL)].sum() == pytest.approx(
        total["capital"]
    )

    report = cb.analyse(fit, **BOOK, level=level)
    assert report.answer.capital == pytest.approx(total["capital"])
    assert report.to_dict()["models"]["single-factor"]["loss"]["quantile"] == report.answer.loss
    text = " ".join(str(report).split())
    assert f"once in {odds}," in text
    assert "99.9% loss" not in text
    report.write_html(tmp_path / "page.html")
    assert "99.9% loss" not in (tmp_path / "page.html").read_text()
    with pytest.raises(cb.DataError, match="as a fraction"):
        cb.capital(fit, **BOOK, level=99.9)


def test_a_large_monte_carlo_error_says_how_many_draws_would_mend_it():
    fit = cb.fix(cb.SingleFactor(), rates([0.01, 0.03]), pd=0.02, rho=0.1)
    rho = np.r_[np.full(970, 0.01), np.linspace(0.5, 0.9, 30)]
    fit = with_draws(fit, rho=np.random.default_rng(0).permutation(rho))
    fit["sample_stats"] = fit["posterior"].to_dataset()[[]]
    with pytest.warns(cb.ReliabilityWarning, match=r"5% is the aim.*times as many draws"):
        cb.capital(fit, **BOOK)


@pytest.mark.parametrize(
    ("normal", "wide", "odds", "words"),
    [
        (0.02, 0.05, 1.3, "tails matter more.*normal shocks.*next year is 50% lower.*cannot tell"),
        (0.03, 0.08, 1.3, "priors matter more.*wide priors.*next year is 100% higher"),
        (0.02, 0.05, 0.01, "favour the reported figure: .* 10 times less likely with normal"),
        (0.02, 0.05, 40, "favour that figure"),
    ],
)
def test_the_verdict_names_the_largest_move_and_the_evidence(normal, wide, odds, words):
    names = ["reported", "normal_shocks", "wide_priors", "point_estimates"]
    capital = [0.04, normal, wide, 0.001]
    columns = {"capital": capital, "loss": capital, "error": 0.0, "method": "reweighted"}
    columns |= {"capital_ttc": 0.1, "loss_ttc": 0.1, "error_ttc": [0, 0, 0.02, 0]}
    table = pd.DataFrame(columns | {"bayes_factor": [np.nan, odds, 1, np.nan]}, names)
    figures, verdict, _ = assumptions_section(table, cb.Answer("m", None)).blocks
    assert pd.Series([verdict]).str.contains(words).all()
    assert [row[2] for row in figures.rows] == ["10.0%", "10.0%", "10.0% ± 2%", "10.0%"]


def capitals(fit):
    return cb.capital(fit, **BOOK).loc["total", ["capital", "capital_ttc"]].tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning")
@pytest.mark.parametrize(
    ("source", "first", "draws", "methods"),
    [
        (GRADES, 2015, 3000, ["reweighted"]),
        (GRADES, 2005, 1000, ["reweighted", "refitted"]),  # Its Pareto k is near 0.7.
        ("example:us_mortgages", 1980, 1000, ["refitted"]),
    ],
)
def test_each_row_is_what_a_fit_under_that_assumption_gives(
    source, first, draws, methods, monkeypatch
):
    data = cb.yearly(source).sel(period=slice(first, None))
    fit = cb.fit(cb.CycleFactor(priors=cb.reference_priors()), data, draws, seed=1)
    with monkeypatch.context() as patch:
        patch.setattr(target, "compiling", lambda *_: pytest.fail("A model was compiled."))
        report = cb.analyse(fit, **BOOK)
    table = report.assumptions
    assert table.loc["normal_shocks", "method"] in methods
    shown = table[["capital", "capital_ttc"]]
    assert shown.loc["reported"].tolist() == [report.answer.capital, report.answer.capital_ttc]
    assert table.loc["point_estimates", "loss"] == report.answer.plug_in
    others = {
        "normal_shocks": cb.CycleFactor(innovations="normal", priors=cb.reference_priors()),
        "wide_priors": cb.CycleFactor(),
    }
    for name, model in others.items():
        next_year, long_run = capitals(cb.fit(model, data, 4000, seed=2))
        assert shown.loc[name, "capital"] == pytest.approx(next_year, rel=0.08)
        assert shown.loc[name, "capital_ttc"] == pytest.approx(long_run, rel=0.2)


@pytest.mark.slow
def test_the_bayes_factors_are_those_of_plain_integration_over_the_priors():
    data = rates([0.01, 0.012, 0.011, 0.013, 0.05, 0.04, 0.02, 0.018])
    reference = cb.reference_priors()

    def evidence(model):
        rng = np.random.default_rng(0)
        draws = {name: p.draw(400_000, rng) for name, p in model.placed(data).items()}
        draws["threshold"] = draws["level"][:, None]
        return np.exp(model.log_likelihood(draws, data).sum(axis=1)).mean()

    ours = evidence(cb.CycleFactor(priors=reference))
    others = [cb.CycleFactor(innovations="normal", priors=reference), cb.CycleFactor()]
    report = cb.analyse(data, [cb.CycleFactor()], priors="reference", seed=1)
    found = report.assumptions["bayes_factor"].dropna().tolist()
    assert found == pytest.approx([evidence(model) / ours for model in others], rel=0.1)


@pytest.mark.usefixtures("shared_fits")
@pytest.mark.sampling
def test_the_report_has_the_reference_priors_unless_told_otherwise():
    usual = cb.analyse(GRADES, **BOOK)
    assert unpack(usual.answer.fit).model.priors == cb.reference_priors()
    assert unpack(usual.fits["ar1-factor"]).model.priors == {}
    text = " ".join(str(usual).split())
    assert "are the reference ones" in text
    # A flat prior about doubles ar1-factor's loss, so chance decides which note that model gets.
    assert "The prior, as much as" not in text.replace("ar1-factor: The prior, as much as", "")
    assert not usual.warnings
    wide = cb.analyse(GRADES, **BOOK, priors="wide")
    assert (
        wide.answer.loss
        == cb.predict_loss(cb.fit(cb.CycleFactor(), GRADES, seed=1), lgd=0.45, seed=1).quantile()
    )
    assert "are the reference ones" not in " ".join(str(wide).split())
    assert wide.assumptions.loc["reference_priors", "capital"] == pytest.approx(
        usual.answer.capital, rel=0.08
    )


@pytest.mark.usefixtures("few_paths")
@pytest.mark.sampling
def test_a_history_with_no_defaults_still_says_that_the_prior_decides():
    report = cb.analyse(counts([0] * 10), lgd=0.45, seed=1)
    assert sum("The prior, as much as" in text for text in report.warnings) == 1


@pytest.mark.slow
def test_three_seeds_agree_on_a_banks_capital():
    data = cb.read(shared("data/three_portfolios_2000_2015.csv"))
    model = cb.SectorFactor(priors=cb.reference_priors(cb.SectorFactor()))
    losses = [
        cb.predict_loss(cb.fit(model, data, seed=seed), through_the_cycle=True, seed=seed)
        for seed in (1, 2, 3)
    ]
    tails = [loss.quantile() for loss in losses]
    assert max(tails) < 1.15 * min(tails)
    assert all(loss.mcse() < 0.05 * loss.quantile() for loss in losses)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": "referense"}, "There is no file referense"),
        ({"priors": 3}, 'must be "reference", "wide"'),
        ({"priors": {"rhoo": 0.1}}, "Did you mean 'rho'"),
        ({"priors": "reference", "models": [cb.AR1Factor()]}, "not for ar1-factor"),
    ],
)
def test_priors_that_cannot_be_used_are_refused(arguments, message):
    with pytest.raises(cb.DataError, match=message):
        cb.analyse(GRADES, **arguments)


@pytest.mark.sampling
def test_the_data_favour_nothing_on_weights_that_were_rejected():
    """One year in thirty is a disaster, so few draws could stand for normal shocks."""
    values = 0.01 * np.exp(0.05 * np.random.default_rng(1).normal(size=30))
    values[20] = 0.08
    report = cb.analyse(rates(values), [cb.CycleFactor()], lgd=0.45, seed=1)
    row = report.assumptions.loc["normal_shocks"]
    assert row["method"] != "reweighted"
    assert np.isnan(row["bayes_factor"])
    assert "likely with normal" not in " ".join(str(report).split())
