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
    refine    once the gap is small: clear the linear residuals, with the same factors

Common variables that agents read stand beside the prices in p, and their gradient beside the load.
Every iterate is strictly inside the bounds; the other constraints hold in the limit.
"""

from typing import Any, Protocol

import numpy as np

from nummodel.algorithms.protocol import Algorithm, Message, State, Survey
from nummodel.algorithms.schur_solver import SchurSolver, added
from nummodel.arrays import Floats

# The provider's barrier and the first prices, as shares of their typical size.
_LIGHT = 0.3
_TO_BOUNDARY = 0.95
# Among many agents a few always block a long step. This share is left to take shorter ones, and
# the barrier waits whenever the imbalance that they cause exceeds it so many times.
_LEFT_BEHIND, _TOLERATED = 0.03, 60.0
# Inverse step lengths at which the agents are counted.
_MARKS = _TO_BOUNDARY * np.geomspace(1, 100, 64)
# One agent can decide a common variable, so the barrier stays this high while any lags.
_WHILE_LAGGING = 0.01
_PATIENCE = 12
_LEAST_CENTRING = 0.1
_REFINEMENTS = 2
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


def _ask(side: Any, message: Message) -> Message:
    if message["stage"] == "refine":
        if "change" in message:
            side.solve_direction(message["change"], True, _MARKS)
        return side.refine(message["price"], float("change" in message))
    if message["stage"] == "advance":
        return side.take_step(message["price"], message["primal"], message["dual"])
    if message["stage"] == "correct":
        return side.correct(message["mu"])
    return side.solve_direction(message["change"], message["stage"] == "aim", _MARKS)


class Newton(Algorithm):
    needs = ("second derivatives",)
    selector = False
    steps = "newton"
    faults = ()
    agent_problem = None
    default_rounds = 200
    first_examination = 64
    __state__ = (
        "warm",
        "border",
        "refined",
        "least_mu",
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
        self.warm = survey.price is not None and not provider.is_divided
        # The prices and common variables that the sides exchange, where those are not `price`.
        self.border: Floats | None = None
        # The error at which the residuals were last cleared.
        self.refined, self._refinements = np.inf, 0
        self._schur, self.least_mu = SchurSolver(), 0.0
        self._begin_own(survey.load)
        self._begin()

    @property
    def _objective_scale(self) -> float:
        return float(self.survey.worth @ self.survey.quantity) or 1.0

    def _begin(self) -> None:
        provider: Any = self.provider
        survey, price = self.survey, self.survey.price
        if price is None or not self.warm:
            price = provider.first_border(_LIGHT)
        self.price, self.least_error, self.waited = price, np.inf, 0
        if provider.is_divided:
            self.price, self.border = np.zeros(len(survey.worth)), price
        self.message: Message = self.refactoring() | {
            "worth": survey.worth,
            "objective_scale": self._objective_scale,
            "depth": _WARM if self.warm else 1.0,
        }

    def _begin_own(self, load: Floats) -> None:
        provider: Any = self.provider
        worth, depth = self.survey.worth, _WARM if self.warm else 1.0
        self.side: Side = provider.begin(worth, self._objective_scale, load, _LIGHT, depth)

    @property
    def _border(self) -> Floats:
        return self.price if self.border is None else self.border

    def broadcast(self) -> Message:
        return self.message

    @staticmethod
    def agent_step(agents: Any, state: State, message: Message) -> State:
        if "depth" in message:
            agents.begin(message["worth"], message["objective_scale"], state["x"], message["depth"])
        agents.answer = _ask(agents.interior, message)
        if "price" not in message:
            return state
        agents.answer["shared dual"] = agents.shared_dual()
        return {"x": agents.x}

    @staticmethod
    def reply(agents: Any, state: State, message: Message) -> Message:
        return agents.answer

    def provider_step(self, reply: Message) -> None:
        if "again" in self.message:
            self._begin_own(reply["load"])
        stage, own = self.message["stage"], _ask(self.side, self.message)
        # The factors that follow a refinement belong to the next round.
        self.mid_round = stage != "advance" or "refined" in self.message
        if stage == "advance":
            self._measure(reply, own)
            if self._is_ripe() and not reply.get("lagging"):
                self.mid_round, self.refined, self._refinements = True, self.error, _REFINEMENTS
                self.message = {"stage": "refine", "price": self._border}
            else:
                self._solve_for_prices("predict", reply, own)
        elif stage == "refine":
            self._refine(reply, own)
        elif stage == "predict":
            self._centre(reply, own)
        elif stage == "correct":
            self._solve_for_prices("aim", reply, own)
        else:
            self._move(*self._step_lengths(reply, own))

    def _is_ripe(self) -> bool:
        provider: Any = self.provider
        return provider.refines and self.error <= min(3 * self.survey.tol, self.refined / 2)

    def _refine(self, reply: Message, own: Message) -> None:
        self._read_loads(reply, own)
        if not self._refinements:
            self.mid_round, self.message = False, self.refactoring() | {"refined": True}
            return
        self._refinements -= 1
        self.price_step = self.solve(self.imbalance + reply["change"] + own["change"])
        self._shift_border(1.0, 1.0)
        self.message = {"stage": "refine", "price": self._border, "change": self.price_step}

    def _read_loads(self, reply: Message, own: Message) -> None:
        provider: Any = self.provider
        self.imbalance = reply["load"] + own["load"]
        self.price = provider.prices(self._border, reply["shared dual"], reply["load"])

    def _shift_border(self, primal: float, dual: float) -> None:
        provider: Any = self.provider
        if self.border is None:
            self.price = self.price + dual * self.price_step
        else:
            is_price = np.arange(len(self.border)) < provider.resources
            self.border = self.border + np.where(is_price, dual, primal) * self.price_step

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
        self._shift_border(primal, dual)
        self.message = {"stage": "advance", "price": self._border, "primal": primal, "dual": dual}

    def refactoring(self) -> Message:
        return {"stage": "advance", "price": self._border, "primal": 0.0, "dual": 0.0}

    def refactor(self, reply: Message) -> None:
        self._factor(reply, own := _ask(self.side, self.refactoring()))
        self._read_loads(reply, own)
        if "couple" in own:  # the provider's own step comes from this solve
            self.solve(self.imbalance + reply["change"] + own["change"])

    def _factor(self, reply: Message, own: Message) -> None:
        """A provider's system that does not fall into blocks takes the agents' in."""
        if "couple" in own:
            self.solve = own["couple"](reply["sensitivity"])
        else:
            own["sensitivity"] = added(own["sensitivity"], reply["sensitivity"])
            self.solve = self._schur.factor(own["sensitivity"])

    def _is_stuck(self, primal: float, dual: float) -> bool:
        return (primal * dual < _SHORT and self.mu > _WARM / 10) or self.waited > _PATIENCE * 0.6

    def _centring(self, left: float) -> float:
        """The share of the barrier to keep, given the share of the gap that a predictor leaves."""
        # The barrier must not vanish while loads or gradients are still far from balanced.
        lag = (
            max(self.dual_residual / 100, self.primal_residual / _TOLERATED, self.least_mu)
            / self.mu
        )
        return float(max(np.clip(left, 0.0, 1.0) ** 3, _LEAST_CENTRING, min(1.0, lag)))

    def _measure(self, reply: Message, own: Message) -> None:
        provider: Any = self.provider
        self._read_loads(reply, own)
        self._factor(reply, own)
        count, scale = provider.resources, provider.border_scale
        self.least_mu = _WHILE_LAGGING * bool(reply.get("lagging") and len(scale) > count)
        self.complementarity = max(reply["gap"] + own["gap"], 1e-300)
        weight = reply["weight"] + own["weight"] or self._objective_scale
        residual = (
            reply["residual"] + own["residual"] + np.abs(self.imbalance * scale)[count:].sum()
        )
        self.mu, self.dual_residual = self.complementarity / weight, residual / weight
        apart = np.abs(self.imbalance / np.maximum(np.abs(own["load"]), 0.1 * scale))[:count]
        # What the provider takes up, at almost no change of price, holds nothing back.
        agents_share = 1.0
        if "sensitivity" in own:
            agents_share = reply["sensitivity"].diagonal() / (
                own["sensitivity"].diagonal() + 1e-300
            )
        self.primal_residual = float((apart * agents_share).max(initial=0.0))
        # Weighted so that an examination comes when the certificate is about to hold.
        before, self.error = (
            self.error,
            max(6.5 * self.mu, 1.5 * self.dual_residual, 0.5 * self.primal_residual),
        )
        if self.error <= 3 * self.survey.tol and self._is_overloaded(reply["load"]):
            # A few rounds at this barrier clear it for less than a projection costs.
            self.error, self.least_mu = 4 * self.survey.tol, max(self.least_mu, self.mu)
        error = self.mu + self.dual_residual + apart.max(initial=0.0)
        # A barrier that began too low must first rise, and its way down is progress too.
        falling = self.error < before / 2
        self.waited = 0 if error < 0.95 * self.least_error else self.waited + (not falling)
        self.least_error = min(error, self.least_error)
        if self.waited > _PATIENCE or not error > 1e-15:
            self.ended = "its steps no longer make progress"

    def _is_overloaded(self, load: Floats) -> bool:
        """Whether agents that were left behind exceed a limit, while the steps still progress."""
        provider: Any = self.provider
        if provider.refines or provider.is_divided or self.waited >= _PATIENCE / 2:
            return False
        lower, upper = provider.lower, provider.upper
        return bool((((load < lower) | (load > upper)) & (lower < upper)).any())

    def _step_lengths(self, reply: Message, own: Message) -> tuple[float, float]:
        reach = reply["worst"]
        if self.waited < _PATIENCE / 3:
            few = reply["beyond"] <= _LEFT_BEHIND * self.survey.agents
            reach = np.minimum(reach, np.where(few.any(axis=1), _MARKS[few.argmax(axis=1)], np.inf))
        primal, dual = _TO_BOUNDARY / np.maximum(np.maximum(reach, own["worst"]), _TO_BOUNDARY)
        return float(primal), float(dual)
