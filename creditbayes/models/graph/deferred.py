"""PyMC, PyTensor and what is built on them, as stand-ins that import them on first use.

Work on a saved fit needs only arrays, so it never loads them.
"""

from typing import TYPE_CHECKING

from creditbayes.runtime.late import late

if TYPE_CHECKING:
    import pymc as pm
    import pytensor.tensor as pt

    from creditbayes.models.graph import custom, joint, ops
    from creditbayes.models.graph.built import Graph
    from creditbayes.models.graph.declare import declare
    from creditbayes.models.graph.ops import TENSORS, given, indices
else:
    pm = late("pymc")
    pt = late("pytensor.tensor")
    custom = late("creditbayes.models.graph.custom")
    joint = late("creditbayes.models.graph.joint")
    ops = late("creditbayes.models.graph.ops")
    Graph = late("creditbayes.models.graph.built:Graph")
    declare = late("creditbayes.models.graph.declare:declare")
    TENSORS = late("creditbayes.models.graph.ops:TENSORS")
    given = late("creditbayes.models.graph.ops:given")
    indices = late("creditbayes.models.graph.ops:indices")

__all__ = ["TENSORS", "Graph", "custom", "declare", "given", "indices", "joint", "ops", "pm", "pt"]
