"""Rounds that do not wait for a slow Dask worker, whose last reply stands in for its next."""

import time
from functools import cached_property, reduce
from typing import TYPE_CHECKING

from nummodel.algorithms.protocol import Message
from nummodel.engines.engine import merged
from nummodel.runtime.exact_sums import unwrapped
from nummodel.runtime.loop import Limits, Outcome
from nummodel.runtime.rounds import ProviderRounds
from nummodel.runtime.worker import Worker

if TYPE_CHECKING:
    from nummodel.engines.dask import DaskEngine

# No method converges under unbounded delay, so a worker this many rounds behind is waited for.
MOST_LAG = 20
# Unless the error falls to this share over so many rounds, less lag is allowed, down to none.
_WINDOW, _PROGRESS = 40, 0.8
# After the first reply, the others get this share of its time more.
_GRACE = 0.5
_POLL = 2e-4


class AsynchronousRounds(ProviderRounds):
    engine: "DaskEngine"
    _lag = MOST_LAG
    _mark = 0, float("inf")  # where the window began, and the error there

    @cached_property
    def _asked(self) -> dict[int, int]:
        """The round, for each busy shard."""
        return {}

    @cached_property
    def _replies(self) -> dict[int, Message]:
        return {}

    def _is_due(self) -> bool:
        return self.round >= self._mark[0] + _WINDOW or super()._is_due()

    def check_termination(self, limits: Limits) -> Outcome | None:
        outcome = super().check_termination(limits)
        if self.round >= self._mark[0] + _WINDOW:
            gains = self.monitor.best_error <= _PROGRESS * self._mark[1]
            self._lag = min(2 * self._lag + 1, MOST_LAG) if gains else self._lag // 5
            self._mark = self.round, self.monitor.best_error
        return outcome

    def _is_small(self) -> bool:
        """Evaluating a round needs every shard, so it is done as seldom as on a large model."""
        return False

    def _evaluates_every_round(self, limits: Limits) -> bool:
        return self.recorder.keeps_iterates

    def exchange(self, message: Message) -> tuple[Message, int]:
        engine = self.engine
        self.placement.before_step(self.monitor, self.algorithm.offers, False)
        fresh = self._arrivals()
        calls = engine.packed([(Worker.step, message, self.round)])
        idle = [replica for replica in engine.replicas if replica.index not in self._asked]
        for replica in idle:
            engine.send(replica, calls)
            self._asked[replica.index] = self.round
        began, first = time.monotonic(), None
        while self._asked:
            time.sleep(_POLL)
            fresh += self._arrivals()
            waited = time.monotonic() - began
            if first is None and any(replica.index not in self._asked for replica in idle):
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
        for replica in self.engine.replicas:
            if (asked := self._asked.get(replica.index)) is None:
                continue
            overdue = replica.index not in self._replies or self.round - asked >= self._lag
            if replica.late or overdue or replica.pending is None or replica.pending.done():
                ((self._replies[replica.index], count),) = replica.late or self.engine.collect(
                    replica
                )
                replica.late, answered = None, answered + count
                del self._asked[replica.index]
        return answered
