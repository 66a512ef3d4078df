"""Scaled dual ascent with momentum, for many resources and strictly concave scalar agents.

    x_i <- argmax U_i(x) - p @ A_i x
    q   <- p + (load - capacity) / sensitivity
    p   <- q + k / (k + 3) * (q - previous q),  after k rounds with no restart

The sensitivity bounds a row of the dual Hessian. The price of a plain capacity moves in
logarithms, which for weighted logs multiplies it by load over capacity. Momentum restarts when
it points uphill. x overloads some links until the end; dividing by the overload repairs it.
"""

import numpy as np

from nummodel.algorithms.protocol import Agents, Algorithm, Message, Provider, State, Survey
from nummodel.arrays import Floats

# A slack resource's price stops at this share of its typical size, from where it can return.
_FLOOR = 1e-13
_LONGEST_STEP = 2.0


class AcceleratedDual(Algorithm):
    needs = ("separate entries", "linear coupling")
    wants = ("strictly concave",)
    selector = False
    steps = "accelerated"
    faults = ()
    first_examination = 64
    __state__ = (
        "least",
        "most",
        "capacity",
        "plain",
        "floor",
        "ceiling",
        "level",
        "before_momentum",
        "gain",
        "damping",
        "round",
        "streak",
        "last_step",
    )

    def __init__(self, provider: Provider, survey: Survey, options: object) -> None:
        super().__init__(provider, survey, options)
        self.least, self.most = provider.price_range()
        self.capacity = provider.supply(np.ones(len(survey.load)), survey.load)
        # Resources that are only ever consumed, up to a limit.
        self.plain = (self.least == 0) & (self.capacity > 0) & survey.facts("positive use")
        self.floor = np.where(self.plain, np.log(_FLOOR), self.least / survey.worth)
        self.ceiling = self.most / survey.worth
        self.price = survey.worth * np.where(self.most > 0, 1.0, -1.0)
        if survey.price is not None:
            self.price = np.maximum(
                survey.price, np.where(self.plain, 1e-4 * survey.worth, -np.inf)
            )
        # Prices as shares of their typical size, or the logarithms of those shares.
        self.level = self.before_momentum = self._mapped(np.log, self.price / survey.worth)
        self.gain = self.damping = np.ones(len(self.price))
        self.round = self.streak = 0
        self.last_step = np.zeros(len(self.price))

    def _mapped(self, function: np.ufunc, values: Floats) -> Floats:
        if self.plain.all():
            return function(values)
        return function(values, out=values.copy(), where=self.plain)

    def broadcast(self) -> Message:
        # Sensitivities change slowly, and cost as much as the rest of a round.
        if self.round > 2 and self.round % 6:
            return {"price": self.price}
        return {"price": self.price, "weight": np.where(self.plain, self.price, self.survey.worth)}

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        reply = {"load": agents.load(state["x"])}
        if "weight" in message:
            reply["sensitivity"] = agents.sensitivity(message["weight"])  # type: ignore[attr-defined]
        return reply

    def provider_step(self, reply: Message) -> None:
        self.round += 1
        excess, gradient = self._dual_gradient(reply["load"])
        if "sensitivity" in reply:
            self.gain = self._inverse_curvature(reply["load"], reply["sensitivity"])
        step = np.clip(self.gain * self.damping * gradient, -_LONGEST_STEP, _LONGEST_STEP)
        ascended = np.clip(self.level + step, self.floor, self.ceiling)
        moved = ascended - self.before_momentum
        self._restart_if_uphill(reply["load"], excess, moved, step)
        momentum = self.streak / (self.streak + 3) * np.clip(moved, -_LONGEST_STEP, _LONGEST_STEP)
        self.level = np.clip(ascended + momentum, self.floor, self.ceiling)
        self.before_momentum, self.last_step = ascended, step
        self.price = self.survey.worth * self._mapped(np.exp, self.level)

    def _dual_gradient(self, load: Floats) -> tuple[Floats, Floats]:
        """`load - supply`, and the same without units: `log(load / capacity)` where plain."""
        ratio = np.maximum(load / self.capacity, 1e-3)
        if self.plain.all():
            return load - self.capacity, np.log(ratio)
        excess = load - self.provider.supply(self.price, load)
        return excess, np.log(ratio, out=excess / self.survey.quantity, where=self.plain)

    def _inverse_curvature(self, load: Floats, sensitivity: Floats) -> Floats:
        """At most 10, since agents at a bound report little sensitivity."""
        unit = np.where(self.plain, np.maximum(load, self.capacity / 10), self.survey.quantity)
        return np.where(sensitivity > unit / 10, unit / sensitivity, 10.0)

    def _restart_if_uphill(self, load: Floats, excess: Floats, moved: Floats, step: Floats) -> None:
        """A price that overshoots on such a round also has its step halved."""
        priced = np.abs(self.price) * excess
        slope = (
            priced if self.plain.all() else np.where(self.plain, priced, self.survey.worth * excess)
        )
        uphill = slope @ moved < 0
        self.streak = 0 if uphill else self.streak + 1
        overshot = (step * self.last_step < 0) & (np.abs(step) > 0.8 * np.abs(self.last_step))
        self.damping = np.where(
            overshot & uphill, self.damping / 2, np.minimum(self.damping * 1.1, 1.0)
        )
        self.error = float(np.abs(priced).sum() / (np.abs(self.price) @ np.abs(load) or 1.0)) * 12
