"""The one round loop that drives every algorithm."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Message, State
from nummodel.arrays import Floats
from nummodel.kernels import clock
from nummodel.result import Progress
from nummodel.runtime.network import Carrier
from nummodel.runtime.recorder import Recorder, Standing
from nummodel.runtime.sides import Sides

# Below this many entries a round costs less than the interpreter's own overhead.
_SMALL = 50_000
# This many times a variable's typical size counts as having blown up.
_BLOWN_UP = 1e30


class Judge(Protocol):
    tol: float

    def glance(self, x: Floats) -> Standing: ...

    def examine(self, sides: Sides, offers: list[Floats], price: Floats) -> Standing: ...


@dataclass
class Limits:
    rounds: int
    deadline: float = np.inf
    callback: Callable[[Progress], object] | None = None
    # Asked after each examination whether to give up, with the round and the best error so far.
    give_up: Callable[[int, float], bool] | None = None


@dataclass
class Run:
    """One algorithm on one model. `play` returns why it ended."""

    name: str
    algorithm: Algorithm
    sides: Sides
    judge: Judge
    recorder: Recorder
    carrier: Carrier
    state: State = field(default_factory=dict)
    round: int = 0
    _examined: int = 0
    _uses: int = 0

    def play(self, limits: Limits) -> str:
        """One of "certified", "rounds", "time", "ended", "diverged", "interrupted", "given up"."""
        self.state = self.state or self.algorithm.first_state(self.sides.agents, self.sides.start)
        try:
            with np.errstate(all="ignore"):
                while True:
                    self.algorithm.rounds_left = limits.rounds - self.round
                    self._round()
                    if outcome := self._assess(limits):
                        return outcome
        except KeyboardInterrupt:
            return "interrupted"

    def _round(self) -> None:
        algorithm, agents = self.algorithm, self.sides.agents
        while True:
            message = algorithm.broadcast()
            self.state, answered = self.carrier.deliver(
                algorithm, agents, self.state, message, self.round
            )
            reply = algorithm.reply(agents, self.state, message)
            algorithm.provider_step(reply)
            self._count(message, agents.count)
            self._count(reply, answered)
            if not algorithm.mid_round:
                break
        self.round += algorithm.steps_taken
        self.recorder.round += algorithm.steps_taken

    def _count(self, message: Message, agents: int) -> None:
        """An agent is sent, and answers for, only the resources that it touches."""
        everyone, resources = max(self.sides.agents.count, 1), self.sides.provider.count
        if not self._uses:
            self._uses = int(self.algorithm.survey.users.sum())
        each = self._uses / everyone
        numbers = 0.0
        for value in message.values():
            if isinstance(value, np.ndarray) and value.shape in ((resources,), (resources,) * 2):
                numbers += each**value.ndim
            elif not isinstance(value, str | bool | tuple | None):
                numbers += np.size(value)
        self.recorder.messages += agents * self.algorithm.steps_taken
        self.recorder.numbers += round(numbers * agents) * self.algorithm.steps_taken

    def _assess(self, limits: Limits) -> str | None:
        algorithm, sides = self.algorithm, self.sides
        outcome = None
        if algorithm.ended:
            outcome = "ended"
        elif self.round >= limits.rounds:
            outcome = "rounds"
        elif clock.now() >= limits.deadline:
            outcome = "time"
        examine = outcome is not None or self._is_due()
        watched = limits.callback or self.recorder.keeps_iterates
        if not (examine or watched or sides.compiled.central.entries < _SMALL):
            return None
        offers = [sides.whole(self.state[key]) for key in algorithm.offers]
        if (
            not (np.abs(offers[0]) < _BLOWN_UP * sides.compiled.size).all()
            or not np.isfinite(algorithm.price).all()
        ):
            examine, outcome = False, "diverged"
        if examine:
            standing, self._examined = (
                self.judge.examine(sides, offers, algorithm.price),
                self.round,
            )
        else:
            standing = self.judge.glance(offers[0])
        progress = self.recorder.note(self.name, standing, offers[0], algorithm.price)
        wants_stop = limits.callback is not None and limits.callback(progress) is True
        if wants_stop and not examine and not outcome:
            standing = self.judge.examine(sides, offers, algorithm.price)
        if standing.best_error <= self.judge.tol:
            return "certified"
        if wants_stop:
            return outcome or "interrupted"
        if (
            not outcome
            and examine
            and limits.give_up
            and limits.give_up(self.round, standing.best_error)
        ):
            return "given up"
        return outcome

    def _is_due(self) -> bool:
        """An examination costs a round or more, so they thin out as a run goes on.

        The schedule reads no clock, so a run ends on the same round on every machine.
        """
        since = self.round - self._examined
        if self.sides.compiled.central.entries < _SMALL:
            return since > self.round // 25
        if self.algorithm.error <= 3 * self.judge.tol:
            return since > self.round // 12
        return self.round >= max(2 * self._examined, self.algorithm.first_examination)
