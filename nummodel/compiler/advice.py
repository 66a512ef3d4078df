"""What a model's curvature suggests: whether to try pricing, and which order of ADMM."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nummodel.compiler import properties
from nummodel.compiler.properties.common import has_kinks, strictly_curved
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import SharingForm

# Past this ratio of curvatures, pricing needs so much inertia that ADMM is the better guess.
_STIFF = 50.0
_MOST_PROBED = 50_000


class AdmmOrder(NamedTuple):
    algorithm: str
    why: str
    matters: bool


def admm_order(compiled: Compiled, concave: bool, forms: Callable[[], SharingForm]) -> AdmmOrder:
    """Table 1 of Feng, Xu and Li: the side that is smooth and strictly curved goes second.

    It is advice only. Both orders converge on every model, and the linear rate that the paper
    derives from strict curvature does not follow from it. `concave` says whether the utilities
    are strictly concave, and `forms` gives the sharing form over the loads.
    """
    cost = _curved_cost(compiled, forms)
    utilities = not has_kinks(compiled.private) and concave
    if not (cost or utilities):
        why = "neither side is smooth and strictly curved, so either order serves"
        return AdmmOrder("admm", why, False)
    if cost and utilities:
        name, why = "admm", "both sides are smooth and strictly curved, so either order serves"
    else:
        name, side = ("admm", "cost is") if cost else ("admm-reversed", "utilities are")
        why = f"only the {side} smooth and strictly curved, which suggests {name}"
    return AdmmOrder(name, f"{why}; both converge, and no linear rate is proved", True)


def _curved_cost(compiled: Compiled, forms: Callable[[], SharingForm]) -> bool:
    """In every load that the shared part reads."""
    if not compiled.shared.layers or has_kinks(compiled.shared):
        return False
    loads = forms()
    count = loads.matrix.shape[0]
    return count > 0 and bool(strictly_curved(loads.provider)[:count].all())


def pricing_promising(compiled: Compiled) -> bool:
    """Whether pricing is worth trying first: a guess, made with no solve.

    A large model is judged by its structure alone.
    """
    needed = ("smooth cost", "no shared constraints", "single response")
    if not all(properties.holds(compiled, fact) for fact in needed):
        return False
    if compiled.central.entries > _MOST_PROBED or not compiled.shared.layers:
        return True
    # The largest eigenvalue of H / D at a typical point, by power iteration on differences.
    x, step = compiled.nominal_point, 1e-5 * compiled.x_scale
    utility, cost = compiled.private.gradient, compiled.shared.gradient
    direction, ratio = np.random.default_rng(0).uniform(0.5, 1, len(x)), 0.0
    with np.errstate(all="ignore"):
        bend, marginal = np.abs(utility(x + step) - utility(x)), cost(x)
        for _ in range(6):
            direction = (cost(x + step * direction) - marginal) / bend
            direction[~np.isfinite(direction)] = 0.0
            ratio = float(np.abs(direction).max())
            direction /= ratio or 1.0
    return ratio <= _STIFF
