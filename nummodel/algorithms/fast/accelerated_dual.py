"""Scaled dual ascent with momentum, for many resources and strictly concave scalar agents.

    x_i <- argmax U_i(x) - p @ A_i x
    p   <- p + (load - capacity) / sensitivity, plus momentum

The sensitivity bounds a row of the dual Hessian. The price of a plain capacity moves in
logarithms, which for weighted logs multiplies it by load over capacity. Momentum restarts when
it points uphill. x overloads some links until the end; dividing by the overload repairs it.
"""

from typing import Any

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

    def __init__(self, provider: Provider, survey: Survey, options: Any) -> None:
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
        self.level = self.settled = self._mapped(np.log, self.price / survey.worth)
        self.gain = self.trust = np.ones(len(self.price))
        self.round = self.streak = 0
        self.last_step = np.zeros(len(self.price))

    def _mapped(self, function: Any, values: Floats) -> Floats:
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
        load, quantity = reply["load"], self.survey.quantity
        self.round += 1
        if self.plain.all():
            excess = load - self.capacity
            pressure = np.log(np.maximum(load / self.capacity, 1e-3))
        else:
            excess = load - self.provider.supply(self.price, load)
            ratio = np.maximum(load / self.capacity, 1e-3)
            pressure = np.log(ratio, out=excess / quantity, where=self.plain)
        if "sensitivity" in reply:
            # Agents at a bound report little sensitivity, so the gain is capped, and earned.
            unit = np.where(self.plain, np.maximum(load, self.capacity / 10), quantity)
            self.gain = np.where(
                reply["sensitivity"] > unit / 10, unit / reply["sensitivity"], 10.0
            )
        step = np.clip(self.gain * self.trust * pressure, -_LONGEST_STEP, _LONGEST_STEP)
        settled = np.clip(self.level + step, self.floor, self.ceiling)
        stake = np.abs(self.price) * excess
        unit_stake = (
            stake if self.plain.all() else np.where(self.plain, stake, self.survey.worth * excess)
        )
        uphill = unit_stake @ (settled - self.settled) < 0
        self.streak = 0 if uphill else self.streak + 1
        overshot = (step * self.last_step < 0) & (np.abs(step) > 0.8 * np.abs(self.last_step))
        self.trust = np.where(overshot & uphill, self.trust / 2, np.minimum(self.trust * 1.1, 1.0))
        momentum = np.clip(settled - self.settled, -_LONGEST_STEP, _LONGEST_STEP)
        level = settled + self.streak / (self.streak + 3) * momentum
        self.error = float(np.abs(stake).sum() / (np.abs(self.price) @ np.abs(load) or 1.0)) * 12
        self.level, self.settled, self.last_step = (
            np.clip(level, self.floor, self.ceiling),
            settled,
            step,
        )
        self.price = self.survey.worth * self._mapped(np.exp, self.level)
