"""Shards cut from a model that the driver holds whole. The answer is gathered, and audited."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Message
from nummodel.api.solving import Request, Solving, settings_of, settled_beforehand
from nummodel.api.spread.solving import SpreadSolving
from nummodel.api.starting import Start, read_start
from nummodel.arrays import Floats
from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate
from nummodel.compiler.compiled import Compiled, join_duals
from nummodel.compiler.program import Dual, Part
from nummodel.compiler.split import split
from nummodel.errors import InputError
from nummodel.result import Result
from nummodel.runtime import crews, exact
from nummodel.runtime.crews.crew import Call
from nummodel.runtime.fingerprint import fingerprint
from nummodel.runtime.pieces import Cutter
from nummodel.runtime.sides import Sides
from nummodel.runtime.spread import SpreadRun, gathered
from nummodel.verifier import repair
from nummodel.verifier.dual_repair import jointly_repaired
from nummodel.verifier.judge import Judge, bound_of, no_bound
from nummodel.verifier.sharded.hub import Hub, SpreadBound, SpreadPoint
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
            hub,
            compiled.objective,
            request.tol,
            self.start.x[forms.own],
            compiled.central.entries,
            tied,
            _Gatherer(compiled, hub),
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
        compiled, best, hub = self.compiled, self.judge.best, self.judge.hub
        self.judge = Judge(compiled, self.request.tol, self.start.x)
        if isinstance(run := self.run, SpreadRun) and len(run.algorithm.offers) > 1:
            # The theorem checks read an average.
            offers = run.algorithm.offers
            run.state = {key: run.sides.split.agents_part(run.whole(key)) for key in offers}
        if best is not None:
            whole = _Gatherer(compiled, hub)
            point, bound = whole.point(best.candidate), whole.bound(best.dual_bound)
            self.judge.best = Certificate.of(point, bound, self.request.tol)


class _Gatherer:
    """Implements `WholeModel`: it repairs the whole point or dual, and hands the parts back."""

    def __init__(self, compiled: Compiled, hub: Hub) -> None:
        self._compiled, self._hub, self._crew = compiled, hub, hub.crew

    def _whole(self, parts: list[tuple[Any, Floats]], own: Floats) -> Floats:
        x = np.empty(self._compiled.count)
        x[~self._compiled.held] = own
        return gathered(x, parts)

    def point(self, point: SpreadPoint) -> Candidate:
        parts = self._crew.ask_once("gather_point", point.name)
        return Candidate.at(self._compiled, self._whole(parts, point.own))

    def bound(self, bound: SpreadBound) -> DualBound:
        compiled, private = self._compiled, self._compiled.private.blank_dual()
        parts, duals = self._crew.ask_once("gather_bound", bound.name)
        response = self._whole(parts, bound.part.response[self._hub.count :])
        if bound.price is None:
            return no_bound(compiled, response)
        for (rows, layers), dual in duals:
            Part(compiled.private, compiled.held, rows, layers).scatter(dual, private)
        return bound_of(compiled, join_duals(private, bound.part.dual), response)

    def projected(self, point: SpreadPoint) -> SpreadPoint | None:
        if (found := repair.projected(self.point(point))) is None:
            return None
        name = "projected", point.name
        measured = self._crew.ask("scatter_point", name, found.x)
        return self._hub.point(name, measured, found.x[~self._compiled.held])

    def repaired_bound(self, point: SpreadPoint, bound: SpreadBound) -> SpreadBound:
        whole = self.bound(bound)
        if (found := jointly_repaired(self.point(point), whole)) is whole:
            return bound
        private, shared = self._compiled.split_dual(found.dual)
        name = "repaired", bound.name, point.name
        ours = self._hub.line(name, shared, found.response[~self._compiled.held])
        theirs = self._crew.ask("scatter_bound", name, ours.price, found.response, private)
        return replace(ours, value=ours.part.value + theirs)


class _CutShard(JudgedShard):
    def __init__(self, piece: Any, start: Any, place: tuple[Any, Any]) -> None:
        super().__init__(piece, start)
        self._place = place

    def gather_point(self, point: Name) -> list[tuple[Any, Floats]]:
        return [(self.piece.keys, self.points[point].x)]

    def gather_bound(self, bound: Name) -> tuple[list[Any], list[Any]]:
        line = self.bounds[bound]
        return [(self.piece.keys, line.response)], [(self._place, line.dual)]

    def scatter_point(self, name: Name, x: Floats) -> dict[str, Any]:
        return self.adopt(name, x[self.piece.keys])

    def scatter_bound(self, name: Name, price: Floats | None, x: Floats, private: Dual) -> float:
        rows, layers = self._place
        slopes = [private.slopes[layer][arguments] for layer, arguments in layers]
        return self.bound_near(
            name, price, x[self.piece.keys], Dual(private.multipliers[rows], slopes)
        )


def _outline(compiled: Compiled, request: Request) -> str:
    """A digest that differs where ranks drew their own random data. It is no proof of sameness."""
    program = compiled.central
    arrays = [program.cost, program.limit, program.lower, program.upper, program.rows.data]
    arrays += [each for layer in program.layers for each in (layer.matrix.data, layer.offset)]
    sampled = [(len(each), each[:: 1 + len(each) // _COMPARED]) for each in arrays]
    return fingerprint(sampled, settings_of(request))
