"""A graph on a tape has the value and the gradient that PyTensor computes in Python."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import graph_replace
from pytensor.raise_op import Assert
from pytensor.scan.utils import until
from pytensor.tensor.optimize import minimize

from creditbayes.inference.nuts import tape
from creditbayes.inference.nuts.density import Density
from creditbayes.inference.nuts.settings import Unsupported
from creditbayes.models.graph import functions
from creditbayes.models.graph.graphs import evaluate

X = pt.dvector("x")
SIZE = 24
UNIT = pt.sigmoid(X)
TABLE = X.reshape((2, 12))
DATA = np.random.default_rng(0).normal(size=(3, SIZE))
POINTS = np.random.default_rng(1).normal(size=(3, SIZE))


def density(graph, size=SIZE):
    """That of a weighted sum of the graph's elements."""
    flat = graph.ravel().astype("float64")
    logp = pt.sum(flat * pt.cos(pt.arange(flat.shape[0]).astype("float64")))
    space = SimpleNamespace(position=X, start=np.zeros(size), logp=logp, branches=[{}])
    space.variables, space.sizes = {}, []
    return Density(space, built_in=True), logp


def loop(step, **options):
    return pytensor.scan(step, **options, return_updates=False)


UNARY = "sqrt exp expm1 log log1p sigmoid softplus tanh sin cos erf erfc erfcx erfcinv gammaln "
UNARY += "sqr reciprocal neg"
BINARY = "add sub mul true_div pow maximum minimum lt le gt ge eq neq logaddexp"
PAIRS = {
    "alike": (UNIT, UNIT[::-1]),
    "side by side": (UNIT[:12], UNIT[12:]),
    "one first": (UNIT[0], UNIT),
    "one second": (UNIT, UNIT[3]),
    "a column": (UNIT.reshape((2, 12)), UNIT[:2, None]),
    "a row": (UNIT[:12], UNIT.reshape((2, 12))),
    "data first": (np.abs(DATA[0]), UNIT),
    "data second": (UNIT, np.abs(DATA)),
    "itself": (UNIT, UNIT),
    "repeats": (UNIT[np.arange(40) // 20], UNIT[5]),
}
GRAPHS = {
    **{name: getattr(pt, name)(UNIT) for name in UNARY.split()},
    **{
        f"{name} {layout}": getattr(pt, name)(*pair)
        for name in BINARY.split()
        for layout, pair in PAIRS.items()
        if name in ("add", "sub", "mul", "true_div") or layout == "alike"
    },
    **{f"power {k}": UNIT**k for k in (-2, -1, -0.5, 0, 0.5, 1, 2, 3)},
    "signs": abs(X) + pt.sign(X) + pt.softplus(50 * X) + pt.sigmoid(50 * X),
    "log1mexp": pt.log1mexp(-3 * UNIT),
    "betainc": pt.betainc(3 * UNIT[0], UNIT[1] + 1, UNIT[2:]),
    "clip": pt.clip(X, -0.5, X[0] ** 2),
    "switch": pt.switch(X > 0, X**2, -X) + pt.switch(DATA[0] > 0, X, 3.0),
    "logic": ((X > 0) & ~(X > 1) | pt.isnan(pt.log(X + 1)) | pt.isinf(1 / (X > -0.5))) * X,
    "casts": (X > 0).astype("int8") * X + (X * (X > 0)).astype("bool"),
    "neutral": X * np.ones((2, SIZE)) + np.zeros((3, 1, 1)),
    "sums": TABLE.sum(axis=0).sum() * TABLE.sum(axis=1) + TABLE.mean() + X[:0].sum(),
    "reductions": pt.stack([X.max(), X[:7].min(), X[:5].prod(), pt.all(X > -2), pt.any(X > 2)]),
    "reductions by axis": TABLE.max(axis=1) + TABLE.prod(axis=0)[:2] + pt.sum(TABLE > 0, axis=1),
    "softmax": pt.special.softmax(TABLE, axis=1) + pt.logsumexp(TABLE, axis=0),
    "picks": pt.concatenate([X[1:], X[:1], X[[3, 3, 0]], X[DATA[0] > 0], TABLE.T[2], DATA[0]]),
    "fills": pt.zeros_like(X) + pt.full((2, SIZE), X[0]) + pt.ones_like(X) * X.shape[0],
    "splits": pt.split(X, [20, 4], n_splits=2)[1] + pt.diagonal(X[:16].reshape((4, 4))),
    "sets": TABLE[0, 1:3].set(X[:2] ** 2)[:, [0, 5]].set(1.0),
    "adds": X[[1, 1, 2, 1]].inc(X[4:8] ** 2)[3:].inc(X[0]),
    "running sums": TABLE.cumsum(axis=1) + TABLE.cumsum(axis=0) + X.cumsum()[:12],
    "running products": TABLE.cumprod(axis=1),
    "matrices": DATA @ X + X @ DATA.T + X @ X,
    "products": (TABLE.T @ TABLE)[:2] + (DATA[:2, :2] @ TABLE) @ np.outer(*DATA[:2, :12]),
    "stacks": X.reshape((2, 3, 4)) @ DATA[:, :4].T,
    "inner graph": OpFromGraph([X], [pt.exp(X) * X[0]])(UNIT),
    "loop": loop(lambda e, y, k: k * y + e, sequences=X, outputs_info=X[0], non_sequences=UNIT[1]),
    "loop with lags": pt.stack(
        loop(
            lambda e, far, near: (0.3 * far + pt.tanh(near) * e, far * e),
            sequences=X[3:],
            outputs_info=[{"initial": X[:3], "taps": [-3, -1]}, None],
        )
    ),
}
with functions.with_kernels():
    GRAPHS["kernels"] = functions.follow(TABLE, UNIT[0] / 2, 0.1) * functions.log_kve(
        X[0], UNIT[:12]
    )
    GRAPHS["kernels on data"] = functions.collateral_cover(UNIT, 0.2) + functions.follow(
        DATA[0], UNIT, 0
    )


@pytest.mark.parametrize("name", GRAPHS)
def test_the_value_is_pytensors_and_the_gradient_is_its_slope(name):
    recorded, logp = density(GRAPHS[name])
    values, gradients = recorded.at(POINTS)
    in_python = pytensor.function([X], logp, mode=pytensor.Mode("py", None))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values, [in_python(x) for x in POINTS], rtol=1e-11)
    steps = 1e-6 * np.eye(SIZE)
    slopes = [(recorded.at(x + steps)[0] - recorded.at(x - steps)[0]) / 2e-6 for x in POINTS]
    np.testing.assert_allclose(gradients, slopes, rtol=1e-5, atol=1e-6)


def test_a_branch_that_is_not_taken_may_be_undefined():
    recorded, _ = density(pt.switch(X > 0, pt.sqrt(X) * pt.log(X), X), 16)
    assert np.isfinite(recorded.at(POINTS[:, :16])[1]).all()


@pytest.mark.parametrize(
    "graph",
    [
        pt.log(X[0]),
        Assert()(X[1], X[0] > 0),
        pt.switch(X[1] > 9, Assert()(X[1], X[0] > 0), 0.0),
        pm.logp(pm.Normal.dist(0, X[0]), 1.0),
        pt.sqrt(X[0] * (X[0] > 0) + X[1] * (X[0] < 0) - X[1] * (X[0] < 0)),
    ],
    ids=["NaN", "assertion", "unused assertion", "parameter check", "infinite slope"],
)
def test_a_point_is_rejected(graph):
    allowed, rejected = density(graph, 2)[0].at(np.array([[1.0, 1.0], [-1.0, 1.0]]))[0]
    assert np.isfinite(allowed)
    assert rejected == -np.inf


def test_the_tape_has_the_data_of_its_own_time():
    data = pytensor.shared(np.zeros(SIZE))
    first, logp = density((X - data) ** 2)
    before = evaluate([logp], {X: POINTS[0]})[0].item()
    data.set_value(np.where(np.arange(SIZE) == 12, 1.0, 0.0))
    second, _ = density((X - data) ** 2)
    found = [each.at(POINTS)[0][0] for each in (first, second)]
    assert found == pytest.approx([before, evaluate([logp], {X: POINTS[0]})[0].item()])
    assert found[0] != pytest.approx(found[1])


GUESS = pt.dscalar()


@pytest.mark.parametrize(
    "graph",
    [
        pytensor.wrap_py([pt.dvector], [pt.dvector])(np.sin)(X),
        graph_replace(minimize(pt.sum((X - GUESS) ** 2), GUESS)[0], {GUESS: X[0]}),
        X[pt.argmax(X)],
        pt.sort(X),
        pt.floor(X),
        X.astype("int64"),
        X.astype("float32"),
        (X > 0).astype("int8") & 3,
        functions.TENSORS.hyperbolic_from_normal(X, 1.0, 1.0, 0.0),
        loop(lambda y: (y / 2, until(y < 0.1)), outputs_info=UNIT[0], n_steps=9),
    ],
    ids=lambda graph: type(graph.owner.op).__name__,
)
def test_what_has_no_tape_is_never_guessed(graph):
    with pytest.raises(Unsupported):
        density(graph)


def test_a_tape_has_a_limit(monkeypatch):
    monkeypatch.setattr(tape, "_LONGEST", 100)
    with pytest.raises(Unsupported, match="too long"):
        density(pt.exp(pt.outer(X, X)))
