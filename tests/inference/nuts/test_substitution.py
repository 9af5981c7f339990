import numpy as np
import pytensor.tensor as pt
import pytest

from creditbayes import DataError
from creditbayes.models.graph.graphs import evaluate, substitute


def test_a_replacement_may_rest_on_others_in_any_order():
    a, b, c, x = pt.dscalars("abcx")
    graphs = [a + 10 * b, c]
    replaced = substitute(graphs, {a: b * c, b: c + 1, c: 2 * x})
    assert evaluate(replaced, {x: np.array(3.0)}) == [7 * 6 + 70, 6]
    assert evaluate(graphs, {a: np.array(1.0), b: np.array(2.0), c: np.array(3.0)}) == [21, 3]


def test_a_circle_is_refused():
    a, b = pt.dscalars("ab")
    with pytest.raises(DataError, match="in terms of the other"):
        substitute([a], {a: b + 1, b: 2 * a})
