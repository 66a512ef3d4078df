"""The sparse linear system of one Newton step on a smooth program."""

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Mask, reduce_runs, run_of, total_by
from nummodel.compiler.least_norm import factored
from nummodel.ir.program import Point, Program

_REFINEMENTS, _SOLVED = 6, 1e-14


class NewtonSystem:
    """Solves H dx + J' dm = a and J dx - give * dm = b, where J is the rows' Jacobian.

    Neither H nor J is formed, as a long form would make them dense. The functions' values and
    curvatures get rows of their own, and the whole is quasi-definite, so any pivot order works.
    """

    def __init__(
        self,
        program: Program,
        point: Point,
        slopes: list[Floats],
        weights: Floats,
        give: Floats,
        stiffness: Floats,
        free: Mask,
        regularization: float = 1e-9,
    ) -> None:
        self.slopes, self._count, self._rows = slopes, program.count, len(give)
        read = np.zeros(program.width, dtype=bool)
        for each in (program.rows, *(layer.matrix for layer in program.layers)):
            read[each.indices] = True
        matrix, below = _stacked(program, point, slopes, weights, read, give)
        row, width = run_of(matrix.indptr), matrix.shape[1]

        # Each unknown is measured against its own curvature, so one regularization fits all.
        firm = (below == 1) | ((np.diff(matrix.indptr) == 1) & (below > 0))
        bent = matrix.data**2 * np.where(firm, 1 / below, 0.0)[row]
        curvature = total_by(matrix.indices, bent, width)
        columns = np.where(curvature > 0, curvature**-0.5, 0.0)
        own = free / np.sqrt(stiffness + curvature[: program.count])
        read[: program.count] = True
        columns[: program.width] = program.abs_jvp(own, slopes) * read
        matrix.data *= columns[matrix.indices]
        rows = reduce_runs(np.maximum, np.abs(matrix.data), matrix.indptr, 0.0)
        rows = np.maximum(rows, np.sqrt(below))
        rows = 1 / np.where(rows > 0, rows, 1.0)
        matrix.data *= rows[row]
        if not np.isfinite(matrix.data).all():
            raise ValueError("the point is outside a function's domain")
        matrix.eliminate_zeros()
        self._scale, self._below = np.r_[columns, rows], below * rows**2
        self._matrix, self._transposed = matrix, matrix.T
        # By columns, the upper triangle is the diagonal, and then each row with its own entry.
        ends, size = matrix.indptr[1:], len(self._scale)
        data = np.insert(matrix.data, ends, -self._below - regularization)
        indices = np.insert(matrix.indices, ends, np.arange(width, size))
        starts = np.r_[:width, width + matrix.indptr + np.arange(len(ends) + 1)]
        parts = np.r_[np.full(width, regularization), data], np.r_[:width, indices], starts
        self._factor = factored(sp.csc_matrix(parts, shape=(size, size)))

    def solve(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        width = self._matrix.shape[1]
        right = np.zeros(len(self._scale))
        right[: self._count], right[width : width + self._rows] = a, b
        right *= self._scale
        answer, left = np.zeros(len(right)), right
        for refinement in range(_REFINEMENTS):
            trial = answer + self._factor.solve(left)
            top, bottom = trial[:width], trial[width:]
            rest = (
                right - np.r_[self._transposed @ bottom, self._matrix @ top - self._below * bottom]
            )
            if refinement and not np.abs(rest).max() < 2 * np.abs(left).max():
                break
            answer, left = trial, rest
            if np.abs(left).max() <= _SOLVED * np.abs(right).max():
                break
        answer *= self._scale
        return answer[: self._count], answer[width : width + self._rows]


def _stacked(
    program: Program, point: Point, slopes: list[Floats], weights: Floats, read: Mask, give: Floats
) -> tuple[sp.csr_array, Floats]:
    """The rows, the definitions of the values that are read, and the roots of the curvatures.

    Also gives minus the diagonal beside them. A function of a run has one more unknown.
    """
    rows, below, width = program.rows, [give], program.width
    entries, height = [(rows.data, run_of(rows.indptr), rows.indices)], len(give)
    for layer, u, slope in zip(program.layers, point.arguments, slopes, strict=True):
        function, matrix, used = layer.function, layer.matrix, read[layer.columns]
        argument = run_of(matrix.indptr)
        if used.any():
            place, run = height + np.cumsum(used) - 1, function.run[argument]
            kept = used[run]
            values = (slope[argument] * matrix.data)[kept]
            entries.append((values, place[run[kept]], matrix.indices[kept]))
            entries.append((-np.ones(used.sum()), place[used], layer.first + np.flatnonzero(used)))
            below.append(np.zeros(used.sum()))
            height += used.sum()
        bend, along = function.hessian(u, point.z[layer.columns])
        outer = function.broadcast(weights[layer.columns])
        root = np.sqrt(np.where(outer > 0, np.maximum(bend * outer, 0.0), 0.0))
        entries.append((root[argument] * matrix.data, height + argument, matrix.indices))
        if along is not None:
            entries.append((-root * along, height + np.arange(len(u)), width + function.run))
            width += function.count
        below.append(np.ones(len(u)))
        height += len(u)
    data, row, column = (np.concatenate(part) for part in zip(*entries, strict=True))
    return sp.csr_array((data, (row, column)), shape=(height, width)), np.concatenate(below)
