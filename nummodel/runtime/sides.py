"""The agents and the provider of one run, and what they tell each other before it starts."""

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Survey
from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.facts import holds
from nummodel.compiler.program import Dual
from nummodel.compiler.split import split
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.provider import LocalProvider


class Sides:
    def __init__(
        self, compiled: Compiled, kind: type[Algorithm], start: Floats, conic: bool = False
    ) -> None:
        self.compiled, self.split = compiled, split(compiled, kind.selector)
        steps = import_module(f"nummodel.subproblems.steps.{kind.steps}") if kind.steps else None
        agents: type[LocalAgents] = getattr(steps, "Agents", LocalAgents)
        provider: type[LocalProvider] = getattr(steps, "Provider", LocalProvider)
        self.agents = agents(compiled, self.split, conic)
        self.provider = provider(compiled, self.split, start[self.split.own], conic)
        self.start = self.split.agents_part(start)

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
    ) -> Survey:
        """`shared` is an earlier run's dual of the shared program, on a warm start."""
        middle = self.split.agents_part(self.compiled.middle)
        users, quantity, worth = self.agents.survey(middle)
        with np.errstate(all="ignore"):
            cost = np.abs(self.provider.tangent_price(self.agents.load(middle))[0]) * quantity
        cost[~np.isfinite(cost)] = 0.0
        if cost.any() and any(layer.function.name == "exp" for layer in self.agents.program.layers):
            # A little way up an exponential wall, the slope says nothing of the optimum.
            worth = np.minimum(worth, 100 * np.where(cost > 0, cost, cost.max()))
        # Where the two sides disagree wildly, the price will settle somewhere between them.
        worth = np.where((worth > 0) & (cost > 0), np.sqrt(worth) * np.sqrt(cost), worth + cost)
        if not worth.all():
            own = np.abs(self.provider.program.cost[self.provider.count :][: len(self.split.own)])
            total = worth.sum() + own @ self.provider.size[self.provider.count :]
            worth[worth == 0] = total / len(worth) if total > 0 else 1.0
        return Survey(
            load=self.agents.load(self.start),
            agents=self.compiled.agent_count,
            users=users,
            quantity=quantity,
            worth=worth / quantity,
            price=None if shared is None else self.provider.price_of(shared),
            memory=memory,
            facts=partial(holds, self.compiled),
            coupling_norm=self.agents.coupling_norm,
            forced=forced,
            faulty=faulty,
            recording=recording,
            rng=np.random.default_rng(seed),
        )
