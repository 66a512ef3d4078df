"""Dual decomposition in which N agents average their prices with their neighbours'.

    l_i = sum_j W_ij p_j,    x_i <- argmax U_i(x) - l_i @ A_i x
    p_i <- max(0, l_i + a_k (A_i x_i - b / N)),    a_k = step / k**decay

An equality has no `max`. Where responses do not settle, the answer is their mean weighted by a_k.
After Falsone, Margellos, Garatti and Prandini, "Dual decomposition for multi-agent distributed
optimization with coupling constraints".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nummodel.algorithms.mixing import Links
from nummodel.algorithms.neighbours import NeighbourMethod
from nummodel.algorithms.protocol import Agents, State, Survey
from nummodel.arrays import Floats
from nummodel.errors import InputError

# step = _FIRST_STEP * typical price / typical use.
_FIRST_STEP = 0.5


class DualConsensus(NeighbourMethod):
    @dataclass(frozen=True)
    class Options(NeighbourMethod.Options):
        # By default each resource has its own, and the mean restarts as the rounds double.
        step: float | None = None
        decay: float = 0.6
        # Every agent's first prices.
        price: Any = None

    name = "dual-consensus"
    needs = ("linear coupling", "prices for each node")
    offers = ("x", "average")
    sent = 1
    invariant = "averaging keeps the sum of the prices"
    __state__ = ("step", "round", "x", "average", "weight")

    def __init__(self, provider: Any, survey: Survey, options: Options) -> None:
        super().__init__(provider, survey, options)
        self._signs = least, most = provider.price_range()
        self._limits = provider.lower / self.nodes.agents, provider.upper / self.nodes.agents
        self.step = _FIRST_STEP * survey.worth * np.maximum(survey.users, 1) / survey.quantity
        if options.step is not None:
            self.step = np.full(len(least), float(options.step))
        first = survey.worth * (np.sign(least) + np.sign(most))
        given = next(each for each in (options.price, survey.price, first) if each is not None)
        try:
            self.price = np.broadcast_to(np.array(given, dtype=float), least.shape).copy()
        except (TypeError, ValueError):
            raise InputError(f"{self.name}: price must be one number, or {len(least)}") from None
        self.copies = np.tile(self.price, (self.nodes.agents, 1))
        self.x = self.average = self.nodes.start
        self.round, self.weight = 0, 0.0

    @staticmethod
    def first_state(agents: Agents, x: Floats) -> State:
        return {"x": x, "average": x}

    def advance(self, links: Links) -> None:
        self.round += 1
        mixed, share = links.mix(self.copies), self.round**-self.options.decay
        self.check_sums(mixed, self.copies, self.survey.worth)
        self.x = links.updated(self.nodes.respond(mixed, self.x), self.x, self.nodes.owner)
        step, use = self.step * share, self.nodes.use(self.x)
        # The limit that the price presses on, which also serves a resource with two.
        limit = np.clip(mixed / step + use, *self._limits)
        prices = np.clip(mixed + step * (use - limit), *self._signs)
        self.copies = links.updated(prices, self.copies)
        restarts = self.options.step is None and self.round.bit_count() == 1
        self.weight = share + self.weight * (not restarts)
        self.average = self.average + share / self.weight * (self.x - self.average)

    def offered(self) -> State:
        self.price = self.copies.mean(axis=0)
        return {"x": self.x, "average": self.average}
