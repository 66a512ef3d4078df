"""The agents and the provider of one run, and what they tell each other before it starts."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Message, Survey
from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.facts import holds
from nummodel.compiler.program import Dual
from nummodel.compiler.split import split
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.provider import LocalProvider


def kinds_for(kind: type[Algorithm]) -> tuple[type[LocalAgents], type[LocalProvider]]:
    """The classes of the two sides, with any further steps that an algorithm asks of them."""
    steps = import_module(f"nummodel.subproblems.steps.{kind.steps}") if kind.steps else None
    return getattr(steps, "Agents", LocalAgents), getattr(steps, "Provider", LocalProvider)


def census_of(agents: LocalAgents, middle: Floats, start: Floats) -> Message:
    """The agents' part of a survey. That of two groups is the sum of theirs."""
    users, quantity, worth = agents.survey(middle)
    return {
        "users": users,
        "quantity": quantity,
        "worth": worth,
        "typical load": agents.load(middle),
        "load": agents.load(start),
        "walls": sum(layer.function.name == "exp" for layer in agents.program.layers),
    }


class Sides:
    def __init__(
        self, compiled: Compiled, kind: type[Algorithm], start: Floats, conic: bool = False
    ) -> None:
        self.compiled, self.split = compiled, split(compiled, kind.selector)
        agents, provider = kinds_for(kind)
        self.agents = agents(compiled, self.split, conic)
        self.provider = provider(compiled, self.split, start[self.split.own], conic)
        self.start = self.split.agents_part(start)
        # Replaced where `compiled` holds no more than the provider's part.
        self.coupling_norm: Callable[[], float] = self.agents.coupling_norm

    def whole(self, x: Floats) -> Floats:
        """The agents' variables together with the provider's own."""
        if not len(self.split.own):
            return x
        joined = np.empty(self.compiled.count)
        joined[self.split.held], joined[self.split.own] = x, self.provider.own
        return joined

    def survey(
        self,
        shared: Dual | None,
        memory: dict[str, Any],
        seed: int,
        faulty: bool,
        recording: bool,
        forced: bool = False,
        census: Message | None = None,
    ) -> Survey:
        """`shared` is an earlier run's dual of the shared program, on a warm start."""
        middle = self.split.agents_part(self.compiled.middle)
        census = census or census_of(self.agents, middle, self.start)
        users, quantity, worth = census["users"], census["quantity"], census["worth"]
        with np.errstate(all="ignore"):
            cost = np.abs(self.provider.tangent_price(census["typical load"])[0]) * quantity
        cost[~np.isfinite(cost)] = 0.0
        if cost.any() and census["walls"]:
            # A little way up an exponential wall, the slope says nothing of the optimum.
            worth = np.minimum(worth, 100 * np.where(cost > 0, cost, cost.max()))
        # Where the two sides disagree wildly, the price will settle somewhere between them.
        worth = np.where((worth > 0) & (cost > 0), np.sqrt(worth) * np.sqrt(cost), worth + cost)
        if not worth.all():
            own = np.abs(self.provider.program.cost[self.provider.count :][: len(self.split.own)])
            total = worth.sum() + own @ self.provider.size[self.provider.count :]
            worth[worth == 0] = total / len(worth) if total > 0 else 1.0
        return Survey(
            load=census["load"],
            agents=self.compiled.agent_count,
            users=users,
            quantity=quantity,
            worth=worth / quantity,
            price=None if shared is None else self.provider.price_of(shared),
            memory=memory,
            facts=partial(holds, self.compiled),
            coupling_norm=self.coupling_norm,
            forced=forced,
            faulty=faulty,
            recording=recording,
            rng=np.random.default_rng(seed),
        )
