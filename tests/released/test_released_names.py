"""The names, arguments, options and priors of every release are still there."""

import ast
import inspect
import pkgutil
from dataclasses import MISSING, fields, is_dataclass

import numpy as np
import pymc as pm
import pytest
from released.surface import RELEASES, entries, missing, recorded

import creditbayes as cb


@pytest.mark.parametrize(("module", "names"), entries("exports"))
def test_a_module_exports_its_names(module, names):
    found = pkgutil.resolve_name(f"{module}:")
    assert not missing(names, found.__all__)
    assert all(hasattr(found, name) for name in names)


@pytest.mark.parametrize(("short", "path"), entries("aliases"))
def test_a_modules_short_name_gives_the_same_objects(short, path):
    for name in set().union(*recorded("exports", path)):
        assert getattr(getattr(cb, short), name) is pkgutil.resolve_name(f"{path}:{name}")


@pytest.mark.parametrize(("name", "bases"), entries("bases"))
def test_a_class_keeps_its_public_bases(name, bases):
    assert all(issubclass(getattr(cb, name), getattr(cb, base)) for base in bases)


def test_errors_and_warnings_keep_their_bases():
    assert issubclass(cb.DataWarning, UserWarning)
    assert issubclass(cb.DataError, ValueError)
    assert issubclass(cb.ConvergenceWarning, UserWarning)
    assert issubclass(cb.ReliabilityWarning, UserWarning)


def arguments(function):
    """The parameters, with each default as text. A field's factory stands for what it makes."""
    made = {}
    if is_dataclass(function):
        factories = [field for field in fields(function) if field.default_factory is not MISSING]
        made = {field.name: field.default_factory() for field in factories}
    return [
        p if p.default is p.empty else p.replace(default=shown(made.get(p.name, p.default)))
        for p in inspect.signature(function).parameters.values()
    ]


def shown(default):
    if isinstance(default, np.ufunc):
        return default.__name__
    return "DataFrame()" if repr(default).startswith("Empty DataFrame") else repr(default)


def parsed(signature):
    """The parameters of a signature that is given as text, in the form that `arguments` gives."""
    node = ast.parse(f"def function{signature}: pass").body[0].args
    parameter = inspect.Parameter

    def named(argument, kind, default=None):
        text = parameter.empty if default is None else ast.unparse(default)
        return parameter(argument.arg, kind, default=text)

    defaults = [None] * (len(node.args) - len(node.defaults)) + node.defaults
    positional = zip(node.args, defaults, strict=True)
    keywords = zip(node.kwonlyargs, node.kw_defaults, strict=True)
    return [
        *(named(name, parameter.POSITIONAL_OR_KEYWORD, default) for name, default in positional),
        *([named(node.vararg, parameter.VAR_POSITIONAL)] if node.vararg else []),
        *(named(name, parameter.KEYWORD_ONLY, default) for name, default in keywords),
        *([named(node.kwarg, parameter.VAR_KEYWORD)] if node.kwarg else []),
    ]


def breaks(signature, function):
    """The ways in which `function` fails a caller who relies on this signature."""
    present = {p.name: p for p in arguments(function)}
    problems = []
    for position, old in enumerate(parsed(signature)):
        new = present.get(old.name)
        if new is None:
            problems.append(f"{old.name} is gone")
        elif new.kind != old.kind:
            problems.append(f"{old.name} is now {new.kind.description}")
        elif old.kind == old.POSITIONAL_OR_KEYWORD and list(present).index(old.name) != position:
            problems.append(f"{old.name} has moved")
        elif old.default not in (old.empty, new.default):
            problems.append(f"{old.name} has another default")
    for name in missing(present, [old.name for old in parsed(signature)]):
        new = present[name]
        if new.default is new.empty and new.kind not in (new.VAR_POSITIONAL, new.VAR_KEYWORD):
            problems.append(f"{name} is new and has no default")
    return problems


@pytest.mark.parametrize(("path", "signature"), entries("signatures"))
def test_a_call_keeps_its_arguments(path, signature):
    assert not breaks(signature, pkgutil.resolve_name(path))


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda a, b=1, *, c=2: None, None),
        (lambda a, b=1, new=0, *, newer=0, c=2: None, None),
        (lambda a, b=1: None, "c is gone"),
        (lambda a, b=1, c=2: None, "c is now positional or keyword"),
        (lambda a, *, b=1, c=2: None, "b is now keyword-only"),
        (lambda a, new=0, b=1, *, c=2: None, "b has moved"),
        (lambda a, b=3, *, c=2: None, "b has another default"),
        (lambda a, b, *, c=2: None, "b has another default"),
        (lambda a, b=1, *, c=2, new: None, "new is new and has no default"),
    ],
)
def test_only_additions_to_a_signature_pass(function, problem):
    assert breaks("(a, b=1, *, c=2)", function) == ([problem] if problem else [])


def test_the_hyperbolic_distribution_keeps_its_arguments():
    by_name = cb.GeneralizedHyperbolic.dist(lam=-0.5, zeta=2.0, skew=0.3)
    with pm.Model():
        by_position = cb.GeneralizedHyperbolic("x", -0.5, 2.0, 0.3, 0.0, 1.0)
        shifted = cb.GeneralizedHyperbolic("y", lam=-0.5, zeta=2.0, skew=0.3, mu=4.0, sigma=5.0)

    def values(variable):
        return [float(x.data) for x in variable.owner.op.dist_params(variable.owner)]

    assert values(by_name) == pytest.approx([-0.5, 2, 0.3, 0, 1])
    assert values(by_position) == pytest.approx([-0.5, 2, 0.3, 0, 1])
    assert values(shifted) == pytest.approx([-0.5, 2, 0.3, 4, 5])


def specification(model):
    return {
        "name": model.name,
        "scenario_names": list(model.scenario_names),
        "fix": list(model.essentials()),
        "priors": {name: repr(parameter.prior) for name, parameter in model.unknowns.items()},
    }


@pytest.mark.parametrize(
    "released",
    [entry for release in RELEASES.values() for entry in release["models"]],
    ids=lambda entry: entry["label"],
)
def test_a_model_keeps_its_options_parameters_and_priors(released):
    found = specification(getattr(cb, released["class"])(**released["options"]))
    assert found["name"] == released["name"]
    assert not missing(released["scenario_names"], found["scenario_names"])
    assert set(found["fix"]) == set(released["fix"])
    assert found["priors"] == released["priors"]


@pytest.mark.parametrize(("family", "parameters"), entries("families"))
def test_a_prior_keeps_its_parameters(family, parameters):
    assert cb.Prior(family, **parameters).parameters == parameters


@pytest.mark.parametrize(
    "asset_class", sorted({name for r in RELEASES.values() for name in r["asset_classes"]})
)
@pytest.mark.parametrize("framework", ["basel2", "basel3"])
def test_an_asset_class_is_known(asset_class, framework):
    assert cb.formulas.irb_capital(0.01, 0.45, asset_class, framework=framework) > 0


@pytest.mark.parametrize("method", ["exact", "five_point"])
@pytest.mark.parametrize("distribution", ["beta", "normal", "gamma"])
def test_tasches_charge_keeps_its_choices(method, distribution):
    assert cb.formulas.tasche_charge(0.01, 0.45, method=method, distribution=distribution) > 0
