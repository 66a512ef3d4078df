"""Rounds of a provider and its agents: broadcast, agents' step, summed reply, provider's step."""

from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Factored, Message
from nummodel.arrays import Floats
from nummodel.files.archive import Content
from nummodel.runtime import snapshot
from nummodel.runtime.auto import StallDetector
from nummodel.runtime.checkpoint import Checkpoint, Generation
from nummodel.runtime.exact_sums import unwrapped
from nummodel.runtime.faults import FaultInjector
from nummodel.runtime.loop import Limits, Outcome
from nummodel.runtime.monitor import AnyMonitor
from nummodel.runtime.trace import Recorder
from nummodel.runtime.worker import InFlight, Worker, gathered
from nummodel.subproblems.pair import Subproblems
from nummodel.subproblems.provider import LocalProvider

# Prices this many times their typical size may be a Farkas ray.
_SOARING = 100.0


class ProviderRounds:
    """Implements `loop.Stepper`, on any engine."""

    def __init__(
        self,
        name: str,
        algorithm: Algorithm,
        subproblems: Subproblems,
        monitor: AnyMonitor,
        recorder: Recorder,
        faults: FaultInjector,
        stall: StallDetector,
    ) -> None:
        self.name, self.algorithm, self.subproblems = name, algorithm, subproblems
        self.monitor, self.recorder, self.faults, self.stall = monitor, recorder, faults, stall
        self.placement, self.engine = monitor.placement, monitor.placement.engine
        # This algorithm's rounds so far, and the last one in which a certificate was computed.
        self.round = self.examined = 0
        self._uses = int(algorithm.survey.users.sum())
        self._watched: bool | None = None
        self._exchanges, self._evaluation_follows = 0, False

    @property
    def ended(self) -> str | None:
        return self.algorithm.ended

    def round_limit(self, rounds_left: int | None) -> int:
        return self.algorithm.default_rounds if rounds_left is None else self.round + rounds_left

    def check_resumed(self, limits: Limits) -> Outcome | None:
        if not self.round:
            return None
        certified = self.monitor.best_error <= self.monitor.tol
        return Outcome.CERTIFIED if certified else self._limit_reached(limits)

    def step(self, limits: Limits) -> None:
        algorithm = self.algorithm
        algorithm.rounds_left = limits.rounds - self.round
        # Where rounds are single exchanges, the sums that evaluate one can ride along with it.
        self._evaluation_follows = self._exchanges == 1 and self._evaluates_every_round(limits)
        self._exchanges = 0
        while True:
            message = algorithm.broadcast()
            reply, answered = self.exchange(message)
            algorithm.provider_step(reply)
            self._count(message, self.subproblems.agents.count)
            self._count(reply, answered)
            if not algorithm.mid_round:
                break
        self.round += algorithm.steps_taken
        self.recorder.round += algorithm.steps_taken

    def exchange(self, message: Message) -> tuple[Message, int]:
        """The agents' summed reply, and how many of them answered."""
        self.placement.before_step(self.monitor, self.algorithm.offers, self._evaluation_follows)
        self._exchanges += 1
        if self.faults.faulty:
            self.faults.sent.appendleft(message)  # as each worker does, for a checkpoint
        reply, answered = self.engine.allreduce(Worker.step, message, self.round)
        return unwrapped(reply), answered

    def _count(self, message: Message, agents: int) -> None:
        """An agent is sent, and answers for, only the resources that it touches."""
        everyone, resources = max(self.subproblems.agents.count, 1), self.subproblems.provider.count
        each = self._uses / everyone
        numbers = 0.0
        for value in message.values():
            if isinstance(value, np.ndarray) and value.shape in ((resources,), (resources,) * 2):
                numbers += each**value.ndim
            elif not isinstance(value, str | bool | tuple | None):
                numbers += np.size(value)
        self.recorder.messages += agents * self.algorithm.steps_taken
        self.recorder.numbers += round(numbers * agents) * self.algorithm.steps_taken

    def check_termination(self, limits: Limits) -> Outcome | None:
        algorithm, monitor, outcome = self.algorithm, self.monitor, self._limit_reached(limits)
        examine = outcome is not None or self._is_due()
        if not (examine or self._evaluates_every_round(limits)):
            return None
        points = self._points(algorithm.offers if examine else algorithm.offers[:1])
        if not (self.placement.is_sane(points[0]) and np.isfinite(algorithm.price).all()):
            examine, outcome = False, Outcome.DIVERGED
        if examine:
            info = monitor.examine(self.subproblems, points, algorithm.price)
            self.examined = self.round
        else:
            info = monitor.evaluate(points[0])
        iterate = self.gathered(algorithm.offers[0]) if self.recorder.keeps_iterates else None
        progress = self.recorder.note(self.name, info, iterate, algorithm.price)
        wish = limits.callback is not None and limits.callback(progress) is True
        stop = self._is_watched(limits) and self.engine.anyone(wish)
        if stop and not examine and not outcome:
            info = monitor.examine(
                self.subproblems, self._points(algorithm.offers), algorithm.price
            )
        if info.best_error <= monitor.tol:
            return Outcome.CERTIFIED
        if monitor.infeasible:
            return Outcome.INFEASIBLE
        if stop:
            return outcome or Outcome.INTERRUPTED
        if not outcome and examine and self.stall(self.round, info.best_error):
            return Outcome.STALLED
        return outcome

    def _points(self, keys: tuple[str, ...]) -> list[Any]:
        return self.placement.points(keys, self.subproblems.provider.own)

    def gathered(self, key: str) -> Floats:
        """An array of the agents' state, with the provider's own variables."""
        x = self.subproblems.joined(np.zeros(len(self.subproblems.split.agent_vars)))
        return gathered(x, self.engine.query(Worker.state_of, key))

    def _limit_reached(self, limits: Limits) -> Outcome | None:
        if self.algorithm.ended:
            return Outcome.ENDED
        if self.round >= limits.rounds:
            return Outcome.ROUNDS
        if self.recorder.now() >= limits.deadline:
            return Outcome.TIME
        return Outcome.STALLED if self.stall.is_late(self._error()) else None

    def _error(self) -> float:
        """The certificate's error where that is known each round, or else the method's guess."""
        guess = self.algorithm.error
        return guess if guess and not self._is_small() else self.monitor.best_error

    def _is_small(self) -> bool:
        return self.monitor.small

    def _is_watched(self, limits: Limits) -> bool:
        # Under MPI, a callback may be given to some ranks only.
        if self._watched is None:
            ours = limits.callback is not None or self.recorder.keeps_iterates
            self._watched = self.engine.anyone(ours)
        return self._watched

    def _evaluates_every_round(self, limits: Limits) -> bool:
        return self._is_watched(limits) or self._is_small()

    def _is_due(self) -> bool:
        """A certificate costs a round or more, so they thin out as a run goes on.

        The schedule reads no clock, so a run ends on the same round on every machine.
        """
        since = self.round - self.examined
        if self._is_small():
            return since > self.round // 25
        algorithm, survey = self.algorithm, self.algorithm.survey
        if algorithm.error <= 3 * self.monitor.tol:
            return since > self.round // 16
        soaring = (
            np.abs(algorithm.price) @ survey.quantity > _SOARING * survey.worth @ survey.quantity
        )
        if soaring and self.monitor.anchor is None and since > self.round // 4:
            return True
        return self.round >= max(2 * self.examined, self.algorithm.first_examination)

    def can_resume(self, outcome: Outcome | None) -> bool:
        """After these the algorithm cannot go on, so the last checkpoint is the better one."""
        return outcome not in (Outcome.DIVERGED, Outcome.STALLED, Outcome.INFEASIBLE)

    def save(self, checkpoint: Checkpoint, note: str) -> None:
        common = {
            "algorithm": self.name,
            "round": self.round,
            "examined": self.examined,
            "patience": list(self.stall.last_halving),
            "note": note,
            "late": snapshot.to_plain(self.faults.sent),
            "provider": self.provider_state(),
            "recorder": self.recorder.capture(),
        }
        self.placement.save(checkpoint, common, self.monitor, self._in_flight())

    def provider_state(self) -> Content:
        return {"algorithm": snapshot.capture(self.algorithm)} | self.subproblems.provider.capture()

    def back_up(self) -> None:
        """Between two rounds, for an engine that replaces lost workers."""
        if self.engine.wants_saving():
            self.placement.back_up(self.monitor, self._in_flight())

    def _in_flight(self) -> InFlight:
        algorithm, late = self.algorithm, list(self.faults.sent)
        return InFlight(late, algorithm.refactoring() if isinstance(algorithm, Factored) else None)

    def restore(self, common: Content, generation: Generation) -> str:
        """Into a fresh run. Gives the result's note."""
        algorithm, provider = self.algorithm, self.subproblems.provider
        self.faults.sent.extend(snapshot.from_plain(common["late"]))
        late = InFlight(list(self.faults.sent))
        self.placement.restore(common["judge"], generation, self.monitor, late)
        restore_provider(algorithm, provider, common["provider"])
        if isinstance(algorithm, Factored):
            algorithm.refactor(self.exchange(algorithm.refactoring())[0])
        self.recorder.restore(common["recorder"])
        self.round, self.examined = int(common["round"]), int(common["examined"])
        self.stall.last_halving = int(common["patience"][0]), float(common["patience"][1])
        return str(common["note"])


def restore_provider(algorithm: Algorithm, provider: LocalProvider, saved: Content) -> None:
    shapes = algorithm.price.shape, provider.own.shape
    snapshot.restore(algorithm, saved["algorithm"])
    if (algorithm.price.shape, saved["own"].shape) != shapes:
        raise ValueError("its prices are not those of this model")
    provider.restore(saved)
