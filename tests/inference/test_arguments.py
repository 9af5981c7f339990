import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import counts, rates

import creditbayes as cb
from creditbayes.inference.convergence import check_convergence

DATA = counts([3, 9, 4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cb.fit(cb.SingleFactor, DATA), "with the brackets"),
        (lambda: cb.fit(DATA, cb.SingleFactor()), "A model such as"),
        (lambda: cb.fit(cb.SingleFactor(), DATA, 10**7), "draws must be"),
        (lambda: cb.fit(cb.SingleFactor(), DATA, seed=-1), "seed must be"),
        (
            lambda: cb.fit(cb.SingleFactor(priors={"rho": 0.1, "pd": 0.1}), rates([0.1, 0.2])),
            "Use fix",
        ),
        (lambda: cb.fit(cb.SingleFactor(), DATA, target_accept=95), "target_accept must"),
        (lambda: cb.fit(cb.SingleFactor(), DATA, tune=0), "tune must be"),
        (lambda: cb.fit(cb.SingleFactor(), DATA, random_seed=1), "Use seed="),
        (lambda: cb.fit(cb.SingleFactor(), DATA, progressbar=False), "Use progress="),
        (lambda: cb.fit(cb.SingleFactor(), DATA, nuts_sampler="numpyro"), "from_pymc"),
        (lambda: cb.sample_prior(cb.SingleFactor(), DATA, samples=9), "Use draws="),
        (lambda: cb.fit_many(cb.SingleFactor(), {"a": DATA}, tune=900), "Only fit takes it"),
        (lambda: cb.fix(cb.AR1Factor(), rho=0.1, pd=0.01), "Give one for theta"),
        (lambda: cb.fix(cb.SingleFactor(), rho=0.1, pd=2), "as a fraction"),
        (lambda: cb.fix(cb.SingleFactor(), rho=0.1, pd=0.1, lgd=0.4), "Unknown"),
        (lambda: cb.fix(cb.DynamicFactor("normal"), base_sd=1, arch=0, drift=0), "give fix data"),
        (lambda: cb.predict_loss(DATA), "needs a fit"),
        (lambda: cb.diagnose(xr.DataTree()), "needs a fit"),
    ],
)
def test_bad_calls_are_refused(call, message):
    with pytest.raises(cb.DataError, match=message):
        call()


def test_the_convergence_check_finds_each_fault():
    rng = np.random.default_rng(1)
    good, calm = rng.normal(size=(4, 1000)), np.zeros((4, 1000), bool)

    def problems(draws, diverging=calm):
        dims = ("chain", "draw")
        posterior = xr.Dataset({"x": (dims, draws), "fixed": (dims, 0 * good)})
        return " ".join(
            check_convergence(posterior, xr.Dataset({"diverging": (dims, diverging)})).problems
        )

    assert problems(good) == ""
    assert "disagree about x" in problems(good + np.array([[0], [0], [0], [0.6]]))
    assert "worth only" in problems(np.repeat(good[:, :50], 20, axis=1))
    assert "divergent transitions in 1 of 4,000" in problems(good, good == good.max())
    assert "failed" in problems(0 * good)


def test_reading_and_the_formulas_do_not_load_pymc():
    script = (
        "import sys, creditbayes as cb, creditbayes.cli as cli\n"
        "cb.formulas.irb_risk_weight(0.01, 0.45, 'corporate')\n"
        "cli.main(['check', 'example:simulated_grades'])\n"
        "sys.exit(', '.join({'pymc', 'pytensor', 'arviz', 'numba'} & set(sys.modules)) or 0)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
