"""A program as a cone program: as it is written, or rescaled to order one near a given point."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, pointers, summed_by, total_by
from nummodel.ir.affine import Affine
from nummodel.ir.functions import Cones, Square
from nummodel.ir.program import Dual, Layer, Program, renumbered, take_rows


@dataclass(frozen=True, eq=False)
class _Readback:
    """How a layer's slopes follow from the multipliers of its cone rows."""

    rows: slice
    on_arguments: sp.csr_array  # those rows' coefficients on the layer's arguments, and then more
    direct: sp.csr_array  # likewise, the layer's value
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
    constant: float  # left out of the objective, where squares were multiplied out

    @property
    def is_finite(self) -> bool:
        data = self.linear, self.matrix.data, self.offset, self.quadratic.data
        return all(np.isfinite(array).all() for array in data)

    @property
    def is_equality(self) -> Mask:
        kinds = np.array([kind == "zero" for kind, _, _ in self.cones], dtype=bool)
        return np.repeat(kinds, [rows for _, rows, _ in self.cones])

    @property
    def is_linear(self) -> bool:
        return self.is_quadratic and not self.quadratic.data.any()

    @property
    def is_quadratic(self) -> bool:
        return all(kind in ("zero", "nonnegative") for kind, _, _ in self.cones)

    def identities(self) -> Floats:
        """The identity matrix in each semidefinite cone, and zero in all other rows."""
        parts = [np.zeros(0)]
        for kind, rows, orders in self.cones:
            if kind == "semidefinite":
                parts.append(np.tile(np.equal(*np.tril_indices(orders[0])), len(orders)))
            else:
                parts.append(np.zeros(rows))
        return np.concatenate(parts)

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
            inner = inner[: len(outer)]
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
    at: Floats | None = None,
    size: Floats | None = None,
    *,
    blocks: Ints | None = None,
    extra_linear: Floats | None = None,
    extra_quadratic: sp.csr_array | None = None,
    tame_penalties: bool = False,
) -> ConeProgram:
    """Lower a program, with `extra_linear @ x + x @ extra_quadratic @ x / 2` added to it.

    With no point `at` and no `size`, nothing is rescaled. Independent `blocks` of z each get their
    own objective scale. The extra linear term only informs that scale: it changes from solve to
    solve, so the caller adds it. `tame_penalties` suits a huge penalty that goes unpaid.
    """
    count = program.count
    blocks = np.zeros(program.width, dtype=np.int64) if blocks is None else blocks
    rescaled = at is not None and size is not None
    if at is None or size is None:
        size, arguments = np.ones(count), [(np.ones(len(a.offset)),) * 2 for a in program.layers]
    else:
        arguments = argument_sizes(program, at, size)[1]
    lifted = _Lifted(program, size, blocks)
    for layer, (u, terms) in zip(program.layers, arguments, strict=True):
        lifted.add_layer(layer, u, terms)
    definitions, defined = lifted.add_squares(multiply_out=not rescaled)
    z, width = lifted.z, lifted.width

    order = np.argsort(~program.equal, kind="stable")
    own = -z.premultiplied(take_rows(program.rows, order)) + program.limit[order]
    row_scale = np.ones(len(order))
    if rescaled:
        largest = abs(own.matrix(width)).max(axis=1).toarray()
        row_scale = np.maximum(largest, np.abs(own.offset) / 1e2)
        row_scale[row_scale == 0] = 1.0
        own = own * (1 / row_scale)
    box, box_columns, fixed = _box(program, size, rescaled)
    equalities = int(program.equal.sum())
    head = [own, box, *definitions]
    head_kinds = [
        ("zero", equalities, None),
        ("nonnegative", len(order) - equalities, None),
        ("zero", fixed, None),
        ("nonnegative", len(box) - fixed, None),
        ("zero", sum(map(len, definitions)), None),
    ]
    stacked, owner = Affine.stack(head + lifted.parts), np.concatenate(lifted.owners)
    own_blocks = _cone_row_blocks(program.rows, blocks)[order]
    row_block = np.concatenate([own_blocks, blocks[box_columns], *defined, *lifted.row_blocks])

    linear, quadratic = lifted.objective()
    matrix, weight = stacked.matrix(width), np.ones(int(blocks.max(initial=0)) + 1)
    if tame_penalties:
        shrink = _taming(np.abs(linear), quadratic.diagonal(), count)
        linear, matrix = linear * shrink, sp.csr_array(matrix @ sp.diags_array(shrink))
    if rescaled:
        worth = np.abs(linear) + quadratic.diagonal()
        if extra_linear is not None:
            worth[:count] += np.abs(extra_linear * size)
        if extra_quadratic is not None:
            scaled = sp.diags_array(size) @ extra_quadratic @ sp.diags_array(size)
            scaled.resize((width, width))
            quadratic = quadratic + scaled
            worth += scaled.diagonal()
        weight = _block_weights(owner, worth, len(weight))
        quadratic = sp.csc_array(sp.diags_array(weight[owner]) @ quadratic)
    shift = sum(map(len, head))
    return ConeProgram(
        program,
        size,
        quadratic,
        linear * weight[owner],
        matrix,
        stacked.offset,
        [cone for cone in head_kinds + lifted.kinds if cone[1]],
        weight[owner],
        order,
        row_scale,
        weight[row_block],
        [_Readback(slice(shift + a, shift + a + n), *rest) for a, n, *rest in lifted.backs],
        float(sum(weight @ forms.offset**2 / 2 for forms, weight in lifted.products)),
    )


class _Lifted:
    """The entries of z as affine maps of v, with the cones and the squares that this takes."""

    def __init__(self, program: Program, size: Floats, blocks: Ints) -> None:
        self._program, self._blocks = program, blocks
        self._read = np.zeros(program.width, dtype=bool)
        for matrix in (program.rows, *(layer.matrix for layer in program.layers)):
            self._read[matrix.indices] = True
        self.z, self.width = Affine.unknowns(0, program.count) * size, program.count
        # For each entry of v, its block and its own second derivative in the objective.
        self.owners, self._diagonal = [blocks[: program.count]], [np.zeros(program.count)]
        self.parts: list[Affine] = []
        self.kinds: list[tuple[str, int, Any]] = []
        self.row_blocks: list[Ints] = []
        self.backs: list[tuple[Any, ...]] = []
        # Squares in the objective: (forms, their entries of z, their units).
        self._squares: list[tuple[Affine, Ints, Floats]] = []
        # Those that are multiplied out: (forms, their weights).
        self.products: list[tuple[Affine, Floats]] = []

    def add_layer(self, layer: Layer, u: Floats, terms: Floats) -> None:
        program, unread = self._program, ~self._read[layer.columns]
        padded = Affine.stack([self.z, Affine.constant(np.zeros(program.width - len(self.z)))])
        inputs = padded.premultiplied(layer.matrix) + layer.offset
        quadratic = unread & isinstance(layer.function, Square)
        if len(runs := np.flatnonzero(quadratic)):
            unit = np.maximum(np.abs(u), terms / 1e3)[runs]
            self._squares.append((inputs[runs], layer.first + runs, unit))
        cones, value, chosen = _epigraph(layer, ~quadratic, u, terms, bool(unread.all()))
        fresh = cones.width - len(u)
        local = Affine.stack([inputs, Affine.unknowns(self.width, fresh)])
        rows = Affine.stack([block for _, block, _ in cones.blocks])
        matrix, values = rows.matrix(cones.width), value.matrix(cones.width)
        local_blocks = _local_blocks(layer, self._blocks, chosen, fresh)
        first = sum(map(len, self.parts))
        self.parts.append(local.premultiplied(matrix) + rows.offset)
        self.kinds += [(kind, len(block), detail) for kind, block, detail in cones.blocks]
        self.row_blocks.append(_cone_row_blocks(matrix, local_blocks))
        self.backs.append((first, len(rows), matrix, values, quadratic))
        self.z = Affine.stack([self.z, local.premultiplied(values) + value.offset])
        diagonal = np.zeros(fresh)
        if cones.curvature is not None:
            diagonal[: len(chosen)] = program.cost[layer.first + chosen] * cones.curvature
        self._add_unknowns(local_blocks[len(u) :], diagonal)

    def _add_unknowns(self, blocks: Ints, diagonal: Floats) -> None:
        self.owners.append(blocks)
        self._diagonal.append(diagonal)
        self.width += len(blocks)

    def add_squares(self, multiply_out: bool) -> tuple[list[Affine], list[Ints]]:
        """The rows that define an unknown for each square, and their blocks.

        A form needs none if it has one entry, or if the forms' Gram matrix is about as small.
        """
        definitions, blocks = [], []
        for forms, columns, unit in self._squares:
            weight = 2 * self._program.cost[columns]
            if multiply_out:
                long = forms.counts() > 1
                entries = forms[np.flatnonzero(long)].columns
                long &= np.count_nonzero(np.bincount(entries)) ** 2 > 4 * len(entries)
                self.products.append((forms[np.flatnonzero(~long)], weight[~long]))
                forms, columns = forms[np.flatnonzero(long)], columns[long]
                unit, weight = unit[long], weight[long]
            definitions.append(forms * (1 / unit) - Affine.unknowns(self.width, len(unit)))
            blocks.append(self._blocks[columns])
            self._add_unknowns(blocks[-1], weight * unit**2)
        return definitions, blocks

    def objective(self) -> tuple[Floats, sp.csc_array]:
        z, width = self.z, self.width
        linear = summed_by(z.columns, (z * self._program.cost).weights, width)
        diagonal, grams = np.concatenate(self._diagonal), []
        for forms, weight in self.products:
            linear += total_by(forms.columns, (forms * (weight * forms.offset)).weights, width)
            single = forms.counts() == 1
            alone = forms[np.flatnonzero(single)]
            diagonal += total_by(alone.columns, weight[single] * alone.weights**2, width)
            if len((long := forms[np.flatnonzero(~single)]).columns):
                grams.append(_gram((long * np.sqrt(weight[~single])).matrix(width)))
        curved = np.flatnonzero(diagonal)
        parts = diagonal[curved], curved, pointers((diagonal != 0) * 1)
        return linear, sum(grams, sp.csc_array(parts, shape=(width, width)))


def _gram(forms: sp.csr_array) -> sp.csc_array:
    """`forms.T @ forms`, which is dense among the columns that are used."""
    counts = np.bincount(forms.indices, minlength=forms.shape[1])
    used = np.flatnonzero(counts)
    if forms.nnz < 0.05 * forms.shape[0] * len(used):
        return sp.csc_array(forms.T @ forms)
    dense = renumbered(forms, np.cumsum(counts > 0) - 1, len(used)).toarray()
    parts = (dense.T @ dense).ravel(), np.tile(used, len(used)), pointers((counts > 0) * len(used))
    return sp.csc_array(parts, shape=(len(counts),) * 2)


def _taming(linear: Floats, quadratic: Floats, count: int) -> Floats:
    """Smaller units for function values that cost far more than the cheapest tenth of terms."""
    worth = linear + quadratic
    most = 100 * np.quantile(worth[worth > 0], 0.1, method="lower") if worth.any() else 1.0
    return np.where(
        (np.arange(len(linear)) >= count) & (linear > most), most / np.maximum(linear, most), 1.0
    )


def _epigraph(
    layer: Layer, wanted: Mask, u: Floats, terms: Floats, in_objective: bool
) -> tuple[Cones, Affine, Ints]:
    """The cones of some runs, over the layer's arguments and then fresh unknowns."""
    runs = np.flatnonzero(wanted)
    function, arguments = layer.function.take(runs)
    cones, value = Cones(len(u), in_objective), Affine.constant([])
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
    return local_blocks[matrix.indices[first]] if matrix.nnz else np.zeros_like(first)


def _box(program: Program, size: Floats, rescaled: bool) -> tuple[Affine, Ints, int]:
    """The bounds as rows, with fixed variables first; their columns; how many are fixed."""
    lower, upper = program.lower, program.upper
    fixed = lower == upper
    x = Affine.unknowns(0, program.count) * size
    sides = [(fixed, lower, 1.0), (np.isfinite(lower) & ~fixed, lower, 1.0)]
    sides.append((np.isfinite(upper) & ~fixed, upper, -1.0))
    rows, columns = [], []
    for present, bound, sign in sides:
        j = np.flatnonzero(present)
        unit = np.maximum(size[j], np.abs(bound[j]) / 1e2) if rescaled else 1.0
        rows.append((x[j] - bound[j]) * (sign / unit))
        columns.append(j)
    return Affine.stack(rows), np.concatenate(columns), len(columns[0])


def _block_weights(owner: Ints, worth: Floats, blocks: int) -> Floats:
    """One over the mean size of each block's objective coefficients."""
    total = total_by(owner, worth, blocks)
    return np.where(total > 0, total_by(owner, np.sign(worth), blocks), 1) / np.where(
        total > 0, total, 1
    )
