"""Running an algorithm, or the reference, on a compiled model."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, dropwhile, islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from nummodel.algorithms import registry
from nummodel.algorithms.protocol import Algorithm, Message
from nummodel.api import choosing
from nummodel.api.keeping import Keeper, Saved, known_by
from nummodel.api.starting import Start, read_start
from nummodel.certificate.primal import Candidate
from nummodel.compiler.compiled import Compiled
from nummodel.errors import InputError, NotApplicableError
from nummodel.files.keyed import Keyed
from nummodel.result import Progress, Result, Trace
from nummodel.runtime import crews
from nummodel.runtime.checkpoint import Checkpoint, Generation, capture_agents, restore_agents
from nummodel.runtime.loop import Limits, Run
from nummodel.runtime.network import Carrier, Network
from nummodel.runtime.recorder import Recorder
from nummodel.runtime.sides import Sides
from nummodel.verifier import diagnosis
from nummodel.verifier.judge import Judge
from nummodel.verifier.judge_state import POINTS, capture_judge, restore_judge
from nummodel.verifier.outcome import conclude, named_values
from nummodel.verifier.reference import TOLERANCE, solve_centrally

# A central solve is tried, to explain a failure or as a last resort, up to this many entries.
_CENTRAL_LIMIT = 500_000


@dataclass(frozen=True)
class Request:
    """The arguments of `Model.solve`."""

    algorithm: str = "auto"
    tol: float = 1e-4
    max_rounds: int | None = None
    time_limit: float | None = None
    start: Any = None
    record: bool = False
    network: Any = None
    engine: Any = "local"
    checkpoint: Any = None
    callback: Callable[[Progress], object] | None = None
    seed: int = 0
    force: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        engine = crews.kind_of(self.engine)
        check_tolerance(self.tol)
        rounds, seconds = self.max_rounds, self.time_limit
        if rounds is not None and not (isinstance(rounds, Integral) and rounds >= 1):
            raise InputError(f"max_rounds must be a whole number from 1 up, not {rounds!r}")
        if seconds is not None and not (isinstance(seconds, Real) and seconds >= 0):
            raise InputError(f"time_limit must be a number of seconds, not {seconds!r}")
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise InputError(f"seed must be a whole number from 0 up, not {self.seed!r}")
        if self.callback is not None and not callable(self.callback):
            raise InputError("callback must be a function of one argument")
        if self.network is not None and not isinstance(self.network, Network):
            raise InputError("network must be a nummodel.Network")
        if self.network and self.network.asynchronous and engine != "dask":
            raise InputError("an asynchronous run needs the dask engine")
        if self.algorithm != "auto":
            registry.parse_options(self.algorithm, self.options)
        elif self.options:
            name = next(iter(self.options))
            raise InputError(f"auto: unknown option {name!r}; name the algorithm that takes it")


def check_tolerance(tol: Any) -> None:
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}")


def reference(compiled: Compiled, solver: str | None = None) -> Result:
    started = time.perf_counter()
    found = solve_centrally(compiled, solver)
    cause = f"{found.solver} ended {found.last_status}, and no attempt reached {TOLERANCE:g}"
    otherwise = found.fault or ("stopped", cause)
    seconds = time.perf_counter() - started
    return conclude(found.certificate, TOLERANCE, "reference", otherwise, seconds=seconds)


def settings_of(request: Request) -> dict[str, Any]:
    """What all the ranks of a job must ask alike."""
    ours = {"callback": None, "time_limit": None}
    return vars(request) | ours | {"checkpoint": request.checkpoint is not None}


def unspreadable(request: Request) -> str | None:
    kind = registry.find(request.algorithm)
    if request.engine != "local" and (kind.peer_to_peer or kind.steps == "descent"):
        why = "agents trade in pairs" if kind.peer_to_peer else "steps each poll a single agent"
        return (
            f"{request.algorithm} cannot be spread over workers: its {why}, so there is no round "
            "of sums; use the local engine, or admm"
        )
    return None


def refusal(compiled: Compiled, request: Request) -> str | None:
    if request.algorithm == "auto":
        return None
    arguments = request.algorithm, request.force, request.network
    return unspreadable(request) or choosing.refusal(compiled, *arguments)


def settled_beforehand(compiled: Compiled) -> tuple[str, str] | None:
    if compiled.infeasible:
        return "infeasible", compiled.infeasible
    reason = diagnosis.plainly_unbounded(compiled)
    return ("unbounded", reason) if reason else None


def solve(compiled: Compiled, request: Request) -> Result:
    """In this process."""
    if reason := refusal(compiled, request):
        raise NotApplicableError(reason)
    solving = Solving(compiled, request, read_start(compiled, request.start))
    if fault := settled_beforehand(compiled):
        return solving.result(fault)
    return solving.finish(solving.play_all())


class Solving:
    """One call of `solve`, through however many algorithms it takes."""

    def __init__(self, compiled: Compiled, request: Request, start: Start) -> None:
        self.compiled, self.request, self.start = compiled, request, start
        self.judge: Any = Judge(compiled, request.tol, start.x)
        self.recorder = Recorder(keeps_iterates=request.record)
        self.run: Run | None = None
        self.name, self.note = request.algorithm, ""
        self.automatic = request.algorithm == "auto"
        self._keeper: Keeper | None = None

    def rounds_left(self) -> float:
        limit = self.request.max_rounds
        return np.inf if limit is None else limit - self.recorder.round

    def play_all(self) -> str:
        """Why the last algorithm ended."""
        request, saved = self.request, None
        seconds = np.inf if request.time_limit is None else request.time_limit
        self._deadline = self.recorder.started + seconds
        order = self._order() if self.automatic else iter([request.algorithm])
        if request.checkpoint is not None:
            self._keeper = Keeper(request, self._model(), self.recorder)
            if saved := self._keeper.read():
                later = islice(dropwhile(saved.name.__ne__, order), 1, None)
                order = chain([saved.name], later)
        outcome = "given up"
        for name in order:
            outcome, saved = self._play(name, saved), None
            if outcome not in ("given up", "diverged", "ended") or self.rounds_left() <= 0:
                break
        return outcome

    def _order(self) -> Iterator[str]:
        return choosing.automatic_order(self.compiled, self.request.network)

    def _model(self) -> Any:
        """What a checkpoint knows the model by."""
        return known_by(self.compiled.layout.declared)

    def _new_patience(self) -> choosing.Patience:
        return choosing.Patience(self.compiled, self.automatic)

    def _sides(self, name: str, kind: type[Algorithm]) -> tuple[Sides, Start, Message | None]:
        """For the next algorithm, with where it starts and any census that is already taken."""
        start = self.start
        if (best := self.judge.best) is not None and best.error < 1:
            start = Start(best.candidate.x, self.compiled.split_dual(best.dual_bound.dual)[1])
        return Sides(self.compiled, kind, start.x), start, None

    def _run(self, name: str, algorithm: Algorithm, sides: Sides, carrier: Carrier) -> Run:
        return Run(name, algorithm, sides, self.judge, self.recorder, carrier)

    def _play(self, name: str, saved: Saved | None) -> str:
        request, kind = self.request, registry.find(name)
        if self.run is not None:
            self.note += f" Switched from {self.name} to {name} at round {self.recorder.round}."
        carrier = Carrier(request.network, self.compiled.agent_count, request.seed)
        sides, start, census = self._sides(name, kind)
        modes = carrier.faulty, request.record, request.force
        survey = sides.survey(
            start.shared, start.memory.get(name, {}), request.seed, *modes, census
        )
        survey = replace(survey, delay=carrier.network.delay)
        algorithm = kind(sides.provider, survey, registry.parse_options(name, request.options))
        self.name, self._patience = name, self._new_patience()
        if carrier.faulty and "admm" in name:
            # Under faults nothing comes after it, so giving up would gain nothing.
            self._patience._impatient = False
        self.run = run = self._run(name, algorithm, sides, carrier)
        if saved:
            self.note = saved.restore(run, self._patience, self._restore)
        rounds = algorithm.default_rounds
        if request.max_rounds is not None:
            rounds = run.round + int(self.rounds_left())
        return run.play(
            Limits(rounds, self._deadline, request.callback, self._patience, self._pause)
        )

    def _pause(self, outcome: str | None) -> None:
        if self._keeper and self.run:
            self._keeper.consider(outcome, self.run, self._patience, self.note, self._write)

    def _write(self, checkpoint: Checkpoint, common: dict[str, Any], run: Run) -> None:
        sides, keys = run.sides, run.sides.split.held
        judged, points = capture_judge(self.judge, sides)
        tables = capture_agents(sides.agents, run.state, keys) | {POINTS: Keyed(keys, points)}
        checkpoint.write(common | {"judge": judged}, tables)

    def _restore(self, saved: dict[str, Any], generation: Generation, run: Run) -> None:
        """The agents and the judge."""
        sides, keys = run.sides, run.sides.split.held
        run.state = restore_agents(sides.agents, keys, generation.pick)
        restore_judge(self.judge, sides, saved, generation.pick(POINTS, keys))

    def shortfall(self, outcome: str) -> tuple[str, str]:
        """The status and its cause, should the certificate not hold."""
        request, ended = self.request, self.run.algorithm.ended if self.run else None
        return {
            "rounds": ("limit", f"out of rounds after {self.recorder.round:,}"),
            "time": ("limit", f"out of time after {request.time_limit} s"),
            "diverged": ("diverged", f"{self.name} blew up in round {self.recorder.round:,}"),
            "interrupted": ("stopped", "interrupted"),
            "ended": ("stopped", f"{self.name} ended because {ended}"),
        }.get(outcome, ("stopped", f"{self.name} stopped making progress"))

    def finish(self, outcome: str) -> Result:
        request, compiled, otherwise = self.request, self.compiled, self.shortfall(outcome)
        if outcome in ("certified", "time", "interrupted"):
            return self.result(otherwise)
        # Whoever caps the rounds does not expect to wait for a long central solve.
        limit = _CENTRAL_LIMIT if request.max_rounds is None else _CENTRAL_LIMIT // 50
        affordable = compiled.central.entries <= limit or self.run is None
        # A central solve would hide the very faults that were asked for.
        faulty = self.run is not None and self.run.carrier.faulty
        last_resort = self.automatic and self.rounds_left() > 0 and not faulty
        best = self.judge.best
        suspect = best is None or best.candidate.violation > request.tol or best.gap > 0.1
        if not affordable or not (last_resort or suspect):
            return self.result(otherwise)
        try:
            found = solve_centrally(compiled)
        except KeyboardInterrupt:
            return self.result(("stopped", "interrupted"))
        if (
            last_resort
            and not found.fault
            and (
                best is None
                or found.certificate.at(request.tol).optimal
                or found.certificate.error < best.error
            )
        ):
            why = f"{self.name} fell short" if self.run else "There is nothing to split"
            self.note += f" {why}, so it was solved centrally."
            self.name, self.judge.best = "reference", found.certificate.at(request.tol)
        return self.result(found.fault or otherwise)

    def result(self, otherwise: tuple[str, str]) -> Result:
        recorder, compiled = self.recorder, self.compiled
        if self.judge.best is None:
            self.judge.consider([Candidate.at(compiled, self.start.x)])
        assert self.judge.best is not None
        if self.run:
            self.run.sides.agents.release()
        iterates = [named_values(compiled, x) for x in recorder.iterates]
        memory = {self.run.name: self.run.algorithm.memory()} if self.run else {}
        return conclude(
            self.judge.best,
            self.request.tol,
            self.name,
            otherwise,
            note=self.note,
            memory={"algorithms": memory, "run": self.run},
            rounds=recorder.round,
            messages=recorder.messages,
            numbers=recorder.numbers,
            seconds=recorder.seconds,
            trace=Trace(**recorder.columns(), iterates=iterates, prices=recorder.prices),
        )
