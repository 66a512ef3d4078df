"""The bounds that constraints and domains imply, and the contradictions that they reveal."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nummodel.arrays import EPSILON, Floats, Ints, Mask, product_range
from nummodel.ir.program import Layer, Program
from nummodel.kernels import graph

_MOST_PASSES = 20


@dataclass(frozen=True, eq=False)
class Ranges:
    """(lower, upper) for each entry of z, and the row behind each, or a negative number."""

    bounds: Floats
    reasons: Ints
    # The entries that take part in a contradiction and the row that shows it, if any.
    conflict: tuple[Ints, int] | None = None


def implied_ranges(program: Program) -> Ranges:
    bounds = np.empty((2, program.width))
    bounds[:, : program.count] = program.lower, program.upper
    for layer in program.layers:
        bounds[0, layer.columns], bounds[1, layer.columns] = layer.function.least, np.inf
    reasons = np.full(bounds.shape, -1, dtype=np.int32)
    sides = [(program.rows, 1.0, program.limit, 0)]
    if program.equal.any():
        sides.append((program.rows, -1.0, np.where(program.equal, -program.limit, np.inf), 0))
    for _ in range(_MOST_PASSES):
        shrunk = 0
        for matrix, sign, limit, first in sides + _argument_rows(program, bounds):
            more, row = graph.tighten(
                matrix.indptr, matrix.indices, matrix.data, sign, limit, first, bounds, reasons
            )
            if row >= 0:
                return Ranges(bounds, reasons, (matrix[[row]].indices, first + row))
            shrunk += more
        # On a large program, further passes are worth their time only to close an open side.
        if not shrunk or (program.entries > 1e5 and np.isfinite(bounds[:, : program.count]).all()):
            break
    return Ranges(bounds, reasons)


def _argument_rows(
    program: Program, bounds: Floats
) -> list[tuple[sp.csr_array, float, Floats, int]]:
    """What each function's domain, and any cap on its value, say of its arguments."""
    rows, no_row = [], -(2**30)
    for layer in program.layers:
        top = bounds[1, layer.columns]
        low, high = np.full((2, len(layer.offset)), [[-np.inf], [np.inf]])
        if (capped := np.isfinite(top)).any():
            with np.errstate(all="ignore"):
                least, most = layer.function.sublevel(top)
            capped = layer.function.broadcast(capped)
            low, high = np.where(capped, least, low), np.where(capped, most, high)
            rows.append((layer.matrix, 1.0, high - layer.offset, no_row))
        if (positive := layer.function.positive()) is not None:
            low = np.where(positive, np.maximum(low, 0.0), low)
        if np.isfinite(low).any():
            rows.append((layer.matrix, -1.0, layer.offset - low, no_row))
    return rows


def pinned_at_zero(layer: Layer, bounds: Floats) -> Mask:
    """The arguments that must not be negative and, but for rounding, cannot be positive."""
    positive = layer.function.positive()
    if positive is None:
        return np.zeros(len(layer.offset), dtype=bool)
    highest = product_range(layer.matrix, *bounds)[1]
    return positive & (highest + layer.offset <= 32 * EPSILON * np.abs(layer.offset))


def spans(program: Program, ranges: Ranges) -> NDArray[np.float32]:
    """The width of each variable's range; zero if it is only the rounding of the row behind it.

    Single precision halves the memory, and what it cannot hold counts as no limit.
    """
    rows, (low, high) = program.magnitudes, ranges.bounds[:, : program.count]
    with np.errstate(all="ignore"):
        width = np.maximum(high - low, 0.0)
        noise = 8 * (np.diff(rows.indptr) + 4) * EPSILON * np.abs(program.limit)
        narrow = np.flatnonzero(width * rows.data.min(initial=np.inf) <= noise.max(initial=0.0))
        for reason in ranges.reasons[:, narrow]:
            if len(row := reason[reason >= 0]):
                column = narrow[reason >= 0]
                width[column[width[column] * rows[row, column] <= noise[row]]] = 0.0
        return np.where((width > 0) & (width < 1e-30), np.inf, width).astype(np.float32)


def widened(program: Program, bounds: Floats) -> tuple[Floats, Floats]:
    """A box around every feasible x in which only declared bounds can bind.

    An implied bound that could bind would take over part of its constraint's price.
    """
    low, high = bounds[:, : program.count]
    with np.errstate(invalid="ignore"):
        span = high - low
    span[~(span < np.inf)] = 0.0
    sides = []
    for sign, implied, declared in ((-1, low, program.lower), (1, high, program.upper)):
        if np.array_equal(implied, declared):
            sides.append(declared)
            continue
        side = np.abs(implied)
        np.maximum(side, span, out=side)
        # A bound at exactly zero has no size to widen by, and is left out.
        side[side == 0] = np.inf
        side *= sign
        side += implied
        sides.append((np.minimum if sign > 0 else np.maximum)(side, declared, out=side))
    return sides[0], sides[1]
