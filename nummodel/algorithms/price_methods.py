"""What the pricing methods share: a provider, the checks of options, and the papers' stop rule."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Protocol

import numpy as np

from nummodel.algorithms.protocol import Agents, Algorithm, Message, Provider, State, Survey
from nummodel.arrays import Floats, Ints, total_by
from nummodel.errors import InputError


class Seller(Provider, Protocol):
    """A provider, with what only these methods ask of it."""

    own: Floats  # its own variables, which complete the agents' x; `supply` sets them

    def cost(self, y: Floats) -> float:
        """C(y)."""

    def slack(self, y: Floats) -> Floats:
        """What y leaves unused of each shared row; nothing, for an equality."""

    def price_box(self, most_multipliers: Floats | float) -> tuple[Floats, Floats]:
        """The range of the slopes of C plus the shared rows, with multipliers up to this size."""

    def row_prices(self) -> Any:
        """The matrix from prices of shared rows to prices on y; None unless they price all y."""

    # The rest is asked only where y is x.

    @property
    def owner(self) -> Ints:
        """The agent of each entry of y."""

    def allocate(self, price: Floats, near: Floats) -> tuple[Floats, Floats]:
        """As `supply`, within the agents' own constraints too: y and the own variables."""

    def lone_marginal_cost(self, others: Floats, y: Floats) -> Floats:
        """Each agent's marginal cost at its part of y, if all the rest stay at `others`."""


def check_choice(option: str, value: object, *choices: object) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        allowed = " or ".join(repr(choice) for choice in choices)
        raise InputError(f"{option} must be {allowed}, not {value!r}")


def check_positive(option: str, value: Any, most: float = np.inf) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if value is not None and not (number and 0 < value <= most and np.isfinite(float(value))):
        limit = f" of at most {most:g}" if most < np.inf else ""
        raise InputError(f"{option} must be a positive number{limit}, not {value!r}")


def read_numbers(provider: Seller, given: object, option: str) -> Floats:
    """A user's price for each shared row where those price all of y, and else for each entry."""
    rows = provider.row_prices()
    if isinstance(given, str) and given == "unpooled":
        top = provider.price_box(0.0)[1]
        if rows is not None or not np.isfinite(top).all():
            raise InputError(f"{option}: this model has no 'unpooled' price; give numbers")
        return top
    try:
        values = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{option} must be numbers or 'unpooled', not {given!r}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{option} must be finite numbers")
    count = len(provider.price_range()[0]) if rows is None else rows.shape[1]
    if len(values) not in (1, count):
        each = "priced quantity" if rows is None else "shared row"
        raise InputError(
            f"{option} needs one number, or {count:,}: one for each {each}; got {len(values):,}"
        )
    return np.broadcast_to(values, count).copy()


def calmed(provider: Seller, survey: Survey) -> Survey:
    """A utility as steep as an exponential suggests prices far beyond any slope of the cost."""
    steepest = np.abs(provider.price_box(0.0)).max(axis=0)
    worth = np.where(steepest > 0, np.minimum(survey.worth, 100 * steepest), survey.worth)
    return replace(survey, worth=worth)


def finite(values: Floats, typical: Floats) -> Floats:
    """An infinite slope says only which way to go, and is taken as a very steep one."""
    if np.isfinite(values).all():
        return values
    return np.where(np.isfinite(values), values, np.sign(np.nan_to_num(values)) * 1e4 * typical)


@dataclass(frozen=True)
class StopOptions:
    # The papers' stop rule: end once no entry of x moves this far in a round.
    stop: float | None = None
    # With `stop`: an agent that once moves less keeps its x for good.
    quit: bool = False

    def __post_init__(self) -> None:
        check_positive("stop", self.stop)
        check_choice("quit", self.quit, False, True)
        if self.quit and self.stop is None:
            raise InputError("quit needs stop, the move below which an agent quits")


class PricingMethod(Algorithm):
    """A method whose agents each choose an x, and can tell whether it has stopped moving."""

    provider: Seller

    __state__: ClassVar[tuple[str, ...]] = ("round",)

    def __init__(self, provider: Seller, survey: Survey, options: object) -> None:
        super().__init__(provider, survey, options)
        self.round = 0

    def first_price(self) -> Floats | None:
        """The user's, or else an earlier run's."""
        if self.options.price is None:
            return self.survey.price
        given = read_numbers(self.provider, self.options.price, "price")
        rows = self.provider.row_prices()
        return given if rows is None else rows @ given

    def marginal_cost(self, y: Floats) -> Floats:
        return finite(self.provider.marginal_cost(y), self.survey.worth)

    def guess_error(self, price_change: Floats) -> None:
        """The gap is of second order in the prices' relative change."""
        quantity = self.survey.quantity
        change, size = np.abs(price_change) @ quantity, np.abs(self.price) @ quantity
        self.error = 1.0 if change > size else float(change / (size or 1.0)) ** 2

    def terms(self) -> Message:
        """What the agents need for their choice."""
        return {"price": self.price}

    def broadcast(self) -> Message:
        # A first answer has no earlier one to be compared with.
        if self.options.stop is None or not self.round:
            return self.terms()
        return {**self.terms(), "stop": self.options.stop, "quit": self.options.quit}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {"x": x, "moving": np.ones(len(x))}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        return moved(agents, state, message, agents.respond(message["price"], state["x"]))

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        return {"load": agents.load(state["x"]), **unrest(state, message)}

    def provider_step(self, reply: Message) -> None:
        self.update(reply)
        if self.mid_round:
            return
        self.round += 1
        if reply.get("moving") == 0:
            who = "every agent had quit, on moving" if self.options.quit else "every agent moved"
            self.ended = f"{who} less than {self.options.stop:g}"

    @abstractmethod
    def update(self, reply: Message) -> None:
        """The provider's rule."""


def moved(agents: Agents, state: State, message: Message, x: Floats) -> State:
    """The state after choosing x, under the stop rule if there is one."""
    if "stop" not in message:
        return {**state, "x": x}
    if message["quit"]:
        x = np.where(state["moving"] > 0, x, state["x"])
    far = ~(np.abs(x - state["x"]) < message["stop"])
    return {**state, "x": x, "moving": np.sign(by_agent(agents.owner, far.astype(float)))}


def unrest(state: State, message: Message) -> Message:
    return {"moving": float(state["moving"].sum())} if "stop" in message else {}


def by_agent(owner: Ints, values: Floats) -> Floats:
    """For each entry, the sum over its agent's entries."""
    return total_by(owner, values, 0)[owner]
