"""Rounds that do not wait for a slow Dask worker, whose last reply stands in for its next."""

import time
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from nummodel.algorithms.protocol import Message
from nummodel.runtime.crews.crew import merged
from nummodel.runtime.exact import unwrapped
from nummodel.runtime.loop import Limits
from nummodel.runtime.spread import SpreadRun

# No method converges under unbounded delay, so a worker this many rounds behind is waited for.
MOST_LAG = 20
# Unless the error falls to this share over so many rounds, less lag is allowed, down to none.
_WINDOW, _PROGRESS = 40, 0.8
# After the first reply, the others get this share of its time more.
_GRACE = 0.5
_POLL = 2e-4


@dataclass(kw_only=True)
class AsynchronousRun(SpreadRun):
    crew: Any  # Dask's
    _asked: dict[int, int] = field(default_factory=dict)  # the round, for each busy shard
    _replies: dict[int, Message] = field(default_factory=dict)
    _lag: int = MOST_LAG
    _mark: tuple[int, float] = (0, float("inf"))  # where the window began, and the error there

    def _is_due(self) -> bool:
        return self.round >= self._mark[0] + _WINDOW or super()._is_due()

    def _assess(self, limits: Limits) -> str | None:
        outcome = super()._assess(limits)
        if self.round >= self._mark[0] + _WINDOW:
            gains = self.judge.best_error <= _PROGRESS * self._mark[1]
            self._lag = min(2 * self._lag + 1, MOST_LAG) if gains else self._lag // 5
            self._mark = self.round, self.judge.best_error
        return outcome

    def _is_small(self) -> bool:
        """Judging a round needs every shard, so it is done as seldom as on a large model."""
        return False

    def _looks_every_round(self, limits: Limits) -> bool:
        return self.recorder.keeps_iterates

    def exchange(self, message: Message) -> tuple[Message, int]:
        crew = self.crew
        self.judge.expect(self.algorithm.offers, soon=False)
        fresh = self._arrivals()
        calls = crew.packed([("step", message, self.round)])
        idle = [post for post in crew.posts if post.index not in self._asked]
        for post in idle:
            crew.send(post, calls)
            self._asked[post.index] = self.round
        began, first = time.monotonic(), None
        while self._asked:
            time.sleep(_POLL)
            fresh += self._arrivals()
            waited = time.monotonic() - began
            if first is None and any(post.index not in self._asked for post in idle):
                first = waited
            if first is not None and waited >= (1 + _GRACE) * first:
                break
        # What only some rounds ask for counts once every shard's last reply has it.
        keys = set.intersection(*map(set, self._replies.values()))
        replies = ({key: each[key] for key in keys} for each in self._replies.values())
        return unwrapped(reduce(merged, replies)), fresh

    def _arrivals(self) -> int:
        """Take the replies that are in, or are overdue. Gives how many agents answered."""
        answered = 0
        for post in self.crew.posts:
            if (asked := self._asked.get(post.index)) is None:
                continue
            overdue = post.index not in self._replies or self.round - asked >= self._lag
            if post.late or overdue or post.pending is None or post.pending.done():
                ((self._replies[post.index], count),) = post.late or self.crew.collect(post)
                post.late, answered = None, answered + count
                del self._asked[post.index]
        return answered
