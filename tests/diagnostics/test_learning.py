"""Priors learned from other histories, and the reference ones."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import ROOT, counts, shared

import creditbayes as cb
from creditbayes.cli import main
from creditbayes.models.specification import to_json

GRID = (np.arange(4000) + 0.5) / 4000


def with_posterior(rho, theta=(4, 2), momentum=(6, 3), model=None, mixed=True):
    """A saved fit whose draws are replaced by these Beta distributions."""
    fit = cb.load(ROOT / "tests/fixtures/format1/cycle-factor.nc")
    posterior = fit["posterior"].to_dataset().isel(chain=[0, 0], draw=np.zeros(2000, int))
    levels = np.random.default_rng(0).permutation(GRID) if mixed else GRID
    shapes = {"rho": rho, "theta": theta, "momentum": momentum}
    for name, shape in shapes.items():
        scale = (-1, 2) if name == "momentum" else (0, 1)
        posterior[name] = ("chain", "draw"), stats.beta.ppf(levels, *shape, *scale).reshape(2, -1)
    groups = {name: fit[name].to_dataset() for name in ("observed_data", "constant_data")}
    tree = type(fit).from_dict(groups | {"posterior": posterior, "sample_stats": None})
    tree.attrs = fit.attrs | {"model": to_json(model or cb.CycleFactor())}
    return tree


def nearest_beta(parts):
    """The Beta with the highest expected log density under a mixture of `{shapes: weight}`."""

    def mean(function):
        return sum(
            weight * integrate.quad(lambda u, s=shapes: function(stats.beta.ppf(u, *s)), 0, 1)[0]
            for shapes, weight in parts.items()
        )

    logs = np.array([mean(np.log), mean(lambda x: np.log1p(-x))])

    def loss(shapes):
        return (
            -(shapes - 1) @ logs - stats.beta.logpdf(0.5, *shapes) + np.log(0.5) * (sum(shapes) - 2)
        )

    return optimize.minimize(loss, [2.0, 5.0], bounds=[(0.1, 500)] * 2, tol=1e-12).x


def shapes_of(prior):
    return [prior.parameters["alpha"], prior.parameters["beta"]]


THREE = {"a": (5, 95), "b": (8, 32), "c": (3, 27)}


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("options", "mix"),
    [
        ({}, [0.8 / 3] * 3 + [0.2]),
        ({"robust": 0}, [1 / 3] * 3 + [0]),
        ({"weights": {"c": 1, "a": 6, "b": 3}, "robust": 0.5}, [0.3, 0.15, 0.05, 0.5]),
    ],
)
def test_the_prior_is_the_beta_nearest_to_the_pool(options, mix):
    priors = cb.learn_priors({k: with_posterior(v) for k, v in THREE.items()}, **options)
    assert list(priors) == ["rho", "theta", "momentum"]
    expected = nearest_beta(dict(zip([*THREE.values(), (0.5, 4)], mix, strict=True)))
    assert shapes_of(priors["rho"]) == pytest.approx(expected, rel=0.005)
    expected = nearest_beta({(6, 3): 1 - mix[-1], (3, 3): mix[-1]})
    assert shapes_of(priors["momentum"]) == pytest.approx(expected, rel=0.005)
    assert cb.CycleFactor(priors=priors).unknowns["momentum"].prior.parameters["lower"] == -1


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (lambda: with_posterior((9, 1), mixed=False), "did not converge"),
        (lambda: with_posterior((9, 1), model=cb.AR1Factor()), "not this cycle-factor"),
        (
            lambda: with_posterior((9, 1), model=cb.CycleFactor(priors=cb.reference_priors())),
            "under other priors",
        ),
        (lambda: cb.fix(cb.SingleFactor(), rho=0.1, pd=0.01), "were given"),
        (lambda: "absent.csv", "absent.csv"),
    ],
)
def test_a_history_that_fails_is_named_and_the_rest_are_kept(bad, reason):
    sound = {name: with_posterior(shapes) for name, shapes in THREE.items()}
    with pytest.warns(cb.ReliabilityWarning, match=f"without odd. odd: .*{reason}") as caught:
        priors = cb.learn_priors({"odd": bad(), **sound})
    assert len(caught) == 1
    assert priors == cb.learn_priors(sound)
    with pytest.raises(cb.DataError, match=f"No history could be used.*{reason}"):
        cb.learn_priors({"odd": bad()})


def test_what_cannot_be_learned_is_refused_or_questioned():
    one = {"a": with_posterior((5, 95))}
    with pytest.warns(cb.ReliabilityWarning, match="from 1 fit"):
        cb.learn_priors(one)
    for arguments, message in [
        ((counts([1, 2]),), "by name"),
        (({},), "at least one"),
        ((one, cb.DynamicFactor()), "no rho or theta"),
        ((one, None, {"b": 1}), "each of the history labels"),
        ((one, None, None, 20), "as a fraction"),
    ]:
        with pytest.raises(cb.DataError, match=message):
            cb.learn_priors(*arguments)


@pytest.mark.lengthy
def test_the_command_writes_priors_that_other_commands_take(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fits = {name: with_posterior(shapes) for name, shapes in THREE.items()}
    for name, fit in fits.items():
        cb.save(fit, f"{name}.nc")
    assert main(["learn", "a.nc", "b.nc", "c.nc", "--robust", "0.1", "-o", "p.json"]) == 0
    priors = cb.load_priors("p.json")
    assert priors == cb.learn_priors(fits, robust=0.1)
    assert str(priors["rho"]) in capsys.readouterr().out
    words = ["fit", "example:us_mortgages", "--model", "cycle-factor", "--priors", "p.json"]
    assert main([*words, "-o", "f.nc"]) == 2
    assert "--yearly" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["", "[1]", "{}", '{"rho": 0.1}', '{"rho": {"family": "Os"}}'])
def test_a_file_without_priors_is_refused(text, tmp_path):
    (tmp_path / "p.json").write_text(text)
    with pytest.raises(cb.DataError, match=r"holds no priors|Unknown distribution"):
        cb.load_priors(tmp_path / "p.json")


def test_the_reference_priors_fit_each_model_and_load_no_sampler():
    priors = cb.reference_priors()
    for model in (cb.SectorFactor(), cb.CycleFactor(correlation="bucket")):
        assert cb.reference_priors(model)["rho_mean"] == priors["rho"]
    assert cb.CycleFactor().unknowns["rho"].prior == cb.Prior("Beta", alpha=0.5, beta=4)
    with pytest.raises(cb.DataError, match="Use learn_priors"):
        cb.reference_priors(cb.AR1Factor())
    script = "import sys, creditbayes as cb; cb.reference_priors(); print('pymc' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"


@pytest.mark.slow
def test_the_reference_priors_are_those_of_their_histories():
    shared("data/eurozone_npl_macro_2005_2024.csv")
    from histories import learned

    again = learned()
    for name, prior in cb.reference_priors().items():
        assert shapes_of(again[name]) == pytest.approx(shapes_of(prior), rel=0.03)


@pytest.mark.usefixtures("few_paths")
@pytest.mark.sampling
def test_priors_are_learned_from_whole_years_and_a_run_resumes(tmp_path):
    segments = dict(list(cb.read_segments("example:us_segments", "segment").items())[:3])
    priors = cb.learn_priors(segments, seed=1, folder=tmp_path)
    files = {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    assert {cb.load(file).observed_data.sizes["period"] for file in files} == {25}
    assert cb.learn_priors(segments, seed=1, folder=tmp_path) == priors
    assert files == {file: file.stat().st_mtime_ns for file in tmp_path.iterdir()}
    cb.save_priors(priors, tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["theta"]["family"] == "Beta"
    report = cb.analyse("example:simulated_grades", priors=tmp_path / "p.json", seed=1)
    assert to_json(cb.CycleFactor(priors=priors)) == report.answer.fit.attrs["model"]
