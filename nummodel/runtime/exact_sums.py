"""Sums that come out the same in any order, for the methods that magnify a difference in rounding.

A method that cuts or steps by the sign of the excess demand takes another path after a change in
the last digit. With these sums its path does not depend on how the agents are sharded.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Message, State
from nummodel.arrays import Floats, Ints, reduce_runs

# On a larger model the extra passes would cost more than the rest of a round.
MOST_VARIABLES = 50_000


@dataclass(frozen=True)
class Exact:
    """`high + low`, to twice the usual precision."""

    high: Any
    low: Any

    def __add__(self, other: "Exact") -> "Exact":
        total = self.high + other.high
        theirs = total - self.high
        lost = (self.high - (total - theirs)) + (other.high - theirs)
        return Exact(total, self.low + other.low + lost)

    @property
    def value(self) -> Any:
        return self.high + np.where(np.isfinite(self.low), self.low, 0.0)


def run_sums(terms: Floats, starts: Ints) -> Exact:
    """Rump, Ogita and Oishi's splitting: on a coarse enough grid, addition loses nothing."""
    sizes = reduce_runs(np.add, np.abs(terms), starts, 0.0)
    grid = np.repeat(np.ldexp(4.0, np.frexp(sizes)[1]), np.diff(starts))
    high = np.where(np.isfinite(grid), (terms + grid) - grid, terms)
    return Exact(*(reduce_runs(np.add, part, starts, 0.0) for part in (high, terms - high)))


def reply_of(kind: Any, agents: Any, state: State, message: Message, variables: int) -> Message:
    """The agents' reply. `variables` counts those of all shards."""
    reply = kind.reply(agents, state, message)
    if kind.provider_problem != "supply" or kind.steps or variables > MOST_VARIABLES:
        return reply
    if "load" in reply:
        matrix = agents.matrix
        reply["load"] = run_sums(matrix.data * state["x"][matrix.indices], matrix.indptr)
    if "utility" in reply:
        each = agents.utilities(state["x"])
        total = run_sums(each, np.array([0, len(each)]))
        reply["utility"] = Exact(total.high[0], total.low[0])
    return reply


def unwrapped(reply: Message) -> Message:
    """Once every shard's reply is in."""
    return {key: getattr(each, "value", each) for key, each in reply.items()}
