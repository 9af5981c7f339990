"""Each stored log-likelihood against a calculation that shares no code with its model."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.linalg import toeplitz
from support import counts, rates, terms

import creditbayes as cb

N = stats.norm
RATES = np.array([0.012, 0.013, 0.013, 0.016, 0.021, 0.018, 0.014, 0.011, 0.012, 0.015, 0.014])
LGDS = np.array([0.25, 0.27, 0.24, 0.3, 0.34, 0.31, 0.26, 0.22, 0.25, 0.24, 0.28])
PRICES = np.array([100, 103, 104, 102, 97, 96, 99, 104, 107, 108, 111.0])
X = np.array([1.0, 2, 0, -1, -3, 0, 2, 3, 1, 0, 2])
VECM = {
    "const": [0.3, -0.1],
    "lag": [[0.2, -0.1], [0.3, -0.25]],
    "alpha": [-0.1, 0.05],
    "beta": 0.4,
    "base_sd": 0.08,
    "lgd_sd": 0.06,
    "shock_correlation": -0.4,
}


def conditional(pd, rho, y):
    return N.cdf((N.ppf(pd) - np.sqrt(rho) * y) / np.sqrt(1 - rho))


def h(i, sd):
    return N.cdf(-i / sd) - np.exp(i + sd**2 / 2) * N.cdf(-i / sd - sd)


def cover(lgd, sd):
    return optimize.brentq(lambda i: h(i, sd) - lgd, -9, 2, xtol=1e-14)


def log_slope(function, x):
    return np.log(abs(function(x + 1e-6) - function(x - 1e-6)) / 2e-6)


def vecm_density(y, i, t, sd):
    change = np.diff([y, i])
    mean = VECM["const"] + np.array(VECM["lag"]) @ change[:, t - 2]
    mean += np.array(VECM["alpha"]) * (y[t - 1] + VECM["beta"] * i[t - 1])
    cross = VECM["shock_correlation"] * sd * VECM["lgd_sd"]
    covariance = [[sd**2, cross], [cross, VECM["lgd_sd"] ** 2]]
    return stats.multivariate_normal.logpdf(change[:, t - 1], mean, covariance)


def test_counts_with_gaps_and_a_correlation_for_each_bucket():
    table, pd, rho = [[3, 40], [np.nan, np.nan], [0, np.nan]], np.array([0.004, 0.03]), [0.2, 0.1]
    fit = cb.fix(cb.SingleFactor(correlation="bucket"), counts(table), pd=pd, rho=rho)

    def probability(row):
        def integrand(y):
            cells = stats.binom.pmf(row, 1000, conditional(pd, np.array(rho), y))
            return np.nanprod(cells) * N.pdf(y)

        return integrate.quad(integrand, -8, 8, points=[-1, 0, 1])[0]

    assert fit.log_likelihood["period"].values.tolist() == [2001, 2003]
    np.testing.assert_allclose(
        terms(fit), np.log([probability(table[t]) for t in (0, 2)]), atol=1e-3
    )


def test_persistent_rates_with_a_gap_and_a_covariate():
    values, seen = RATES.copy(), np.arange(11) != 4
    values[4] = np.nan
    model = cb.AR1Factor(covariates=["x"])
    fit = cb.fix(model, rates(values, x=X), rho=0.05, pd=0.015, theta=0.7, effect=0.2)
    mean = (N.ppf(0.015) - np.sqrt(0.05) * 0.2 * (X - X.mean())) / np.sqrt(0.95)
    covariance = toeplitz(0.7 ** np.arange(11)) * 0.05 / 0.95 * (1 - 0.2**2 * X.var())
    probit = N.ppf(values[seen])
    joint = stats.multivariate_normal.logpdf(probit, mean[seen], covariance[seen][:, seen])
    assert terms(fit).sum() == pytest.approx(joint - N.logpdf(probit).sum())


def test_dynamic_factor_with_two_equal_rates_in_a_row():
    p = {"base_sd": 0.05, "arch": 0.4, "drift": -0.1, "t_df": 5.0, "effect": 0.3}
    fit = cb.fix(cb.DynamicFactor("student_t", covariates=["x"]), rates(RATES, x=X), **p)
    change = np.diff(-N.ppf(RATES))
    scale = np.sqrt(0.05**2 + 0.4 * change[:-1] ** 2)
    mean = scale * (-0.1 + 0.3 * (X[2:] - X[2:].mean()))
    density = stats.t.logpdf(change[1:], 5, mean, scale * np.sqrt(3 / 5))
    np.testing.assert_allclose(terms(fit), density + log_slope(N.ppf, RATES[2:]), atol=1e-6)


@pytest.mark.parametrize("scaled", [False, True])
def test_joint_factor(scaled):
    model = cb.JointFactor(innovations="normal", scaled=scaled, c=0.002)
    arch = {} if scaled else {"arch": 0.3}
    fit = cb.fix(model, rates(RATES, lgd=LGDS), **VECM, **arch, collateral_sd=0.2)
    y, i, expected = -N.ppf(RATES), [cover(lgd, 0.2) for lgd in LGDS], []
    divisor = np.r_[np.nan, np.nan, np.sqrt(np.diff(y)[:-1] ** 2 + 0.002)]
    for t in range(4 if scaled else 2, 11):
        if scaled:
            density = vecm_density(np.diff(y, prepend=0) / divisor, i, t, 0.08) - np.log(divisor[t])
        else:
            density = vecm_density(y, i, t, np.sqrt(0.08**2 + 0.3 * (y[t - 1] - y[t - 2]) ** 2))
        jacobian = log_slope(N.ppf, RATES[t]) + log_slope(lambda x: cover(x, 0.2), LGDS[t])
        expected.append(density + jacobian)
    np.testing.assert_allclose(terms(fit), expected, atol=1e-5)


def test_cohort_model():
    """The book's map is tested against simulated borrowers; its Jacobian is taken numerically."""
    book, history = cb.formulas.CohortBook(), np.array([RATES[:6], LGDS[:6]])
    fit = cb.fix(cb.CohortModel(), rates(history[0], lgd=history[1]), **VECM)

    def last_change(step):
        moved = history.copy()
        moved[:, -1] += step
        return book.extract(*moved).changes[-1]

    jacobian = [(last_change(step) - last_change(-step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    y, i = book.extract(*history).changes.cumsum(axis=0).T
    expected = vecm_density(y, i, 5, 0.08) + np.log(abs(np.linalg.det(jacobian)))
    assert terms(fit)[-1] == pytest.approx(expected, abs=1e-4)


def test_loss_feedback():
    a, b = [0.3, -0.2, 50, -20, 0.4], [0.1, 0.05, 2, -1, 0.8, -0.3, 0.1]
    p = {"const": [0.01, 0.002], "Y_coef": a, "I_coef": b, "base_sd": 0.07, "price_sd": 0.03}
    fit = cb.fix(cb.LossFeedback(), rates(RATES, house_price=PRICES), **p)
    dy, di, dr = (np.diff(x, prepend=np.nan) for x in (-N.ppf(RATES), np.log(PRICES), RATES))
    dl = np.diff(RATES * h(di, 0.12), prepend=np.nan)
    expected = []
    for t in range(6, 11):
        first = 0.01 + np.dot(a, [dy[t - 1], dy[t - 2], dl[t - 3], dl[t - 4], di[t - 2]])
        regressors = [dy[t - 2], dy[t - 3], dr[t - 3], dr[t - 4], *di[t - 3 : t][::-1]]
        density = N.logpdf(dy[t], first, 0.07) + N.logpdf(
            di[t], 0.002 + np.dot(b, regressors), 0.03
        )
        expected.append(density + log_slope(N.ppf, RATES[t]) - np.log(PRICES[t]))
    np.testing.assert_allclose(terms(fit), expected, atol=1e-6)


def mean_lgd(link, w):
    if link == "pykhtin":
        return h(-0.6 + 0.25 * w, 0.3)
    t = (np.arange(2000)[:, None] + 0.5) / 2000
    if link == "frye":
        return N.cdf(1 - t, np.exp(-0.6) + 0.25 * w, 0.3).mean(axis=0)
    severe = conditional(0.02 * stats.beta.sf(t, 0.45 * 3, 0.55 * 3), 0.15, w)
    return severe.mean(axis=0) / conditional(0.02, 0.15, w)


@pytest.mark.parametrize("link", ["pykhtin", "frye", "tasche"])
@pytest.mark.parametrize("r", [0.7, 1.0])
@pytest.mark.parametrize("counted", [False, True])
def test_correlated_lgd(link, r, counted):
    defaults, lgds = np.array([1, 12, 150, 30]), np.array([0.2, 0.45, 0.62, np.nan])
    if counted:
        data = counts(defaults).assign(lgd=("period", lgds))
    else:
        data = rates(defaults / 1000, lgd=lgds, defaults=defaults)
    p = {"mean_lgd": 0.45} if link == "tasche" else {"cover": -0.6, "cover_scale": 0.25}
    fit = cb.fix(cb.CorrelatedLGD(link), data, rho=0.15, pd=0.02, factor_correlation=r, **p)
    alone = cb.fix(cb.SingleFactor(), data, rho=0.15, pd=0.02)

    grid, expected = np.linspace(-7, 7, 1401), []
    for k, lgd in zip(defaults[:3], lgds, strict=False):
        y = (N.ppf(0.02) - np.sqrt(0.85) * N.ppf([k / 1000])) / np.sqrt(0.15)
        weights = np.ones(1)
        if counted:
            y, weights = grid, N.pdf(grid) * stats.binom.pmf(k, 1000, conditional(0.02, 0.15, grid))
        w = y if r == 1 else grid
        weights = weights if r == 1 else N.pdf(w[:, None], r * y, np.sqrt(1 - r * r)) @ weights
        m, size = np.clip(mean_lgd(link, w), 1e-9, 1 - 1e-9), k / 0.25 - 1
        density = stats.beta.pdf(lgd, m * size, (1 - m) * size)
        expected.append(np.log(density @ weights / weights.sum()))
    np.testing.assert_allclose(terms(fit) - terms(alone), [*expected, 0], atol=0.01)


def test_coefficients_in_the_datas_units_are_the_standardised_equation():
    model, rng = cb.JointFactor(covariates=["x"]), np.random.default_rng(1)
    data = model.prepare(rates(RATES, lgd=LGDS, x=X))
    model = model.anchor(data)
    draws = {name: p.draw(1, rng) for name, p in model.placed(data).items()}
    p = {name: values[0] for name, values in (draws | model.derive(draws, data)).items()}
    covers = [optimize.brentq(lambda i, lgd=lgd: h(i, 0.12) - lgd, -3, 3) for lgd in LGDS]
    factors = np.column_stack([-N.ppf(RATES), covers])
    level, change, x = factors[1:-1], np.diff(factors, axis=0)[:-1], X[2:, None]

    def predicted(suffix, level, change, x):
        names = ("const", "lag", "alpha", "beta", "effect")
        const, lag, alpha, beta, effect = (p[name + suffix] for name in names)
        return const + change @ lag.T + np.outer(level @ [1, beta], alpha) + x @ effect.T

    standard = predicted("_std", *map(stats.zscore, (level, change, x)))
    expected = change.mean(axis=0) + change.std(axis=0) * standard
    np.testing.assert_allclose(predicted("", level, change, x), expected, atol=1e-8)


def test_surprises_in_huge_cohorts_are_the_factors_innovations():
    factor = np.array([0.5, -2, -1, 1])
    data = counts(np.round(1e9 * conditional(0.02, 0.1, factor)), 10**9)
    draws = {"rho": np.array([0.1]), "theta": np.array([0.6]), "pd": np.array([[0.02]])}
    expected = np.r_[0.5, (factor[1:] - 0.6 * factor[:-1]) / 0.8]
    np.testing.assert_allclose(cb.AR1Factor().residuals(draws, data)[0], expected, atol=1e-4)
