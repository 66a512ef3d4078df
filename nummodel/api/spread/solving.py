"""One call of `solve` on a crew, whatever its shards were made from."""

from dataclasses import replace
from typing import Any

from nummodel.algorithms.protocol import Algorithm, Message
from nummodel.api.solving import Request, Solving
from nummodel.api.spread import storing
from nummodel.api.starting import Start
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Dual
from nummodel.runtime.asynchronous import AsynchronousRun
from nummodel.runtime.checkpoint import Checkpoint, Generation
from nummodel.runtime.crews.crew import Crew
from nummodel.runtime.loop import Run
from nummodel.runtime.network import Carrier
from nummodel.runtime.recorder import Recorder
from nummodel.runtime.sides import Sides
from nummodel.runtime.spread import SpreadRun
from nummodel.verifier.judge_state import held_points
from nummodel.verifier.sharded.judge import ShardedJudge


class SpreadSolving(Solving):
    """A subclass hires the crew, and sets `judge` and `shards`, before it plays."""

    shards: int
    # Whether the driver may keep the shards' state, in case a worker is lost.
    holds_all = True

    def __init__(self, compiled: Compiled, request: Request, start: Start, crew: Crew) -> None:
        request = replace(request, time_limit=crew.leaders(request.time_limit))
        super().__init__(compiled, request, start)
        self.crew = crew
        self.recorder = Recorder(request.record, started=crew.now(), now=crew.now)

    def _sides(self, name: str, kind: type[Algorithm]) -> tuple[Sides, Start, Message | None]:
        judge: ShardedJudge = self.judge
        start, point = self.start, None
        if (best := judge.best) is not None and best.error < 1:
            start, point = Start(start.x.copy(), best.dual_bound.part.dual), best.candidate.name
            start.x[~self.compiled.held] = best.candidate.own
        sides = Sides(self.compiled, kind, start.x)
        rest = self.request.network, self.request.seed
        self._beginning = name, sides.split.selector, None, *rest
        return sides, start, self.crew.ask("begin", name, sides.split.selector, point, *rest)

    def _run(self, name: str, algorithm: Algorithm, sides: Sides, carrier: Carrier) -> Run:
        kind = AsynchronousRun if carrier.network.asynchronous else SpreadRun
        return kind(
            name, algorithm, sides, self.recorder, carrier, judge=self.judge, crew=self.crew
        )

    def _moment(self, run: Run) -> storing.Moment:
        bound = self.judge.dual_bound
        return storing.Moment(
            self._beginning,
            {role: point.name for role, point in held_points(self.judge).items()},
            bound.name,
            bound.price,
            list(run.carrier.sent),
            _refresh(run.algorithm),
        )

    def _pause(self, outcome: str | None) -> None:
        super()._pause(outcome)
        if self.run and not outcome and self.holds_all and self.crew.wants_saving():
            moment = self._moment(self.run)
            self.crew.saved(
                lambda held: [("apply", storing.restore, moment, held)],
                ("apply", storing.capture, moment),
            )

    def _write(self, checkpoint: Checkpoint, common: dict[str, Any], run: Run) -> None:
        crew, moment, bound = self.crew, self._moment(run), self.judge.dual_bound
        own = {role: point.own for role, point in held_points(self.judge).items()}
        judged: dict[str, Any] = {
            "own": own | {"response": bound.part.response[self.judge.hub.count :]}
        }
        if bound.price is not None:
            judged["shared"] = dict(vars(bound.part.dual))
        generation = crew.leaders(checkpoint.begin(self.shards))
        crew.ask_once("apply", storing.write, moment, generation)
        if crew.leads:
            checkpoint.commit(generation, common | {"judge": judged})
        crew.anyone(False)  # no rank goes on before the commit has succeeded
        if crew.replaces:
            crew.saved(lambda _: [("apply", storing.restore, moment, generation)], None)

    def _restore(self, saved: dict[str, Any], generation: Generation, run: Run) -> None:
        judge: ShardedJudge = self.judge
        own, dual = saved["own"], Dual(**saved["shared"]) if "shared" in saved else None
        bound = judge.hub.line("restored", dual, own["response"])
        roles = {role: role for role in own if role != "response"}
        sent = list(run.carrier.sent)
        moment = storing.Moment(self._beginning, roles, bound.name, bound.price, sent)
        measured = self.crew.ask("apply", storing.restore, moment, generation)
        judge.dual_bound = replace(bound, value=bound.part.value + measured["bound"])
        points = {role: judge.hub.point(role, measured[role], own[role]) for role in roles}
        judge.anchor = points.get("anchor")
        if "best" in points:
            judge.consider([points["best"]])


def _refresh(algorithm: Algorithm) -> Message | None:
    """`newton` saves its iterate without the factors, which a step of length zero brings back."""
    message = getattr(algorithm, "message", {})
    if "stage" not in message:
        return None
    return {"stage": "advance", "price": algorithm.price, "primal": 0.0, "dual": 0.0}
