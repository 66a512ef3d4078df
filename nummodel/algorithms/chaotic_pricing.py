"""The chaotic price update (Niu, Feng and Li, "Pricing Cloud Bandwidth Reservations under Demand
Uncertainty"): pricing with gamma = 1 from the unpooled price, then cutting planes if that fails.

Under faults, or with too many prices to search, it falls back on adaptive inertia instead.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from nummodel.algorithms.cutting_plane import CuttingOptions, CuttingPlane, read_box
from nummodel.algorithms.price_methods import PricingMethod, Seller, StopOptions
from nummodel.algorithms.pricing import InertiaOptions, Pricing
from nummodel.algorithms.protocol import Agents, Message, State, Survey
from nummodel.arrays import Floats
from nummodel.errors import InputError


@dataclass(frozen=True)
class ChaoticOptions(StopOptions):
    # The first prices. By default the unpooled ones, where they are of a sensible size.
    price: Any = None
    # The rounds before it falls back.
    patience: int = 20
    # For the cutting planes.
    centre: str = "analytic"
    box: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.cutting()
        if isinstance(self.patience, bool) or not (
            isinstance(self.patience, Integral) and self.patience >= 1
        ):
            raise InputError(f"patience must be a whole number from 1 up, not {self.patience!r}")

    def cutting(self) -> CuttingOptions:
        return CuttingOptions(self.centre, self.box)


class ChaoticPricing(PricingMethod):
    Options = ChaoticOptions
    needs = ("no shared constraints",)
    wants = ("a fallback",)
    selector = True
    offers = ("x", "mix")
    default_rounds = 3000

    __state__: ClassVar[tuple[str, ...]] = ("fell_back", "full_steps", "wild", "method")

    def __init__(self, provider: Seller, survey: Survey, options: ChaoticOptions) -> None:
        super().__init__(provider, survey, options)
        # A bad box should not wait twenty rounds to be noticed.
        read_box(provider, options.cutting(), len(survey.load))
        if (first := self.first_price()) is None:
            unpooled, marginal = provider.price_box(0.0)[1], self.marginal_cost(survey.load)
            sensible = np.abs(unpooled) <= 1e6 * np.maximum(np.abs(marginal), survey.worth)
            first = np.where(sensible, unpooled, marginal)
        self.price, self.fell_back, self.full_steps = first, False, 0
        self.wild = 1e12 * np.maximum(np.abs(first), survey.worth)
        self.method: Pricing | CuttingPlane = Pricing(
            provider, survey, InertiaOptions(gamma=1.0, price=first)
        )

    def broadcast(self) -> Message:
        if isinstance(self.method, CuttingPlane):
            return {**self.method.broadcast(), "cutting": True}
        return super().broadcast()

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return CuttingPlane.first_state(agents, x)

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        return CuttingPlane.agent_step(agents, state, message)

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        kind = CuttingPlane if "cutting" in message else Pricing
        return kind.reply(agents, state, message)

    def update(self, reply: Message) -> None:
        self.method.provider_step({**reply, "moving": None})
        self.full_steps += not self.fell_back
        blowing_up = np.abs(self.method.price) > self.wild
        if not self.fell_back and (self.full_steps == self.options.patience or blowing_up.any()):
            self._fall_back()
        self.price, self.ended, self.error = self.method.price, self.method.ended, self.method.error

    def regrow(self, parts: Iterable[str]) -> None:
        if self.fell_back:
            self._fall_back()

    def _fall_back(self) -> None:
        survey, self.fell_back = self.survey, True
        if survey.faulty or not survey.facts("few variables"):
            self.method = Pricing(self.provider, survey, InertiaOptions())
        else:
            self.method = CuttingPlane(self.provider, survey, self.options.cutting())
