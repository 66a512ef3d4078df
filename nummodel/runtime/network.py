"""Faults on the way between the provider and the agents."""

from collections import deque
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Agents, Algorithm, Message, State
from nummodel.errors import InputError

MOST_DELAY = 1000


@dataclass(frozen=True, eq=False)
class Network:
    """Seeded faults for `Model.solve`.

    `drop` is the chance that an agent's update fails, `delay` the greatest age of a message in
    rounds, and `active` the share of agents awake. `drop` and `active` may be given per agent.
    """

    drop: Any = 0.0
    delay: int = 0
    active: Any = 1.0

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

    def _faults(self) -> list[str]:
        present = {
            "drop": np.any(self.drop),
            "delay": self.delay,
            "active": np.min(self.active) < 1,
        }
        return [name for name, on in present.items() if on]


class Carrier:
    """Delivers a run's broadcasts. An agent's luck depends on the seed and the round alone."""

    def __init__(self, network: Network | None, agents: int, seed: int) -> None:
        self.network, self._agents, self._seed = network or Network(), agents, seed
        self.faulty = bool(self.network._faults())
        self._sent: deque[Message] = deque(maxlen=self.network.delay + 1)
        for name in ("drop", "active"):
            if np.shape(getattr(self.network, name)) not in ((), (agents,)):
                raise InputError(f"Network: {name} needs one number, or {agents:,}: one an agent")

    def deliver(
        self, algorithm: Algorithm, agents: Agents, state: State, message: Message, round: int
    ) -> tuple[State, int]:
        """The agents' new state, and how many of them answered."""
        if not self.faulty:
            return algorithm.agent_step(agents, state, message), self._agents
        self._sent.appendleft(message)
        dropped, awake, lateness = np.random.default_rng([self._seed, round]).random(
            (3, self._agents)
        )
        answers = (dropped >= self.network.drop) & (awake < self.network.active)
        age = (lateness * len(self._sent)).astype(int)
        new = dict(state)
        for each in np.unique(age[answers]):
            chosen = (answers & (age == each))[agents.owner]
            for key, values in algorithm.agent_step(agents, state, self._sent[each]).items():
                new[key] = np.where(chosen, values, new[key])
        return new, int(answers.sum())
