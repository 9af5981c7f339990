"""Real fits of the time-series models and of the correlated LGD."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from closed_forms import collateral_lgd
from scipy import stats
from scipy.optimize.elementwise import find_root
from scipy.special import log_softmax, logsumexp, ndtr, ndtri
from support import assert_converged, assert_posterior, assert_recovers, fitted, rates, shared

import creditbayes as cb

pytestmark = pytest.mark.sampling


def design(periods):
    walk = np.random.default_rng(0).normal(0, 0.01, (3, periods)).cumsum(axis=1)
    rate, lgd, price = np.array([[0.02], [0.25], [100]]) * np.exp(walk)
    return rates(rate, lgd=lgd, house_price=price)


def with_macro():
    macro = pd.read_csv(shared("data/us_macro_1959_2023.csv"))
    series = {
        "gdp": macro["real_gdp"].pct_change(4),
        "unemployment": macro["unemployment_pct"] / 100,
        "house_price": macro["hpi_case_shiller"],
    }
    return cb.read([cb.example("us_mortgages"), macro[["period"]].assign(**series)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("innovations", "last", "posterior", "elpd", "losses"),
    [
        ("normal", "2012Q1", {"arch": [0.28, 0.49, 0.79]}, 781.3, [0.0356, 0.0536]),
        ("gh", "2012Q1", {"base_sd": [0.0167, 0.0197, 0.0233]}, 780.0, [0.0366, 0.0566]),
        ("normal", "2009Q3", {"arch": [0.22, 0.40, 0.69]}, 741.1, [0.060, 0.106]),
        ("gh", "2009Q3", {"arch": [0.21, 0.43, 0.77]}, 739.7, [0.064, 0.121]),
    ],
)
def test_dynamic_factor_on_the_us_rates(innovations, last, posterior, elpd, losses):
    data = cb.example("us_mortgages").sel(period=slice(last))
    fit = cb.fit(cb.DynamicFactor(innovations), data, seed=1)
    assert_converged(fit)
    for name, points in posterior.items():
        assert_posterior(fit, name, points)
    assert az.loo(fit).elpd == pytest.approx(elpd, abs=0.5)
    ahead = [cb.predict_loss(fit, horizon=horizon, seed=1) for horizon in (1, 4)]
    assert [loss.quantile(0.999) for loss in ahead] == pytest.approx(losses, rel=0.05)
    assert ahead[1].mcse(0.999, posterior=False) < 0.01 * losses[1]


@pytest.mark.slow
def test_heavy_shocks_are_recovered_and_win_only_when_they_are_there():
    common = {"base_sd": 0.02, "arch": 0.3, "drift": 0.0}
    truth = common | {"gh_lambda": -0.5, "gh_zeta": 0.7, "gh_skew": -0.6}
    heavy = cb.simulate(cb.fix(cb.DynamicFactor(), design(400), **truth), seed=1)
    light = cb.simulate(cb.fix(cb.DynamicFactor("normal"), design(400), **common), seed=1)
    tables = []
    for data in (light, heavy):
        fits = {name: cb.fit(cb.DynamicFactor(name), data, seed=1) for name in ("normal", "gh")}
        tables.append(cb.compare(fits))
    assert_converged(fits["gh"], ess=400)
    assert_recovers(fits["gh"], truth)
    assert tables[0].index[0] == "normal"
    assert tables[1].loc["normal", "verdict"].startswith("Clearly worse")
    assert cb.predictive_checks(fits["normal"], seed=1).loc[["skew", "tails"], "misfit"].all()
    assert not cb.predictive_checks(fits["gh"], seed=1).loc[["skew", "tails"], "misfit"].any()


PATHS = 40_000


def draws_of(fit):
    """The posterior draws, repeated to give one for each path."""
    posterior = fit["posterior"].to_dataset()
    rows = np.arange(PATHS) % (posterior.sizes["chain"] * posterior.sizes["draw"])
    return {name: np.concatenate(values.values)[rows] for name, values in posterior.items()}


def corrected_changes(p, level, change, horizon):
    """Paths of (ΔY, ΔI) by the manual's error-correction equations, one for each draw.

    The shocks are normal: their shape has no effect on the factors' means and variances.
    """
    rng = np.random.default_rng(0)
    r = p["shock_correlation"]
    changes = []
    for _ in range(horizon):
        z = rng.standard_normal((2, len(r)))
        to_y = np.sqrt(p["base_sd"] ** 2 + p.get("arch", 0) * change[:, 0] ** 2) * z[0]
        to_i = p["lgd_sd"] * (r * z[0] + np.sqrt(1 - r**2) * z[1])
        error = level[:, 0] + p["beta"] * level[:, 1]
        mean = p["const"] + np.matvec(p["lag"], change) + p["alpha"] * error[:, None]
        change = mean + np.column_stack([to_y, to_i])
        level = level + change
        changes.append(change)
    return np.stack(changes, axis=1)


def plain_joint_paths(fit, data, horizon):
    p = draws_of(fit)
    sd = p["collateral_sd"][:, None]
    lgd = data["lgd"].values[-2:]
    i = find_root(lambda i, sd, lgd: collateral_lgd(i, sd) - lgd, (-3, 3), args=(sd, lgd)).x
    y = np.broadcast_to(-ndtri(data["default_rate"].values[-2:]), i.shape)
    past = np.stack([y, i], axis=-1)
    changes = corrected_changes(p, past[:, 1], past[:, 1] - past[:, 0], horizon)
    levels = past[:, 1:] + changes.cumsum(axis=1)
    return ndtr(-levels[..., 0]), collateral_lgd(levels[..., 1], sd)


def plain_cohort_paths(fit, data, horizon):
    book = cb.formulas.CohortBook()
    past = book.extract(data["default_rate"].values, data["lgd"].values)
    level = past.changes.sum(axis=0, keepdims=True)
    changes = corrected_changes(draws_of(fit), level, past.changes[-1:], horizon)
    rate, lgd = book.project(past.state, changes)
    return rate, np.maximum(lgd, 0)


def assert_same_law(found, expected, last):
    """Each period's mean and spread agree, by a margin that tells the mean from the last value."""
    margin = 5 * expected.std(axis=0) * np.sqrt(2 / PATHS)  # Five standard errors.
    assert np.any(np.abs(expected.mean(axis=0) - last) > 2 * margin)
    np.testing.assert_array_less(np.abs(found.mean(axis=0) - expected.mean(axis=0)), margin)
    np.testing.assert_allclose(found.std(axis=0), expected.std(axis=0), rtol=0.05)


@pytest.mark.slow
def test_joint_and_cohort_models_on_the_us_series():
    fits = {name: fitted(name, "us_mortgages") for name in ("JointFactor", "CohortModel")}
    for fit in fits.values():
        assert_converged(fit, ess=400)
        paths = cb.forecast(fit, 2, paths=400, seed=1).isel(period=0).median()
        assert [paths["pooled_rate"], paths["lgd"]] == pytest.approx([0.0302, 0.252], rel=0.1)
    data = cb.example("us_mortgages")
    last = data.isel(period=-1)
    for name, plain in {
        "JointFactor": plain_joint_paths,
        "CohortModel": plain_cohort_paths,
    }.items():
        rate, lgd = plain(fits[name], data, 4)
        paths = cb.forecast(fits[name], 4, paths=PATHS, seed=1)
        probits = ndtri(paths["pooled_rate"].values)
        assert_same_law(probits, ndtri(rate), ndtri(last["default_rate"].item()))
        assert_same_law(paths["lgd"].values, lgd, last["lgd"].item())
    table = cb.compare(fits)
    assert len(table.attrs["periods"]) == 131
    assert np.isfinite(table["elpd"]).all()
    # The prior decides collateral_sd, but that hardly moves the loss, so it earns no warning.
    spread = np.log(fits["JointFactor"].posterior["collateral_sd"]).std()
    assert spread == pytest.approx(0.25, rel=0.3)
    assert "decides" not in str(cb.diagnose(fits["JointFactor"]))
    with pytest.raises(cb.DataError, match="different scales"):
        cb.compare(fits | {"rates": fitted("DynamicFactor", "us_mortgages")})


@pytest.mark.slow
def test_the_cohort_posterior_covers_the_least_squares_values():
    fit = cb.fit(cb.CohortModel(covariates=["gdp", "unemployment"]), with_macro(), seed=1)
    assert_converged(fit, ess=400)
    expected = {
        "lag": [[0.953, 0.018], [-0.161, -0.237]],
        "effect": [[0.67, 0.07], [0.002, 1.02]],
        "alpha": [-0.0063, 0.0149],
        "base_sd": 0.045,
        "lgd_sd": 0.063,
    }
    for name, value in expected.items():
        low, high = np.quantile(fit.posterior[name], [0.025, 0.975], axis=(0, 1))
        assert np.all((low < value) & (value < high)), name


def regression_loo(response, regressors):
    """Each row's exact log density given the others, under the manual's priors.

    Given the shock's scale the rows are jointly normal, and the scale is summed over a grid.
    """
    design = np.column_stack([np.ones(len(response)), stats.zscore(regressors)])
    values, vectors = np.linalg.eigh(response.var() * design @ design.T)
    rotated = (response - response.mean()) @ vectors
    log_sd = np.linspace(-8, 0, 1601)
    variances = values + np.exp(2 * log_sd[:, None])
    evidence = stats.norm.logpdf(rotated, 0, np.sqrt(variances)).sum(axis=1)
    posterior = log_softmax(evidence + stats.norm.logpdf(log_sd, np.log(0.05), 1.5))
    precision = (1 / variances) @ (vectors**2).T
    surprise = (rotated / variances) @ vectors.T / precision
    given_sd = stats.norm.logpdf(surprise, 0, precision**-0.5)
    return -logsumexp(posterior[:, None] - given_sd, axis=0)


def exact_feedback_scores(data, feedback):
    """The LOO density of each period's rate and price, from the paper's two regressions."""
    table = data[["default_rate", "house_price"]].to_dataframe().dropna()
    rate = table["default_rate"]
    y = -ndtri(rate)
    i = np.log(table["house_price"])
    loss = rate * collateral_lgd(i.diff(), 0.12)
    on_y = [(y, 1), (y, 2), (i, 2)]
    on_i = [(y, 2), (y, 3), (i, 1), (i, 2), (i, 3)]
    if feedback:
        on_y += [(loss, 3), (loss, 4)]
        on_i += [(rate, 3), (rate, 4)]
    scores = -(stats.norm.logpdf(y) + i).iloc[6:]  # The Jacobians of Y and I.
    for factor, terms in ((y, on_y), (i, on_i)):
        regressors = np.column_stack([series.diff().shift(lag) for series, lag in terms])
        scores += regression_loo(factor.diff().to_numpy()[6:], regressors[6:])
    return scores


@pytest.mark.slow
def test_loss_feedback_against_its_linear_form():
    # From 1,000 draws the elpd reads up to 0.7 high over the crisis, too much for the check below.
    fits = {
        on: cb.fit(cb.LossFeedback(feedback=on), with_macro(), 10_000, seed=1)
        for on in (True, False)
    }
    for fit in fits.values():
        assert_converged(fit, ess=400)
    table = cb.compare({str(on): fit for on, fit in fits.items()})
    exact = {str(on): exact_feedback_scores(with_macro(), on) for on in fits}
    assert table.attrs["periods"] == exact["True"].index.tolist()
    totals = {name: scores.sum() for name, scores in exact.items()}
    assert abs(totals["True"] - totals["False"]) > 1  # So one form cannot pass for the other.
    assert table["elpd"].to_dict() == pytest.approx(totals, abs=0.5)
    summary = cb.predict_loss(fits[True], seed=1).summary()
    assert summary["periods"] == ["2012Q2"]
    assert "one period old" in str(summary)


# Stable, and at rest near the start: the priors are not meant for a steep steady trend.
VECM = {
    "const": [0.105, 0.14],
    "lag": [[0.4, 0.05], [-0.2, -0.2]],
    "alpha": [-0.06, -0.08],
    "beta": 1.0,
    "base_sd": 0.02,
    "lgd_sd": 0.03,
    "shock_correlation": -0.4,
}
GH = {"gh_lambda": [-0.5, -0.5], "gh_zeta": [2, 4], "gh_skew": [-0.3, 0.1]}
LGD = {"rho": 0.1, "pd": 0.02, "factor_correlation": 0.7}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (cb.JointFactor(), VECM | GH | {"arch": 0.3, "collateral_sd": 0.12}),
        (
            cb.CohortModel(corrected=True),
            VECM | {"const": [-0.11, -0.005], "alpha": [-0.06, 0], "beta": 0.5},
        ),
        (
            cb.LossFeedback(),
            {
                "const": [0.0, 0.002],
                "Y_coef": [0.3, 0.1, -40, 20, 0.2],
                "I_coef": [0.05, 0.0, -1.0, 0.5, 0.6, -0.2, 0.1],
                "base_sd": 0.02,
                "price_sd": 0.01,
            },
        ),
        (cb.CorrelatedLGD(), LGD | {"cover": -0.7, "cover_scale": 0.2}),
        (cb.CorrelatedLGD("frye"), LGD | {"cover": -0.6, "cover_scale": 0.1}),
        (cb.CorrelatedLGD("tasche"), LGD | {"mean_lgd": 0.45}),
    ],
    ids=["joint", "cohort", "feedback", "pykhtin", "frye", "tasche"],
)
def test_known_parameters_are_recovered(model, truth):
    periods = 60 if isinstance(model, cb.CorrelatedLGD) else 120
    fit = cb.fit(model, cb.simulate(cb.fix(model, design(periods), **truth), seed=1), seed=1)
    assert_converged(fit, ess=400)
    assert_recovers(fit, truth, vague=["gh_lambda", "arch", "collateral_sd"])


@pytest.mark.slow
def test_altmans_lgd_rises_with_defaults():
    data = cb.read(shared("data/altman_1982_2005.csv"))
    fit = cb.fit(cb.CorrelatedLGD(), data, seed=1)
    assert_converged(fit)
    assert fit.posterior["factor_correlation"].quantile(0.01) > 0
    constant = cb.predict_loss(fit, lgd=float(data["lgd"].mean()), seed=1)
    assert cb.predict_loss(fit, seed=1).quantile(0.999) > 1.15 * constant.quantile(0.999)
    table = cb.compare({"pykhtin": fit, "tasche": cb.fit(cb.CorrelatedLGD("tasche"), data, seed=1)})
    assert table.index[0] == "pykhtin"
