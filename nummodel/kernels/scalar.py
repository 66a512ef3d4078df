"""Many problems in one unknown each: minimize f(x) + c x + q (x - centre)**2 / 2 on an interval.

Each f is a short tape of nodes, taken from the model's own expressions, so no formula needs
compiling. Slot 0 of a tape is x, and slot i the value of its i-th node.
"""

import math
from typing import NamedTuple

import numpy as np

from nummodel.arrays import Floats, Ints, Mask
from nummodel.kernels.curves import LOG_SUM_EXP, MAX, curve
from nummodel.kernels.jit import hot, inlined

_PRECISION = 1e-13
_MOST_STEPS = 200


class Tapes(NamedTuple):
    nodes: Ints  # where each unknown's nodes start
    code: Ints
    cost: Floats
    inner: Mask  # whether a later node reads this one
    arguments: Ints  # where each node's arguments start
    offset: Floats
    parameter: Floats
    terms: Ints  # where each argument's terms start
    slot: Ints
    weight: Floats


@inlined
def _argument(tapes: Tapes, argument: int, slots: Floats) -> tuple[float, float, float]:
    u, first, second = tapes.offset[argument], 0.0, 0.0
    for term in range(tapes.terms[argument], tapes.terms[argument + 1]):
        slot, weight = tapes.slot[term], tapes.weight[term]
        u += weight * slots[slot, 0]
        first += weight * slots[slot, 1]
        second += weight * slots[slot, 2]
    return u, first, second


@inlined
def derivatives(tapes: Tapes, j: int, x: float, slots: Floats) -> tuple[float, float, float, float]:
    """f' and f'' of unknown j at x, and the distances to the next kink below and above."""
    slots[0, 0], slots[0, 1], slots[0, 2] = x, 1.0, 0.0
    slope, bend, below, above = 0.0, 0.0, np.inf, np.inf
    for node in range(tapes.nodes[j], tapes.nodes[j + 1]):
        code, start, stop = tapes.code[node], tapes.arguments[node], tapes.arguments[node + 1]
        value, first, second = _argument(tapes, start, slots)
        if code < MAX:
            value, outer, outer2 = curve(code, tapes.parameter[start], value, tapes.inner[node])
            first, second = outer * first, outer2 * first * first + outer * second
        else:
            for argument in range(start + 1, stop):
                u, du, ddu = _argument(tapes, argument, slots)
                if u > value:
                    value, first, second = u, du, ddu
            total, mean, moment = 0.0, 0.0, 0.0
            for argument in range(start, stop):
                u, du, ddu = _argument(tapes, argument, slots)
                if code == LOG_SUM_EXP:
                    share = math.exp(u - value)
                    total += share
                    mean += share * du
                    moment += share * (ddu + (du - first) ** 2)
                elif du > first:
                    above = min(above, (value - u) / (du - first))
                elif du < first:
                    below = min(below, (value - u) / (first - du))
            if code == LOG_SUM_EXP:
                second = moment / total - (mean / total - first) ** 2
                value, first = value + math.log(total), mean / total
        slot = node - tapes.nodes[j] + 1
        slots[slot, 0], slots[slot, 1], slots[slot, 2] = value, first, second
        if tapes.cost[node] != 0:
            slope += tapes.cost[node] * first
            bend += tapes.cost[node] * second
    return slope, bend, below, above


@inlined
def _between(low: float, high: float, size: float) -> float:
    """A midpoint that halves the number of decades where there are many."""
    if low < 0 < high:
        return 0.0 if min(-low, high) > _PRECISION * size else (low + high) / 2
    near, far = min(abs(low), abs(high)), max(abs(low), abs(high))
    if far < 16 * near:
        return (low + high) / 2
    return math.copysign(math.sqrt(near) * math.sqrt(far) if near > 0 else far / 1024, low + high)


@hot
def minimize(
    first: int,
    last: int,
    tapes: Tapes,
    lower: Floats,
    upper: Floats,
    size: Floats,
    linear: Floats,
    quadratic: Floats,
    centre: Floats,
    out: Floats,
    curvature: Floats,
    slots: Floats,
) -> None:
    """Newton steps from `out`, kept inside a shrinking bracket.

    `curvature` gets f'' + q. At a bound or a kink, the force that holds x there is added to it,
    spread over the size of x: a price must change by that much before x moves at all.
    """
    for j in range(first, last):
        low, high, q = lower[j], upper[j], quadratic[j]
        x = min(max(out[j], low), high)
        low_tried, high_tried, stride, bend = False, False, np.inf, np.inf
        for step in range(_MOST_STEPS):
            own, bend, below, above = derivatives(tapes, j, x, slots)
            slope = own + linear[j] + q * (x - centre[j])
            bend += q
            if slope == 0:
                break
            if slope > 0:
                high, high_tried = x, True
            else:
                low, low_tried = x, True
            tiny = _PRECISION * max(abs(x), 1e-30 * size[j])
            if high - low <= 4 * tiny:
                bend += abs(slope) / max(abs(x), size[j])
                break
            move = -slope / bend
            ratio = -own / linear[j]
            if q == 0 and 0 < ratio < np.inf and abs(ratio - 1) > 1e-6:
                # In logarithms, a power law is solved in one step and an exponential in a few.
                if abs(own + x * bend) <= 1e-14 * abs(own):
                    move = x * (ratio - 1)
                elif lower[j] >= 0 and x > 0:
                    move = x * math.expm1(-own * math.log(ratio) / (bend * x))
                else:
                    move = -own * math.log(ratio) / bend
            kink = below if slope > 0 else above
            if kink < abs(move) or (kink < np.inf and math.isnan(move)):
                move = math.copysign(kink - tiny if kink > 2 * tiny else kink + tiny, -slope)
            elif abs(move) <= 1e-8 * abs(x) and abs(slope) <= 1e-7 * (abs(own) + abs(q * x)):
                x = min(max(x + move, low), high)
                break
            elif step > 5 and abs(move) > stride / 2:
                move = np.nan
            trial = x + move
            if not low < trial < high:
                if slope > 0 and not low_tried:
                    trial = low
                elif slope < 0 and not high_tried:
                    trial = high
                else:
                    trial = _between(low, high, size[j])
            stride, x = abs(trial - x), trial
        out[j], curvature[j] = x, bend
