"""The batched route for blocks that are functions of a few linear forms, under a few rows."""

from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints, pointers, run_of
from nummodel.ir.program import Dual, Part, Program
from nummodel.kernels import vector
from nummodel.kernels.directions import Task, scratch
from nummodel.kernels.jit import parallel_for
from nummodel.subproblems.batch import Metric, Question
from nummodel.subproblems.conic import ConicBatch
from nummodel.subproblems.forms import pack
from nummodel.subproblems.parts import cut_out, narrowed

# A maximum's stand-in is kept within this many times its size, which the kernel needs.
_REACH = 1e8


class VectorBatch:
    route = "vector kernel"

    def __init__(self, program: Program, blocks: Ints, at: Floats, size: Floats) -> None:
        self.program, self._blocks, self._size = program, blocks, size
        self._packed = packed = pack(program, blocks, at, size)
        self._reach = _REACH * packed.smooth.sizes(at, size)[program.count :]
        self._x, self._nu = np.zeros(len(packed.size)), np.zeros(len(packed.blocks.code))
        self._state = np.full(packed.agents, vector.COLD, dtype=np.int8)
        self._metric: tuple[Any, Any] = (False, None)
        self._rescue: tuple[Part, ConicBatch] | None = None

    def solve(self, question: Question) -> Floats:
        packed = self._packed
        if self._metric[0] is not question.metric:
            self._metric = question.metric, self._pack_metric(question.metric)
        task = Task(
            packed.pack(question.lower, -self._reach),
            packed.pack(question.upper, self._reach),
            packed.size,
            packed.pack(question.linear) + packed.cost,
            packed.pack(question.centre),
            *self._metric[1],
        )

        def run(first: int, last: int) -> None:
            room = scratch(*packed.largest, len(task.beside) > 0)
            vector.minimize(first, last, packed.blocks, task, self._x, self._nu, self._state, room)

        parallel_for(run, packed.agents, 4 * self.program.entries)
        x, self._rescue = packed.unpack(self._x), None
        if (failed := self._state == vector.FAILED).any():
            part, blocks = cut_out(self.program, self._blocks, failed)
            batch = ConicBatch(part.program, blocks, self._size[part.variables])
            x[part.variables] = batch.solve(narrowed(question, part.variables))
            self._rescue = part, batch
        return x

    def dual(self) -> Dual:
        with np.errstate(all="ignore"):
            dual = self._packed.dual(np.nan_to_num(self._nu))
        if self._rescue:
            self._rescue[0].scatter(self._rescue[1].dual(), dual)
        return dual

    def _pack_metric(self, metric: Metric | None) -> tuple[Floats, Floats, Ints]:
        packed = self._packed
        variables = packed.blocks.variables
        if metric is None or metric.beside is None:
            diagonal = (
                np.zeros(len(packed.size)) if metric is None else packed.pack(metric.diagonal)
            )
            return diagonal, np.zeros(0), variables
        lengths = np.diff(variables)
        starts, entries = pointers(lengths**2), metric.beside.tocoo()
        place = np.arange(len(packed.size)) if packed.order is None else np.argsort(packed.order)
        row, column = place[entries.row], place[entries.col]
        block = run_of(variables)[row]
        beside = np.zeros(starts[-1])
        local = (row - variables[block]) * lengths[block] + column - variables[block]
        beside[starts[block] + local] = entries.data
        return packed.pack(metric.diagonal), beside, starts
