"""Cutting planes on the prices (Niu, Feng and Li, "Pricing Cloud Bandwidth Reservations under
Demand Uncertainty").

    k <- the centre of the prices that are left
    g <- y(k) - sum A_i x_i(k), supply less demand
    keep only the prices p with g @ (p - k) <= 0

No cut removes an optimal price. x keeps the shared constraints only in the limit. Where responses
are not unique, some earlier prices are posted again now and then, and the agents mix their answers.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nummodel.algorithms.localization import PriceSearch
from nummodel.algorithms.price_methods import (
    PricingMethod,
    Seller,
    calmed,
    check_choice,
    check_positive,
    read_numbers,
)
from nummodel.algorithms.primal_recovery import History
from nummodel.algorithms.protocol import Agents, Message, State, Survey
from nummodel.arrays import Floats, product_range
from nummodel.errors import InputError

_OPENING_ROUNDS = 8
_MOST_FOR_GRAVITY = 150


@dataclass(frozen=True)
class CuttingOptions:
    centre: str = "analytic"
    # (low, high): the prices to search. By default a valid box is derived.
    box: Any = None
    # The paper's stop rule: end once no price moves this far in a round.
    stop: float | None = None

    def __post_init__(self) -> None:
        check_choice("centre", self.centre, "analytic", "gravity")
        check_positive("stop", self.stop)
        paired = isinstance(self.box, list | tuple) or getattr(self.box, "ndim", 0) > 0
        if self.box is not None and not (paired and len(self.box) == 2):
            raise InputError(f"box must be a pair (low, high), not {self.box!r}")


class CuttingPlane(PricingMethod):
    Options: ClassVar[type] = CuttingOptions
    needs: ClassVar[tuple[str, ...]] = ("prices fit in memory",)
    wants: ClassVar[tuple[str, ...]] = ("searchable prices", "small supply")
    provider_problem = "supply"
    # One stale answer could cut the optimum away for good.
    faults: ClassVar[tuple[str, ...]] = ()
    offers = ("x", "mix")
    default_rounds = 3000

    __state__: ClassVar[tuple[str, ...]] = (
        "history",
        "search",
        "least_dual_value",
        "least",
        "most",
        "guess",
        "supply",
        "supply_cost",
        "supply_own",
    )

    def __init__(self, provider: Seller, survey: Survey, options: CuttingOptions) -> None:
        survey = calmed(provider, survey)
        super().__init__(provider, survey, options)
        count = len(survey.load)
        self.history = History(count, len(provider.own), mixes=not survey.facts("single response"))
        self.search: PriceSearch | None = None
        self.least_dual_value = np.inf
        self.least, self.most = read_box(provider, options, count)
        guess = survey.worth if survey.price is None else survey.price
        self.guess = self.price = np.clip(guess, self.least, self.most)
        one_sided = np.isinf(self.least) != np.isinf(self.most)
        if one_sided.any() and np.isfinite(np.minimum(-self.least, self.most)).all():
            self.price = self._deterrent()
        else:
            self._start_search()
        self._find_supply(survey.load)

    def broadcast(self) -> Message:
        return self.history.next_replay() or {"price": self.price}

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {**PricingMethod.first_state(agents, x), "mix": x}

    @staticmethod
    def agent_step(agents: Agents, state: State, message: Message) -> State:
        new, mix = PricingMethod.agent_step(agents, state, message), state["mix"]
        if "weight" in message:
            new["mix"] = mix + message["weight"] * (new["x"] - mix)
        return new

    @staticmethod
    def reply(agents: Agents, state: State, message: Message) -> Message:
        utility = float(agents.utilities(state["x"]).sum())
        return {**PricingMethod.reply(agents, state, message), "utility": utility}

    def update(self, reply: Message) -> None:
        if self.history.next_replay():
            self.provider.own = self.history.replayed()
            return
        asked, surplus = self.price, self.supply - reply["load"]
        welfare = reply["utility"] - self.supply_cost
        self.least_dual_value = min(self.least_dual_value, welfare + asked @ surplus)
        self.history.add(asked, surplus, welfare, self.supply_own)
        if self.search is None:
            self._look_for_a_box(reply["load"], reply["utility"])
        else:
            self._cut(self.search, surplus)
        self._find_supply(reply["load"])

    def _cut(self, search: PriceSearch, surplus: Floats) -> None:
        goes_on = search.cut(surplus, self.survey.rng if self.options.centre == "gravity" else None)
        self.history.plan_mix(self.least, self.most, self.survey.worth, last=not goes_on)
        if goes_on:
            move, self.price = np.abs(search.price - self.price).max(), search.price
            if self.options.stop is not None and move < self.options.stop:
                self.ended = f"every price moved less than {self.options.stop:g}"
        elif not self.history.next_replay():
            self.ended = "the prices that are left cannot be told apart"

    def _find_supply(self, near: Floats) -> None:
        self.supply = self.provider.supply(self.price, near)
        self.supply_cost, self.supply_own = self.provider.cost(self.supply), self.provider.own

    def _deterrent(self) -> Floats:
        """Ever dearer prices, until the demand leaves room in every shared row."""
        far = 4.0 ** (self.round + 1) * np.maximum(np.abs(self.guess), self.survey.worth)
        side = np.isinf(self.most).astype(float) - np.isinf(self.least)
        return self.guess + side * far

    def _look_for_a_box(self, load: Floats, utility: float) -> None:
        """At a strictly feasible point, multipliers times slacks sum to at most its shortfall."""
        slack = self.provider.slack(load)
        shortfall = self.least_dual_value - (utility - self.provider.cost(load))
        if (slack > 0).all() and 0 <= shortfall < np.inf:
            self.least, self.most = self.provider.price_box(shortfall / slack)
        elif self.round < _OPENING_ROUNDS:
            self.price = self._deterrent()
            return
        self._start_search()

    def regrow(self, parts: Iterable[str]) -> None:
        if "search" in parts:
            self._start_search()

    def _start_search(self) -> None:
        # A box of the user's is searched whole from the start.
        typical = self.survey.worth if self.options.box is None else self.most - self.least
        self.search = PriceSearch(self.least, self.most, self.guess, typical)
        self.price = self.search.price


def read_box(provider: Seller, options: CuttingOptions, count: int) -> tuple[Floats, Floats]:
    """The user's box, or else what the cost's slopes and the rows' signs tell."""
    if options.centre == "gravity" and count > _MOST_FOR_GRAVITY:
        raise InputError(
            f"centre='gravity' can search {_MOST_FOR_GRAVITY} prices, and there are {count:,}"
        )
    if options.box is None:
        return provider.price_box(np.inf)
    low, high = (read_numbers(provider, side, "box") for side in options.box)
    if (low > high).any():
        raise InputError("box: a low price is above its high price")
    rows = provider.row_prices()
    return (low, high) if rows is None else product_range(rows, low, high)
