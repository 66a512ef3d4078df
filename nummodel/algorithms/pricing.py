"""Fixed-point pricing (Niu and Li, "An Asynchronous Fixed-Point Algorithm for Resource Sharing
with Coupled Objectives", Algorithm 1).

    x_i <- argmax U_i(x) - p_i @ x
    p   <- (1 - gamma) p + gamma grad C(x)

A fixed point is optimal. Every x is feasible, since no shared constraint can bind.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from nummodel.algorithms.inertia import Inertia
from nummodel.algorithms.price_methods import PricingMethod, Seller, StopOptions, check_positive
from nummodel.algorithms.protocol import Message, Survey


@dataclass(frozen=True)
class InertiaOptions(StopOptions):
    # A fixed inertia. By default it adapts.
    gamma: float | None = None
    # The first prices.
    price: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("gamma", self.gamma, most=1)


class Pricing(PricingMethod):
    Options = InertiaOptions
    needs = ("no shared constraints",)
    wants = ("single response", "smooth cost")
    selector = True
    default_rounds = 2000

    __state__: ClassVar[tuple[str, ...]] = ("inertia",)

    def __init__(self, provider: Seller, survey: Survey, options: InertiaOptions) -> None:
        super().__init__(provider, survey, options)
        first = self.first_price()
        self.price = self.marginal_cost(survey.load) if first is None else first
        self.inertia = Inertia(options.gamma, survey.quantity, survey.worth, survey.faulty)

    def update(self, reply: Message) -> None:
        marginal = self.marginal_cost(reply["load"])
        self.guess_error(marginal - self.price)
        self.price = self.inertia.towards(self.price, marginal)
