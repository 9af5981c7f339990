"""This package, plain PyMC and Stan, side by side on simulated data with the same priors.

    python benchmarks/samplers.py [SHAPE or FILE.csv ...]

Each measurement is a process of its own. "Cold" starts with empty caches, and "warm" repeats the
run. Both go from start to the posterior; ours also goes on to the 99.9% loss. The effective draws
a second are those of the slowest parameter, as the median of further fits in the warm process.
Stan is CmdStan where `CMDSTAN` names its folder, and otherwise stanli.
"""

import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from shapes import SHAPES, shape

CONTENDERS = ["ours", "plain_pymc", "cmdstan" if "CMDSTAN" in os.environ else "stan"]
PATIENCE = 900  # Seconds, after which a run is stopped.
REPEATS, REPEAT_SECONDS = 7, 20  # Fits in the warm process; no more start after this long.


def measure(contender, name, started, repeat):
    """Runs in the child process, and prints its figures."""
    module = importlib.import_module(f"contenders.{contender}")
    if name in SHAPES:
        run = module.prepare(shape(name), SHAPES[name][-1] > 0)
    else:  # A complete table of counts, in order of period.
        run = module.prepare(pd.read_csv(name), False)
    fits = [timed(run, 1)]
    getattr(module, "finish", lambda run: None)(run)
    whole, memory = time.time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    begun = time.time()
    while repeat and len(fits) <= REPEATS and time.time() - begun + fits[-1][0] < REPEAT_SECONDS:
        fits.append(timed(run, len(fits) + 1))
    figures = pd.DataFrame([assess(*fit) for fit in fits[1:] or fits]).median().to_dict()
    print(json.dumps(figures | {"whole": whole, "mb": memory / 1024}))


def timed(run, seed):
    begun = time.time()
    result = run(seed)
    return time.time() - begun, *result


def assess(seconds, draws, divergences):
    from arviz_stats.base import array_stats

    values = np.concatenate([d.reshape(4, d.shape[1], -1) for d in draws], axis=2)
    ess, rhat = (f(values.transpose(2, 0, 1)) for f in (array_stats.ess, array_stats.rhat))
    figures = {"seconds": seconds, "ess": ess.min(), "rate": ess.min() / seconds}
    return figures | {"rhat": rhat.max(), "divergences": divergences}


def child(contender, name, cache, repeat):
    caches = {"CREDITBAYES_CACHE": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    command = [sys.executable, __file__, "--child", contender, name, str(time.time()), str(+repeat)]
    try:
        done = subprocess.run(
            command, env=os.environ | caches, capture_output=True, text=True, timeout=PATIENCE
        )
    except subprocess.TimeoutExpired:
        return None
    if done.returncode:
        raise SystemExit(f"{contender} failed on {name}:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def main(names):
    print("| Shape | Contender | Cold, s | Warm, s | MB | Fit, s | ESS | ESS/s | R-hat | Div. |")
    print("| --- " * 10 + "|")
    for name in names:
        for contender in CONTENDERS:
            with tempfile.TemporaryDirectory() as cache:
                cold = child(contender, name, cache, repeat=False)
                warm = cold and child(contender, name, cache, repeat=True)
            cells = f"stopped after {PATIENCE} s" + " |" * 7
            if warm:
                cells = (
                    "{:.1f} | {whole:.1f} | {mb:.0f} | {seconds:.2f} | {ess:.0f} | {rate:.1f} | "
                    "{rhat:.3f} | {divergences:.0f}"
                ).format(cold["whole"], **warm)
            print(f"| {Path(name).stem} | {contender} | {cells} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        measure(sys.argv[2], sys.argv[3], float(sys.argv[4]), sys.argv[5] == "1")
    else:
        main(sys.argv[1:] or SHAPES)
