"""The one round loop that drives every algorithm."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Message, State
from nummodel.arrays import Floats
from nummodel.result import Progress
from nummodel.runtime.exact import reply_of, unwrapped
from nummodel.runtime.network import Carrier
from nummodel.runtime.recorder import Recorder, Standing
from nummodel.runtime.sides import Sides

# Below this many entries a round costs less than the interpreter's own overhead.
_SMALL = 50_000
# This many times a variable's typical size counts as having blown up.
_BLOWN_UP = 1e30


def is_sane(x: Floats, size: Floats) -> bool:
    return bool((np.abs(x) < _BLOWN_UP * size).all())


class Judge(Protocol):
    tol: float

    @property
    def best_error(self) -> float: ...

    def glance(self, x: Any) -> Standing: ...

    def examine(self, sides: Sides, offers: list[Any], price: Floats) -> Standing: ...


@dataclass
class Limits:
    rounds: int
    deadline: float = np.inf
    callback: Callable[[Progress], object] | None = None
    # Asked after each examination whether to give up, with the round and the best error so far.
    give_up: Callable[[int, float], bool] | None = None
    # Called between rounds, where the run's state is whole, with why it ends if it does.
    pause: Callable[[str | None], None] | None = None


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
    examined: int = 0
    _uses: int = 0

    def play(self, limits: Limits) -> str:
        """One of "certified", "rounds", "time", "ended", "diverged", "interrupted", "given up"."""
        self._first_state()
        try:
            with np.errstate(all="ignore"):
                # A run that was resumed may have nothing left to do.
                if self.round and self.judge.best_error <= self.judge.tol:
                    return "certified"
                if self.round and (outcome := self._limit_reached(limits)):
                    return outcome
                while True:
                    self.algorithm.rounds_left = limits.rounds - self.round
                    self._round(limits)
                    outcome = self._assess(limits)
                    if limits.pause:
                        limits.pause(outcome)
                    if outcome:
                        return outcome
        except KeyboardInterrupt:
            return "interrupted"

    def _first_state(self) -> None:
        self.state = self.state or self.algorithm.first_state(self.sides.agents, self.sides.start)

    def exchange(self, message: Message) -> tuple[Message, int]:
        """The agents' summed reply, and how many of them answered."""
        algorithm, agents = self.algorithm, self.sides.agents
        self.state, answered = self.carrier.deliver(
            algorithm, agents, self.state, message, self.round
        )
        reply = reply_of(algorithm, agents, self.state, message, len(agents.size))
        return unwrapped(reply), answered

    def _round(self, limits: Limits) -> None:
        algorithm = self.algorithm
        while True:
            message = algorithm.broadcast()
            reply, answered = self.exchange(message)
            algorithm.provider_step(reply)
            self._count(message, self.sides.agents.count)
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

    def _limit_reached(self, limits: Limits) -> str | None:
        if self.algorithm.ended:
            return "ended"
        if self.round >= limits.rounds:
            return "rounds"
        return "time" if self.recorder.now() >= limits.deadline else None

    def _is_small(self) -> bool:
        return self.sides.compiled.central.entries < _SMALL

    def _is_watched(self, limits: Limits) -> bool:
        return limits.callback is not None or self.recorder.keeps_iterates

    def _looks_every_round(self, limits: Limits) -> bool:
        return self._is_watched(limits) or self._is_small()

    def _wants_stop(self, limits: Limits, wish: bool) -> bool:
        return wish

    def _offers(self) -> list[Any]:
        return [self.sides.whole(self.state[key]) for key in self.algorithm.offers]

    def _is_sane(self, offer: Any) -> bool:
        return is_sane(offer, self.sides.compiled.size)

    def _iterate(self, offer: Any) -> Floats:
        return offer

    def _assess(self, limits: Limits) -> str | None:
        algorithm, sides, outcome = self.algorithm, self.sides, self._limit_reached(limits)
        examine = outcome is not None or self._is_due()
        if not (examine or self._looks_every_round(limits)):
            return None
        offers = self._offers()
        if not self._is_sane(offers[0]) or not np.isfinite(algorithm.price).all():
            examine, outcome = False, "diverged"
        if examine:
            standing, self.examined = self.judge.examine(sides, offers, algorithm.price), self.round
        else:
            standing = self.judge.glance(offers[0])
        iterate = self._iterate(offers[0])
        progress = self.recorder.note(self.name, standing, iterate, algorithm.price)
        wish = limits.callback is not None and limits.callback(progress) is True
        wants_stop = self._wants_stop(limits, wish)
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
        since = self.round - self.examined
        if self._is_small():
            return since > self.round // 25
        if self.algorithm.error <= 3 * self.judge.tol:
            return since > self.round // 16
        return self.round >= max(2 * self.examined, self.algorithm.first_examination)
