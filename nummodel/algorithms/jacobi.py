"""Best responses to the others' latest choices, as the limit of pricing (Niu and Li).

    x_i <- argmax U_i(x) - C(x, x_others)

No agent knows C, so within a round each finds that maximum by pricing, with the others held
still. In Jacobi's order all answer the same snapshot, which can cycle. In the Gauss-Seidel order
a round is one agent's turn, and welfare never falls. Every x is feasible.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nummodel.algorithms.price_methods import (
    PricingMethod,
    Seller,
    StopOptions,
    by_agent,
    calmed,
    check_choice,
    check_positive,
    finite,
    moved,
)
from nummodel.algorithms.protocol import Agents, Message, State, Survey
from nummodel.arrays import Floats

_MOST_EXCHANGES = 40
_SETTLED = 1e-8


class Jacobi(PricingMethod):
    @dataclass(frozen=True)
    class Options(StopOptions):
        order: str = "jacobi"
        # A fixed inertia for the pricing within a round. By default each agent's adapts.
        gamma: float | None = None

        def __post_init__(self) -> None:
            super().__post_init__()
            check_choice("order", self.order, "jacobi", "gauss-seidel")
            check_positive("gamma", self.gamma, most=1)

    needs = ("no shared constraints", "deviations fit in memory")
    wants = ("single response", "smooth cost", "few deviations")
    selector = True
    faults = ("drop", "active")
    default_rounds = 1000

    __state__: ClassVar[tuple[str, ...]] = (
        "turns",
        "snapshot",
        "exchanges",
        "settled",
        "gamma",
        "residual",
    )

    def __init__(self, provider: Seller, survey: Survey, options: Options) -> None:
        survey = calmed(provider, survey)
        super().__init__(provider, survey, options)
        self.turns = np.unique(provider.owner)
        self._begin(survey.load)

    def _begin(self, snapshot: Floats) -> None:
        self.snapshot, self.price = snapshot, self.marginal_cost(snapshot)
        self.exchanges, self.settled = 0, False
        self.gamma, self.residual = np.ones(len(snapshot)), np.zeros(len(snapshot))

    def _turn(self) -> int | None:
        if self.options.order == "jacobi":
            return None
        return int(self.turns[self.round % len(self.turns)])

    def terms(self) -> Message:
        return {"price": self.price, "turn": self._turn(), "final": self.settled}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        x = agents.respond(message["price"], state["x"])
        new = moved(agents, state, message, x) if message["final"] else {**state, "trial": x}
        if message["turn"] is None:
            return new
        return {key: np.where(agents.owner == message["turn"], new[key], state[key]) for key in new}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {**PricingMethod.first_state(agents, x), "trial": x}

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        if message["final"]:
            return PricingMethod.reply(agents, state, message)
        return {"load": agents.load(state["trial"])}

    def update(self, reply: Message) -> None:
        self.mid_round = not self.settled
        if self.settled:
            self._begin(reply["load"])
            return
        marginal = self.provider.lone_marginal_cost(self.snapshot, reply["load"])
        residual = finite(marginal, self.survey.worth) - self.price
        if (turn := self._turn()) is not None:
            residual[self.provider.owner != turn] = 0.0
        self.exchanges += 1
        close = np.abs(residual) <= _SETTLED * np.maximum(np.abs(self.price), self.survey.worth)
        self.settled = bool(close.all()) or self.exchanges == _MOST_EXCHANGES
        self.gamma = self._next_gamma(residual)
        self.price, self.residual = self.price + self.gamma * residual, residual

    def _next_gamma(self, residual: Floats) -> Floats:
        """For each agent, the secant's guess at the step that leaves no residual."""
        if self.options.gamma is not None:
            return np.full(len(residual), self.options.gamma)
        owner, quantity = self.provider.owner, self.survey.quantity
        before, fall = self.residual * quantity, (self.residual - residual) * quantity
        factor = by_agent(owner, before * fall) / by_agent(owner, fall**2)
        return np.minimum(self.gamma * np.where(factor > 0, np.minimum(factor, 2.0), 1.0), 1.0)
