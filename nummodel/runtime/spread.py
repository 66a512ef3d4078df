"""The round loop, with the agents in a crew's shards."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats
from nummodel.runtime.crews.crew import Crew
from nummodel.runtime.exact import unwrapped
from nummodel.runtime.loop import Judge, Limits, Run


class SpreadJudge(Judge, Protocol):
    """Its points are names for arrays that stay in the shards."""

    def expect(self, keys: tuple[str, ...], soon: bool) -> None: ...

    def offers(self, keys: tuple[str, ...], own: Floats) -> list[Any]: ...


def gathered(whole: Floats, parts: list[tuple[Any, Floats]]) -> Floats:
    for keys, values in parts:
        whole[keys] = values
    return whole


@dataclass(kw_only=True)
class SpreadRun(Run):
    crew: Crew
    judge: SpreadJudge
    _watched: bool | None = None
    # Whether the next exchange is likely to end a round that will be looked at.
    _glance_follows: bool = False
    _exchanges: int = 0

    def _first_state(self) -> None:
        """The shards made theirs when they were surveyed."""

    def _round(self, limits: Limits) -> None:
        self._glance_follows = self._exchanges == 1 and self._looks_every_round(limits)
        self._exchanges = 0
        super()._round(limits)

    def exchange(self, message: Message) -> tuple[Message, int]:
        self.judge.expect(self.algorithm.offers, soon=self._glance_follows)
        self._exchanges += 1
        if self.carrier.faulty:
            self.carrier.sent.appendleft(message)  # as each shard does, for a checkpoint
        reply, answered = self.crew.ask("step", message, self.round)
        return unwrapped(reply), answered

    def _is_watched(self, limits: Limits) -> bool:
        # Under MPI, a callback may be given to some ranks only.
        if self._watched is None:
            self._watched = self.crew.anyone(super()._is_watched(limits))
        return self._watched

    def _wants_stop(self, limits: Limits, wish: bool) -> bool:
        return self._is_watched(limits) and self.crew.anyone(wish)

    def _offers(self) -> list[Any]:
        return self.judge.offers(self.algorithm.offers, self.sides.provider.own)

    def _is_sane(self, offer: Any) -> bool:
        return offer.sane

    def _iterate(self, offer: Any) -> Floats:
        return self.whole(self.algorithm.offers[0]) if self.recorder.keeps_iterates else np.zeros(0)

    def whole(self, key: str) -> Floats:
        """An array of the agents' state, gathered, with the provider's own variables."""
        x = self.sides.whole(np.zeros(len(self.sides.split.held)))
        return gathered(x, self.crew.ask_once("state_of", key))
