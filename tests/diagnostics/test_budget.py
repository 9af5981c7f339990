"""Clean histories get few warnings, and a poor fit gets the one that it needs."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from histories import histories
from support import ROOT, counts, shared

import creditbayes as cb
from creditbayes.notes import with_code

SPARSE = counts([0, 1, 0, 0, 3, 0, 1, 0, 2, 0])


def codes_of(work):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = work()
    return result, [each.message.code for each in caught]


@pytest.mark.slow
@pytest.mark.parametrize("priors", [cb.reference_priors(), {}], ids=["reference", "wide"])
def test_at_most_one_real_history_in_five_is_warned_about_its_priors(priors):
    shared("data")
    warned = {}
    for name, history in histories().items():
        assert history.years.sizes["period"] >= 15

        def work(years=history.years):
            fit = cb.fit(cb.CycleFactor(priors=priors), years, seed=1)
            return cb.capital(fit, "corporate", lgd=0.45, seed=1)

        warned[name] = "prior-decides" in codes_of(work)[1]
    assert len(warned) > 30
    assert np.mean([*warned.values()]) <= 1 / 5, [name for name in warned if warned[name]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_banks_page_has_five_warnings_the_gravest_first_and_loses_none(tmp_path):
    history = shared("data/four_portfolios_2000_2025.csv")
    report = cb.analyse(history, combine=True, lgd=0.45, asset_class="corporate", seed=1)
    assert len(report.warnings) <= 5
    assert (report.warnings[0].code, report.warnings[0].subject) == (
        "prior-decides",
        ("LowDefault",),
    )
    report.write_html(tmp_path / "bank.html")
    page = (tmp_path / "bank.html").read_text()
    assert all(f"{name} alone: Next year" in page for name in ("Mortgages", "Cards"))
    assert "Corporate: The prior on" in page


@pytest.mark.usefixtures("few_paths")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_bank_of_many_failed_fits_has_five_warnings_and_names_them_all():
    fit = cb.load(ROOT / "tests/fixtures/format1/cycle-factor.nc")
    names = list("abcd")
    report = cb.analyse(cb.combine(dict.fromkeys(names, fit), 0.3, seed=1), lgd=1, seed=1)
    assert len(report.warnings) <= 5
    assert report.warnings[0].code == "not-converged"
    assert [note.subject[0] for note in with_code(report.notes, "not-converged")] == names


@pytest.mark.sampling
def test_diagnose_says_that_one_factor_misfits_the_later_sp_counts():
    def misfits(name):
        fit = cb.fit(cb.SingleFactor(), shared(f"data/{name}.csv"), seed=1)
        return bool(with_code(cb.diagnose(fit).messages, "misfit"))

    assert misfits("esma_sp_2000_2025")
    assert not misfits("sp_defaults_1981_2000")


@pytest.mark.sampling
def test_a_failed_fit_is_explained_once_and_then_named_in_one_line():
    with pytest.warns(cb.ConvergenceWarning) as first:
        fit = cb.fit(cb.SingleFactor(), SPARSE, 20, seed=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        loss = cb.predict_loss(fit, seed=1)
    (later,) = [str(each.message) for each in caught if each.category is cb.ConvergenceWarning]
    assert "Fit again" in str(first[0].message)
    assert "try CycleFactor" in str(first[0].message)
    assert "Fit again" not in later
    assert len(later) < 160
    assert "Fit again" in " ".join(loss.notes)


@dataclass(frozen=True, kw_only=True, repr=False)
class SparseOwn(cb.Model):
    def build(self, data):
        import pymc as pm

        with pm.Model(coords=self.coords(data)) as model:
            pd = pm.Beta("pd", 1, 100)
            pm.Binomial("defaults", data["obligors"].values, pd, observed=data["defaults"].values)
        return model


@pytest.mark.sampling
def test_a_model_of_ones_own_is_not_told_to_be_another():
    with pytest.warns(cb.ConvergenceWarning, match="target_accept") as caught:
        cb.fit(SparseOwn(), SPARSE, 20, seed=1)
    assert "CycleFactor" not in str(caught[0].message)
