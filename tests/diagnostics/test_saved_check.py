"""The check of the priors is made when a fit is saved, and is used only for those very draws."""

import numpy as np
import pytest
from closed_forms import with_draws
from support import counts

import creditbayes as cb
from creditbayes.diagnostics import sensitivity
from creditbayes.notes import with_code
from creditbayes.runtime import memory

pytestmark = [
    pytest.mark.filterwarnings("ignore::creditbayes.ReliabilityWarning"),
    pytest.mark.usefixtures("few_paths"),
]
HISTORY = counts([[3, 20], [5, 35], [4, 18], [9, 40], [2, 22], [4, 30]])
BOOK = {"A": 1, "B": 1}


def swayed(model=None):
    fit = cb.fix(model or cb.SingleFactor(), HISTORY, pd=[0.004, 0.03], rho=0.1)
    return with_draws(fit, rho=np.linspace(0.01, 0.6, 500))


def on_priors(notes):
    return [(note, note.code) for note in with_code(notes, *sensitivity.PRIOR_CODES)]


@pytest.fixture
def reopened(tmp_path, monkeypatch):
    """Saves a fit and loads it, as another process would, which then counts its checks."""

    def reopen(fit, **options):
        cb.save(fit, tmp_path / "fit.nc", **options)
        monkeypatch.setattr(memory, "_recent", {})
        monkeypatch.setattr(sensitivity, "_checked", lambda *a: checks.append(a) or check(*a))
        return cb.load(tmp_path / "fit.nc")

    check, checks = sensitivity._checked, []
    reopen.checks = checks
    return reopen


@pytest.mark.parametrize("include_data", [True, False])
def test_a_loaded_fit_has_the_same_notes_without_a_second_check(reopened, include_data):
    def found():
        losses = [cb.predict_loss(fit, BOOK, through_the_cycle=t, seed=1) for t in (False, True)]
        return [on_priors(loss.notes) for loss in losses], cb.grades(fit).attrs["notes"]

    fit = reopened(swayed(), include_data=include_data)
    kept = found()
    assert all(kept[0])
    assert not reopened.checks
    memory._recent.clear()
    assert found() == kept
    assert len(reopened.checks) == 3


def test_a_banks_portfolios_keep_theirs(reopened):
    bank = reopened(cb.combine({"x": swayed(), "y": swayed()}, seed=1))
    assert len(on_priors(cb.predict_loss(bank, seed=1).notes)) == 2
    assert not reopened.checks


def test_the_fit_itself_is_unchanged(reopened):
    fit = swayed()
    assert reopened(fit).identical(fit)
    assert fit.identical(swayed())


def test_other_draws_are_checked_afresh(reopened):
    firm = reopened(swayed()).isel(draw=slice(100, 110))
    assert "would be" not in " ".join(cb.predict_loss(firm, seed=1).notes)
    assert reopened.checks


class Fragile(cb.SingleFactor):
    def forecast(self, draws, data, shocks, scenario):
        return super().forecast(draws, data, shocks, scenario)


def test_a_users_model_is_checked_afresh_since_its_code_may_have_changed(reopened):
    assert on_priors(cb.predict_loss(reopened(swayed(Fragile())), seed=1).notes)
    assert reopened.checks


def test_a_check_that_fails_does_not_lose_the_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(sensitivity, "_findings", lambda *_: 1 / 0)
    cb.save(swayed(), tmp_path / "fit.nc")
    assert cb.load(tmp_path / "fit.nc").identical(swayed())
