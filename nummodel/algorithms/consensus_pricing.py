"""Consensus pricing (Niu and Li, "An Asynchronous Fixed-Point Algorithm for Resource Sharing with
Coupled Objectives"), a conditional-gradient method.

    p_i <- grad U_i(v_i)
    z   <- argmax p @ z - C(z), under every constraint
    v   <- (1 - gamma) v + gamma z

v is feasible from the first full step on. A constant gamma needs a strictly convex cost.
"""

from dataclasses import dataclass
from typing import ClassVar

from nummodel.algorithms.bidding import Allocating
from nummodel.algorithms.inertia import Inertia
from nummodel.algorithms.price_methods import Seller, StopOptions, calmed, check_positive, finite
from nummodel.algorithms.protocol import Message, Survey


class ConsensusPricing(Allocating):
    @dataclass(frozen=True)
    class Options(StopOptions):
        # A fixed step. By default it adapts, or is 2 / (t + 2) if the cost is not strictly convex.
        gamma: float | None = None

        def __post_init__(self) -> None:
            super().__post_init__()
            check_positive("gamma", self.gamma, most=1)

    wants = ("marginal utilities", "bounded supply", "small allocation")

    __state__: ClassVar[tuple[str, ...]] = ("shrinks", "inertia", "allocation", "own")

    def __init__(self, provider: Seller, survey: Survey, options: Options) -> None:
        survey = calmed(provider, survey)
        super().__init__(provider, survey, options)
        self.shrinks = options.gamma is None and not survey.facts("single supply")
        self.inertia = Inertia(options.gamma, survey.worth, survey.quantity, survey.faulty)

    def update(self, reply: Message) -> None:
        self.price = finite(reply["bid"], self.survey.worth)
        target, own = self.provider.allocate(self.price, self.allocation)
        gamma = (
            2 / (self.round + 2) if self.shrinks else self.inertia.share(self.allocation, target)
        )
        self.allocation = self.allocation + gamma * (target - self.allocation)
        self.own = self.own + gamma * (own - self.own)
