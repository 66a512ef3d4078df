"""The two measures of a point that no change of units or added constant alters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats, Ints, Mask
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.conic import argument_sizes
from nummodel.compiler.functions import NegLog
from nummodel.compiler.program import Point, Program

# A row's terms have vanished below this share of their typical size.
_VANISHED_ROW = 1e-4
# The objective is probed this far away where its gradient vanishes.
_PROBE = 1e-3
_MOST_ABOVE_LESSER = 100.0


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


def modest_point(compiled: Compiled) -> Floats:
    """`middle`, shrunk to the least sizes."""
    if compiled.least_size is compiled.size:
        return compiled.middle
    return np.clip(compiled.middle * (compiled.least_size / compiled.size), *compiled.box)


def row_excess(compiled: Compiled, point: Point) -> Floats:
    """Each central row's left side less its limit."""
    with np.errstate(all="ignore"):
        return compiled.central.rows @ point.z - compiled.central.limit


def row_sizes(compiled: Compiled, point: Point) -> Floats:
    """The larger of each row's constant and its terms, or its typical size where both vanish."""
    program = compiled.central
    size = np.maximum(
        program.magnitudes @ (point.z if point.z.min() >= 0 else np.abs(point.z)),
        np.abs(program.limit),
    )
    if not program.limit.all():
        if "row sizes" not in compiled.cache:
            slopes = program.slopes(program.at(modest_point(compiled)))
            compiled.cache["row sizes"] = program.magnitudes @ program.push_forward(
                compiled.least_size, slopes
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
                size = np.maximum(np.abs(bound), np.abs(x))
                size = np.where(bound == 0, compiled.least_size, size)
                found.append(_worst(kind, np.where(inside, 0.0, np.abs(x - bound)), size))
        for layer, u in zip(program.layers, point.arguments, strict=True):
            if (u < 0).any() and (positive := layer.function.positive()) is not None:
                sizes = np.abs(point.z)
                sizes[: len(x)] = np.maximum(sizes[: len(x)], compiled.least_size)
                worst = _worst(
                    "domain", -u * positive, layer.magnitudes @ sizes + np.abs(layer.offset)
                )
                column = int(layer.matrix[[worst.index]].indices.min(initial=compiled.layout.count))
                found.append(Breach(worst.violation, "domain", column, worst.excess))
    return max(found, key=lambda each: each.violation)


def sizes_that_matter(program: Program, x: Floats, columns: Ints) -> Floats:
    """The size at which each of some variables would weigh as much as any form that holds it."""
    amount, most = np.abs(program.at(x).z), np.zeros(len(columns))
    forms = [(layer.magnitudes, layer.offset) for layer in program.layers]
    for matrix, constant in [(program.magnitudes, program.limit), *forms]:
        whole, entries = matrix @ amount + np.abs(constant), matrix[:, columns].tocoo()
        with np.errstate(all="ignore"):
            size = whole[entries.row] / entries.data
        np.maximum.at(most, entries.col, np.where(np.isfinite(size), size, 0.0))
    return most


def _linear_worth(compiled: Compiled) -> Floats:
    if "linear worth" not in compiled.cache:
        sides = compiled.private.cost[: compiled.count], compiled.shared.cost[: compiled.count]
        present = [np.abs(side) if side.min() < 0 else side for side in sides if side.any()]
        compiled.cache["linear worth"] = sum(present[1:], present[0]) if present else sides[0]
    return compiled.cache["linear worth"]


def worth(compiled: Compiled, x: Floats, slopes: Sequence[Floats]) -> float:
    """The sum, over the objective's terms and the entries of x, of abs(x * gradient).

    Where that vanishes, a thousandth of what the terms are worth apart, or nearby.
    """
    program, amount = compiled.central, x if x.min() >= 0 else np.abs(x)
    with np.errstate(all="ignore"):
        total = float(_linear_worth(compiled) @ amount)
        for layer in program.layers:
            weights = np.zeros(program.width)
            weights[layer.columns] = program.cost[layer.columns]
            gradient = program.pull_back(weights, slopes, spare=True)[: len(x)]
            np.abs(gradient, out=gradient)
            part = float(gradient @ amount)
            total += part if not np.isnan(part) else float(gradient[x != 0] @ amount[x != 0])
        if not total < np.inf:
            return np.inf
        sample = slice(None, None, 1 + len(x) // 10_000)
        # One term that plainly has not vanished is enough, so a large model is only sampled.
        present = amount[sample] > _PROBE * compiled.size[sample]
        if present.any() and (
            _has_plain_logs(program) or _linear_worth(compiled)[sample] @ present
        ):
            return total
        return max(
            total, _fallback_worth(compiled, x, slopes, amount > _PROBE * compiled.least_size)
        )


def stake(compiled: Compiled, point: Point) -> float:
    """The sum of slope**2 / curvature over the objective's terms: inf unless all are curved.

    For logarithms it equals `worth`, but it does not grow with the distance from the origin.
    """
    program, total = compiled.central, 0.0
    if program.cost[: program.count].any() or not program.layers:
        return np.inf
    with np.errstate(all="ignore"):
        for layer, u in zip(program.layers, point.arguments, strict=True):
            function, cost, value = (
                layer.function,
                program.cost[layer.columns],
                point.z[layer.columns],
            )
            if not cost.any():
                continue
            if function.starts is not None or not function.smooth:
                return np.inf
            total += float(
                np.nansum(cost * function.slope(u, value) ** 2 / function.bend(u, value)[0])
            )
    return total


def _has_plain_logs(program: Program) -> bool:
    logs = (layer for layer in program.layers if isinstance(layer.function, NegLog))
    return any(a.magnitudes is a.matrix and program.cost[a.columns].any() for a in logs)


def _fallback_worth(
    compiled: Compiled, x: Floats, slopes: Sequence[Floats], present: Mask
) -> float:
    """For gradients that cancel, as in a fit, or vanish: at a peak, at a kink or at zero.

    Terms are judged one by one, and none counts for much more than the lesser ones, so that a
    huge penalty nearby cannot drown the others.
    """
    program = compiled.central
    weights = np.r_[_linear_worth(compiled), program.cost[len(x) :]]
    # Uneven steps, in case the objective is flat along x itself.
    step = np.where(present, _PROBE * np.abs(x), compiled.least_size)
    step *= np.resize([1, 0.5, 0.75], len(x))
    here, near = weights * program.push_forward(np.abs(x), slopes), np.zeros(program.width)
    for sign in (-1, 1):
        side = np.clip(x + sign * step, program.lower, program.upper)
        amount = np.abs(side) * np.where(present, 1.0, _PROBE)
        moved = program.push_forward(amount, program.slopes(program.at(side)))
        near = np.maximum(near, weights * moved)
    counted = near > 0
    if not counted.any() or (here > 0.1 * near)[counted].any():
        return _PROBE * float(here.sum())
    lesser = np.quantile(near[counted], 0.1, method="lower")
    return float(np.minimum(near[counted], _MOST_ABOVE_LESSER * lesser).sum())


def data_worth(compiled: Compiled) -> float:
    """For an objective that is flat all around: a thousandth of its terms' typical size."""
    program = compiled.central
    sizes = argument_sizes(program, modest_point(compiled), compiled.least_size)[0]
    terms = np.abs(program.cost) * sizes
    terms = terms[(terms > 0) & (terms < np.inf)]
    return _PROBE * float(terms.min() * len(terms)) if len(terms) else 1.0
