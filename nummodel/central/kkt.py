"""The sparse linear system of one Newton step on a smooth program."""

import numpy as np
import qdldl
import scipy.sparse as sp

from nummodel.arrays import Floats, Mask
from nummodel.ir.program import Point, Program, absolute, renumbered

_REGULARIZATION = 1e-9
_REFINEMENTS = 6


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
    ) -> None:
        self.slopes, self._count, self._rows = slopes, program.count, len(give)
        read = np.zeros(program.width, dtype=bool)
        for matrix in (program.rows, *(layer.matrix for layer in program.layers)):
            read[matrix.indices] = True
        grouped = [
            layer.function.count * (layer.function.starts is not None) for layer in program.layers
        ]
        width = program.width + sum(grouped)
        definitions, bends, first = [], [], program.width
        for layer, u, slope, extra in zip(
            program.layers, point.arguments, slopes, grouped, strict=True
        ):
            function, matrix = layer.function, renumbered(layer.matrix, None, width)
            if len(used := np.flatnonzero(read[layer.columns])):
                sums = sp.csr_array((slope, np.arange(len(u)), function.runs))[used]
                own = sp.eye_array(function.count, width, k=layer.first, format="csr")[used]
                definitions.append(sums @ matrix - own)
            bend, along = function.hessian(u, point.z[layer.columns])
            if along is not None:
                places = first + function.run, np.arange(len(u) + 1)
                matrix = matrix - sp.csr_array((along, *places), shape=matrix.shape)
            root = np.sqrt(np.maximum(bend * function.broadcast(weights[layer.columns]), 0.0))
            bends.append(sp.diags_array(root) @ matrix)
            first += extra
        matrix = sp.vstack(
            [renumbered(program.rows, None, width), *definitions, *bends], format="csr"
        )
        below = np.r_[
            give,
            np.zeros(sum(d.shape[0] for d in definitions)),
            np.ones(sum(b.shape[0] for b in bends)),
        ]

        # Each unknown is measured against its own curvature, so one regularization fits all.
        firm = (below == 1) | ((np.diff(matrix.indptr) == 1) & (below > 0))
        curvature = matrix.power(2).T @ np.where(firm, 1 / below, 0.0)
        columns = np.where(curvature > 0, curvature**-0.5, 0.0)
        own = free / np.sqrt(stiffness + curvature[: program.count])
        columns[: program.width] = program.abs_jvp(own, slopes) * (
            read | (np.arange(program.width) < program.count)
        )
        matrix = matrix @ sp.diags_array(columns)
        rows = (
            np.maximum(absolute(matrix).max(axis=1).toarray(), np.sqrt(below))
            if len(below)
            else below
        )
        rows = 1 / np.where(rows > 0, rows, 1.0)
        matrix = sp.diags_array(rows) @ matrix
        if not np.isfinite(matrix.data).all():
            raise ValueError("the point is outside a function's domain")
        self._scale = np.r_[columns, rows]
        self._matrix, self._below = matrix, below * rows**2
        diagonal = np.r_[np.full(width, _REGULARIZATION), -self._below - _REGULARIZATION]
        beside = sp.coo_array(matrix)
        everyone = np.arange(len(diagonal))
        places = np.r_[everyone, beside.col], np.r_[everyone, width + beside.row]
        upper = sp.csc_matrix((np.r_[diagonal, beside.data], places))
        self._factor = qdldl.Solver(upper, upper=True)

    def solve(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        width = self._matrix.shape[1]
        right = np.zeros(len(self._scale))
        right[: self._count], right[width : width + self._rows] = a, b
        right *= self._scale
        answer, left = np.zeros(len(right)), right
        for refinement in range(_REFINEMENTS):
            trial = answer + self._factor.solve(left)
            top, bottom = trial[:width], trial[width:]
            rest = right - np.r_[self._matrix.T @ bottom, self._matrix @ top - self._below * bottom]
            if refinement and not np.abs(rest).max() < 2 * np.abs(left).max():
                break
            answer, left = trial, rest
        answer *= self._scale
        return answer[: self._count], answer[width : width + self._rows]
