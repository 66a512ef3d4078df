"""Faults on the way between the provider and the agents."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from nummodel.algorithms.protocol import Agents, Algorithm, Message, State
from nummodel.arrays import Floats, Ints, Mask
from nummodel.errors import InputError

MOST_DELAY = 1000


@dataclass(frozen=True, eq=False)
class Network:
    """Seeded faults for `Model.solve`.

    `drop` is the chance that an agent's update fails, `delay` the greatest age of a message in
    rounds, and `active` the share of agents awake. `drop` and `active` may be given per agent.
    With `asynchronous`, on Dask, a round does not wait for a slow worker; that is not seeded.
    """

    drop: float | Sequence[float] | Floats = 0.0
    delay: int = 0
    active: float | Sequence[float] | Floats = 1.0
    asynchronous: bool = False

    def __post_init__(self) -> None:
        for name in ("drop", "active"):
            try:
                share = np.asarray(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                share = np.array(np.nan)
            if share.ndim > 1 or not ((share >= 0) & (share <= 1)).all():
                raise InputError(
                    f"Network: {name} must be from 0 to 1, not {getattr(self, name)!r}"
                )
        if not isinstance(self.delay, Integral) or not 0 <= self.delay <= MOST_DELAY:
            raise InputError(
                f"Network: delay must be a whole number from 0 to {MOST_DELAY}, not {self.delay!r}"
            )
        if not isinstance(self.asynchronous, bool):
            raise InputError(
                f"Network: asynchronous must be True or False, not {self.asynchronous!r}"
            )


def faults_of(network: Network) -> list[str]:
    present = {
        "drop": np.any(network.drop),
        "delay": network.delay or network.asynchronous,
        "active": np.min(network.active) < 1,
    }
    return [name for name, on in present.items() if on]


class FaultInjector:
    """Delivers a run's broadcasts. An agent's faults depend on the seed and the round alone.

    In a shard it serves `some` of all the agents, whose owners are numbered from `first_owner`.
    """

    def __init__(
        self,
        network: Network | None,
        agents: int,
        seed: int,
        some: range | None = None,
        first_owner: int = 0,
    ) -> None:
        self.network, self._agents, self._seed = network or Network(), agents, seed
        self._some, self._first_owner = some or range(agents), first_owner
        self.faulty = bool(faults_of(self.network))
        self.sent: deque[Message] = deque(maxlen=self.network.delay + 1)
        for name in ("drop", "active"):
            if np.shape(getattr(self.network, name)) not in ((), (agents,)):
                raise InputError(f"Network: {name} needs one number, or {agents:,}: one an agent")

    def deliver(
        self, algorithm: type[Algorithm], agents: Agents, state: State, message: Message, round: int
    ) -> tuple[State, int]:
        """The agents' new state, and how many of them answered."""
        if not self.faulty:
            return algorithm.agent_step(agents, state, message), len(self._some)
        self.sent.appendleft(message)
        dropped, awake, lateness = self._draws(round)
        drop, active = (
            np.broadcast_to(each, self._agents)[self._some.start : self._some.stop]
            for each in (self.network.drop, self.network.active)
        )
        answers = (dropped >= drop) & (awake < active)
        age = (lateness * len(self.sent)).astype(int)
        new, owner = dict(state), agents.owner - self._first_owner
        for each in np.unique(age[answers]):
            chosen = (answers & (age == each))[owner]
            for key, values in algorithm.agent_step(agents, state, self.sent[each]).items():
                new[key] = np.where(chosen, values, new[key])
        return new, int(answers.sum())

    def on_graph(self, edges: Ints, nodes: int, round: int) -> tuple[Mask, Mask]:
        """The links that fail, each with the mean `drop` of its ends, and the nodes awake."""
        shares = (
            np.broadcast_to(each, self._agents) for each in (self.network.drop, self.network.active)
        )
        # The provider's node, if there is one, is as the agents are on average.
        drop, active = (np.append(each, each.mean())[:nodes] for each in shares)
        rng = np.random.default_rng([self._seed, round])
        return rng.random(len(edges)) < drop[edges].mean(axis=1), rng.random(nodes) < active

    def _draws(self, round: int) -> Iterator[Floats]:
        """Three draws for each of all the agents, skipping over those of other shards."""
        stream = np.random.PCG64([self._seed, round]).advance(self._some.start)
        for _ in range(3):
            yield np.random.Generator(stream).random(len(self._some))
            stream.advance(self._agents - len(self._some))
