"""Dual decomposition: the price of each resource follows its excess demand.

    x_i <- argmax U_i(x) - p @ A_i x
    y   <- argmax p @ y - C(y)
    p   <- p + step (sum A_i x_i - y)

x keeps the shared constraints only in the limit. Where responses are not unique they never
settle, and only their average converges. Consistency pricing is the same rule with y = x.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nummodel.algorithms.price_methods import (
    PricingMethod,
    Seller,
    StopOptions,
    calmed,
    check_choice,
    check_positive,
    moved,
)
from nummodel.algorithms.protocol import Agents, Message, State, Survey
from nummodel.arrays import Floats


class AdaptiveSteps:
    """A step for each resource, constant over a window of rounds.

    It grows after a window in which the price kept going one way, and otherwise shrinks. Where
    demand and supply are `smooth` in the price, two rounds are enough to tell.
    """

    __state__: ClassVar[tuple[str, ...]] = ("step", "smooth", "net", "path", "last")

    def __init__(self, survey: Survey, smooth: bool) -> None:
        self.step, self.smooth = 0.2 * survey.worth / survey.quantity, smooth
        self.net, self.path = np.zeros((2, len(self.step)))
        self.last = np.zeros(len(self.step))

    def limited(self, most: Floats) -> Floats:
        """A step that grew while its price was near rest must not throw it far."""
        self.step = np.fmin(self.step, most)
        return self.step

    def observe(self, move: Floats, window_ends: bool) -> None:
        if self.smooth:
            agrees, self.last = np.sign(move) * np.sign(self.last), move
            self.step = self.step * np.where(agrees > 0, 1.2, np.where(agrees < 0, 0.5, 1.0))
            return
        self.net, self.path = self.net + move, self.path + np.abs(move)
        if window_ends:
            factor = np.where(np.abs(self.net) > 0.4 * self.path, 1.5, 0.6)
            self.step = self.step * np.where(self.path > 0, factor, 1.0)
            self.net, self.path = np.zeros((2, len(self.step)))


class DualDecomposition(PricingMethod):
    @dataclass(frozen=True)
    class Options(StopOptions):
        # One step for all resources. By default each adapts its own.
        step: float | None = None
        # Divide the step of round t by sqrt(t).
        diminishing: bool = False
        # The first prices.
        price: Any = None

        def __post_init__(self) -> None:
            super().__post_init__()
            check_positive("step", self.step)
            check_choice("diminishing", self.diminishing, False, True)

    wants: ClassVar[tuple[str, ...]] = ("small supply",)
    provider_problem = "supply"
    offers = ("x", "average")
    default_rounds = 3000
    # The fact that says that supply follows the price without jumps.
    steady_supply = "steady supply"

    __state__: ClassVar[tuple[str, ...]] = (
        "least",
        "most",
        "supply",
        "steps_by_resource",
        "window_start",
        "average_start",
    )

    def __init__(self, provider: Seller, survey: Survey, options: Options) -> None:
        survey = calmed(provider, survey)
        super().__init__(provider, survey, options)
        low, high = provider.price_box(np.inf)
        self.least, self.most = (low, high) if options.step is None else provider.price_range()
        if (first := self.first_price()) is None:
            first = np.clip(np.where(np.isinf(high - low), survey.worth, high), low, high)
        self.price = first
        self.supply = provider.supply(self.price, survey.load)
        smooth = survey.facts("single response") and survey.facts(self.steady_supply)
        self.steps_by_resource = AdaptiveSteps(survey, smooth and not survey.faulty)
        self.window_start, self.average_start = 0, 0

    def terms(self) -> Message:
        return {"price": self.price, "weight": 1 / (self.round - self.average_start + 1)}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {**PricingMethod.first_state(agents, x), "average": x}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        # An unbounded response is sought in a box around `near`, which must not run away with it.
        near, average = np.clip(state["x"], -100 * agents.size, 100 * agents.size), state["average"]
        new = moved(agents, state, message, agents.respond(message["price"], near))
        return {**new, "average": average + message["weight"] * (new["x"] - average)}

    def update(self, reply: Message) -> None:
        excess = reply["load"] - self.supply
        self.error = float(np.abs(excess / self.survey.quantity).max(initial=0))
        price = np.clip(self.price + self._step_times(excess), self.least, self.most)
        self._adapt(price - self.price)
        self.price, self.supply = price, self.provider.supply(price, reply["load"])

    def _step_times(self, excess: Floats) -> Floats:
        step: float | Floats | None = self.options.step
        if step is None:
            # A response to a price near zero can be enormous, and says only "raise it".
            excess = np.clip(excess, -10 * self.survey.quantity, 10 * self.survey.quantity)
            size = np.maximum(np.abs(self.price), self.survey.worth)
            step = self.steps_by_resource.limited(size / np.abs(excess))
        return (step / np.sqrt(self.round + 1) if self.options.diminishing else step) * excess

    def _adapt(self, move: Floats) -> None:
        rounds = self.round + 1
        window_ends = rounds - self.window_start >= 8 + rounds // 8
        if not self.options.diminishing:
            self.steps_by_resource.observe(move, window_ends)
        if window_ends:
            self.window_start = rounds
        # The average restarts at every doubling, so that the first wild rounds are forgotten.
        if rounds >= 2 * self.average_start:
            self.average_start = rounds


class ConsistencyPricing(DualDecomposition):
    wants = ("bounded supply", "small allocation")
    selector = True
    default_rounds = 1000
    steady_supply = "single supply"
