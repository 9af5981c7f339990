"""Do the intervals cover, and how often is each 99.9% loss really exceeded? All data is simulated.

    python benchmarks/study.py [coverage] [margins] [MODEL ...]

The first part calibrates every model. The others fit short histories from known parameters.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import ndtr
from shapes import SHAPES, panel, shape

import creditbayes as cb
from creditbayes.runtime.parallel import run_all

HISTORIES = 150
MARGIN_HISTORIES = 80
RESAMPLES = 200
_, OBLIGORS, LOWEST, HIGHEST, _, _ = SHAPES["corporate"]
PDS, WEIGHTS = np.geomspace(LOWEST, HIGHEST, 5), np.divide(OBLIGORS, sum(OBLIGORS))


def designs():
    """By name: a model, the design that it is calibrated on, and the number of simulations."""
    counts, rates = shape("corporate"), cb.example("us_mortgages").isel(period=slice(-40, None))
    walk = np.random.default_rng(1).normal(0.01, 0.02, 40).cumsum()
    rates["house_price"] = ("period", 100 * np.exp(walk))
    yearly = pd.DataFrame({"period": range(2001, 2021), "default_rate": 0.02, "lgd": 0.5})
    return {
        "cycle-factor": (cb.CycleFactor(), counts, 100),
        "sector-factor": (cb.SectorFactor(), panel(15, [1000] * 3, 0.01, 0.05, 0.1, 0), 50),
        "macro-factor": (cb.MacroFactor(["house_price"]), rates, 50),
        "single-factor": (cb.SingleFactor(), counts, 200),
        "ar1-factor": (cb.AR1Factor(), counts, 200),
        "dynamic-factor": (cb.DynamicFactor(), rates, 50),
        "correlated-lgd": (cb.CorrelatedLGD(), yearly, 50),
        "joint-factor": (cb.JointFactor(), rates, 50),
        "cohort": (cb.CohortModel(), rates, 50),
        "loss-feedback": (cb.LossFeedback(), rates, 50),
    }


def calibration(names):
    print("| Model | Fits | Rejected | Not converged | Failed | 90% coverage | Least p | Uniform |")
    print("| --- " * 8 + "|")
    for name in names:
        model, design, simulations = designs()[name]
        result = cb.calibrate(model, design, simulations=simulations, draws=1000, seed=1)
        table = result.summary()
        print(
            f"| {name} | {len(result.ranks)} | {result.rejected} | {result.not_converged} "
            f"| {len(result.failures)} | {table['coverage_90'].mean():.2f} "
            f"| {table['p_value'].min():.3f} of {len(table)} | {'yes' if result.ok else 'NO'} |",
            flush=True,
        )


def true_exceedance(loss, rho):
    """The probability that the real book loses more: its loss is monotone in the factor."""

    def excess(factor):
        return cb.formulas.conditional_pd(PDS, rho, factor) @ WEIGHTS - loss

    return ndtr(optimize.brentq(excess, -200, 200))


def one_history(years, rho, seed):
    data = cb.read(
        panel(years, OBLIGORS, LOWEST, HIGHEST, rho, 0, seed=[years, round(100 * rho), seed])
    )
    fit = cb.fit(cb.SingleFactor(), data, seed=seed, progress=False)
    low, high = np.quantile(fit.posterior["rho"], [0.05, 0.95])
    lower, upper = cb.classical.mle(data, bootstrap=RESAMPLES, seed=seed).interval(
        method="bootstrap"
    )
    loss = cb.predict_loss(fit, seed=seed)
    pds = np.maximum((data["defaults"] / data["obligors"]).mean("period").values, 0.0005)
    basel = cb.formulas.vasicek_quantile(0.999, pds, cb.formulas.irb_correlation(pds, "corporate"))
    return {
        "Posterior covers": low <= rho <= high,
        "Bootstrap covers": lower <= rho <= upper,
        "Predictive": true_exceedance(loss.quantile(0.999), rho),
        "Plug-in": true_exceedance(loss.plug_in(0.999), rho),
        "Basel": true_exceedance(basel @ WEIGHTS, rho),
        "Not converged": bool(fit.attrs["problems"]),
    }


def coverage():
    for row, (rho, years) in enumerate(product((0.12, 0.24), (6, 10, 20))):
        tasks = {seed: (years, rho, seed) for seed in range(HISTORIES)}
        results = dict(run_all(one_history, tasks, warm_up=True))
        for seed, error in results.items():
            if isinstance(error, Exception):
                print(f"History {seed} of {years} years failed: {error}", file=sys.stderr)
        table = pd.DataFrame([r for r in results.values() if isinstance(r, dict)])
        cells = [
            f"{values.mean():.0%}"
            if values.dtype == bool
            else f"{values.mean():.3%} ± {100 * values.sem():.3f}"
            for _, values in table.items()
        ]
        if not row:
            print(f"| ρ | Years | Histories | {' | '.join(table)} |\n{'| --- ' * 9}|")
        print(f"| {rho} | {years} | {len(table)} | {' | '.join(cells)} |", flush=True)


def one_margin(theta, seed):
    data = cb.read(
        panel(10, OBLIGORS, LOWEST, HIGHEST, 0.12, theta, seed=[round(10 * theta), seed])
    )
    table = cb.grades(cb.fit(cb.CycleFactor(), data, seed=seed, progress=False), level=0.9)
    defaults, obligors = (data[name].sum("period").values for name in ("defaults", "obligors"))
    binomial = stats.beta.ppf(0.9, defaults + 1, obligors - defaults)
    ours = table["pd_with_margin"].loc[data["bucket"].values]
    return np.mean(ours >= PDS), np.mean(binomial >= PDS)


def margins():
    print("| θ | Histories | PD with its margin | Binomial bound |\n" + "| --- " * 4 + "|")
    for theta in (0, 0.7):
        tasks = {seed: (theta, seed) for seed in range(MARGIN_HISTORIES)}
        table = pd.DataFrame(dict(run_all(one_margin, tasks, warm_up=True)).values())
        cells = [f"{share.mean():.0%} ± {100 * share.sem():.0f}" for _, share in table.items()]
        print(f"| {theta} | {len(table)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.ConvergenceWarning)  # They are counted instead.
    chosen = sys.argv[1:] or [*designs(), "coverage", "margins"]
    if models := [name for name in chosen if name not in ("coverage", "margins")]:
        calibration(models)
    if "coverage" in chosen:
        coverage()
    if "margins" in chosen:
        margins()
