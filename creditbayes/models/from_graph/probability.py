"""The default probability behind a graph's counts."""

import numpy as np
from pytensor.tensor.random.basic import BetaBinomialRV, BinomialRV
from scipy import special

from creditbayes.models.from_graph.equations import Equations
from creditbayes.models.from_graph.evaluation import Evaluation
from creditbayes.models.from_graph.observed import ObservedGraph, Unreadable
from creditbayes.models.from_graph.operations import Batch
from creditbayes.models.from_graph.quantiles import SPECIAL, Rule, probability
from creditbayes.models.from_graph.reading import is_same
from creditbayes.models.graph.backend import Tensor


class NoProbability(Unreadable):
    """A graph of counts does not say what their default probability is."""


def default_probability(graph: ObservedGraph, equations: Equations) -> tuple[Rule, bool]:
    """The rule that stands in the place of the counts, and whether it takes shocks."""
    node = equations.distribution["defaults"].owner
    shape = graph.equations.shape("defaults")
    position = graph.axes["defaults"].position

    def end(found: Evaluation, z: Batch, variable: Tensor) -> Batch:
        own = position - (len(shape) - variable.ndim)
        return found.whole(variable) if own < 0 else found.end(variable, own, z.shape[position])

    def beta(found: Evaluation, z: Batch) -> Batch:
        return special.betaincinv(*(end(found, z, each) for each in parameters), probability(z))

    if is_binomial(graph):
        _, *parameters = node.op.dist_params(node)
        if isinstance(node.op, BetaBinomialRV):
            return Rule(beta, cost=2 * SPECIAL), True
        link = np.asarray if isinstance(node.op, BinomialRV) else special.ndtr
        return Rule(lambda found, z: link(end(found, z, *parameters))), False
    if "conditional_pd" not in equations.named:
        raise NoProbability(
            "Its defaults are no Binomial or BetaBinomial of the obligors, so their default "
            'probability is not known. Add it as pm.Deterministic("conditional_pd", ...).'
        )
    if graph.equations.shape("conditional_pd") != shape:
        raise Unreadable("Its conditional_pd must have the shape of its defaults.")
    return Rule(lambda found, z: end(found, z, equations.named["conditional_pd"])), False


def is_binomial(graph: ObservedGraph) -> bool:
    """Whether the defaults are a Binomial or a BetaBinomial of the obligors."""
    equations = graph.equations
    node = equations.distribution["defaults"].owner
    is_ours = getattr(node.op, "name", "") == "ProbitBinomial"
    if not (is_ours or isinstance(node.op, BinomialRV | BetaBinomialRV)):
        return False
    size = node.op.dist_params(node)[0]
    if equations.reads([size]):
        return False
    cells = np.broadcast_to(equations.at({}).whole(size), (*equations.shape("defaults"), 1, 1))
    sizes = graph.axes["defaults"].by_period(cells)[..., 0, 0]
    return is_same(sizes, graph.series("obligors")[-len(sizes) :])
