"""A program as a cone program, rescaled so that everything is of order one near a given point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, total_by
from nummodel.ir.affine import Affine
from nummodel.ir.functions import Cones, Square
from nummodel.ir.program import Dual, Layer, Program


@dataclass(frozen=True, eq=False)
class _Readback:
    """How a layer's slopes follow from the multipliers of its cone rows."""

    rows: slice
    on_arguments: sp.csr_array  # those rows' coefficients on the layer's arguments
    direct: sp.csr_array  # the part of the layer's value that is linear in its arguments
    quadratic: Mask  # runs that went into the objective's matrix instead


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimize `v @ quadratic @ v / 2 + linear @ v` with `matrix @ v + offset` in the cones.

    The first entries of v are `x / size`. Each cone is (kind, number of rows, detail).
    `weight` is what each entry's part of the objective was multiplied by.
    """

    program: Program
    size: Floats
    quadratic: sp.csc_array
    linear: Floats
    matrix: sp.csr_array
    offset: Floats
    cones: list[tuple[str, int, Any]]
    weight: Floats
    _row_order: Ints
    _row_scale: Floats
    _row_weight: Floats
    _readbacks: list[_Readback]

    @property
    def is_quadratic(self) -> bool:
        return all(kind in ("zero", "nonnegative") for kind, _, _ in self.cones)

    def point(self, v: Floats) -> Floats:
        return v[: len(self.size)] * self.size

    def dual(self, x: Floats, y: Floats) -> Dual:
        """The program's dual guess, from the multipliers y of the cone rows."""
        program, y = self.program, y / self._row_weight
        multipliers = np.zeros(len(program.limit))
        multipliers[self._row_order] = y[: len(self._row_order)] / self._row_scale
        weights = program.priced(np.where(program.equal, multipliers, np.maximum(multipliers, 0)))
        slopes = program.slopes(program.at(x))
        for index in reversed(range(len(slopes))):
            layer, back = program.layers[index], self._readbacks[index]
            outer = layer.function.broadcast(weights[layer.columns])
            inner = back.direct.T @ weights[layer.columns] - back.on_arguments.T @ y[back.rows]
            known = (outer > 0) & ~layer.function.broadcast(back.quadratic)
            with np.errstate(all="ignore"):
                slope = np.where(known, inner / outer, slopes[index])
                slopes[index] = layer.function.conjugate(np.nan_to_num(slope))[0]
                weights += layer.transposed @ (outer * slopes[index])
        return Dual(multipliers, slopes)


def argument_sizes(program: Program, at: Floats, size: Floats) -> tuple[Floats, list[Any]]:
    """The size of each entry of z near a point, and each layer's (arguments, their sizes)."""
    point = program.at(at)
    sizes, found = np.zeros(program.width), []
    sizes[: program.count] = size
    for layer, u in zip(program.layers, point.arguments, strict=True):
        terms = layer.magnitudes @ sizes + np.abs(layer.offset)
        terms = np.where((terms > 0) & np.isfinite(terms), terms, 1.0)
        u = np.where(np.isfinite(u), u, terms)
        if (positive := layer.function.positive()) is not None:
            u = np.where(positive & (u <= 0), 1e-2 * terms, u)
        with np.errstate(all="ignore"):
            value = np.abs(layer.function.value(u))
            if not layer.function.smooth:
                value = np.maximum(value, layer.function.reduce(np.minimum, terms))
        sizes[layer.columns] = np.clip(np.nan_to_num(value), 0.0, 1e100)
        found.append((u, terms))
    return sizes, found


def to_cones(
    program: Program,
    at: Floats,
    size: Floats,
    *,
    blocks: Ints | None = None,
    extra_linear: Floats | None = None,
    extra_quadratic: sp.csr_array | None = None,
    tame_penalties: bool = False,
) -> ConeProgram:
    """Lower a program, with `extra_linear @ x + x @ extra_quadratic @ x / 2` added to it.

    Independent `blocks` of z each get their own objective scale. The extra linear term only
    informs that scale: it changes from solve to solve, so the caller adds it.
    `tame_penalties` suits a huge penalty that the optimum does not pay.
    """
    count = program.count
    blocks = np.zeros(program.width, dtype=np.int64) if blocks is None else blocks
    _, arguments = argument_sizes(program, at, size)
    read = np.zeros(program.width, dtype=bool)
    for matrix in (program.rows, *(layer.matrix for layer in program.layers)):
        read[matrix.indices] = True

    z = Affine.unknowns(0, count) * size
    width, owners = count, [blocks[:count]]
    parts: list[Affine] = []
    kinds: list[tuple[str, int, Any]] = []
    squares, backs, row_blocks = [], [], []
    for layer, (u, terms) in zip(program.layers, arguments, strict=True):
        padded = Affine.stack([z, Affine.constant(np.zeros(program.width - len(z)))])
        inputs = padded.premultiplied(layer.matrix) + layer.offset
        quadratic = ~read[layer.columns] & isinstance(layer.function, Square)
        if len(runs := np.flatnonzero(quadratic)):
            squares.append(
                (inputs[runs], layer.first + runs, np.maximum(np.abs(u), terms / 1e3)[runs])
            )
        cones, value, chosen = _epigraph(layer, ~quadratic, u, terms)
        fresh = cones.width - len(u)
        local = Affine.stack([inputs, Affine.unknowns(width, fresh)])
        rows = Affine.stack([block for _, block, _ in cones.blocks])
        matrix, values = rows.matrix(cones.width), value.matrix(cones.width)
        local_blocks = _local_blocks(layer, blocks, chosen, fresh)
        first = sum(length for _, length, _ in kinds)
        parts.append(local.premultiplied(matrix) + rows.offset)
        kinds += [(kind, len(block), detail) for kind, block, detail in cones.blocks]
        row_blocks.append(_cone_row_blocks(matrix, local_blocks))
        backs.append((first, len(rows), matrix[:, : len(u)], values[:, : len(u)], quadratic))
        z = Affine.stack([z, local.premultiplied(values) + value.offset])
        owners.append(local_blocks[len(u) :])
        width += fresh

    # A square of a long form gets its own unknown, or the objective's matrix would be dense.
    diagonal, definitions = [np.zeros(width)], []
    for inputs, columns, unit in squares:
        definitions.append(inputs * (1 / unit) - Affine.unknowns(width, len(unit)))
        diagonal.append(2 * program.cost[columns] * unit**2)
        owners.append(blocks[columns])
        width += len(unit)

    order = np.argsort(~program.equal, kind="stable")
    own = -z.premultiplied(program.rows[order]) + program.limit[order]
    own_matrix = own.matrix(width)
    row_scale = np.maximum(abs(own_matrix).max(axis=1).toarray(), np.abs(own.offset) / 1e2)
    row_scale[row_scale == 0] = 1.0
    box, box_columns, fixed = _box(program, size)
    equalities = int(program.equal.sum())
    head = [own * (1 / row_scale), box, *definitions]
    head_kinds = [
        ("zero", equalities, None),
        ("nonnegative", len(order) - equalities, None),
        ("zero", fixed, None),
        ("nonnegative", len(box) - fixed, None),
        ("zero", sum(map(len, definitions)), None),
    ]
    stacked = Affine.stack(head + parts)
    owner = np.concatenate(owners)
    row_block = np.concatenate(
        [
            blocks[program.rows.indices[program.rows.indptr[order]]],
            blocks[box_columns],
            *(blocks[columns] for _, columns, _ in squares),
            *row_blocks,
        ]
    )

    linear = z.matrix(width).T @ program.cost
    quadratic_part = sp.diags_array(np.concatenate(diagonal), format="csr")
    matrix = stacked.matrix(width)
    if tame_penalties:
        shrink = _taming(np.abs(linear), quadratic_part.diagonal(), count)
        linear, matrix = linear * shrink, sp.csr_array(matrix @ sp.diags_array(shrink))
    worth = np.abs(linear) + quadratic_part.diagonal()
    if extra_linear is not None:
        worth[:count] += np.abs(extra_linear * size)
    if extra_quadratic is not None:
        scaled = sp.diags_array(size) @ extra_quadratic @ sp.diags_array(size)
        scaled.resize((width, width))
        quadratic_part = quadratic_part + scaled
        worth += scaled.diagonal()
    weight = _block_weights(owner, worth, int(blocks.max(initial=0)) + 1)
    shift = sum(map(len, head))
    return ConeProgram(
        program,
        size,
        sp.csc_array(sp.diags_array(weight[owner]) @ quadratic_part),
        linear * weight[owner],
        matrix,
        stacked.offset,
        [cone for cone in head_kinds + kinds if cone[1]],
        weight[owner],
        order,
        row_scale,
        weight[row_block],
        [_Readback(slice(shift + a, shift + a + n), *rest) for a, n, *rest in backs],
    )


def _taming(linear: Floats, quadratic: Floats, count: int) -> Floats:
    """Smaller units for function values that cost far more than the cheapest tenth of terms."""
    worth = linear + quadratic
    most = 100 * np.quantile(worth[worth > 0], 0.1, method="lower") if worth.any() else 1.0
    return np.where(
        (np.arange(len(linear)) >= count) & (linear > most), most / np.maximum(linear, most), 1.0
    )


def _epigraph(layer: Layer, wanted: Mask, u: Floats, terms: Floats) -> tuple[Cones, Affine, Ints]:
    """The cones of some runs, over the layer's arguments and then fresh unknowns."""
    runs = np.flatnonzero(wanted)
    function, arguments = layer.function.take(runs)
    cones, value = Cones(len(u)), Affine.constant([])
    if len(runs):
        inputs, t = Affine.unknowns(0, len(u))[arguments], cones.unknowns(len(runs))
        with np.errstate(all="ignore"):
            value = function.epigraph(cones, inputs, t, u[arguments], terms[arguments])
    place = np.where(wanted, np.cumsum(wanted) - 1, len(runs))
    return cones, Affine.stack([value, Affine.constant([0.0])])[place], runs


def _local_blocks(layer: Layer, blocks: Ints, runs: Ints, fresh: int) -> Ints:
    """The block of each argument and fresh unknown, which come one a run or one an argument."""
    of_run = blocks[layer.columns]
    of_argument = layer.function.broadcast(of_run)
    rest = np.resize(of_argument, fresh - len(runs)) if fresh > len(runs) else of_argument[:0]
    return np.concatenate([of_argument, of_run[runs], rest])


def _cone_row_blocks(matrix: sp.csr_array, local_blocks: Ints) -> Ints:
    """The block of each cone row. A constant row has none, and its multiplier is never read."""
    first = np.minimum(matrix.indptr[:-1], max(matrix.nnz - 1, 0))
    return local_blocks[matrix.indices[first]]


def _box(program: Program, size: Floats) -> tuple[Affine, Ints, int]:
    """The bounds as rows, with fixed variables first; their columns; how many are fixed."""
    lower, upper = program.lower, program.upper
    fixed = lower == upper
    x = Affine.unknowns(0, program.count) * size
    sides = [(fixed, lower, 1.0), (np.isfinite(lower) & ~fixed, lower, 1.0)]
    sides.append((np.isfinite(upper) & ~fixed, upper, -1.0))
    rows, columns = [], []
    for present, bound, sign in sides:
        j = np.flatnonzero(present)
        rows.append((x[j] - bound[j]) * (sign / np.maximum(size[j], np.abs(bound[j]) / 1e2)))
        columns.append(j)
    return Affine.stack(rows), np.concatenate(columns), len(columns[0])


def _block_weights(owner: Ints, worth: Floats, blocks: int) -> Floats:
    """One over the mean size of each block's objective coefficients."""
    total = total_by(owner, worth, blocks)
    return np.where(total > 0, total_by(owner, np.sign(worth), blocks), 1) / np.where(
        total > 0, total, 1
    )
