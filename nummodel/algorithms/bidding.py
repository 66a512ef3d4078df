"""Bidding (Niu and Li, "An Asynchronous Fixed-Point Algorithm for Resource Sharing with Coupled
Objectives", Algorithm 2): pricing with the roles swapped.

    x   <- argmax p @ x - C(x), under every constraint
    p_i <- (1 - gamma) p_i + gamma grad U_i(x_i)

Every x is feasible. With linear utilities the first bids reveal them, and one allocation is all.
"""

from typing import ClassVar

import numpy as np

from nummodel.algorithms.inertia import Inertia
from nummodel.algorithms.price_methods import PricingMethod, Seller, finite, moved, unrest
from nummodel.algorithms.pricing import InertiaOptions
from nummodel.algorithms.protocol import Agents, Message, State, Survey


class Allocating(PricingMethod):
    """The provider hands out an allocation, and the agents answer with marginal utilities."""

    selector = True
    agent_problem = None
    provider_problem = "allocation"
    default_rounds = 1000

    __state__: ClassVar[tuple[str, ...]] = ("allocation", "own")

    def __init__(self, provider: Seller, survey: Survey, options: object) -> None:
        super().__init__(provider, survey, options)
        self.allocation, self.own = survey.load, provider.own
        self.price = np.zeros(len(survey.load))

    def terms(self) -> Message:
        # The provider's own variables are judged with the allocation that they belong to.
        self.provider.own = self.own
        return {"allocation": self.allocation}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        return moved(agents, state, message, agents.charge(message["allocation"]))

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        return {"bid": agents.load(agents.gradient(state["x"])), **unrest(state, message)}


class Bidding(Allocating):
    Options = InertiaOptions
    wants = ("marginal utilities", "steady bids", "small allocation")

    __state__: ClassVar[tuple[str, ...]] = ("inertia", "has_price", "allocation", "own")

    def __init__(self, provider: Seller, survey: Survey, options: InertiaOptions) -> None:
        super().__init__(provider, survey, options)
        self.inertia = Inertia(options.gamma, survey.quantity, survey.worth, survey.faulty)
        first = self.first_price()
        self.has_price = first is not None
        if first is not None:
            self.price = first
            self.allocation, self.own = provider.allocate(first, survey.load)

    def update(self, reply: Message) -> None:
        bid = finite(reply["bid"], self.survey.worth)
        self.price = self.inertia.towards(self.price, bid) if self.has_price else bid
        self.has_price = True
        self.allocation, self.own = self.provider.allocate(self.price, self.allocation)
