"""What other priors do to a figure: a note or a warning, and the table of sensitivity."""

import pickle
import re
import warnings

import numpy as np
import pytest
from closed_forms import rate_cdf, with_draws
from scipy import optimize, stats
from support import counts, rates, shared

import creditbayes as cb
from creditbayes.notes import with_code

RHO = np.linspace(0.01, 0.6, 4000)


def tail(weights):
    return optimize.brentq(
        lambda rate: np.average(rate_cdf(rate, 0.02, RHO), weights=weights) - 0.999, 0.02, 0.99
    )


def on_priors(fit):
    with warnings.catch_warnings(action="ignore"):
        return with_code(cb.predict_loss(fit, seed=1).notes, "prior-decides", "prior-matters")


def test_the_change_is_that_of_the_mixtures_quantile():
    fit = cb.fix(cb.SingleFactor(), rates([0.01, 0.03]), pd=0.02, rho=0.1)
    (message,) = on_priors(with_draws(fit, rho=RHO))
    found = re.search(r"rho ~ Beta\(2, 10\).* about (\d+)% lower", message)
    expected = 1 - tail(stats.beta.pdf(RHO, 2, 10)) / tail(None)
    assert int(found[1]) / 100 == pytest.approx(expected, abs=0.02)


def test_with_covariates_the_change_is_that_of_the_loss_that_it_describes():
    """Held at its last value, which is good, the covariate would hide most of the tail."""
    data = rates([0.03, 0.01, 0.04, 0.02, 0.004], x=[-0.6, 0.7, -1.3, -0.3, 1.5])

    def with_rho(rho):
        fit = cb.fix(cb.SingleFactor(covariates=["x"]), data, pd=0.02, rho=0.1, effect=0.95)
        return with_draws(fit, rho=rho)

    (message,) = on_priors(with_rho(RHO))
    found = re.search(r"rho ~ Beta\(2, 10\).* next period would be about (\d+)% lower", message)
    other = stats.beta.ppf(np.linspace(*stats.beta.cdf([0.01, 0.6], 2, 10), 4000), 2, 10)
    with warnings.catch_warnings(action="ignore"):
        usual, firmer = (cb.predict_loss(with_rho(rho), seed=1).quantile() for rho in (RHO, other))
    assert int(found[1]) / 100 == pytest.approx(1 - firmer / usual, abs=0.025)


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore::creditbayes.ConvergenceWarning")
def test_a_loss_from_no_defaults_says_that_the_prior_decides_it():
    fit = cb.fit(cb.SingleFactor(), counts([0] * 10), seed=1)
    with pytest.warns(cb.ReliabilityWarning, match="The prior, as much as the data, decides"):
        loss = cb.predict_loss(fit, seed=1)
    assert {note for note in loss.notes if "The prior" in note} <= set(cb.diagnose(fit).messages)


@pytest.mark.parametrize(("top", "code"), [(0.45, "prior-matters"), (0.9, "prior-decides")])
def test_only_a_loss_that_would_halve_gets_a_warning(top, code):
    rho = np.linspace(0.01, top, 2000)

    def var(weights):
        def excess(rate):
            return np.average(rate_cdf(rate, 0.02, rho), weights=weights) - 0.999

        return optimize.brentq(excess, 0.02, 0.9999)

    assert (var(stats.beta.pdf(rho, 2, 10)) < var(None) / 2) == (code == "prior-decides")
    fit = with_draws(cb.fix(cb.SingleFactor(), pd=0.02, rho=0.1), rho=rho)
    assert [note.code for note in on_priors(fit)] == [code]


def test_someone_who_chose_a_prior_is_not_told_to_choose_one():
    def advice(model):
        fit = cb.fix(model, pd=0.02, rho=0.1)
        return on_priors(with_draws(fit, rho=np.linspace(0.01, 0.9, 500)))[0]

    assert "Choose" in advice(cb.SingleFactor())
    assert "Choose" not in advice(
        cb.SingleFactor(priors={"rho": cb.Prior("Beta", alpha=1, beta=1)})
    )


@pytest.mark.sampling
def test_no_defaults_earn_the_warning_under_firm_priors_and_without_the_data(tmp_path):
    firm = {
        "rho": cb.Prior("Beta", alpha=100, beta=900),
        "level": cb.Prior("Normal", mu=-4, sigma=0.05),
    }
    fit = cb.fit(cb.SingleFactor(priors=firm), counts([0] * 10), seed=1)
    cb.save(fit, tmp_path / "fit.nc", include_data=False)
    for each in (fit, cb.load(tmp_path / "fit.nc")):
        with pytest.warns(cb.ReliabilityWarning, match="under five defaults"):
            cb.grades(each)


@pytest.mark.sampling
def test_a_prior_beyond_the_fits_own_is_refitted_and_gives_the_exact_loss():
    """No draw has a rho over 0.1, so weights would look reliable and be wrong."""
    values = [0.004, 0.03, 0.008, 0.06, 0.01, 0.002, 0.02, 0.045]
    model = cb.SingleFactor(priors={"rho": cb.Prior("Uniform", lower=0.05, upper=0.1)})
    diagnosis = pickle.loads(pickle.dumps(cb.diagnose(cb.fit(model, rates(values), seed=1))))
    row = diagnosis.sensitivity.set_index("prior").loc["rho ~ Beta(2, 10)"]

    rho, nu = np.meshgrid(np.linspace(0.002, 0.8, 400), np.linspace(-4, 0, 300))
    z = stats.norm.ppf(values)[:, None, None]
    posterior = stats.norm.pdf(z, nu / np.sqrt(1 - rho), np.sqrt(rho / (1 - rho))).prod(axis=0)
    posterior *= stats.norm.pdf(nu, -2.3) * stats.beta.pdf(rho, 2, 10)
    exact = optimize.brentq(
        lambda x: np.average(rate_cdf(x, stats.norm.cdf(nu), rho), weights=posterior) - 0.999,
        0.02,
        0.99,
    )
    assert (row["method"], row["reliable"]) == ("refitted", True)
    assert row["loss"] == pytest.approx(exact, rel=0.08)


@pytest.mark.slow
def test_the_table_varies_the_tails_and_its_losses_are_those_of_new_fits():
    data = shared("data/sp_defaults_1981_2000.csv")

    def fit(**priors):
        return cb.fit(cb.CycleFactor(priors=cb.reference_priors() | priors), data, 3000, seed=1)

    table = cb.diagnose(usual := fit()).sensitivity
    assert table.attrs["loss"] == pytest.approx(cb.predict_loss(usual, seed=1).quantile(), rel=0.03)
    found = table[table["parameter"] == "gh_zeta"]["loss"].tolist()
    others = [fit(gh_zeta=cb.Prior("LogNormal", mu=mu, sigma=1)) for mu in (0, 2)]
    assert found == pytest.approx([cb.predict_loss(f, seed=1).quantile() for f in others], rel=0.08)
    assert 0.45 * np.array(found) == pytest.approx([0.07, 0.045], rel=0.1)


@pytest.mark.sampling
@pytest.mark.parametrize("basis", ["flow", "annualised"])
def test_the_tables_own_loss_is_that_of_predict_loss(basis):
    data = cb.example("us_mortgages").isel(period=slice(24)).assign_attrs(basis=basis)
    fit = cb.fit(cb.SingleFactor(), data, seed=1)
    loss = cb.predict_loss(fit, lgd=1, seed=1).quantile()
    assert cb.diagnose(fit).sensitivity.attrs["loss"] == pytest.approx(loss, rel=0.02)


@pytest.mark.sampling
def test_a_firm_prior_that_the_draws_cannot_see_past_is_never_passed_in_silence():
    def notes(prior):
        values = [0.012, 0.018, 0.015, 0.031, 0.022, 0.014, 0.011, 0.02] * 3
        return on_priors(cb.fit(cb.SingleFactor(priors={"rho": prior}), rates(values), seed=1))

    assert notes(cb.Prior("Beta", alpha=20, beta=40))[0].code == "prior-decides"
    assert "need a refit" in notes(cb.Prior("Uniform", lower=0.2, upper=0.3))[0]


class CappedAndUnsimulated(cb.SingleFactor):
    def parameters(self):
        rho = cb.Parameter(cb.Prior("Uniform", lower=0, upper=0.3), 0, 0.3)
        return super().parameters() | {"rho": rho}

    def simulate(self, draws, data, rng):
        raise NotImplementedError


@pytest.mark.sampling
def test_a_model_that_takes_no_other_prior_and_cannot_simulate_is_still_diagnosed():
    fit = cb.fit(CappedAndUnsimulated(), rates([0.012, 0.018, 0.015, 0.031, 0.022] * 3), seed=1)
    diagnosis = cb.diagnose(fit)
    assert "checks were not made. NotImplementedError" in " ".join(diagnosis.messages)
    assert set(diagnosis.sensitivity["method"]) == {"reweighted"}
