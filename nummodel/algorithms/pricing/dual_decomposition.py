"""Dual decomposition: the price of each resource follows its excess demand.

    x_i <- argmax U_i(x) - p @ A_i x
    y   <- argmax p @ y - C(y)
    p   <- p + step (sum A_i x_i - y)

Where responses are not unique they never settle, and only their average converges.
"""

from dataclasses import dataclass

import numpy as np

from nummodel.algorithms.protocol import Agents, Algorithm, Message, Provider, State, Survey
from nummodel.arrays import Floats


class DualDecomposition(Algorithm):
    @dataclass(frozen=True)
    class Options:
        # A constant step. By default each resource adapts its own.
        step: float | None = None

    provider_problem = "supply"
    offers = ("x", "average")

    def __init__(self, provider: Provider, survey: Survey, options: Options) -> None:
        super().__init__(provider, survey, options)
        self.least, self.most = provider.price_range()
        start = survey.worth if survey.price is None else survey.price
        self.price = np.clip(start, self.least, self.most)
        self.step = 0.5 * survey.worth / survey.quantity
        self.excess = np.zeros(len(self.price))
        self.round = 0

    def broadcast(self) -> Message:
        # The average restarts at every doubling, so that the first wild rounds are forgotten.
        since = self.round + 1 - 2 ** int(np.log2(self.round + 1))
        return {"price": self.price, "weight": 1 / (since + 1)}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {"x": x, "average": x}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        x, average = agents.respond(message["price"], state["x"]), state["average"]
        return {"x": x, "average": average + message["weight"] * (x - average)}

    def provider_step(self, reply: Message) -> None:
        self.round += 1
        excess = reply["load"] - self.provider.supply(self.price, reply["load"])
        self.price = np.clip(self.price + self._move(excess), self.least, self.most)

    def _move(self, excess: Floats) -> Floats:
        if self.options.step is not None:
            return self.options.step * excess
        # A response to a price near zero can be enormous, and says only "raise it".
        excess = np.clip(excess, -self.survey.quantity, self.survey.quantity)
        if not self.survey.facts("strictly concave"):
            return 0.2 * self.step * excess / np.sqrt(self.round)
        stuck = ((self.price == self.least) & (excess < 0)) | (
            (self.price == self.most) & (excess > 0)
        )
        agrees = np.where(stuck, 0.0, excess * self.excess)
        self.step = self.step * np.where(agrees > 0, 1.2, np.where(agrees < 0, 0.5, 1.0))
        self.excess = excess
        return self.step * excess
