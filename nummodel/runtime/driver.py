"""The one driver: it takes a source through however many algorithms a solve needs."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain, dropwhile, islice

import numpy as np

from nummodel.algorithms import registry
from nummodel.central.reference import solve_centrally
from nummodel.certificate.verdict import Certificate
from nummodel.engines import choice
from nummodel.engines.engine import ClusterLostError, Engine
from nummodel.files.archive import Content
from nummodel.ir.compiled import Compiled
from nummodel.kernels import clock
from nummodel.process import interrupts
from nummodel.result import Ending, Result, Status
from nummodel.runtime import loop
from nummodel.runtime.asynchronous import AsynchronousRounds
from nummodel.runtime.auto import StallDetector
from nummodel.runtime.checkpoint import (
    Checkpointer,
    Generation,
    edition_for,
    how_to_resume,
    understood,
)
from nummodel.runtime.exchange import Trades
from nummodel.runtime.faults import FaultInjector
from nummodel.runtime.loop import Limits, Outcome
from nummodel.runtime.monitor import Monitor
from nummodel.runtime.neighbour_rounds import NeighbourRounds
from nummodel.runtime.request import Request
from nummodel.runtime.results import Summary, central_ending, conclude, ending_of
from nummodel.runtime.rounds import ProviderRounds
from nummodel.runtime.source import Source
from nummodel.runtime.survey import survey_of
from nummodel.runtime.threads import one_blas_thread
from nummodel.runtime.trace import Recorder
from nummodel.runtime.worker import Beginning
from nummodel.subproblems.pair import Subproblems

# After these, `auto` goes on to its next method.
_SETBACKS = Outcome.STALLED, Outcome.DIVERGED, Outcome.ENDED


def solve(source: Source, request: Request) -> Result:
    with choice.together(request.engine), one_blas_thread(), limited(request):
        if result := source.settle(request):
            return result
        try:
            with choice.connected_engine(request.engine) as engine:
                return Driver(source, request, engine).run()
        except ClusterLostError as error:
            raise ClusterLostError(f"{error}; {how_to_resume(request.checkpoint)}") from None


@contextmanager
def limited(request: Request) -> Iterator[None]:
    """A block that Ctrl-C or the time limit may end."""
    with interrupts.handled(), clock.limited(request.time_limit, raises=request.engine == "local"):
        yield


def reference(
    compiled: Compiled, solver: str | None = None, time_limit: float | None = None
) -> tuple[Result, Certificate]:
    started = clock.now()
    with interrupts.handled(), one_blas_thread(), clock.limited(time_limit):
        found = solve_centrally(compiled, solver)
        summary = Summary("reference", central_ending(found, time_limit))
        summary = replace(summary, seconds=clock.now() - started)
        return conclude(found.certificate, summary), found.certificate


def _holds(source: Source, name: str) -> bool:
    return source.why_not(name) is None


class Driver:
    def __init__(self, source: Source, request: Request, engine: Engine) -> None:
        self.source, self.request, self.engine = source, request, engine
        placement = source.open(request, engine)
        seconds = engine.leaders(clock.left())
        self.monitor = Monitor(
            placement,
            source.compiled.objective,
            request.tol,
            source.entries,
            timed=source.budget is not None,
        )
        self.recorder = Recorder(request.record, started=engine.now(), now=engine.now)
        self.deadline = self.recorder.started + seconds
        self.stepper: ProviderRounds | Trades | None = None
        self.name, self.note = request.algorithm, ""
        self.checkpointer, self.edition = None, edition_for(request.checkpoint)
        if request.checkpoint is not None:
            self.checkpointer = Checkpointer(
                request, source.identity(), self.edition, self.recorder
            )

    def _run_methods(self) -> Outcome:
        request, outcome = self.request, Outcome.STALLED
        order = iter([request.algorithm])
        if request.algorithm == "auto":
            order = self.source.methods(request)
        if saved := self.checkpointer.read() if self.checkpointer else None:
            first = saved[0]["algorithm"]
            order = chain([first], islice(dropwhile(lambda name: name != first, order), 1, None))
        for name in order:
            outcome, saved = self._run_algorithm(name, saved), None
            if outcome not in _SETBACKS or self.recorder.round >= (request.max_rounds or np.inf):
                break
        return outcome

    def run(self) -> Result:
        request = self.request
        try:
            outcome = self._run_methods()
        except KeyboardInterrupt:  # while a method was being chosen or set up
            outcome = Outcome.INTERRUPTED
        if self.checkpointer and self.checkpointer.failure:
            self.note += f" The checkpoint is out of date: {self.checkpointer.failure}."
        if isinstance(stepper := self.stepper, Trades):
            return stepper.conclude(request, outcome)
        ending = ending_of(
            outcome, self.name, stepper.ended if stepper else None, request, self.recorder
        )
        if reason := self.monitor.infeasible:
            ending = Ending(Status.INFEASIBLE, reason)
        memory = {stepper.name: stepper.algorithm.memory()} if stepper else {}
        summary = Summary(
            self.name, ending, self.recorder, self.recorder.seconds, self.note, memory
        )
        return self.source.conclude(self.monitor, stepper, outcome, summary)

    def _rounds_left(self) -> int | None:
        limit = self.request.max_rounds
        return None if limit is None else limit - self.recorder.round

    def _run_algorithm(self, name: str, saved: tuple[Content, Generation] | None) -> Outcome:
        if self.stepper is not None:
            self.note += f" Switched from {self.name} to {name} at round {self.recorder.round}."
        self.name, self.stepper = name, None
        try:
            stepper = self._stepper(name)
        except clock.OutOfTime:
            return Outcome.TIME
        if saved:
            with understood(saved[1].path):
                self.note = stepper.restore(*saved)
        self.stepper, rounds = stepper, stepper.round_limit(self._rounds_left())
        limits = Limits(rounds, self.deadline, self.request.callback, self._between_rounds)
        with interrupts.deferred("writing") if self.checkpointer else nullcontext():
            return loop.run(stepper, limits)

    def _stepper(self, name: str) -> ProviderRounds | Trades:
        source, request, monitor, kind = (
            self.source,
            self.request,
            self.monitor,
            registry.find(name),
        )
        if kind.peer_to_peer:
            return Trades.of(source.compiled, request, self.recorder, self.deadline)
        faults = FaultInjector(request.network, source.compiled.agent_count, request.seed)
        start, point = source.start, None
        if (best := monitor.best) is not None and best.error < 1:
            start, point = monitor.placement.start_at(start, best), best.candidate
        form = source.sharing_form(kind.selector)
        subproblems = Subproblems(source.compiled, form, start.x, kind.steps)
        plan = subproblems.provider.plan(partial(_holds, source), self.edition)
        beginning = Beginning(name, form.selector, request.network, request.seed, plan)
        scales = monitor.placement.begin(beginning, subproblems, point)
        survey = replace(
            survey_of(subproblems, scales, start.shared, request.seed),
            memory=start.memory.get(name, {}),
            facts=partial(_holds, source),
            tol=request.tol,
            coupling_norm=partial(source.coupling_norm, subproblems),
            forced=request.force,
            faulty=faults.faulty,
            recording=request.record,
            delay=faults.network.delay,
        )
        algorithm = kind(
            subproblems.provider, survey, registry.parse_options(name, request.options)
        )
        last = faults.faulty and registry.entry(name).last_under_faults
        stall = StallDetector(
            source, monitor.placement.engine, request.algorithm == "auto" and not last
        )
        rounds = AsynchronousRounds if faults.network.asynchronous else ProviderRounds
        rounds = NeighbourRounds if kind.on_a_graph else rounds
        return rounds(name, algorithm, subproblems, monitor, self.recorder, faults, stall)

    def _between_rounds(self, outcome: Outcome | None) -> None:
        stepper = self.stepper
        assert stepper is not None
        interrupted = self.engine.is_interrupted()
        if self.checkpointer and stepper.can_resume(outcome):
            self.checkpointer.save_if_due(
                interrupted or outcome is not None, partial(stepper.save, note=self.note)
            )
        if self.engine.is_interrupted():  # perhaps during the saving
            raise interrupts.taken()
        if outcome is None:
            stepper.back_up()
