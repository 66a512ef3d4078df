"""What the alternating direction methods share: their options, their state and their stop rule."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nummodel.algorithms.penalty import Penalty
from nummodel.algorithms.price_methods import read_numbers
from nummodel.algorithms.protocol import Agents, Algorithm, Message, Provider, State, Survey
from nummodel.arrays import Floats


def _first_price(provider: Any, survey: Survey, given: Any) -> Floats:
    if given is None:
        return np.zeros(len(survey.load)) if survey.price is None else survey.price
    price, rows = read_numbers(provider, given, "price"), provider.row_prices()
    return price if rows is None else rows @ price


class Alternating(Algorithm):
    """With load s = sum A_i x_i, price p, penalty rho and n the resource's total share:

        agents    x_i <- argmax U_i(x) - (p + rho (s - y) / n) @ A_i x
                                - rho / 2 |A_i (x - x_i)|^2 / share_i
        provider  y   <- argmax p @ y - C(y) - rho / (2 n) |y - s|^2
        price     p   <- p + rho (s - y) / n

    x keeps the private constraints and y the shared ones; they meet only in the limit.
    """

    @dataclass(frozen=True)
    class Options:
        # A fixed penalty with equal shares, as in the paper. By default it adapts by resource.
        rho: float | None = None
        # The first prices. By default zero, or an earlier run's.
        price: Any = None
        # End when both halves of the progress measure D are below this, relatively.
        stop: float | None = None
        # End when D over the number of agents is below this: the paper's rule, which can lie.
        stop_progress: float | None = None

    agent_problem = provider_problem = "prox"
    default_rounds = 10_000

    __state__: ClassVar[tuple[str, ...]] = (
        "penalty",
        "load",
        "supply",
        "has_rule",
        "imbalance",
        "log",
    )

    def __init__(self, provider: Provider, survey: Survey, options: Any) -> None:
        super().__init__(provider, survey, options)
        self.penalty = Penalty(survey, options.rho)
        self.load = self.supply = survey.load
        self.price = _first_price(provider, survey, options.price)
        self.has_rule = bool(options.stop or options.stop_progress)
        self.imbalance = np.zeros(len(survey.load))
        # (load - supply, price) at the start and after each round, for the theorem checks.
        self.log = [(self.imbalance, self.price)] if survey.recording else []

    @property
    def slowness(self) -> int:
        """Late messages make the steps swing, unless agents and price move this much slower."""
        return 1 + self.survey.delay * self.penalty.adapts

    def broadcast(self) -> Message:
        return {
            "price": self.price + self.penalty.per_resource * (self.load - self.supply),
            "penalty": self.penalty.rho * self.slowness,
            "weighted": self.penalty.adapts,
            "measure": self.penalty.is_due or self.has_rule,
        }

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {"x": x, "previous": x}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        x = agents.prox(message["price"], message["penalty"], state["x"], message["weighted"])
        return {"x": x, "previous": state["x"]}

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        reply = {"load": agents.load(state["x"])}
        if message["measure"]:
            reply["movement"] = agents.movement(state["x"] - state["previous"], message["weighted"])
        return reply

    def choose_supply(self) -> None:
        self.supply = self.provider.prox(self.price, self.penalty.per_resource, self.load)

    def move_price(self, movement: Floats | None, load_change: Floats, shifts: bool) -> None:
        """`shifts`: whether the agents' targets move with the imbalance, as when they go first."""
        imbalance, penalty = self.load - self.supply, self.penalty
        self.price = self.price + penalty.per_resource * imbalance / self.slowness
        if movement is not None:
            movement, load_change = movement * self.slowness**2, load_change * self.slowness
        self.error = float(np.abs(imbalance / self.survey.quantity).max(initial=0.0))
        if self.survey.recording:
            self.log.append((imbalance, self.price))
        if movement is not None and self.has_rule:
            shift = (imbalance - self.imbalance) * shifts
            moved = movement + shift * (shift - 2 * load_change) / penalty.shares
            self._apply_rule(float(moved.sum()), float((imbalance**2 / penalty.shares).sum()))
        self.imbalance = imbalance
        penalty.observe(imbalance, movement)

    def _apply_rule(self, moved: float, unbalanced: float) -> None:
        options, penalty = self.options, self.penalty
        if (
            options.stop_progress
            and moved + unbalanced < options.stop_progress * self.survey.agents
        ):
            self.ended = f"its progress D per agent fell below {options.stop_progress:g}"
        held = float((self.load**2 / penalty.shares).sum())
        priced = float((self.price / penalty.rho) ** 2 @ penalty.shares) + 1e-12 * held
        if (
            options.stop
            and moved <= options.stop**2 * priced
            and unbalanced <= options.stop**2 * held
        ):
            self.ended = f"both of its residuals fell below {options.stop:g}"

    def memory(self) -> Message:
        return {"rho": self.penalty.rho}


class Admm(Alternating):
    """Agents, provider, price."""

    __state__: ClassVar[tuple[str, ...]] = ("load",)

    def provider_step(self, reply: Message) -> None:
        change, self.load = reply["load"] - self.load, reply["load"]
        self.choose_supply()
        self.move_price(reply.get("movement"), change, shifts=True)


class ReversedAdmm(Alternating):
    """Provider, agents, price."""

    __state__: ClassVar[tuple[str, ...]] = ("load",)

    def broadcast(self) -> Message:
        self.choose_supply()
        return super().broadcast()

    def provider_step(self, reply: Message) -> None:
        change, self.load = reply["load"] - self.load, reply["load"]
        self.move_price(reply.get("movement"), change, shifts=False)


class ConsensusAdmm(Admm):
    """`Admm` in which the provider keeps a copy of every agent's variables.

    Each agent then has a price of its own, on its disagreement with that copy. On a model with
    a common variable this is the usual consensus form.
    """

    selector = True
