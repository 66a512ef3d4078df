"""The batched route for blocks of one variable, whatever entrywise functions they hold."""

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, gather_runs, pointers
from nummodel.ir.program import Dual, Program
from nummodel.kernels import scalar
from nummodel.kernels.curves import CODES
from nummodel.kernels.jit import parallel_for
from nummodel.subproblems.batch import Question


def tapes_of(program: Program, blocks: Ints) -> scalar.Tapes:
    """The program's layers regrouped by variable. Block j is variable j."""
    layers, count = program.layers, program.count

    def joined(parts: list, kind: type = float) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype=kind), *parts]).astype(kind, copy=False)

    order = np.argsort(blocks[count:], kind="stable")
    nodes = pointers(np.bincount(blocks[count:], minlength=count))
    slot = np.zeros(program.width, dtype=np.int64)
    slot[count + order] = np.arange(len(order)) - nodes[blocks[count + order]] + 1
    runs = pointers(joined([np.diff(layer.function.runs) for layer in layers], int))
    arguments, argument_starts = gather_runs(runs, order)
    empty = sp.csr_array((0, program.width))
    matrix = sp.vstack([empty, *(layer.matrix for layer in layers)], format="csr")[arguments]
    inner = np.zeros(program.width, dtype=bool)
    inner[matrix.indices] = True
    parameters = [
        np.zeros(len(a.offset)) if a.function.parameter is None else a.function.parameter
        for a in layers
    ]
    return scalar.Tapes(
        nodes,
        joined([np.full(a.function.count, CODES[a.function.name]) for a in layers], np.int8)[order],
        program.cost[count:][order],
        inner[count:][order],
        argument_starts,
        joined([layer.offset for layer in layers])[arguments],
        joined(parameters)[arguments],
        matrix.indptr.astype(np.int64),
        slot[matrix.indices].astype(np.int32),
        matrix.data,
    )


class ScalarBatch:
    route = "scalar kernel"

    def __init__(self, program: Program, blocks: Ints, size: Floats) -> None:
        self.program, self._blocks, self._size = program, blocks, size
        self.tapes = tapes_of(program, blocks)
        self.slot_count = int(np.diff(self.tapes.nodes).max(initial=0)) + 1
        self.curvature = np.zeros(program.count)

    def solve(self, question: Question) -> Floats:
        x = question.centre.copy()
        linear = question.linear + self.program.cost[: len(x)]
        task = question.lower, question.upper, self._size, linear, question.diagonal()

        def run(first: int, last: int) -> None:
            slots = np.zeros((self.slot_count + 4, 3))
            scalar.minimize(
                first, last, self.tapes, *task, question.centre, x, self.curvature, slots
            )

        parallel_for(run, len(x), 4 * self.program.entries)
        self._last = question, x
        return x

    def dual(self) -> Dual:
        """The mix of the tangents on either side of each answer that is level, as at a kink."""
        (question, x), program = self._last, self.program
        if all(layer.function.smooth for layer in program.layers):
            return program.tangent(program.at(x))
        step = 1e-11 * np.maximum(np.abs(x), 1e-9 * self._size)
        sides = []
        for side in (np.maximum(x - step, question.lower), np.minimum(x + step, question.upper)):
            slopes = program.slopes(program.at(side))
            gradient = program.vjp(program.cost, slopes)[: len(x)] + question.gradient(x)
            sides.append((slopes, gradient))
        (left_slopes, left), (right_slopes, right) = sides
        with np.errstate(all="ignore"):
            share = np.where(left >= 0, 1.0, np.where(right <= 0, 0.0, right / (right - left)))
            mixed = []
            for layer, a, b in zip(program.layers, left_slopes, right_slopes, strict=True):
                of_left = layer.function.broadcast(share[self._blocks[layer.columns]])
                mixed.append(np.where(of_left > 0, b + of_left * (a - b), b))
        return Dual(np.zeros(0), mixed)
