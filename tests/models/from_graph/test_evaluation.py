"""A graph for many draws and paths at once is PyTensor's own for each."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from creditbayes.models.from_graph.evaluation import Evaluation

X = pt.dmatrix("x")
A = pt.dscalar("a")
WEIGHTS = np.arange(12.0).reshape(3, 4) / 10


def recursion():
    first = {"initial": X[:2], "taps": [-2, -1]}
    step = lambda row, earlier, last, a: a * last - 0.2 * earlier + row  # noqa: E731
    return pytensor.scan(step, [X], [first], [A], return_updates=False)


GRAPHS = {
    "links": lambda: pm.math.invprobit(X * A) + pt.softplus(X) + pt.log1mexp(-(X**2)),
    "choices": lambda: pt.switch(X > A, X, pt.clip(X, -0.3, 0.2)) + (X < 0) + pt.maximum(X, A),
    "small constants": lambda: X + pt.log(pt.constant(3)) * 0 + pt.ones_like(X) * A,
    "reductions": lambda: X - X.mean(axis=0) + X.max(axis=1)[:, None] + pt.logsumexp(X) + X.prod(),
    "indices": lambda: X[[3, 0, 0, 1]][:, ::-1] + X[[0, 1, 2], [2, 1, 0]] + X[1, 0],
    "masks": lambda: X[WEIGHTS.T > 0.35][:, None] * A,
    "assignments": lambda: pt.inc_subtensor(pt.set_subtensor(X[0], A)[[1, 1]], X[2:]),
    "joins": lambda: pt.concatenate([pt.stack([A, 2 * A, X[0, 0]])[None], X, pt.zeros((1, 3))]),
    "shapes": lambda: pt.tile(X.T.reshape((4, 3)), (2, 1)) + pt.repeat(X, 2, axis=0),
    "products": lambda: X @ WEIGHTS @ X + pt.dot(X[0], WEIGHTS)[:, None] + pt.outer(X[:, 0], X[1]),
    "sums so far": lambda: pt.cumsum(X, axis=0) + pt.special.softmax(X, axis=-1),
    "loops": recursion,
    "algebra": lambda: pt.linalg.solve(pt.eye(4) * (9 + A), X) + pt.sort(X, axis=0),
    "triangles": lambda: pt.linalg.solve_triangular(WEIGHTS[:, 1:] + A**2, X, lower=True, b_ndim=1),
    "moving indices": lambda: X[pt.argmax(X[:, 0])][None],
}


@pytest.mark.parametrize("name", GRAPHS)
def test_it_gives_what_pytensor_does(name):
    graph = GRAPHS[name]()
    rng = np.random.default_rng(1)
    x, a = rng.normal(size=(4, 3, 2, 5)), rng.normal(size=(2, 1))
    function = pytensor.function([X, A], graph, mode="FAST_COMPILE", on_unused_input="ignore")
    whole = Evaluation({X: x, A: a}).whole(graph)
    end = Evaluation({X: x, A: a}).end(graph, 0, 1)
    for draw, path in np.ndindex(2, 5):
        expected = function(x[..., draw, path], a[draw, 0])
        np.testing.assert_allclose(whole[..., draw, path], expected, rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(end[..., draw, path], expected[-1:], rtol=1e-6, atol=1e-9)
