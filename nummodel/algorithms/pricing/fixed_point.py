"""Fixed-point pricing (Niu and Li, "An Asynchronous Fixed-Point Algorithm for Resource Sharing
with Coupled Objectives").

    x_i <- argmax U_i(x) - p @ A_i x
    p   <- (1 - gamma) p + gamma grad C(sum A_i x_i)

A fixed point is optimal. Every x is feasible, since no shared constraint can bind.
"""

from dataclasses import dataclass

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Message, Provider, Survey


class Inertia:
    """gamma starts at 1, and is halved whenever two rounds fail to shrink the residual."""

    def __init__(self, fixed: float | None) -> None:
        self.gamma, self._adapts = fixed or 1.0, fixed is None
        self._residuals: list[float] = []

    def observe(self, residual: float) -> float:
        self._residuals = [*self._residuals[-2:], residual]
        slow = len(self._residuals) == 3 and residual > (1 - 0.1 * self.gamma) * self._residuals[0]
        if self._adapts and slow:
            self.gamma, self._residuals = max(self.gamma / 2, 1 / 64), []
        return self.gamma


class Pricing(Algorithm):
    @dataclass(frozen=True)
    class Options:
        gamma: float | None = None

    needs = ("no shared constraints",)
    wants = ("strictly concave", "smooth cost")
    default_rounds = 2000

    def __init__(self, provider: Provider, survey: Survey, options: Options) -> None:
        super().__init__(provider, survey, options)
        self.price = provider.marginal_cost(survey.load) if survey.price is None else survey.price
        self.inertia = Inertia(options.gamma)

    def provider_step(self, reply: Message) -> None:
        change = self.provider.marginal_cost(reply["load"]) - self.price
        gamma = self.inertia.observe(float(np.abs(change) @ self.survey.quantity))
        self.price = self.price + gamma * change
