"""The intermediate form: a convex program as sparse matrices and layers of known functions.

The vector z holds the variables x and, after them, each layer's values. A layer's arguments are
affine in the entries before it. The objective and every constraint row are linear in z.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, denoised, is_range
from nummodel.ir.functions import Function
from nummodel.kernels.graph import link, mark, number_groups, raise_by_column


# SciPy sorts a matrix in place when it sees fit, which would scramble any other matrix that
# shares only some of its arrays. So both functions share nothing but sorted arrays.
def renumbered(matrix: sp.csr_array, new: Ints | None, width: int) -> sp.csr_array:
    """The same rows with column j moved to `new[j]`, and dropped where that is negative."""
    matrix.sort_indices()
    data, columns, starts = matrix.data, matrix.indices, matrix.indptr
    if new is not None:
        columns = new.astype(columns.dtype)[columns]
        if len(columns) and columns.min() < 0:
            kept = columns >= 0
            starts = np.concatenate([[0], np.cumsum(kept)])[starts].astype(starts.dtype)
            data, columns = data[kept], columns[kept]
    moved = sp.csr_array((data, columns, starts), shape=(matrix.shape[0], width))
    return moved if new is None or moved.has_sorted_indices else moved.sorted_indices()


def take_rows(matrix: sp.csr_array, rows: Ints) -> sp.csr_array:
    """Shares the arrays if the rows are consecutive."""
    if not is_range(rows):
        return matrix[rows]
    matrix.sort_indices()
    starts = matrix.indptr[rows[0] : rows[-1] + 2]
    entries = slice(starts[0], starts[-1])
    parts = matrix.data[entries], matrix.indices[entries], starts - starts[0]
    return sp.csr_array(parts, shape=(len(rows), matrix.shape[1]))


def absolute(matrix: sp.csr_array) -> sp.csr_array:
    if not len(matrix.data) or matrix.data.min() >= 0:
        return matrix
    matrix.sort_indices()
    return sp.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


def column_maxima(
    matrix: sp.csr_array, values: Floats, most: Floats, per_unit: bool = False
) -> None:
    """Raise `most[j]` to `values[i]` for each entry (i, j); with `per_unit`, over its size."""
    raise_by_column(matrix.indptr, matrix.indices, matrix.data, values, per_unit, most)


@dataclass(frozen=True, eq=False)
class Layer:
    """`z[columns] = function(matrix @ z + offset)`."""

    function: Function
    matrix: sp.csr_array
    offset: Floats
    first: int

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.function.count)

    @cached_property
    def magnitudes(self) -> sp.csr_array:
        return absolute(self.matrix)

    @cached_property
    def transposed(self) -> Any:
        return self.matrix.T

    @cached_property
    def run_starts(self) -> Ints:
        """Where each run's entries start in the matrix."""
        starts = self.matrix.indptr
        return starts if self.function.starts is None else starts[self.function.starts]

    def take(self, runs: Ints, first: int) -> tuple["Layer", Ints]:
        function, arguments = self.function.take(runs)
        return Layer(function, self.matrix[arguments], self.offset[arguments], first), arguments


@dataclass(frozen=True, eq=False)
class Point:
    """A program evaluated at x: all of z, and each layer's arguments."""

    z: Floats
    arguments: list[Floats]


@dataclass(frozen=True, eq=False)
class Dual:
    """A guess at the rows' multipliers and the layers' slopes. Any guess gives a valid bound."""

    multipliers: Floats
    slopes: list[Floats]


@dataclass(frozen=True, eq=False)
class Part:
    """A program cut out of a larger one, and where its pieces lie there."""

    program: "Program"
    columns: Mask  # of z
    rows: Ints
    layers: list[tuple[int, Ints]]

    @cached_property
    def variables(self) -> Ints:
        return np.flatnonzero(self.columns)[: self.program.count]

    def scatter(self, dual: Dual, whole: Dual) -> None:
        whole.multipliers[self.rows] = dual.multipliers
        for (layer, arguments), slopes in zip(self.layers, dual.slopes, strict=True):
            whole.slopes[layer][arguments] = slopes


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize `cost @ z` with `rows @ z <= limit` (== where `equal`) and x within its bounds."""

    lower: Floats
    upper: Floats
    layers: Sequence[Layer]
    cost: Floats
    rows: sp.csr_array
    limit: Floats
    equal: Mask

    @property
    def count(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def width(self) -> int:
        return len(self.cost)

    @cached_property
    def entries(self) -> int:
        """A measure of the work of one evaluation."""
        return self.count + self.rows.nnz + sum(layer.matrix.nnz for layer in self.layers)

    @cached_property
    def magnitudes(self) -> sp.csr_array:
        return absolute(self.rows)

    @cached_property
    def transposed(self) -> Any:
        return self.rows.T

    @cached_property
    def has_linear_rows(self) -> bool:
        return bool(self.rows.indices.max(initial=0) < self.count)

    @cached_property
    def blocks(self) -> Ints:
        """For each entry of z, its independent block, numbered in the order of the variables."""
        return number_groups(self.linked())

    def linked(self) -> Ints:
        """A union-find over z, in which each function and each row joins what it reads."""
        parent, rows = np.arange(self.width), self.rows
        for layer in self.layers:
            heads = np.arange(layer.first, layer.columns.stop)
            link(parent, layer.run_starts, layer.matrix.indices, heads >= 0, heads)
        link(
            parent,
            rows.indptr,
            rows.indices,
            np.ones(len(self.limit), dtype=bool),
            np.full(len(self.limit), -1),
        )
        return parent

    def at(self, x: Floats) -> Point:
        z = np.zeros(self.width)
        z[: self.count] = x
        arguments = []
        with np.errstate(all="ignore"):
            for layer in self.layers:
                arguments.append(layer.matrix @ z + layer.offset)
                z[layer.columns] = layer.function.value(arguments[-1])
        return Point(z, arguments)

    def objective(self, point: Point) -> float:
        with np.errstate(all="ignore"):
            total = float(self.cost @ point.z)
            if np.isnan(total):
                used = self.cost != 0
                total = float(self.cost[used] @ point.z[used])
        return np.inf if np.isnan(total) else total

    def slopes(self, point: Point) -> list[Floats]:
        with np.errstate(all="ignore"):
            return [
                layer.function.subgradient(u, point.z[layer.columns])
                for layer, u in zip(self.layers, point.arguments, strict=True)
            ]

    def tangent(self, point: Point) -> Dual:
        """The dual guess that touches the objective at a point and ignores the rows."""
        return Dual(np.zeros(len(self.limit)), self.slopes(point))

    def vjp(self, weights: Floats, slopes: Sequence[Floats], spare: bool = False) -> Floats:
        """The derivative of `weights @ z` with respect to each entry of z, by the chain rule.

        `spare` weights may be overwritten.
        """
        weights = weights if spare else weights.copy()
        with np.errstate(all="ignore"):
            for layer, slope in zip(reversed(self.layers), reversed(slopes), strict=True):
                if weights[layer.columns].any():
                    outer = layer.function.broadcast(weights[layer.columns])
                    weights += layer.transposed @ np.where(outer == 0, 0.0, outer * slope)
        return weights

    def abs_vjp(self, weights: Floats, slopes: Sequence[Floats]) -> Floats:
        """As `vjp` on x, with no cancelling. It overwrites the weights."""
        with np.errstate(all="ignore"):
            for layer, slope in zip(reversed(self.layers), reversed(slopes), strict=True):
                if weights[layer.columns].any():
                    outer = layer.function.broadcast(weights[layer.columns])
                    weights += layer.magnitudes.T @ np.where(outer == 0, 0.0, outer * np.abs(slope))
        return weights[: self.count]

    def abs_jvp(self, sizes: Floats, slopes: Sequence[Floats]) -> Floats:
        """How far each entry of z can move, to first order, when x moves by `sizes`."""
        moved = np.zeros(self.width)
        moved[: self.count] = sizes
        with np.errstate(all="ignore"):
            for layer, slope in zip(self.layers, slopes, strict=True):
                parts = np.abs(slope) * (layer.magnitudes @ moved)
                change = layer.function.reduce(np.add, parts)
                moved[layer.columns] = np.where(change < np.inf, change, 0.0)
        return moved

    def jvp(self, dx: Floats, slopes: Sequence[Floats]) -> Floats:
        """The change of z, to first order, when x changes by `dx`."""
        dz = np.zeros(self.width)
        dz[: self.count] = dx
        with np.errstate(all="ignore"):
            for layer, slope in zip(self.layers, slopes, strict=True):
                change = layer.function.reduce(np.add, slope * (layer.matrix @ dz))
                dz[layer.columns] = np.where(np.isfinite(change), change, 0.0)
        return dz

    def jacobian(self, slopes: Sequence[Floats]) -> sp.csr_array:
        """dz/dx, for these slopes of the layers."""
        jacobian = sp.eye_array(self.count, format="csr")
        for layer, slope in zip(self.layers, slopes, strict=True):
            sums = sp.csr_array((slope, np.arange(len(slope)), layer.function.runs))
            below = sums @ layer.matrix[:, : layer.first] @ jacobian
            jacobian = sp.vstack([jacobian, below], format="csr")
        return jacobian

    def gradient(self, x: Floats) -> Floats:
        return self.vjp(self.cost, self.slopes(self.at(x)))[: self.count]

    def priced(self, multipliers: Floats) -> Floats:
        """The weights on z of the objective plus the priced rows."""
        weights = self.transposed @ multipliers
        weights += self.cost
        return weights

    @cached_property
    def monotone(self) -> list[Floats | None]:
        """The sign that convexity asks of each slope whose argument is itself curved."""
        curved = (np.arange(self.width) >= self.count).astype(float)
        return [
            np.sign(layer.matrix @ curved)
            if layer.matrix.nnz and layer.matrix.indices.max() >= self.count
            else None
            for layer in self.layers
        ]

    def reached(self, start: Mask) -> Mask:
        """The entries of z that the given ones depend on, themselves included."""
        reached = start.copy()
        for layer in reversed(self.layers):
            mark(layer.run_starts, layer.matrix.indices, reached[layer.columns], reached)
        return reached

    def part(self, cost: Floats, rows: Ints, variables: Ints | None = None) -> Part:
        """The program of one objective and some rows, with only the layers that they need."""
        matrix = take_rows(self.rows, rows)
        needed = cost != 0
        mark(matrix.indptr, matrix.indices, np.ones(len(rows), dtype=bool), needed)
        needed = self.reached(needed)
        chosen = slice(self.count) if variables is None else variables
        needed[: self.count] = False
        needed[chosen] = True
        width = int(needed.sum())
        new = None if needed[:width].all() else np.where(needed, np.cumsum(needed) - 1, -1)
        layers, places, first = [], [], self.count if variables is None else len(variables)
        for index, layer in enumerate(self.layers):
            runs = np.flatnonzero(needed[layer.columns])
            if len(runs) == layer.function.count:
                arguments: Ints = np.arange(len(layer.offset))
            elif len(runs):
                layer, arguments = layer.take(runs, first)
            else:
                continue
            layers.append(replace(layer, matrix=renumbered(layer.matrix, new, width), first=first))
            places.append((index, arguments))
            first += len(runs)
        program = Program(
            self.lower[chosen],
            self.upper[chosen],
            layers,
            cost[:width] if new is None else cost[needed],
            renumbered(matrix, new, width),
            self.limit[rows],
            self.equal[rows],
        )
        return Part(program, needed, rows, places)

    def moved(self, new: Ints, lower: Floats, upper: Floats) -> "Program":
        """The same program with entry j of z at `new[j]`, among variables with these bounds."""
        width = max(len(lower), int(new.max(initial=-1)) + 1)
        cost = np.zeros(width)
        cost[new] = self.cost
        layers = [
            replace(layer, matrix=renumbered(layer.matrix, new, width), first=int(new[layer.first]))
            for layer in self.layers
        ]
        rows = renumbered(self.rows, new, width)
        return Program(lower, upper, layers, cost, rows, self.limit, self.equal)

    def translated(self, origin: Floats) -> "Program":
        """The same program in the variables `x - origin`, up to a constant. Duals carry over."""
        z = np.r_[origin, np.zeros(self.width - self.count)]
        layers = [replace(layer, offset=layer.offset + layer.matrix @ z) for layer in self.layers]
        lower, upper, limit = self.lower - origin, self.upper - origin, self.limit - self.rows @ z
        return replace(self, lower=lower, upper=upper, layers=layers, limit=limit)

    def without(self, fixed: Mask, values: Floats) -> "Program":
        """The same program less some variables, held at these values. Duals carry over."""
        moved = self.translated(np.where(fixed, values, 0.0))
        kept = np.r_[~fixed, np.ones(self.width - self.count, dtype=bool)]
        new, width = np.where(kept, np.cumsum(kept) - 1, -1), int(kept.sum())
        layers = [
            replace(layer, matrix=renumbered(layer.matrix, new, width), first=int(new[layer.first]))
            for layer in moved.layers
        ]
        bounds, rows = (self.lower[~fixed], self.upper[~fixed]), renumbered(self.rows, new, width)
        return Program(*bounds, layers, self.cost[kept], rows, moved.limit, self.equal)

    def with_variables(self, lower: Floats, upper: Floats) -> "Program":
        """The same program with further variables, which nothing reads yet."""
        new = np.arange(self.width)
        new[self.count :] += len(lower)
        return self.moved(new, np.r_[self.lower, lower], np.r_[self.upper, upper])

    def with_rows(self, rows: sp.csr_array, limit: Floats, equal: bool = False) -> "Program":
        return replace(
            self,
            rows=sp.vstack([self.rows, rows], format="csr"),
            limit=np.r_[self.limit, limit],
            equal=np.r_[self.equal, np.full(len(limit), equal)],
        )

    def joined(self, other: "Program", rows: sp.csr_array | None = None) -> "Program":
        """Both objectives and both sets of rows, ours first. `rows` is those, if at hand."""
        width = self.width + other.width - self.count
        if other.layers and self.layers:
            new = np.arange(other.width)
            new[self.count :] += self.width - self.count
            other = other.moved(new, self.lower, self.upper)
        cost = self.cost
        if other.layers or other.cost.any():
            cost = np.r_[cost, np.zeros(width - self.width)]
            ours = cost[: other.width]
            gross = (
                np.abs(other.cost) + np.abs(ours)
                if np.logical_and(ours, other.cost).any()
                else None
            )
            ours += other.cost
            if gross is not None:
                ours[:] = denoised(ours, gross)
        layers = [
            replace(layer, matrix=renumbered(layer.matrix, None, width))
            for layer in (*self.layers, *other.layers)
        ]
        if rows is None:
            rows = sp.vstack([renumbered(p.rows, None, width) for p in (self, other)], format="csr")
        limit, equal = np.r_[self.limit, other.limit], np.r_[self.equal, other.equal]
        return Program(self.lower, self.upper, layers, cost, rows, limit, equal)

    def domain_rows(self) -> tuple[sp.csr_array, Floats]:
        """Rows and limits that keep the functions' arguments in their domains."""
        matrices, limits = [sp.csr_array((0, self.width))], [np.zeros(0)]
        for layer in self.layers:
            if (positive := layer.function.positive()) is not None:
                matrices.append(-layer.matrix[np.flatnonzero(positive)])
                limits.append(layer.offset[positive])
        return sp.vstack(matrices, format="csr"), np.concatenate(limits)

    def blank_dual(self) -> Dual:
        return Dual(np.zeros(len(self.limit)), [np.zeros(len(a.offset)) for a in self.layers])


def packed_dual(dual: Dual) -> dict[str, object]:
    return {"multipliers": dual.multipliers, "slopes": dual.slopes}
