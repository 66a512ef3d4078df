"""Shards cut from a model that the driver holds whole. The answer is gathered, and audited."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Message
from nummodel.api.solving import Request, Solving, settings_of, settled_beforehand
from nummodel.api.spread.solving import SpreadSolving
from nummodel.api.starting import Start, read_start
from nummodel.compiler.compiled import Compiled, join_duals
from nummodel.compiler.program import Part
from nummodel.compiler.split import split
from nummodel.errors import InputError
from nummodel.result import Result
from nummodel.runtime import crews, exact
from nummodel.runtime.crews.crew import Call
from nummodel.runtime.fingerprint import fingerprint
from nummodel.runtime.pieces import Cutter
from nummodel.runtime.sides import Sides
from nummodel.runtime.spread import SpreadRun, gathered
from nummodel.verifier.certificate import Candidate, Certificate, Support
from nummodel.verifier.judge import Judge
from nummodel.verifier.sharded.hub import Hub
from nummodel.verifier.sharded.judge import ShardedJudge
from nummodel.verifier.sharded.shard import JudgedShard, Name

# Ranks compare about this many of each array's entries.
_COMPARED = 10_000


def solve(compiled: Compiled, request: Request) -> Result:
    with crews.together(request.engine):
        start = read_start(compiled, request.start)
        if fault := settled_beforehand(compiled):
            return Solving(compiled, request, start).result(fault)
        if not compiled.held.any():
            raise InputError("no agent has a variable of its own, so there is nothing to spread")
        with crews.assembled(request.engine) as crew:
            solving = _FromWhole(compiled, request, start, crew)
            with solving.off_the_clock():
                solving.hire()
            outcome = solving.play_all()
            with solving.off_the_clock():
                solving.gather()
        return solving.finish(outcome)


class _FromWhole(SpreadSolving):
    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """As in one process, `seconds` counts neither compiling nor the last audit."""
        began = self.recorder.now()
        yield
        self.recorder.started += self.recorder.now() - began

    def hire(self) -> None:
        compiled, crew, request = self.compiled, self.crew, self.request
        if not crew.alike(_outline(compiled, request)):
            raise InputError(
                "the ranks were given different models or settings; every rank must make the same "
                "call on the same data, so seed whatever is random"
            )
        self._cutter = Cutter(compiled, crew.size)
        self.shards, forms = self._cutter.count, split(compiled, False)
        crew.hire(self._recipe)
        hub, tied = Hub(crew, compiled, forms.provider, forms.own), bool(len(compiled.copied))
        self.judge = ShardedJudge(
            hub, compiled.objective, request.tol, self.start.x[forms.own], tied
        )

    def _recipe(self, index: int) -> Call | None:
        if index >= self.shards:
            return None
        piece, part = self._cutter.cut(index)
        start = None if self.request.start is None else self.start.x[piece.keys]
        return _CutShard, piece, start, (part.rows, part.layers)

    def _sides(self, name: str, kind: type[Algorithm]) -> tuple[Sides, Start, Message | None]:
        sides, start, census = super()._sides(name, kind)
        # A small model is surveyed here, so that its run starts alike to the last digit.
        alike = self.run is None and len(sides.split.held) <= exact.MOST_VARIABLES
        return sides, start, None if alike else census

    def gather(self) -> None:
        """Hand the best point and its bound to a local judge, which works both out afresh."""
        compiled, best = self.compiled, self.judge.best
        self.judge = Judge(compiled, self.request.tol, self.start.x)
        if isinstance(run := self.run, SpreadRun) and len(run.algorithm.offers) > 1:
            # The theorem checks read an average.
            offers = run.algorithm.offers
            run.state = {key: run.sides.split.agents_part(run.whole(key)) for key in offers}
        if best is None:
            return
        found = self.crew.ask_once("gather", best.candidate.name, best.support.name)
        x, response = np.empty((2, compiled.count))
        x[~compiled.held] = best.candidate.own
        response[~compiled.held] = best.support.part.response[best.support.hub.count :]
        support, private = self.judge.support, compiled.private.blank_dual()
        if best.support.price is not None:
            for (rows, layers), dual in found["duals"]:
                Part(compiled.private, compiled.held, rows, layers).scatter(dual, private)
            dual = join_duals(private, best.support.part.dual)
            support = Support.of(compiled, dual, gathered(response, found["response"]))
        self.judge.best = Certificate.of(Candidate.at(compiled, gathered(x, found["x"])), support)


class _CutShard(JudgedShard):
    def __init__(self, piece: Any, start: Any, place: tuple[Any, Any]) -> None:
        super().__init__(piece, start)
        self._place = place

    def gather(self, point: Name, support: Name) -> dict[str, Any]:
        keys, line = self.piece.keys, self.supports[support]
        return {
            "x": [(keys, self.points[point].x)],
            "response": [(keys, line.response)],
            "duals": [(self._place, line.dual)],
        }


def _outline(compiled: Compiled, request: Request) -> str:
    """A digest that differs where ranks drew their own random data. It is no proof of sameness."""
    program = compiled.central
    arrays = [program.cost, program.limit, program.lower, program.upper, program.rows.data]
    arrays += [each for layer in program.layers for each in (layer.matrix.data, layer.offset)]
    sampled = [(len(each), each[:: 1 + len(each) // _COMPARED]) for each in arrays]
    return fingerprint(sampled, settings_of(request))
