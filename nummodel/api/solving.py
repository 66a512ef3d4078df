"""Running an algorithm, or the reference, on a compiled model."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from nummodel.algorithms import registry
from nummodel.api import choosing
from nummodel.api.starting import Start, read_start
from nummodel.compiler.compiled import Compiled
from nummodel.errors import InputError, NotApplicableError, unknown
from nummodel.result import Progress, Result, Trace
from nummodel.runtime.loop import Limits, Run
from nummodel.runtime.network import Carrier, Network
from nummodel.runtime.recorder import Recorder
from nummodel.runtime.sides import Sides
from nummodel.verifier import diagnosis
from nummodel.verifier.certificate import Candidate
from nummodel.verifier.judge import Judge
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
        if self.engine != "local":
            raise InputError(unknown("engine", self.engine, ["local"]))
        if self.checkpoint is not None:
            raise InputError("checkpoints are not available in this version")
        if self.network is not None and not isinstance(self.network, Network):
            raise InputError("network must be a nummodel.Network")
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


def refusal(compiled: Compiled, request: Request) -> str | None:
    if request.algorithm == "auto":
        return None
    return choosing.refusal(compiled, request.algorithm, request.force, request.network)


def solve(compiled: Compiled, request: Request) -> Result:
    automatic = request.algorithm == "auto"
    if reason := refusal(compiled, request):
        raise NotApplicableError(reason)
    solving = _Solving(compiled, request, read_start(compiled, request.start))
    if compiled.infeasible:
        return solving.result(("infeasible", compiled.infeasible))
    if reason := diagnosis.plainly_unbounded(compiled):
        return solving.result(("unbounded", reason))
    outcome = "given up"
    for name in (
        choosing.automatic_order(compiled, request.network) if automatic else [request.algorithm]
    ):
        outcome = solving.play(name, choosing.Patience(compiled, automatic))
        if outcome not in ("given up", "diverged", "ended") or not solving.rounds_left():
            break
    return solving.finish(outcome, automatic)


class _Solving:
    """One call of `solve`, through however many algorithms it takes."""

    def __init__(self, compiled: Compiled, request: Request, start: Start) -> None:
        self.compiled, self.request, self.start = compiled, request, start
        self.judge = Judge(compiled, request.tol, start.x)
        self.recorder = Recorder(keeps_iterates=request.record)
        self.run: Run | None = None
        self.name, self.note = request.algorithm, ""

    def rounds_left(self) -> float:
        limit = self.request.max_rounds
        return np.inf if limit is None else limit - self.recorder.round

    def play(self, name: str, patience: choosing.Patience) -> str:
        request, kind = self.request, registry.find(name)
        if self.run is not None:
            self.note += f" Switched from {self.name} to {name} at round {self.recorder.round}."
        start = self.start
        if (best := self.judge.best) is not None and best.error < 1:
            start = Start(best.candidate.x, self.compiled.split_dual(best.support.dual)[1])
        sides = Sides(self.compiled, kind, start.x)
        carrier = Carrier(request.network, self.compiled.agent_count, request.seed)
        memory = start.memory.get(name, {})
        survey = sides.survey(
            start.shared, memory, request.seed, carrier.faulty, request.record, request.force
        )
        algorithm = kind(sides.provider, survey, registry.parse_options(name, request.options))
        self.name, self.run = name, Run(name, algorithm, sides, self.judge, self.recorder, carrier)
        rounds = algorithm.default_rounds if request.max_rounds is None else int(self.rounds_left())
        seconds = np.inf if request.time_limit is None else request.time_limit
        return self.run.play(
            Limits(rounds, self.recorder.started + seconds, request.callback, patience)
        )

    def finish(self, outcome: str, automatic: bool) -> Result:
        request, compiled = self.request, self.compiled
        ended = self.run.algorithm.ended if self.run else None
        otherwise = {
            "rounds": ("limit", f"out of rounds after {self.recorder.round:,}"),
            "time": ("limit", f"out of time after {request.time_limit} s"),
            "diverged": ("diverged", f"{self.name} blew up in round {self.recorder.round:,}"),
            "interrupted": ("stopped", "interrupted"),
            "ended": ("stopped", f"{self.name} ended because {ended}"),
        }.get(outcome, ("stopped", f"{self.name} stopped making progress"))
        if outcome in ("certified", "time", "interrupted"):
            return self.result(otherwise)
        # Whoever caps the rounds does not expect to wait for a long central solve.
        limit = _CENTRAL_LIMIT if request.max_rounds is None else _CENTRAL_LIMIT // 50
        affordable = compiled.central.entries <= limit or self.run is None
        # A central solve would hide the very faults that were asked for.
        faulty = self.run is not None and self.run.carrier.faulty
        last_resort = automatic and self.rounds_left() > 0 and not faulty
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
            and (best is None or found.certificate.error < best.error)
        ):
            why = f"{self.name} fell short" if self.run else "There is nothing to split"
            self.note += f" {why}, so it was solved centrally."
            self.name, self.judge.best = "reference", found.certificate
        return self.result(found.fault or otherwise)

    def result(self, otherwise: tuple[str, str]) -> Result:
        recorder, compiled = self.recorder, self.compiled
        if self.judge.best is None:
            self.judge.consider([Candidate.at(compiled, self.start.x)])
        assert self.judge.best is not None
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
