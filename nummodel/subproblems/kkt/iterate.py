"""One side's interior point: its structure, its start, and what is read from it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, reduce_runs, total_by
from nummodel.compiler.epigraphs import lifted
from nummodel.files.keyed import Keyed, Pick
from nummodel.ir.program import Dual, Part, Program, absolute, renumbered
from nummodel.kernels import pairs, symbolic
from nummodel.subproblems.interior import PLACE_BITS
from nummodel.subproblems.kkt.batched import BatchedSystem
from nummodel.subproblems.kkt.bordered import BorderedSystem
from nummodel.subproblems.kkt.forms import Forms

# The least diagonal of a node, as a share of what the barrier gives it at the start.
_REGULARIZATION = 1e-9
STIFF = 1e100
# The start lies this share of each size within its bounds.
_MARGIN = 0.3
# An exponential starts no higher, wherever x lies.
_MOST_EXPONENT = 3.0


class Iterate:
    """Variables v, the functions' arguments u with multipliers nu, and pairs of slack and dual.

    The border is the prices on `matrix @ x`, and then the variables `common`. An agents' side is
    told their values. A `bordered` side, which is the provider's, has them as its own.
    """

    def __init__(
        self,
        program: Program,
        matrix: sp.csr_array,
        size: Floats,
        start: Floats,
        common: Ints,
        bordered: bool = False,
    ) -> None:
        self._whole, self._resources = program, matrix.shape[0]
        fixed = program.lower == program.upper
        dropped = fixed & (not len(common)) & (not fixed.all())
        self._free, self._x = np.flatnonzero(~dropped), np.where(fixed, program.lower, start)
        self._fixed_load = matrix @ (self._x * dropped) if dropped.any() else 0.0
        self._part: Part | None = None
        if dropped.any():
            program, size = program.without(dropped, program.lower), size[self._free]
            matrix = renumbered(matrix, np.where(dropped, -1, np.cumsum(~dropped) - 1), len(size))
        program = self._without_constants(program)
        self._lifted = lift = lifted(program)
        self._common, self._told = common, common[: 0 if bordered else None]
        self._convex = _convex_rows(lift.program)
        told = np.zeros(lift.program.count, dtype=bool)
        told[self._told] = True
        self._forms = forms = Forms(
            _with_rows(lift.program, self._convex), renumbered(matrix, None, len(told)), told
        )
        # Sizes that were guessed along a chain of rows are erratic, and a range is the surer guide.
        largest, span = np.zeros(forms.blocks), program.upper - program.lower
        pairs.raise_to(largest, block := forms.variable_block[: program.count], size)
        size = np.where(span < 3 * largest[block], np.maximum(size, span / 2), size)
        self._size = lift.sizes(self._x[self._free], size)
        self._find_pairs()
        graph = forms.graph(np.isinf(forms.program.lower) & np.isinf(forms.program.upper))
        self._system = BorderedSystem(graph, common) if bordered else BatchedSystem(graph)

    def _without_constants(self, program: Program) -> Program:
        varying = np.arange(program.width) < program.count
        for layer in program.layers:
            reads = varying[layer.matrix.indices]
            varying[layer.columns] = reduce_runs(np.logical_or, reads, layer.run_starts, False)
        rows = reduce_runs(np.logical_or, varying[program.rows.indices], program.rows.indptr, False)
        if varying.all() and rows.all():
            return program
        self._part = program.part(program.cost * varying, np.flatnonzero(rows))
        return self._part.program

    def _find_pairs(self) -> None:
        forms, program = self._forms, self._forms.program
        self._held = np.flatnonzero(program.lower == program.upper)
        self._sides = [
            np.flatnonzero(np.isfinite(bound) & (program.lower < program.upper))
            for bound in (program.lower, program.upper)
        ]
        self._open = np.flatnonzero(~program.equal[: forms.first_cone])
        node = np.concatenate([*self._sides, forms.columns + self._open]).astype(np.uint32)
        sign = np.repeat(np.array([1, -1, 0], np.int8), list(map(len, (*self._sides, self._open))))
        bounded = np.concatenate(self._sides)
        block = np.r_[forms.variable_block[bounded], forms.row_block[self._open]]
        self._pairs = pairs.Pairs(node, sign, block, *np.zeros((5, len(node))))
        self._of_rows = slice(len(bounded), None)

    def begin(self, charge: Floats, share: float, typical: float, depth: float) -> None:
        """Inside the bounds, with each block's barrier a `share` of what it has at stake.

        `charge` is the typical price that each variable pays, and `typical` the stake of a variable
        in a block with none. A `depth` below 1 begins that far along the central path.
        """
        forms, original, size = self._forms, self._lifted.original, self._size
        program, n = forms.program, original.count
        margin = _MARGIN * depth * np.minimum(size[:n], original.upper - original.lower)
        x = np.clip(self._x[self._free], original.lower + margin, original.upper - margin)
        slopes = [np.nan_to_num(g, posinf=0.0, neginf=0.0) for g in original.slopes(original.at(x))]
        for layer, g in zip(original.layers, slopes, strict=True):
            if layer.function.exponential:
                np.minimum(g, np.exp(_MOST_EXPONENT), out=g)
        stake = (original.abs_vjp(np.abs(original.cost), slopes) + charge[self._free]) * size[:n]
        stake[self._told] = 0.0
        block = forms.variable_block[:n]
        stake = total_by(block, stake, forms.blocks) / np.maximum(
            np.bincount(block, minlength=forms.blocks), 1
        )
        self._barrier = barrier = share * np.where(stake > 0, stake, typical)
        self._v = v = np.nan_to_num(self._lifted.lift(x), posinf=0.0, neginf=0.0)
        v[n:] += depth * size[n:]  # a kink is no bound, and may be crossed by a whole size

        self._extent = absolute(forms.arguments) @ size
        self._u = u = forms.arguments @ v + forms.offset
        for layer, span in zip(program.layers, forms.spans, strict=True):
            if (positive := layer.function.positive()) is not None:
                least = 0.1 * depth * (self._extent[span] + np.abs(layer.offset))
                u[span] = np.where(
                    positive, np.maximum(u[span], np.maximum(least, 1e-100)), u[span]
                )
            if layer.function.exponential:
                u[span] = np.minimum(u[span], _MOST_EXPONENT)
        values, g = np.zeros(len(forms.grouped)), np.zeros(len(u))
        for layer, span, own in zip(program.layers, forms.spans, forms.values, strict=True):
            values[own] = layer.function.value(u[span])
            g[span] = layer.function.subgradient(u[span], values[own])
        self._row_extent = absolute(forms.linear) @ size
        self._row_extent += absolute(forms.curved) @ forms.by_value(np.abs(g) * self._extent)
        excess = forms.linear @ v + forms.curved @ values - program.limit
        slack = np.maximum(-excess, _MARGIN * depth * self._row_extent)

        p, (lower, upper) = self._pairs, self._sides
        p.s[:] = np.r_[(v - program.lower)[lower], (program.upper - v)[upper], slack[self._open]]
        p.z[:] = depth * barrier[p.block] / p.s
        self._multipliers = np.zeros(len(slack))
        self._multipliers[self._open] = p.z[self._of_rows]
        cones = slice(forms.first_cone, None)
        v[forms.tops] += slack[cones] + excess[cones]
        top = v[forms.tops]
        centred = (
            depth * barrier[forms.row_block[cones]] / (slack[cones] * (2 * top - slack[cones]))
        )
        self._multipliers[cones] = centred * top
        self._nu = self._weights()[forms.run] * g
        for index, rows in self._cone_rows():
            scale = centred[rows.start - forms.first_cone : rows.stop - forms.first_cone]
            self._nu[forms.spans[index]] = (
                program.layers[index].function.broadcast(scale) * u[forms.spans[index]]
            )
        self._prepare()

    def _prepare(self) -> None:
        """All that follows from the barrier and the sizes."""
        forms, barrier = self._forms, self._barrier
        floor = np.zeros(forms.count + 1)
        floor[: len(self._size)] = _REGULARIZATION * barrier[forms.variable_block] / self._size**2
        floor[forms.row_nodes] = -_REGULARIZATION * self._row_extent**2 / barrier[forms.row_block]
        floor[forms.row_nodes][~forms.program.equal] *= _REGULARIZATION
        floor[self._held], floor[-1] = STIFF, 1.0
        self._floor, self._reaches = floor, np.zeros((2, forms.blocks))
        self._weight = (
            barrier[self._pairs.block].sum() + barrier[forms.row_block[forms.first_cone :]].sum()
        )
        self._row_worth = barrier[forms.row_block] / np.maximum(self._row_extent, 1e-300)
        self._argument_worth = (
            barrier[forms.argument_block] / np.maximum(self._extent, 1e-300) * (self._extent > 0)
        )

    @property
    def stake(self) -> float:
        """The barrier's weight if each variable had one bound."""
        return float(self._barrier[self._forms.variable_block].sum())

    def _cone_rows(self) -> Iterator[tuple[int, slice]]:
        first = self._forms.first_cone
        for index in self._forms.cones:
            yield (
                index,
                slice(first, first := first + self._forms.program.layers[index].function.count),
            )

    def _weights(self) -> Floats:
        """On each function's value."""
        forms = self._forms
        weights = forms.program.cost[forms.program.count :]
        if forms.curved.nnz:
            weights = weights + forms.curved.T @ self._multipliers
        return np.maximum(weights, 1e-100)

    @property
    def x(self) -> Floats:
        """Changes with the next step."""
        original = self._lifted.original
        x = np.clip(self._v[: original.count], original.lower, original.upper)
        if len(x) == len(self._x):
            return x
        self._x[self._free] = x
        return self._x

    def dual(self) -> Dual:
        forms = self._forms
        slopes = self._nu / self._weights()[forms.run]
        multipliers = np.zeros(len(self._lifted.program.limit))
        multipliers[self._convex] = self._multipliers
        dual = self._lifted.restore(Dual(multipliers, [slopes[span] for span in forms.spans]))
        if self._part is None:
            return dual
        whole = self._whole.tangent(self._whole.at(self.x))
        self._part.scatter(dual, whole)
        return whole

    def make_room(self) -> None:
        """Its factors are needed for as long as it runs."""

    def capture(self, keys: Ints) -> dict[str, Keyed]:
        """The iterate, keyed alike under any sharding. A step of zero brings back its factors."""
        return {
            name: Keyed(ours, {k: a[chosen] for k, a in arrays.items()})
            for name, ours, chosen, arrays in self._tables(keys)
        }

    def restore(self, keys: Ints, pick: Pick) -> None:
        for name, ours, chosen, arrays in self._tables(keys):
            saved = pick(name, ours)
            for field, array in arrays.items():
                array[chosen] = saved[field]
        self._prepare()

    def _tables(self, keys: Ints) -> Iterator[tuple[str, Ints, Any, dict[str, Floats]]]:
        """A key is that of a block's first variable, and then the place within the block."""
        forms, p = self._forms, self._pairs
        own = np.setdiff1d(np.arange(len(self._v)), self._told, assume_unique=True)
        first = own[np.unique(forms.variable_block[own], return_index=True)[1]]
        lead = keys[self._free[first]].astype(np.int64) << PLACE_BITS

        def keyed(block: Ints) -> Ints:
            starts, order = symbolic.sort_by(block.astype(np.int32), forms.blocks)
            place = np.empty(len(block), dtype=np.int64)
            place[order] = np.arange(len(block)) - starts[block[order]]
            return lead[block] + place

        every = slice(None)
        yield "kkt blocks", lead, every, {"barrier": self._barrier}
        yield "kkt variables", keyed(forms.variable_block[own]), own, {"v": self._v}
        yield "kkt pairs", keyed(p.block), every, {"s": p.s, "z": p.z}
        rows = {"multipliers": self._multipliers, "extent": self._row_extent}
        yield "kkt rows", keyed(forms.row_block), every, rows
        yield "kkt arguments", keyed(forms.argument_block), every, {"u": self._u, "nu": self._nu}


def _convex_rows(program: Program) -> Mask:
    """Only an absolute value gives a concave row, beside a convex one that implies it."""
    rows = program.rows
    if program.has_linear_rows:
        return np.ones(len(program.limit), dtype=bool)
    concave = (rows.indices >= program.count) & (rows.data < 0)
    return ~reduce_runs(np.logical_or, concave, rows.indptr, False)


def _with_rows(program: Program, kept: Mask) -> Program:
    if kept.all():
        return program
    rows = program.rows[np.flatnonzero(kept)]
    return replace(program, rows=rows, limit=program.limit[kept], equal=program.equal[kept])
