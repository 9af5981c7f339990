"""What a model that is only a graph costs, beside `SingleFactor`.

    python benchmarks/graphs.py [HISTORY.csv]

The history is counts by grade. By default it is the simulated example.
"""

import resource
import statistics
import sys
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np

import creditbayes as cb
from creditbayes.inference.result import unpack
from creditbayes.models.from_graph.source import source_of

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import own_graphs as own

REPEATS = 5


def seconds(work):
    """The median, after one run that is not counted."""
    times = []
    for seed in range(REPEATS + 1):
        start = time.perf_counter()
        work(seed)
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def fit_loo_and_loss(model, data):
    def work(seed):
        fit = cb.fit(model, data, seed=seed, progress=False)
        az.loo(fit)
        cb.predict_loss(fit, lgd=0.45, seed=seed).quantile()

    return seconds(work)


def scoring(data, times):
    """The terms of 4,000 draws on the history, repeated so many times."""
    draws = unpack(cb.fit(own.ByHand(), data, seed=1, progress=False)).draws
    count = data.sizes["period"]
    longer = data.isel(period=np.tile(np.arange(count), times))
    longer = longer.assign_coords(period=1000 + np.arange(count * times))
    draws["factor"] = np.tile(draws["factor"], times)
    return seconds(lambda _: source_of(own.ByHand(), longer, afresh=True).log_likelihood(draws))


def main():
    warnings.simplefilter("ignore")
    data = cb.read(sys.argv[1] if sys.argv[1:] else "example:simulated_grades")
    usual = fit_loo_and_loss(cb.SingleFactor(), data)
    print(f"SingleFactor: a fit, LOO and the loss take {usual:.2f} s")
    for model in (
        own.ByHand(),
        own.LogitLink(),
        own.Break(),
        own.StudentFactor(),
        own.Overdispersed(),
    ):
        found = fit_loo_and_loss(model, data)
        print(f"{model.name}: {found:.2f} s, {found / usual:.1f} times as long")

    short, long = scoring(data, 1), scoring(data, 10)
    print(f"Scoring: {short:.2f} s, and {long / short:.1f} times that on ten times the periods")

    ours = unpack(cb.fit(cb.SingleFactor(), data, seed=1, progress=False))
    graph = unpack(cb.fit(own.ByHand(), data, seed=1, progress=False))
    shocks = np.random.default_rng(0).normal(size=(4000, 64, 1, 1))
    methods = {
        "log_likelihood": lambda fit: fit.model.log_likelihood(fit.draws, fit.data),
        "forecast": lambda fit: fit.model.forecast(fit.draws, fit.data, shocks, {}),
        "simulate": lambda fit: fit.model.simulate(fit.draws, fit.data, np.random.default_rng(0)),
    }
    for name, call in methods.items():
        by_hand, read = (seconds(lambda _, f=fit, c=call: c(f)) for fit in (ours, graph))
        print(f"{name}: {by_hand:.3f} s by hand, {read:.3f} s from the graph")

    fit = cb.fit(own.Autoregressive(), data, seed=1, progress=False)
    start = time.perf_counter()
    cb.compare({"graph": fit, "built in": cb.fit(cb.AR1Factor(), data, seed=1, progress=False)})
    print(f"compare with pm.AR: {time.perf_counter() - start:.0f} s")
    for each in (fit, graph.tree):
        cb.predict_loss(each, horizon=600, lgd=0.45, seed=1).quantile()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"Peak memory, after losses over 600 periods: {peak:.2f} GB")


if __name__ == "__main__":
    main()
