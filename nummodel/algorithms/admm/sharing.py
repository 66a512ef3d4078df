"""Sharing ADMM (Feng, Xu and Li, "An Alternating Direction Method Approach to Cloud Traffic
Management"), with the agents first.

With load s = sum A_i x_i, price p, penalty rho and n the resource's total share, each round is

    x_i <- argmax U_i(x) - (p + rho (s - y) / n) @ A_i x - rho / 2 |A_i (x - x_i)|^2 / share_i
    y   <- argmax p @ y - C(y) - rho / (2 n) |y - s|^2
    p   <- p + rho (s - y) / n

x keeps the private constraints and y the shared ones; they meet only in the limit.
"""

from dataclasses import dataclass

import numpy as np

from nummodel.algorithms.admm.penalty import Penalty
from nummodel.algorithms.protocol import Agents, Algorithm, Message, Provider, State, Survey
from nummodel.arrays import Floats


class Admm(Algorithm):
    @dataclass(frozen=True)
    class Options:
        # A fixed penalty with equal shares, as in the paper. By default it adapts by resource.
        rho: float | None = None

    agent_problem = provider_problem = "prox"
    default_rounds = 10_000

    def __init__(self, provider: Provider, survey: Survey, options: Options) -> None:
        super().__init__(provider, survey, options)
        self.penalty = Penalty(survey, options.rho)
        self.load = self.supply = survey.load
        self.price = np.zeros(len(survey.load)) if survey.price is None else survey.price

    def broadcast(self) -> Message:
        price = self.price + self.penalty.per_resource * (self.load - self.supply)
        return {"price": price, "penalty": self.penalty.rho, "weighted": self.penalty.adapts}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {"x": x, "previous": x}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        x = agents.prox(message["price"], message["penalty"], state["x"], message["weighted"])
        return {"x": x, "previous": state["x"]}

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        reply = {"load": agents.load(state["x"])}
        if message["weighted"]:
            reply["movement"] = agents.movement(state["x"] - state["previous"], True)
        return reply

    def provider_step(self, reply: Message) -> None:
        self.load, stiffness = reply["load"], self.penalty.per_resource
        self.supply = self.provider.prox(self.price, stiffness, self.load)
        self.price = self.price + stiffness * (self.load - self.supply)
        self.error = float(np.abs((self.load - self.supply) / self.survey.quantity).max(initial=0))
        if self.penalty.adapts:
            self.penalty.observe(self.price, self.load - self.supply, reply["movement"])

    def memory(self) -> Message:
        return {"rho": self.penalty.rho}
