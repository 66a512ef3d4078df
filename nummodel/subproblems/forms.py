"""A program of smooth functions and rows of linear forms, packed by block for the kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, pointers
from nummodel.compiler.smooth import Smoothed, smoothed
from nummodel.ir.program import Dual, Program
from nummodel.kernels.blocks import Blocks, fill_forms
from nummodel.kernels.curves import EQUALITY, ROW, SMOOTH


@dataclass(frozen=True, eq=False)
class Packed:
    """Kernels see the smoothed program's variables in `order`, or as they are if that is None."""

    smooth: Smoothed
    blocks: Blocks
    order: Ints | None
    form_place: Ints  # of each function argument and then each row, among the packed forms
    size: Floats
    cost: Floats

    @property
    def agents(self) -> int:
        return len(self.blocks.wide)

    @cached_property
    def largest(self) -> tuple[int, int, int]:
        """The most variables, forms and wide forms of any block."""
        counts = np.diff(self.blocks.variables), np.diff(self.blocks.forms), self.blocks.wide
        return int(counts[0].max()), int(counts[1].max()), int(counts[2].max())

    def pack(self, values: Floats, fill: float | Floats = 0.0) -> Floats:
        """From the original program's variables to the kernels', with `fill` for the added ones."""
        if added := len(self.size) - len(values):
            values = np.r_[values, np.broadcast_to(fill, added)]
        return values if self.order is None else values[self.order]

    def unpack(self, packed: Floats) -> Floats:
        if self.order is None:
            return packed[: self.smooth.original.count].copy()
        values = np.empty(len(packed))
        values[self.order] = packed
        return values[: self.smooth.original.count]

    def dual(self, nu: Floats) -> Dual:
        program, nu = self.smooth.program, nu[self.form_place]
        slopes, first = [], 0
        for layer in program.layers:
            slopes.append(nu[first : first + len(layer.offset)] / program.cost[layer.columns])
            first += len(layer.offset)
        return self.smooth.restore(Dual(nu[first:], slopes))


def pack(program: Program, blocks: Ints, at: Floats, size: Floats) -> Packed:
    smooth = smoothed(program)
    size, program = smooth.sizes(at, size), smooth.program
    block = blocks[: program.count] if program is smooth.original else blocks[smooth.columns]
    order = place = None
    if (block[1:] < block[:-1]).any():
        order = np.argsort(block, kind="stable")
        place = np.argsort(order)
    variables = pointers(np.bincount(block))
    layers, rows = program.layers, len(program.limit)
    matrices = [*(layer.matrix for layer in layers), program.rows]
    counts = np.concatenate([np.diff(matrix.indptr) for matrix in matrices])
    lead, factor = (
        np.concatenate(parts) for parts in zip(*map(_first_entries, matrices), strict=True)
    )
    code = np.concatenate(
        [np.full(len(a.offset), SMOOTH[a.function.name]) for a in layers]
        + [np.where(program.equal, EQUALITY, ROW)]
    ).astype(np.int8)
    offset = np.concatenate([*(layer.offset for layer in layers), -program.limit])
    parameter = np.concatenate(
        [np.broadcast_to(_parameter(a.function.parameter), len(a.offset)) for a in layers]
        + [np.zeros(rows)]
    )
    weight = np.r_[program.cost[program.count :], np.zeros(rows)]
    owner, narrow = block[lead], (counts == 1) & (code < ROW)
    sequence = np.argsort(2 * owner + narrow, kind="stable")
    form_place = np.empty(len(sequence), dtype=np.int64)
    form_place[sequence] = np.arange(len(sequence))
    forms = pointers(np.bincount(owner, minlength=len(variables) - 1))
    wide = np.bincount(owner[~narrow], minlength=len(variables) - 1)
    lengths = np.diff(variables)
    dense = pointers(wide * lengths)
    if order is not None:
        size = size[order]
    start = dense[owner] + (form_place - forms[owner]) * lengths[owner] - variables[owner]
    coefficients = np.zeros(dense[-1])
    extent = np.abs(offset)
    for matrix, stop in zip(matrices, np.cumsum([m.shape[0] for m in matrices]), strict=True):
        own = slice(stop - matrix.shape[0], stop)
        columns = (
            matrix.indices if place is None else place[matrix.indices].astype(matrix.indices.dtype)
        )
        fill_forms(
            matrix.indptr,
            columns,
            matrix.data,
            narrow[own],
            start[own],
            size,
            coefficients,
            extent[own],
        )
    lead = lead if place is None else place[lead]
    column = (lead - variables[owner]).astype(np.int64)
    by_form: list[Any] = [column, factor, code, parameter, weight, offset, extent]
    packed = Blocks(variables, forms, wide, dense, coefficients, *(a[sequence] for a in by_form))
    cost = program.cost[: program.count]
    if order is not None:
        cost = cost[order]
    return Packed(smooth, packed, order, form_place, size, cost)


def _first_entries(matrix: sp.csr_array) -> tuple[Ints, Floats]:
    """Each row's first column and coefficient. No row is empty."""
    return matrix.indices[matrix.indptr[:-1]], matrix.data[matrix.indptr[:-1]]


def _parameter(parameter: Floats | None) -> Floats | float:
    return 0.0 if parameter is None else parameter
