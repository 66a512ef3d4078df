"""Repairing a dual, so that its bound does not rest on a side that is open or far away.

Newton's method makes the least change to the multipliers and the slopes, within their cones, that
zeroes the Lagrangian's slope on those sides. The result is only a better guess for `DualBound`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Mask
from nummodel.certificate.dual import Box, DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.thresholds import LOOSE, NEAR, NOISE
from nummodel.compiler.least_norm import least_norm
from nummodel.compiler.width import can_factor
from nummodel.ir.program import Dual, Program
from nummodel.kernels import clock

_STEPS = 10
_OPEN = np.finfo(float).max
# What a step leaves of a multiplier or a slope is zero below this share.
_CANCELLED = 1e-8


def jointly_repaired(candidate: Candidate, bound: DualBound) -> DualBound:
    """The better of a whole model's bound and its repair, for a point near the optimum."""
    compiled, x = candidate.compiled, candidate.x
    if not (np.isfinite(bound.constant) and np.isfinite(x).all()):
        return bound
    typical = NEAR * np.maximum(compiled.least_scale, candidate.amount)
    length = candidate.reach(candidate.shares())
    length = np.where(length > 1e-6 * typical, length, typical)
    factor = can_factor(compiled)
    program, far = compiled.central, np.maximum(LOOSE * length, typical)
    # Where the first attempt proves nothing, rows with room lose their prices, and then only
    # the open sides are repaired.
    binding = program.equal | (
        candidate.excess > -NEAR * candidate.sizes(program.magnitudes, length)
    )
    pruned = replace(bound.dual, multipliers=bound.dual.multipliers * binding)
    for dual, radius in ((bound.dual, far), (pruned, far), (bound.dual, np.full(len(x), _OPEN))):
        start = DualBound.of(program, bound.box, dual, x)
        found = repaired(program, start, x, length, radius, factor=factor)
        if np.isfinite((bound := max(bound, found, key=lambda each: each.value)).value):
            break
    return bound


@np.errstate(all="ignore")
def repaired(
    program: Program,
    bound: DualBound,
    x: Floats,
    length: Floats,
    radius: Floats,
    charge: Box | None = None,
    factor: bool = True,
) -> DualBound:
    """No slope towards a side further than `radius` from x. `length` weighs the variables."""
    below, above = x - bound.box[0] > radius, bound.box[1] - x > radius
    level, best, missed = below & above, bound, []
    for _ in range(_STEPS):
        slope, noise = bound.slope, NOISE / 4 * bound.forces
        wrong = (below & (slope > noise)) | (above & (slope < -noise))
        if not (wrong.any() and np.isfinite(bound.constant)):
            break
        missed.append(np.abs(slope[wrong]) @ length[wrong])
        if len(missed) > 2 and not missed[-1] < missed[-3] / 10:
            break  # too far from any dual that works for Newton's method to find it
        clock.check()
        level |= wrong
        effect, changed = _changes(program, bound, x, length)
        # A slope towards a near side may give, as the multiplier of that bound would.
        read = np.flatnonzero(below | above)
        give = sp.diags_array(np.where(level, 0.0, np.sqrt(np.abs(slope) / length))[read])
        system = sp.hstack([effect[read], give], format="csr")
        system.eliminate_zeros()
        step = least_norm(system, factor)(np.where(level, -slope, 0.0)[read])
        bound = DualBound.of(program, bound.box, changed(step), x, charge)
        best = bound if bound.value >= best.value else best
    return best


def _changes(
    program: Program, bound: DualBound, x: Floats, length: Floats
) -> tuple[sp.csr_array, Callable[[Floats], Dual]]:
    """The effect on the slope of each way to change the dual, and the dual after some of each.

    A way is scaled so that a unit of it costs the bound about as much as a unit of any other.
    """
    dual, point = bound.dual, program.at(x)
    jacobian = program.jacobian(dual.slopes)
    rows = sp.csr_array(program.rows @ jacobian)
    size, slack = abs(rows) @ length, np.abs(program.limit - program.rows @ point.z)
    free = abs(rows) @ (bound.forces * length**2) / size**2
    weight = np.where(program.equal, 100 * free / size, dual.multipliers / (slack + size / 100))
    ways = [sp.diags_array(np.sqrt(np.nan_to_num(weight, posinf=0.0)), format="csr")]
    effects = [rows.T @ ways[0]]
    for layer, u, slope in zip(program.layers, point.arguments, dual.slopes, strict=True):
        outer, forms = (
            layer.function.broadcast(bound.weights[layer.columns]),
            layer.matrix @ jacobian,
        )
        way = layer.function.slope_changes(slope, u, abs(forms) @ length)
        ways.append(sp.diags_array(np.where(outer > 0, outer**-0.5, 0.0)) @ way)
        effects.append(forms.T @ (sp.diags_array(np.sqrt(outer)) @ way))

    def changed(step: Floats) -> Dual:
        parts, first = [], 0
        for old, way in zip((dual.multipliers, *dual.slopes), ways, strict=True):
            new = old + way @ step[first : first + way.shape[1]]
            cancelled: Mask = np.abs(new) < _CANCELLED * np.abs(old)
            parts.append(np.where(cancelled, 0.0, new))
            first += way.shape[1]
        return Dual(parts[0], parts[1:])

    return sp.hstack(effects, format="csr"), changed
