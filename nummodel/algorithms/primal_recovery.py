"""A good allocation from responses that never settle: the best mix of those seen so far."""

from typing import ClassVar

import numpy as np

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats

# A mix may miss a balance, for a fine of up to this many times the resource's price.
_PENALTY = 10.0
# With more prices than this, finding the mix would hold a round up for seconds.
_MOST_PRICES = 200


class History:
    """Each round's price and outcome and, now and then, some of those prices to post again."""

    __state__: ClassVar[tuple[str, ...]] = (
        "prices",
        "surplus",
        "welfare",
        "own",
        "mixes",
        "mix_due",
        "rounds",
        "weights",
        "done",
    )

    def __init__(self, count: int, own: int, mixes: bool) -> None:
        self.prices, self.surplus = np.zeros((2, 0, count))
        self.welfare, self.own = np.zeros(0), np.zeros((0, own))
        self.mixes = mixes and count <= _MOST_PRICES
        self.mix_due = 4 * count + 10
        # The rounds of the mix, their weights, and how many have been posted again.
        self.rounds, self.weights, self.done = np.zeros(0, dtype=int), np.zeros(0), 0

    def add(self, price: Floats, surplus: Floats, welfare: float, own: Floats) -> None:
        self.prices, self.surplus = (
            np.vstack([self.prices, price]),
            np.vstack([self.surplus, surplus]),
        )
        self.welfare, self.own = np.r_[self.welfare, welfare], np.vstack([self.own, own])

    def plan_mix(self, least: Floats, most: Floats, typical: Floats, last: bool) -> None:
        """If one is due, or the search is over. An optimal price lies within the limits."""
        if not self.mixes or not (last or len(self.welfare) >= self.mix_due):
            return
        self.mixes = not last
        self.mix_due += max(2 * len(typical) + 5, self.mix_due // 4)
        recent = np.flatnonzero(np.isfinite(self.welfare))[-(8 * len(typical) + 100) :]
        if not len(recent):
            return
        price = self.prices[-1]
        reach = _PENALTY * np.maximum(np.abs(price), typical)
        box = np.maximum(least, price - reach), np.minimum(most, price + reach)
        weights = best_mix(self.welfare[recent], self.surplus[recent], *box)
        if weights is not None:
            self.rounds, self.weights, self.done = recent[weights > 0], weights[weights > 0], 0

    def next_replay(self) -> Message | None:
        if self.done == len(self.rounds):
            return None
        weight = self.weights[self.done] / self.weights[: self.done + 1].sum()
        return {"price": self.prices[self.rounds[self.done]], "weight": weight}

    def replayed(self) -> Floats:
        """Count a replay, and return the mix of the provider's own variables."""
        self.done += 1
        return self.weights @ self.own[self.rounds]


def best_mix(welfare: Floats, surplus: Floats, low: Floats, high: Floats) -> Floats | None:
    """The weights of past rounds with the most welfare: Dantzig and Wolfe's master problem.

    `surplus` has a row a round: supply less demand. What the mix leaves over is sold at `low`,
    and what it lacks is bought at `high`. At most one round more than there are prices is used.
    """
    from scipy.optimize import linprog

    value, worth = welfare + surplus @ low, surplus * (high - low)
    unit = np.median(np.abs(worth).sum(axis=1)) / _PENALTY
    count = len(low)
    cost = np.r_[(value.max() - value) / unit, np.ones(count)]
    lacks = np.hstack([-worth.T / unit, -np.eye(count)])
    if not (np.isfinite(cost).all() and np.isfinite(lacks).all()):
        return None
    whole = np.r_[np.ones(len(welfare)), np.zeros(count)][None]
    found = linprog(cost, lacks, np.zeros(count), whole, [1.0])
    return found.x[: len(welfare)] if found.success else None
