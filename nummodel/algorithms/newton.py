"""A predictor-corrector interior-point method, split by agent.

With the barrier mu, each side eliminates its own block of the Newton system. It replies with its
load's change `r` at unchanged prices, and with the sensitivity `S` of its load to the prices:

    dp = (S_agents + S_provider)^-1 (imbalance + r)
    x <- x + primal * dx,    p <- p + dual * dp

Mehrotra's predictor and corrector each solve that system once. A round's exchanges:

    advance   take the last step; propose a step to the optimum at unchanged prices
    predict   given the change of prices that clears it, say how far that step can go
    correct   propose a step to the central path, correcting for the predictor's curvature
    aim       as predict

Every iterate is strictly inside the bounds; the other constraints hold in the limit.
"""

from typing import Any, Protocol

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Message, State, Survey
from nummodel.algorithms.schur_solver import solver_for
from nummodel.arrays import Floats

# The provider's barrier and the first prices, as shares of their typical size.
_LIGHT = 0.3
_TO_BOUNDARY = 0.95
# Among many agents a few always block a long step. This share is left to take shorter ones, and
# the barrier waits whenever the imbalance that they cause exceeds it so many times.
_LEFT_BEHIND, _TOLERATED = 0.01, 60.0
# Inverse step lengths at which the agents are counted.
_MARKS = _TO_BOUNDARY * np.geomspace(1, 100, 64)
_PATIENCE = 12
# A warm run begins this far along the central path. That pays only while few agents change sides,
# so it begins again from the middle if the product of its step lengths is short early on.
_WARM, _SHORT = 0.01, 0.3


class Side(Protocol):
    """The agents' blocks, or the provider's. Replies add up, except that "worst" is a maximum."""

    @property
    def x(self) -> Floats: ...

    def take_step(self, price: Floats, primal: float, dual: float) -> Message: ...

    def correct(self, mu: float) -> Message: ...

    def solve_direction(self, change: Floats, corrected: bool, marks: Floats) -> Message: ...


def _ask(side: Side, message: Message) -> Message:
    if message["stage"] == "advance":
        return side.take_step(message["price"], message["primal"], message["dual"])
    if message["stage"] == "correct":
        return side.correct(message["mu"])
    return side.solve_direction(message["change"], message["stage"] == "aim", _MARKS)


class Newton(Algorithm):
    needs = ("few forms", "simple provider")
    selector = False
    steps = "newton"
    faults = ()
    agent_problem = None
    default_rounds = 200
    first_examination = 64
    __state__ = (
        "warm",
        "message",
        "mu",
        "complementarity",
        "dual_residual",
        "primal_residual",
        "imbalance",
        "price_step",
        "least_error",
        "waited",
    )

    def __init__(self, provider: Any, survey: Survey, options: Any) -> None:
        super().__init__(provider, survey, options)
        self.warm = survey.price is not None
        self._begin()
        self._begin_own(survey.load)

    def _begin(self) -> None:
        survey, price = self.survey, self.survey.price
        if price is None or not self.warm:
            least, most = self.provider.price_range()
            price = _LIGHT * survey.worth * (np.sign(least) + np.sign(most))
        self.price, self.least_error, self.waited = price, np.inf, 0
        self.message: Message = {"stage": "advance", "price": price, "primal": 0.0, "dual": 0.0}
        self.message |= {
            "worth": survey.worth,
            "objective_scale": float(survey.worth @ survey.quantity) or 1.0,
            "depth": _WARM if self.warm else 1.0,
        }

    def _begin_own(self, load: Floats) -> None:
        provider: Any = self.provider
        worth, scale, depth = (self.message[key] for key in ("worth", "objective_scale", "depth"))
        self.side: Side = provider.begin(worth, scale, load, _LIGHT, depth)

    def broadcast(self) -> Message:
        return self.message

    @staticmethod
    def agent_step(agents: Any, state: State, message: Message) -> State:
        if "depth" in message:
            agents.begin(message["worth"], message["objective_scale"], state["x"], message["depth"])
        agents.answer = _ask(agents.interior, message)
        return {"x": agents.interior.x}

    @staticmethod
    def reply(agents: Any, state: State, message: Message) -> Message:
        return agents.answer

    def provider_step(self, reply: Message) -> None:
        if "again" in self.message:
            self._begin_own(reply["load"])
        stage, own = self.message["stage"], _ask(self.side, self.message)
        self.mid_round = stage != "advance"
        if stage == "advance":
            self._measure(reply, own)
            self._solve_for_prices("predict", reply, own)
        elif stage == "predict":
            self._centre(reply, own)
        elif stage == "correct":
            self._solve_for_prices("aim", reply, own)
        else:
            self._move(*self._step_lengths(reply, own))

    def _solve_for_prices(self, stage: str, reply: Message, own: Message) -> None:
        self.price_step = self.solve(self.imbalance + reply["change"] + own["change"])
        self.message = {"stage": stage, "change": self.price_step}

    def _centre(self, reply: Message, own: Message) -> None:
        """`mu <- sigma * mu`, by how much of the complementarity the predictor leaves."""
        primal, dual = self._step_lengths(reply, own)
        slopes = [reply[key] + own[key] for key in ("by_primal", "by_dual", "by_both")]
        left = 1 + np.dot(slopes, [primal, dual, primal * dual]) / self.complementarity
        self.message = {"stage": "correct", "mu": self._centring(left) * self.mu}

    def _move(self, primal: float, dual: float) -> None:
        if self.warm and self._is_stuck(primal, dual):
            self.warm = False
            self._begin()
            self.message["again"] = True
            return
        self.price = self.price + dual * self.price_step
        self.message = {"stage": "advance", "price": self.price, "primal": primal, "dual": dual}

    def refactoring(self) -> Message:
        return {"stage": "advance", "price": self.price, "primal": 0.0, "dual": 0.0}

    def refactor(self, reply: Message) -> None:
        self._factor(reply, _ask(self.side, self.refactoring()))

    def _factor(self, reply: Message, own: Message) -> None:
        own["sensitivity"] += reply["sensitivity"]
        self.solve = solver_for(own["sensitivity"])

    def _is_stuck(self, primal: float, dual: float) -> bool:
        return (primal * dual < _SHORT and self.mu > _WARM / 10) or self.waited >= _PATIENCE / 3

    def _centring(self, left: float) -> float:
        """The share of the barrier to keep, given the share of the gap that a predictor leaves."""
        # The barrier must not vanish while loads or gradients are still far from balanced.
        lag = max(self.dual_residual / 100, self.primal_residual / _TOLERATED) / self.mu
        return float(max(np.clip(left, 0.0, 1.0) ** 3, 0.25, min(1.0, lag)))

    def _measure(self, reply: Message, own: Message) -> None:
        self.complementarity = max(reply["gap"] + own["gap"], 1e-300)
        weight = reply["weight"] + own["weight"] or float(self.survey.worth @ self.survey.quantity)
        self.mu, self.dual_residual = (
            self.complementarity / weight,
            (reply["residual"] + own["residual"]) / weight,
        )
        self.imbalance = reply["load"] + own["load"]
        size = np.maximum(np.abs(own["load"]), 0.1 * self.survey.quantity)
        self._factor(reply, own)
        apart = np.abs(self.imbalance / size)
        # What the provider takes up, at almost no change of price, holds nothing back.
        agents_share = reply["sensitivity"].diagonal() / (own["sensitivity"].diagonal() + 1e-300)
        self.primal_residual = float((apart * agents_share).max(initial=0.0))
        # Weighted so that an examination comes when the certificate is about to hold.
        self.error = max(6.5 * self.mu, 1.5 * self.dual_residual, 0.5 * self.primal_residual)
        error = 1.5 * max(self.mu, self.dual_residual, apart.max(initial=0.0))
        self.waited = 0 if error < 0.95 * self.least_error else self.waited + 1
        self.least_error = min(error, self.least_error)
        if self.waited > _PATIENCE or not error > 1e-15:
            self.ended = "its steps no longer make progress"

    def _step_lengths(self, reply: Message, own: Message) -> tuple[float, float]:
        reach = reply["worst"]
        if self.waited < _PATIENCE / 3:
            few = reply["beyond"] <= _LEFT_BEHIND * self.survey.agents
            reach = np.minimum(reach, np.where(few.any(axis=1), _MARKS[few.argmax(axis=1)], np.inf))
        primal, dual = _TO_BOUNDARY / np.maximum(np.maximum(reach, own["worst"]), _TO_BOUNDARY)
        return float(primal), float(dual)
