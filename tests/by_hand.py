"""The models' posteriors from the manual's equations, with SciPy alone.

Each model is a function that takes a history, and gives its priors and its log-likelihood. That
takes draws by name, shaped (draw, element). Constants are left out.
"""

from typing import NamedTuple

import numpy as np
from closed_forms import collateral_lgd
from scipy import optimize, signal, stats
from scipy.special import k1e, log_ndtr, logsumexp, ndtr, ndtri, softmax
from support import momentum_step

LEVEL = stats.norm(-2.3, 1)
SCALE = stats.lognorm(1.5, scale=0.05)
SIGNED_BETA = stats.beta(3, 3, -1, 2)
WIDE = {"rho": stats.beta(0.5, 4), "theta": stats.beta(2, 2), "momentum": SIGNED_BETA}
REFERENCE = {
    "rho": stats.beta(1.021, 9.116),
    "theta": stats.beta(2.632, 1.329),
    "momentum": stats.beta(4.839, 2.855, -1, 2),
}
NIG = {"gh_zeta": stats.lognorm(1, scale=np.e), "gh_skew": SIGNED_BETA}


class Weighted(NamedTuple):
    """An importance sample. `scores` are the draws as normal scores under their priors."""

    draws: dict
    scores: np.ndarray
    weights: np.ndarray


def normal_scores(priors, fit):
    """A fit's draws, each as Φ⁻¹ of its prior's CDF, by name."""
    count = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    scores = {}
    for name, prior in priors.items():
        values = fit.posterior[name].values.reshape(count, -1)
        if name == "spread":
            values = values @ contrasts(values.shape[1])
        scores[name] = ndtri(np.clip(prior.cdf(values), 1e-15, 1 - 1e-15))
    return scores


def contrasts(size):
    """Orthonormal columns that each sum to 0."""
    return np.linalg.qr(np.ones((size, 1)), mode="complete")[0][:, 1:]


def posterior(priors, log_likelihood, fit, count):
    """By importance sampling. The fit only places the first proposal, which is then adapted."""
    by_name = normal_scores(priors, fit)
    edges = np.cumsum([part.shape[1] for part in by_name.values()])[:-1]
    scores = np.hstack(list(by_name.values()))
    weights = np.full(len(scores), 1 / len(scores))
    for seed, size in enumerate((count // 3, count)):
        shape = 1.1 * np.cov(scores.T, aweights=weights)
        proposal = stats.multivariate_t(weights @ scores, shape, df=6, seed=seed)
        scores = proposal.rvs(size)
        scores = scores[np.abs(scores).max(axis=1) < 7]
        parts = zip(priors.items(), np.split(scores, edges, axis=1), strict=True)
        draws = {name: prior.ppf(ndtr(part)) for (name, prior), part in parts}
        with np.errstate(all="ignore"):
            target = np.nan_to_num(log_likelihood(draws), nan=-np.inf)
        weights = softmax(target - 0.5 * np.sum(scores**2, axis=1) - proposal.logpdf(scores))
    return Weighted(draws, scores, weights)


def normal(x, mean, sd):
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd)


def nig(x, zeta, skew):
    """The log density of Barndorff-Nielsen's NIG, with mean 0 and variance 1."""
    a = zeta / np.sqrt(1 - skew**2)
    sd = a / zeta**1.5
    raw = skew * a / zeta + sd * x
    radius = np.hypot(1, raw)
    return np.log(sd * a * k1e(a * radius) / (np.pi * radius)) + zeta + a * (skew * raw - radius)


def shocks_of(cycle, theta, momentum):
    """The shocks behind a path along the last axis, and the log of the product of their scales."""
    columns = np.moveaxis(cycle, -1, 0)
    steps = [
        momentum_step(t, columns[t - 1], columns[t - 2], theta, momentum)
        for t in range(len(columns))
    ]
    shocks = [(value - mean) / sd for value, (mean, sd) in zip(columns, steps, strict=True)]
    return np.stack(shocks, axis=-1), sum(np.log(sd) for _, sd in steps)


def factor_of(rates, threshold, rho):
    """The factor behind each rate, and the log Jacobian of them all."""
    factor = (threshold - np.sqrt(1 - rho) * ndtri(rates)) / np.sqrt(rho)
    return factor, 0.5 * rates.shape[-1] * np.log((1 - rho) / rho)[..., 0]


def counts(data, persistent=False):
    """SingleFactor or AR1Factor, with the factor summed over a grid."""
    defaults, obligors = data["defaults"].values, data["obligors"].values
    grid = np.linspace(-5, 5, 71)
    priors = {"rho": stats.uniform(), "level": LEVEL, "spread": stats.norm()}

    def log_likelihood(p):
        threshold = p["level"] + p["spread"] @ contrasts(defaults.shape[1]).T
        rho = p["rho"][..., None]
        probit = (threshold[:, None] - np.sqrt(rho) * grid[:, None]) / np.sqrt(1 - rho)
        cells = log_ndtr(probit) @ defaults.T + log_ndtr(-probit) @ (obligors - defaults).T
        before = softmax(-0.5 * grid**2)
        if not persistent:
            return logsumexp(cells, axis=1, b=before[:, None]).sum(axis=1)
        theta = p["theta"][..., None]
        moves = softmax(normal(grid, theta * grid[:, None], np.sqrt(1 - theta**2)), axis=2)
        total = cells.max(axis=1).sum(axis=1)
        for period in np.moveaxis(np.exp(cells - cells.max(axis=1, keepdims=True)), 2, 0):
            joint = before * period
            total += np.log(joint.sum(axis=1))
            before = np.vecmat(joint / joint.sum(axis=1, keepdims=True), moves)
        return total

    return priors | ({"theta": stats.uniform()} if persistent else {}), log_likelihood


def cycle(data, priors=WIDE):
    """CycleFactor on rates."""

    def log_likelihood(p):
        factor, jacobian = factor_of(data["default_rate"].values, p["level"], p["rho"])
        shocks, scales = shocks_of(factor, p["theta"][:, 0], p["momentum"][:, 0])
        return nig(shocks, p["gh_zeta"], p["gh_skew"]).sum(axis=1) - scales + jacobian

    return priors | NIG | {"level": LEVEL}, log_likelihood


def next_rate(data, sample, level):
    """That quantile of the next rate, from an importance sample of `cycle`."""
    rows = np.searchsorted(np.cumsum(sample.weights), (np.arange(3000) + 0.5) / 3000)
    p = {name: values[rows] for name, values in sample.draws.items()}
    probits = np.linspace(-6, 3, 1801)
    past, _ = factor_of(data["default_rate"].values[-2:], p["level"], p["rho"])
    ahead, _ = factor_of(ndtr(probits), p["level"], p["rho"])
    mean, sd = momentum_step(2, past[:, 1:], past[:, :1], p["theta"], p["momentum"])
    mass = softmax(nig((ahead - mean) / sd, p["gh_zeta"], p["gh_skew"]), axis=1).mean(axis=0)
    return ndtr(np.interp(level, np.cumsum(mass) - mass / 2, probits))


def sectors(data):
    """SectorFactor on rates, with normal shocks and with its own priors on each rho and share."""
    rates = data["default_rate"].transpose("bucket", "period").values
    priors = WIDE | {"share": stats.beta(2, 2), "level": LEVEL, "spread": stats.norm()}

    def log_likelihood(p):
        threshold = p["level"] + p["spread"] @ contrasts(len(rates)).T
        factor, jacobian = factor_of(rates, threshold[..., None], p["rho"][..., None])
        shocks, scales = shocks_of(factor, p["theta"], p["momentum"])
        loading = np.sqrt(p["share"])
        between = np.where(np.eye(len(rates)), 1, loading[:, None] * loading[..., None])
        squares = np.sum(shocks * np.linalg.solve(between, shocks), axis=(1, 2))
        density = -0.5 * (squares + rates.shape[1] * np.linalg.slogdet(between)[1])
        return density + np.sum(jacobian - scales, axis=1)

    return priors, log_likelihood


def macro(data):
    """MacroFactor on quarterly rates, with unemployment, normal shocks and no seasons."""
    seen = data["default_rate"].notnull().values
    moves = np.diff(data["unemployment"].values, prepend=np.nan)
    lagged = signal.lfilter([1], [1, -(0.5 ** (1 / 6))], np.nan_to_num(moves - moves[seen].mean()))
    x = -stats.zscore(lagged[seen])
    priors = {"rho": WIDE["rho"], "yearly_theta": WIDE["theta"], "momentum": SIGNED_BETA}

    def log_likelihood(p):
        factor, jacobian = factor_of(data["default_rate"].values[seen], p["level"], p["rho"])
        size = np.hypot(1, p["effect"])
        theta = p["yearly_theta"][:, 0] ** 0.25
        shocks, scales = shocks_of(factor * size - p["effect"] * x, theta, p["momentum"][:, 0])
        return np.sum(np.log(size) - 0.5 * shocks**2, axis=1) - scales + jacobian

    return priors | {"level": LEVEL, "effect": stats.halfnorm()}, log_likelihood


def dynamic(data):
    """DynamicFactor with normal shocks."""
    change = np.diff(-ndtri(data["default_rate"].values))

    def log_likelihood(p):
        scale = np.sqrt(p["base_sd"] ** 2 + p["arch"] * change[:-1] ** 2)
        return normal(change[1:], scale * p["drift"], scale).sum(axis=1)

    return {"base_sd": SCALE, "arch": stats.uniform(), "drift": stats.norm(0, 0.25)}, log_likelihood


def error_correction(factors):
    """The equations of JointFactor and CohortModel, with normal shocks of constant scale."""
    change = np.diff(factors, axis=0)
    level, lagged = stats.zscore(factors[1:-1]), stats.zscore(change[:-1])
    priors = dict.fromkeys(["const_std", "lag_std", "beta_std"], stats.norm())
    priors |= {"alpha_std": stats.norm(0, 0.3), "base_sd": SCALE, "lgd_sd": SCALE}

    def log_likelihood(p):
        error = level[:, 0] + p["beta_std"] * level[:, 1]
        standard = p["const_std"][..., None] + p["lag_std"].reshape(-1, 2, 2) @ lagged.T
        standard += p["alpha_std"][..., None] * error[:, None]
        mean = change[:-1].mean(axis=0) + change[:-1].std(axis=0) * standard.mT
        of_y, of_i = np.moveaxis(change[1:] - mean, -1, 0)
        r = p["shock_correlation"]
        given_y = r * p["lgd_sd"] * of_y / p["base_sd"], p["lgd_sd"] * np.sqrt(1 - r**2)
        return np.sum(normal(of_y, 0, p["base_sd"]) + normal(of_i, *given_y), axis=1)

    return priors | {"shock_correlation": stats.uniform(-1, 2)}, log_likelihood


def joint(data):
    """JointFactor with the collateral's sd fixed at 0.12."""
    covers = [
        optimize.brentq(lambda i, lgd=lgd: collateral_lgd(i, 0.12) - lgd, -3, 3)
        for lgd in data["lgd"].values
    ]
    return error_correction(np.column_stack([-ndtri(data["default_rate"].values), covers]))


def feedback(data):
    """LossFeedback."""
    table = data[["default_rate", "house_price"]].to_dataframe().dropna()
    rate, i = table["default_rate"], np.log(table["house_price"])
    y, loss = -ndtri(rate), rate * collateral_lgd(i.diff(), 0.12)
    on_y = [(y, 1), (y, 2), (loss, 3), (loss, 4), (i, 2)]
    on_i = [(y, 2), (y, 3), (rate, 3), (rate, 4), (i, 1), (i, 2), (i, 3)]
    equations = [(y, on_y, "Y_coef_std", "base_sd"), (i, on_i, "I_coef_std", "price_sd")]

    def log_likelihood(p):
        total = 0
        for k, (series, terms, slopes, sd) in enumerate(equations):
            change = series.diff().to_numpy()[6:]
            x = stats.zscore([term.diff().shift(lag)[6:] for term, lag in terms], axis=1)
            mean = change.mean() + change.std() * (p["const_std"][:, [k]] + p[slopes] @ x)
            total += normal(change, mean, p[sd]).sum(axis=1)
        return total

    priors = dict.fromkeys(["const_std", "Y_coef_std", "I_coef_std"], stats.norm())
    return priors | {"base_sd": SCALE, "price_sd": SCALE}, log_likelihood


def correlated_lgd(data):
    """CorrelatedLGD on rates, with Pykhtin's link. The LGD's own factor is summed over a grid."""
    priors = {"rho": stats.uniform(), "level": LEVEL, "factor_correlation": stats.uniform(-1, 2)}
    covers = np.linspace(-1.2, 0.4, 641)
    mean = collateral_lgd(covers, 0.3)[:, None]
    of_lgd = stats.beta.pdf(data["lgd"].values, 399 * mean, 399 * (1 - mean))
    near = np.argsort(of_lgd, axis=0)[-80:]  # Each year's LGD rules the other covers out.

    def log_likelihood(p):
        factor, jacobian = factor_of(data["default_rate"].values, p["level"], p["rho"])
        r = p["factor_correlation"]
        centre = p["cover"] + p["cover_scale"] * r * factor
        sd = p["cover_scale"] * np.sqrt(1 - r**2)
        cells = np.exp(normal(covers[near], centre[:, None], sd[:, None]))
        lgds = np.sum(cells * np.take_along_axis(of_lgd, near, axis=0), axis=1)
        return np.sum(np.log(lgds) - 0.5 * factor**2, axis=1) + jacobian

    extra = {"cover": stats.norm(-0.7, 1), "cover_scale": stats.halfnorm(0, 0.5)}
    return priors | extra, log_likelihood
