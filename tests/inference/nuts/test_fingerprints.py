"""Graphs that compute different things never share their machine code."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.tensor.optimize import minimize

from creditbayes.inference.nuts import fingerprints
from creditbayes.inference.nuts.fingerprints import fingerprint
from creditbayes.models.graph import ops

X = pt.dvector()


def name(graph):
    return fingerprint([X], [graph])


def vectorised_scan(coefficient):
    def path(start):
        return pytensor.scan(
            lambda last: coefficient * last, outputs_info=[start], n_steps=3, return_updates=False
        )[-1]

    return pt.vectorize(path, "()->()")(X)


def test_graphs_that_differ_have_different_names():
    long = np.zeros(5000)
    graphs = [X + 1, X + 2, X - 1, 1 - X, X[1:], X[:1], X[2:], pt.exp(X), X.sum(), X.cumsum()]
    graphs += [X + long, X + np.where(np.arange(5000) == 2500, 1.0, long)]
    graphs += [vectorised_scan(0.5), vectorised_scan(0.6)]
    names = {name(graph) for graph in graphs}
    assert len(names - {None}) == len(graphs)
    assert name(vectorised_scan(0.5)) in names


def test_what_cannot_be_described_has_no_name():
    wrapped = pytensor.wrap_py([pt.dvector], [pt.dvector])(np.sin)
    own_derivative = OpFromGraph([X], [2 * X], pullback=lambda ins, outs, grads: grads)
    users_kernel_derivative = ops.KernelOp(ops.log_kve, (0, 0, 0), lambda *_: [])
    guess = pt.dscalar()
    solved = minimize(pt.sum((X - guess) ** 2), guess)[0]
    for graph in (wrapped(X), own_derivative(X), users_kernel_derivative(X, X)[0]):
        assert name(graph) is None
    assert fingerprint([X, guess], [solved]) is None


def test_derivatives_and_versions_are_in_the_name(monkeypatch):
    def follow():
        return name(ops.follow(X, 0.5, 0.1))

    names = [follow()]
    monkeypatch.setattr(ops._FOLLOW_PULLBACK, "label", "another kernel")
    names.append(follow())
    monkeypatch.setattr(ops._FOLLOW, "derivative", ops._by_partials)
    names.append(follow())
    monkeypatch.setattr(fingerprints, "_libraries", fingerprints._libraries.__wrapped__)
    for library in ("pymc", "nutpie"):
        monkeypatch.setattr(fingerprints, "version", lambda name, new=library: str(name == new))
        names.append(follow())
    assert len(set(names) - {None}) == 5
