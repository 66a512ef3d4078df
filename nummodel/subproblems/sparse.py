"""The sparse route: many blocks of any pattern, by `newton`'s batched factorization.

With no border the blocks are independent, so each takes steps of its own length.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.ir.functions import Square
from nummodel.ir.program import Dual, Layer, Program, renumbered
from nummodel.kernels import clock
from nummodel.subproblems.batch import Question
from nummodel.subproblems.conic import ConicBatch
from nummodel.subproblems.kkt.side import SparseInterior

_MOST_STEPS = 50
# Of the barrier and the residual, as shares of their first weight: the aim, and what will do.
_ACCURATE, _ENOUGH = 1e-9, 1e-6
_MARKS = 0.95 * np.geomspace(1, 100, 64)
_NONE = np.zeros(0)


class SparseBatch:
    route = "sparse interior-point kernel"

    def __init__(self, program: Program, blocks: Ints, size: Floats) -> None:
        self.program, self._size, self._count = program, size, int(blocks.max()) + 1
        self._conic = ConicBatch(program, blocks, size)
        self._interior: SparseInterior | None = None

    @np.errstate(all="ignore")
    def solve(self, question: Question) -> Floats:
        """Where the method stalls, a conic solver answers instead."""
        program, size = self._posed(question), self._size
        no_border = sp.csr_array((0, program.count)), size, question.centre, _NONE.astype(int)
        self._interior = side = SparseInterior(program, *no_border)
        stake = float(np.abs(question.linear) @ size + question.diagonal() @ size**2) / len(size)
        side.begin(np.zeros(program.count), 1.0, stake or 1.0, 1.0)
        if self._error_reached(side) <= _ENOUGH or clock.left() < 0:
            return np.nan_to_num(side.x)
        self._interior = None
        return self._conic.solve(question)

    def _posed(self, question: Question) -> Program:
        """With the price in its cost, and the penalty as a last layer of squares."""
        program, penalized = self.program, question.diagonal() > 0
        lower = np.where(penalized, program.lower, question.lower)
        upper = np.where(penalized, program.upper, question.upper)
        cost = program.cost.copy()
        cost[: program.count] += question.linear
        if question.metric is None or not penalized.any():
            return replace(program, lower=lower, upper=upper, cost=cost)
        root = question.metric.root
        count, width = root.shape[0], program.width + root.shape[0]
        layers = [
            *program.layers,
            Layer(Square(count), root, -(root @ question.centre), program.width),
        ]
        return Program(
            lower,
            upper,
            [replace(layer, matrix=renumbered(layer.matrix, None, width)) for layer in layers],
            np.r_[cost, np.full(count, 0.5)],
            renumbered(program.rows, None, width),
            program.limit,
            program.equal,
        )

    def _error_reached(self, side: SparseInterior) -> float:
        """Mehrotra's method, with the centring that suits the median block."""
        length, error = 0.0, np.inf
        for _ in range(_MOST_STEPS):
            reply = side.take_step(_NONE, length, length)
            weight = reply["weight"] or side.stake
            mu, residual = reply["gap"] / weight, reply["residual"] / weight
            if not (error := mu + residual) > _ACCURATE or clock.left() < 0:
                break
            blocked = side.solve_direction(_NONE, False, _MARKS)["beyond"].max(axis=0)
            step = 0.95 / _MARKS[np.count_nonzero(blocked[:-1] > self._count / 2)]
            side.correct(min(mu, max(max((1 - step) ** 2, 0.03) * mu, residual / 100)))
            side.solve_direction(_NONE, True, _MARKS)
            length = 1.0
        return error

    def dual(self) -> Dual:
        if self._interior is None:
            return self._conic.dual()
        found = self._interior.dual()
        return Dual(found.multipliers, found.slopes[: len(self.program.layers)])
