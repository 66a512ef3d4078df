"""The two measures of a point that no change of units or added constant alters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.functions import Exp, NegLog
from nummodel.compiler.program import Point

# A row's terms have vanished below this share of their typical size.
_VANISHED_ROW = 1e-4
# The objective is probed this far away where its gradient vanishes.
_PROBE = 1e-3


@dataclass(frozen=True)
class Breach:
    """The worst violated row, bound or domain: how badly, and by how much in its own units."""

    violation: float = 0.0
    kind: str = ""
    index: int = 0
    excess: float = 0.0

    def describe(self, compiled: Compiled) -> str:
        if self.kind == "row":
            what = f"{compiled.row_name(self.index)} is violated"
        elif self.kind == "domain":
            what = f"the argument of a function of {compiled.column_name(self.index)} is negative"
        else:
            side = "below its lower" if self.kind == "lower" else "above its upper"
            what = f"{compiled.column_name(self.index)} is {side} bound"
        return f"{what} by {self.excess:.3g} ({self.violation:.2g} of its size)"


def row_excess(compiled: Compiled, point: Point) -> Floats:
    """Each central row's left side less its limit."""
    with np.errstate(all="ignore"):
        return compiled.central.rows @ point.z - compiled.central.limit


def row_sizes(compiled: Compiled, point: Point) -> Floats:
    """The larger of each row's constant and its terms, or its typical size where both vanish."""
    program = compiled.central
    size = np.maximum(program.magnitudes @ np.abs(point.z), np.abs(program.limit))
    if not program.limit.all():
        if "row sizes" not in compiled.cache:
            slopes = program.slopes(program.at(compiled.middle))
            compiled.cache["row sizes"] = program.magnitudes @ program.push_forward(
                compiled.size, slopes
            )
        typical = compiled.cache["row sizes"]
        size = np.where((program.limit == 0) & (size < _VANISHED_ROW * typical), typical, size)
    return np.maximum(size, 1e-300)


def _worst(kind: str, excess: Floats, size: Floats) -> Breach:
    ratio = excess / size
    ratio[np.isnan(ratio) & ~(excess <= 0)] = np.inf
    index = int(np.nanargmax(np.r_[ratio, 0.0]))
    return (
        Breach(float(ratio[index]), kind, index, float(excess[index]))
        if index < len(ratio)
        else Breach()
    )


def breach(compiled: Compiled, point: Point, excess: Floats) -> Breach:
    program, x = compiled.central, point.z[: compiled.count]
    found = [Breach()]
    with np.errstate(all="ignore"):
        excess = np.where(program.equal, np.abs(excess), excess)
        if not (excess <= 0).all():
            found.append(_worst("row", excess, row_sizes(compiled, point)))
        for kind, bound, inside in (
            ("lower", program.lower, x >= program.lower),
            ("upper", program.upper, x <= program.upper),
        ):
            if not inside.all():
                size = np.where(bound == 0, compiled.size, np.maximum(np.abs(bound), np.abs(x)))
                found.append(_worst(kind, np.where(inside, 0.0, np.abs(x - bound)), size))
        for layer, u in zip(program.layers, point.arguments, strict=True):
            if (u < 0).any() and (positive := layer.function.positive()) is not None:
                sizes = np.abs(point.z)
                sizes[: len(x)] = np.maximum(sizes[: len(x)], compiled.size)
                worst = _worst(
                    "domain", -u * positive, layer.magnitudes @ sizes + np.abs(layer.offset)
                )
                column = int(layer.matrix[[worst.index]].indices.min(initial=compiled.layout.count))
                found.append(Breach(worst.violation, "domain", column, worst.excess))
    return max(found, key=lambda each: each.violation)


def _linear_worth(compiled: Compiled) -> Floats:
    if "linear worth" not in compiled.cache:
        sides = compiled.private.cost[: compiled.count], compiled.shared.cost[: compiled.count]
        compiled.cache["linear worth"] = np.abs(sides[0]) + np.abs(sides[1])
    return compiled.cache["linear worth"]


def worth(compiled: Compiled, x: Floats, slopes: Sequence[Floats]) -> float:
    """The sum, over the objective's terms and the entries of x, of abs(x * gradient)."""
    program, x = compiled.central, np.abs(x)
    with np.errstate(all="ignore"):
        total = float(_linear_worth(compiled) @ x)
        for layer in program.layers:
            weights = np.zeros(program.width)
            weights[layer.columns] = program.cost[layer.columns]
            gradient = np.abs(program.pull_back(weights, slopes)[: len(x)])
            part = float(gradient @ x)
            total += part if not np.isnan(part) else float(gradient[x > 0] @ x[x > 0])
    return np.inf if np.isnan(total) else total


def fallback_worth(compiled: Compiled, x: Floats, slopes: Sequence[Floats]) -> float:
    """If every term's worth vanishes at x, the worth a small step away; otherwise zero.

    That is the curvature at a peak, and the slopes at a kink or at zero. Terms are judged one
    by one, so that a huge penalty just beyond the optimum cannot drown the others.
    """
    program, size, linear = compiled.central, compiled.size, _linear_worth(compiled)
    present = np.abs(x) > _PROBE * size
    logs = (layer for layer in program.layers if isinstance(layer.function, NegLog | Exp))
    if linear @ present > 0 or any(program.cost[layer.columns].any() for layer in logs):
        return 0.0
    weights = np.r_[linear, program.cost[len(x) :]]
    # Uneven steps, in case the objective is flat along x itself.
    step = _PROBE * np.where(present, np.abs(x), size) * np.resize([1.0, 0.5, 0.75], len(x))
    here, near = weights * program.push_forward(np.abs(x), slopes), np.zeros(program.width)
    for sign in (-1, 1):
        side = np.clip(x + sign * step, program.lower, program.upper)
        moved = program.push_forward(np.abs(side), program.slopes(program.at(side)))
        near = np.maximum(near, weights * moved)
    return 0.0 if (here > 0.1 * near)[near > 0].any() else float(near.sum())
