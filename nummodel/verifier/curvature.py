"""Which of the two orders of ADMM a model's curvature suggests."""

import numpy as np

from nummodel.compiler import facts
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.facts.common import strictly_curved
from nummodel.compiler.split import split
from nummodel.verifier.findings import Check


def admm_order(compiled: Compiled) -> tuple[str, Check]:
    """The rule of Feng, Xu and Li: for the side that is strictly curved.

    It is advice only. Both orders converge on every model, and the linear rate that the paper
    derives from strict curvature does not follow from it.
    """
    provider, resources = split(compiled).provider, split(compiled).matrix.shape[0]
    curved_cost = resources > 0 and bool(np.all(strictly_curved(provider)[:resources]))
    if curved_cost:
        name, why = "admm", "the cost is strictly convex"
    elif facts.holds(compiled, "strictly concave"):
        name, why = "admm-reversed", "only the utilities are strictly curved"
    else:
        return "admm", Check("ADMM order", "not applicable", "neither side is strictly curved")
    advice = f"{why}, which suggests {name}; both orders converge, and no rate is proved"
    return name, Check("ADMM order", "advice", advice)
