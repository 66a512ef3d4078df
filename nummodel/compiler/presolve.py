"""What the implied bounds settle before any solve: contradictions, and functions pinned at zero."""

from dataclasses import dataclass, replace

import numpy as np

from nummodel.arrays import EPSILON, Floats, Ints, Mask, reduce_runs
from nummodel.compiler.propagation import Ranges, implied_ranges, pinned_at_zero
from nummodel.errors import listed
from nummodel.ir import functions as f
from nummodel.ir.folding import Folded
from nummodel.ir.layout import Layout
from nummodel.ir.program import Layer, Program, column_maxima, renumbered

_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Findings:
    program: Program
    costs: tuple[Floats, ...]
    ranges: Ranges
    priceless: Ints
    infeasible: str | None = None


def examine(
    program: Program, costs: tuple[Floats, ...], folded: Folded, layout: Layout, copied: Ints
) -> Findings:
    def blame(ranges: Ranges, columns: Ints, row: int = -1) -> tuple[str, str]:
        """The names of some variables, and of the constraints behind their bounds."""
        start = np.zeros(program.width, dtype=bool)
        start[columns] = True
        read = program.reached(start)
        behind = [folded.rows[read[folded.columns]], ranges.reasons[:, read].ravel()]
        rows = np.unique(np.concatenate(behind))
        rows = np.r_[row, rows[rows != row]]
        rows = rows[(rows >= 0) & (rows < layout.constraint_starts[-1])]
        read[copied[read[program.count - len(copied) : program.count]]] = True
        variables = np.flatnonzero(read[: layout.count])
        return (
            listed([layout.column_name(j) for j in variables[:6]], total=len(variables)),
            listed([layout.row_name(r) for r in rows[:6]], total=len(rows)) or "the bounds",
        )

    def hopeless(why: str) -> Findings:
        return Findings(program, costs, ranges, np.zeros(0, dtype=np.int64), why)

    if (endless := (program.limit == -np.inf) | (program.equal & np.isinf(program.limit))).any():
        why = f"{layout.row_name(int(np.argmax(endless)))} cannot hold, as it asks for infinity"
        nowhere = Ranges(np.zeros((2, program.width)), np.full((2, program.width), -1))
        return Findings(program, costs, nowhere, np.zeros(0, dtype=np.int64), why)
    lower, upper = program.lower, program.upper
    crossed = (lower == np.inf) | (upper == -np.inf)
    if (lower > upper).any():
        with np.errstate(invalid="ignore"):
            crossed |= lower - upper > 32 * EPSILON * np.abs(upper)
        program = replace(program, upper=np.maximum(lower, upper))
    ranges = implied_ranges(program)
    if crossed.any():
        variables, rows = blame(ranges, np.flatnonzero(crossed))
        first = int(crossed.argmax())
        ends = f"must be at least {lower[first]:.6g} and at most {upper[first]:.6g}"
        program = replace(program, upper=upper)
        return hopeless(
            f"no value of {variables} lies within its bounds: {layout.column_name(first)} {ends}"
            + f"; see {rows}" * (rows != "the bounds")
        )
    if ranges.conflict is not None:
        variables, rows = blame(ranges, *ranges.conflict)
        return hopeless(
            f"{rows} cannot hold" + (f" for any {variables} within bounds" if variables else "")
        )

    used = np.logical_or(*costs)
    dropped = np.zeros(program.width, dtype=bool)
    for layer in program.layers:
        pinned = pinned_at_zero(layer, ranges.bounds)
        if not pinned.any():
            continue
        fatal, steep = _at_zero(layer, pinned)
        used[program.rows.indices] = True
        used = program.reached(used)
        if len(runs := np.flatnonzero(fatal & used[layer.columns])):
            variables, rows = blame(ranges, layer.first + runs)
            name = layer.function.name
            what = f"{rows} leave no room for {variables}" if variables else "a constant is zero"
            return hopeless(f"{what}, and {name}(0) is not finite: no allocation has a value")
        dropped[layer.columns] = steep
    if not dropped.any():
        return Findings(program, costs, ranges, np.zeros(0, dtype=np.int64))
    return _without(program, costs, ranges, dropped)


def without_noise(program: Program) -> Program | None:
    """The program with zero for each constant like `0.3 - 0.1 - 0.2`; None if it has none.

    Such a constant is below `_NOISE`, and within rounding of another one that limits a variable
    in the same rows. It could be data, so it is dropped only where it would prove a conflict.
    """
    constants = program.lower, program.upper, program.limit
    sizes = [np.where(np.isfinite(each), np.abs(each), 0.0) for each in constants]
    if not any(((each > 0) & (each < _NOISE)).any() for each in sizes):
        return None
    rows, largest = program.magnitudes, np.zeros(program.width)
    largest[: program.count] = np.maximum(sizes[0], sizes[1])
    for _ in range(3):
        terms = reduce_runs(np.maximum, rows.data * largest[rows.indices], rows.indptr, 0.0)
        column_maxima(rows, np.maximum(sizes[2], terms), largest, per_unit=True)
    beside = largest[: program.count], largest[: program.count], rows @ largest
    lower, upper, limit = (
        np.where((size > 0) & (size < np.minimum(_NOISE, 16 * EPSILON * others)), 0.0, each)
        for each, size, others in zip(constants, sizes, beside, strict=True)
    )
    return replace(program, lower=lower, upper=upper, limit=limit)


def _at_zero(layer: Layer, pinned: Mask) -> tuple[Mask, Mask]:
    """The runs that are infinite, and those that are zero but infinitely steep."""
    function = layer.function
    runs = function.reduce(np.logical_or, pinned)
    if isinstance(function, f.NegLog):
        return runs, np.zeros_like(runs)
    if isinstance(function, f.Power):
        return runs & (function.parameter < 0), runs & (function.parameter > 0)
    return np.zeros_like(runs), runs & isinstance(function, f.NegEntropy)


def _without(program: Program, costs: tuple[Floats, ...], ranges: Ranges, zero: Mask) -> Findings:
    """No finite price supports such a point, so its variables are fixed and its terms removed."""
    read = program.reached(zero)
    fixed = read[: program.count]
    low, high = ranges.bounds[:, : program.count]
    kept = np.where(zero, -1, np.arange(program.width))
    layers = [replace(a, matrix=renumbered(a.matrix, kept, program.width)) for a in program.layers]
    reduced = replace(
        program,
        lower=np.where(fixed, low, program.lower),
        upper=np.where(fixed, high, program.upper),
        layers=layers,
        rows=renumbered(program.rows, kept, program.width),
    )
    touching = np.unique(program.rows[:, np.flatnonzero(fixed)].tocoo().row)
    closed = touching[(program.limit[touching] == 0) & ~program.equal[touching]]
    priceless = np.union1d(closed, ranges.reasons[:, read].ravel())
    return Findings(reduced, tuple(cost * ~zero for cost in costs), ranges, priceless)
