"""The track record tests the figures that users get, and the manual says what it found."""

import re

import capital_record
import exceedances
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from exceedances import DEFAULT, NEXT_YEAR, THIRD_YEAR, TTC
from histories import STATES, WORLD, held_out
from records import Run
from scipy import stats
from support import ROOT, rates, shared

import creditbayes as cb


def test_a_window_has_no_gap_and_is_never_tested_on_itself_or_its_neighbours():
    values = np.linspace(0.01, 0.03, 26)
    values[[3, 16]] = np.nan
    windows = capital_record.windows_of(rates(values))
    spans = [window["period"].values[[0, -1]].tolist() for window in windows.values()]
    assert spans == [[1805, 1814], [1806, 1815], [1807, 1816]]
    tested = {k: v.tolist() for k, v in capital_record.targets(13, values).items()}
    assert tested == {NEXT_YEAR: [14], THIRD_YEAR: [], TTC: [0, 1, *range(17, 26)]}
    assert capital_record.targets(14, values)[THIRD_YEAR].tolist() == [17]


def test_misses_in_one_year_get_a_wider_interval_than_scattered_ones():
    years = np.repeat(np.arange(20), 50)
    together = exceedances.resampled_mean(years == 0, years)
    assert together == pytest.approx([0.05, *stats.binom.ppf([0.05, 0.95], 20, 0.05) / 20])
    scattered = exceedances.resampled_mean(np.arange(1000) % 20 == 0, years)
    assert scattered == pytest.approx([0.05] * 3, abs=0.005)


def test_the_true_quantiles_are_exceeded_as_stated_and_score_best():
    rng = np.random.default_rng(1)
    came = {"observed": rng.uniform(size=40_000), "year": np.arange(40_000) % 25}
    known = came | {"family": WORLD, "figure": TTC, "mean": 0.5, "fitted_to": 12}
    forecasts = pd.concat(
        pd.DataFrame(known | {"method": name} | {str(q): scale * q for q in exceedances.LEVELS})
        for name, scale in {DEFAULT: 1, "Basel": 0.8}.items()
    )
    every = exceedances.summarised(forecasts.reset_index())
    every = every.set_index(["histories", "method", "level"]).sort_index()
    assert every.loc[(f"{WORLD}, later years", DEFAULT, 0.9), "years"] == 40_000 * 12 / 25
    table = every.loc[WORLD]
    ours, theirs = table.loc[DEFAULT, 0.9], table.loc["Basel", 0.9]
    assert [ours["share"], theirs["share"]] == pytest.approx([0.1, 0.28], abs=0.007)
    assert ours["size"] == pytest.approx(1.25)
    assert ours["score"] == pytest.approx(2000 * 0.9 * 0.1 / 2, rel=0.02)
    assert theirs["gap_low"] < 2000 * 0.18**2 / 2 < theirs["gap_high"]


@pytest.mark.sampling
def test_the_recorded_vars_are_those_of_predict_loss_and_of_basels_formula():
    values = [0.05, 0.06, 0.055, 0.04, 0.03, 0.024, 0.02, 0.016, 0.013, 0.012, 0.02, np.nan, 0.03]
    years = rates(values, basis="stock")
    model = cb.CycleFactor(priors=cb.reference_priors())
    table = capital_record.one_history(years, "residential_mortgage", {DEFAULT: model}, 1)
    found = table[table["fitted_to"] == 1810].set_index(["method", "figure"])
    fit = cb.fit(model, rates(values[:10], basis="stock"), seed=2)
    asked = {NEXT_YEAR: {}, THIRD_YEAR: {"horizon": 3}, TTC: {"through_the_cycle": True}}
    basel = cb.formulas.vasicek_quantile(0.95, np.mean(values[:10]), 0.15)
    for figure, options in asked.items():
        loss = cb.predict_loss(fit, seed=1, **options)
        ours = found.loc[[(method, figure) for method in (DEFAULT, "Point estimates", "Basel")]]
        expected = [loss.quantile(0.95), loss.plug_in(0.95), basel]
        assert ours[0.95].tolist() == pytest.approx(expected, rel=0.06)
    assert found.loc[DEFAULT, "observed"].tolist() == [0.02, 0.03, 0.03]


@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::creditbayes.DataWarning")
def test_the_held_out_histories_have_the_years_of_a_separate_implementation():
    shared("data/world_npl_1998_2025.csv")
    every = held_out()
    assert not {"United States", "Greece", "Ireland"} & set(every)
    years = dict.fromkeys([WORLD, STATES], 0)
    for history in every.values():
        values = history.years["default_rate"].values
        for end in capital_record.windows_of(history.years):
            years[history.family] += len(capital_record.targets(end, values)[NEXT_YEAR])
    assert years == {WORLD: 1155, STATES: 1848}


def test_a_run_on_a_cluster_keeps_what_finished_and_resumes(tmp_path):
    def job(text):
        return pd.DataFrame({"value": [int(text)]})

    options = {"processes": False, "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, host="127.0.0.1", **options) as cluster:
        run = Run(tmp_path, cluster.scheduler_address)
        with pytest.raises(SystemExit, match="These failed"):
            run.gathered("Jobs", {("a",): (job, "1"), ("b",): (job, "two")}, ["name"])
        table = run.gathered("Jobs", {("a",): (job, "done"), ("b",): (job, "2")}, ["name"])
    assert table.to_dict("list") == {"value": [1, 2], "name": ["a", "b"]}


def test_the_manual_and_the_readme_have_the_shipped_results():
    results = exceedances.shipped()
    assert exceedances.table(results) in (ROOT / "docs/validation.md").read_text("utf-8")
    readme = (ROOT / "README.md").read_text("utf-8")
    rows = re.findall(rf"^\| ({'|'.join(exceedances.FIGURES)}) \| [\d,]+ \| (.*) \|$", readme, re.M)
    assert len(rows) == 3
    for figure, cells in rows:
        columns = [(DEFAULT, 0.99), (DEFAULT, 0.999), ("Point estimates", 0.999), ("Basel", 0.999)]
        shown = [float(cell.strip("*%")) / 100 for cell in cells.split(" | ")]
        shares = [results.loc[(WORLD, figure, *column), "share"] for column in columns]
        assert shown == pytest.approx(shares, abs=0.0005)
