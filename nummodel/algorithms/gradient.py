"""Projected gradient ascent on welfare, the baseline of Niu and Li.

    p   <- grad C(x)
    x_i <- the projection on X_i of x_i + step (grad U_i(x_i) - p_i)

Every x is feasible. By default the provider sets a longest step from how fast its marginal cost
has been changing, and each agent backtracks from there on its own utility.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nummodel.algorithms.inertia import Inertia
from nummodel.algorithms.price_methods import (
    PricingMethod,
    Seller,
    StopOptions,
    by_agent,
    calmed,
    check_positive,
    finite,
    moved,
)
from nummodel.algorithms.protocol import Agents, Message, State, Survey
from nummodel.arrays import Floats

_TRIES = 10
_LEAST_BEND = 1e-4


class Gradient(PricingMethod):
    @dataclass(frozen=True)
    class Options(StopOptions):
        # A constant step, with no backtracking.
        step: float | None = None

        def __post_init__(self) -> None:
            super().__post_init__()
            check_positive("step", self.step)

    needs = ("no shared constraints",)
    wants = ("marginal utilities", "smooth cost")
    selector = True
    agent_problem = None
    default_rounds = 2000

    __state__: ClassVar[tuple[str, ...]] = ("load", "unit", "bend", "inertia")

    def __init__(self, provider: Seller, survey: Survey, options: Options) -> None:
        survey = calmed(provider, survey)
        super().__init__(provider, survey, options)
        self.load, self.price = survey.load, self.marginal_cost(survey.load)
        # The cost's curvature is taken to be `bend` times `unit`.
        self.unit, self.bend = survey.worth / survey.quantity, 1.0
        self.inertia = Inertia(None, survey.worth, survey.quantity, survey.faulty)

    def terms(self) -> Message:
        if self.options.step is not None:
            return {"price": self.price, "step": self.options.step}
        return {"price": self.price, "stiffness": self.unit * self.bend / self.inertia.gamma}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        x = agents.project(x, agents.size**-2)
        return {**PricingMethod.first_state(agents, x), "caution": np.ones(len(x))}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        x, charge = state["x"], agents.charge(message["price"])
        slope = agents.gradient(x) - charge
        if "step" in message:
            x = agents.project(x + finite(message["step"] * slope, agents.size), np.ones(len(x)))
            return moved(agents, state, message, x)
        stiffness = agents.charge(message["stiffness"])
        x, caution = _backtrack(agents, x, slope, charge, stiffness, state["caution"])
        return {**moved(agents, state, message, x), "caution": caution}

    def update(self, reply: Message) -> None:
        price = self.marginal_cost(reply["load"])
        move, rise = reply["load"] - self.load, price - self.price
        seen = rise @ (rise / self.unit) / (rise @ move) if rise @ move > 0 else 0.0
        self.bend = float(np.clip(np.nan_to_num(seen), self.bend / 2, 100 * self.bend))
        self.bend = max(self.bend, _LEAST_BEND)
        if self.survey.faulty:
            self.inertia.observe(move / self.inertia.gamma)
        self.guess_error(rise)
        self.load, self.price = reply["load"], price


def _backtrack(
    agents: Agents, x: Floats, slope: Floats, charge: Floats, stiffness: Floats, caution: Floats
) -> tuple[Floats, Floats]:
    """Each agent divides its step by `caution` until it gains what the step promises."""
    owner, reach = agents.owner, 10 * np.maximum(agents.size, np.abs(x))
    before = agents.utilities(x)[owner]
    best, trying, caution = x, np.ones(len(x), dtype=bool), np.maximum(caution / 2, 1.0)
    for _ in range(_TRIES):
        weight = stiffness * caution
        step = finite(slope / weight, agents.size / caution)
        # On a wall as steep as an exponential's, the direction is all that the slope tells.
        step /= np.maximum(by_agent(owner, np.abs(step) / reach), 1.0)
        trial = agents.project(x + step, weight)
        move, after = trial - x, agents.utilities(trial)[owner]
        due = by_agent(owner, charge * move + weight * move**2 / 2)
        gains = (after - before >= due - 1e-14 * np.abs(before)) | ~np.isfinite(before)
        best = np.where(trying & gains, trial, best)
        trying &= ~gains
        if not trying.any():
            break
        caution = np.where(trying, 3 * caution, caution)
    return best, caution
