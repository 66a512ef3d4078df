"""A good allocation from responses that never settle: the best mix of those seen so far."""

import numpy as np

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats

# A mix may miss a balance, at this many times the resource's price.
_PENALTY = 10.0
# With more prices than this, finding the mix would hold a round up for seconds.
_MOST_PRICES = 200


class History:
    """Each round's price and outcome and, now and then, some of those prices to post again."""

    def __init__(self, count: int, own: int, mixes: bool) -> None:
        self.prices, self.surplus = np.zeros((2, 0, count))
        self.welfare, self.own = np.zeros(0), np.zeros((0, own))
        self.mixes = mixes and count <= _MOST_PRICES
        self.mix_due, self.finished = 4 * count + 10, False
        # The rounds of the mix, their weights, and how many have been posted again.
        self.rounds, self.weights, self.done = np.zeros(0, dtype=int), np.zeros(0), 0

    def add(
        self, price: Floats, surplus: Floats, welfare: float, own: Floats, typical: Floats
    ) -> None:
        self.prices, self.surplus = (
            np.vstack([self.prices, price]),
            np.vstack([self.surplus, surplus]),
        )
        self.welfare, self.own = np.r_[self.welfare, welfare], np.vstack([self.own, own])
        if self.mixes and len(self.welfare) >= self.mix_due:
            self.mix_due += max(2 * len(price) + 5, self.mix_due // 4)
            self._plan_mix(typical)

    def last_mix(self, typical: Floats) -> bool:
        """Plan one more mix when the search is over. False if there is none to come."""
        if self.mixes and not self.finished:
            self.finished = True
            self._plan_mix(typical)
        return self.done < len(self.rounds)

    def _plan_mix(self, typical: Floats) -> None:
        recent = np.flatnonzero(np.isfinite(self.welfare))[-(8 * len(typical) + 100) :]
        if not len(recent):
            return
        price_size = np.maximum(np.abs(self.prices[-1]), typical)
        weights = best_mix(self.welfare[recent], self.surplus[recent], price_size)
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


def best_mix(welfare: Floats, surplus: Floats, price_size: Floats) -> Floats | None:
    """Weights of past rounds, with the most welfare among those whose supply meets their demand.

    `surplus` has a row a round: supply less demand. This is Dantzig and Wolfe's master problem,
    so at most one more round than there are resources gets a weight.
    """
    from scipy.optimize import linprog

    worth = surplus * price_size
    unit = np.abs(worth).sum(axis=1).min() + 1e-6 * np.abs(worth).sum(axis=1).mean()
    count, misses = len(price_size), np.eye(len(price_size))
    cost = np.r_[(welfare.max() - welfare) / unit, np.full(2 * count, _PENALTY)]
    rows = np.block(
        [[worth.T / unit, misses, -misses], [np.ones(len(welfare)), np.zeros(2 * count)]]
    )
    if not (np.isfinite(cost).all() and np.isfinite(rows).all()):
        return None
    found = linprog(cost, A_eq=rows, b_eq=np.r_[np.zeros(count), 1.0])
    return found.x[: len(welfare)] if found.success else None
