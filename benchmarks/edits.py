"""The first fit of an edited model: seconds of CPU in a whole process, here and in plain PyMC.

    python benchmarks/edits.py [--repeats N] [CHECKOUT ...]

Each run starts from a cache that has seen the unedited model, and nothing else. The data is
simulated.
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = """
import numpy as np, shapes
table = shapes.shape("corporate").eval("period = period + 2000")
x = np.random.default_rng(0).normal(size=20)
"""
OURS = """
import creditbayes as cb
options = {{
    "none": dict(),
    "fixed": dict(priors=dict(rho=0.12)),
    "covariate": dict(covariates="x"),
    "family": dict(priors=dict(level=cb.Prior("StudentT", nu=4, mu=-2.3))),
}}[edit]
cb.fit(cb.{model}(**options), cb.read(table).assign(x=("period", x)), seed=1)
"""
PLAIN = """
import pymc as pm
defaults, obligors = shapes.matrices(table)
with pm.Model():
    rho = 0.12 if edit == "fixed" else pm.Uniform("rho")
    level = pm.StudentT("level", 4, mu=-2.3) if edit == "family" else pm.Normal("level", -2.3)
    y = pm.Normal("factor", shape=20)
    if edit == "covariate":
        b = pm.Normal("effect")
        y = (b * x + y) / pm.math.sqrt(1 + b**2)
    threshold = level + pm.ZeroSumNormal("spread", shape=5)
    probit = (threshold - rho**0.5 * y[:, None]) / (1 - rho) ** 0.5
    pm.Binomial("defaults", obligors, pm.math.invprobit(probit), observed=defaults)
    pm.sample(chains=4, random_seed=1, progressbar=False)
"""
EDITS = {"fixed": "A fixed parameter", "covariate": "A covariate", "family": "Another prior family"}


def cpu_seconds(checkout, script, edit, cache):
    settings = {
        "PYTHONPATH": os.pathsep.join([str(checkout), str(ROOT / "benchmarks")]),
        "CREDITBAYES_CACHE": str(cache),
        "PYTENSOR_FLAGS": f"base_compiledir={cache}",
    }
    command = [sys.executable, "-P", "-c", f"edit = {edit!r}{DATA}{script}"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main(checkouts, scratch, repeats):
    contenders = {"Plain PyMC": (ROOT, PLAIN)}
    for checkout in checkouts:
        for model in ("SingleFactor", "CycleFactor"):
            contenders[f"{model} in {checkout.name}"] = checkout, OURS.format(model=model)
    cache = scratch / "cache"  # Always at one path, which PyTensor's entries hold.
    for name, contender in contenders.items():
        cpu_seconds(*contender, "none", cache)
        cache.rename(scratch / name)

    def edited(name, edit):
        shutil.rmtree(cache, ignore_errors=True)
        shutil.copytree(scratch / name, cache)
        return cpu_seconds(*contenders[name], edit, cache)

    print("| Edit |", " | ".join(contenders), "|")
    print("| --- " * (1 + len(contenders)) + "|")
    for edit, label in EDITS.items():
        rounds = [[edited(name, edit) for name in contenders] for _ in range(repeats)]
        cells = [f"{statistics.median(times):.1f} s" for times in zip(*rounds, strict=True)]
        print(f"| {label} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("checkouts", nargs="*", type=lambda name: Path(name).resolve())
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        main([ROOT, *args.checkouts], Path(folder), args.repeats)
