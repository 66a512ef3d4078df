"""Which of the two orders of ADMM a model's curvature suggests."""

from nummodel.compiler import facts
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.facts.common import has_kinks, strictly_curved
from nummodel.compiler.split import split
from nummodel.verifier.findings import Check

_NAME = "ADMM order"


def admm_order(compiled: Compiled) -> tuple[str, Check]:
    """Table 1 of Feng, Xu and Li: the side that is smooth and strictly curved goes second.

    It is advice only. Both orders converge on every model, and the linear rate that the paper
    derives from strict curvature does not follow from it.
    """
    cost = _curved_cost(compiled)
    utilities = not has_kinks(compiled.private) and facts.holds(compiled, "strictly concave")
    if not (cost or utilities):
        why = "neither side is smooth and strictly curved, so either order serves"
        return "admm", Check(_NAME, "not applicable", why)
    if cost and utilities:
        name, why = "admm", "both sides are smooth and strictly curved, so either order serves"
    else:
        name, side = ("admm", "cost is") if cost else ("admm-reversed", "utilities are")
        why = f"only the {side} smooth and strictly curved, which suggests {name}"
    return name, Check(_NAME, "advice", f"{why}; both converge, and no linear rate is proved")


def _curved_cost(compiled: Compiled) -> bool:
    """In every load that the shared part reads."""
    if not compiled.shared.layers or has_kinks(compiled.shared):
        return False
    loads = split(compiled, False)
    count = loads.matrix.shape[0]
    return count > 0 and bool(strictly_curved(loads.provider)[:count].all())
