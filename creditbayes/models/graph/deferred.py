"""PyMC, PyTensor and what is built on them, as stand-ins that import them on first use.

Work on a saved fit needs only arrays, so it never loads them.
"""

from typing import TYPE_CHECKING

from creditbayes.runtime.late import late

if TYPE_CHECKING:
    import pymc as pm
    import pytensor.tensor as pt

    from creditbayes.models.graph import custom, functions, joint, ops
    from creditbayes.models.graph.built import Graph, apart, is_apart
    from creditbayes.models.graph.declare import declare
    from creditbayes.models.graph.functions import TENSORS
    from creditbayes.models.graph.ops import given, indices
else:
    pm = late("pymc")
    pt = late("pytensor.tensor")
    custom = late("creditbayes.models.graph.custom")
    functions = late("creditbayes.models.graph.functions")
    joint = late("creditbayes.models.graph.joint")
    ops = late("creditbayes.models.graph.ops")
    Graph = late("creditbayes.models.graph.built:Graph")
    apart = late("creditbayes.models.graph.built:apart")
    is_apart = late("creditbayes.models.graph.built:is_apart")
    declare = late("creditbayes.models.graph.declare:declare")
    TENSORS = late("creditbayes.models.graph.functions:TENSORS")
    given = late("creditbayes.models.graph.ops:given")
    indices = late("creditbayes.models.graph.ops:indices")
