"""ADMM's penalty: one for each resource, in the units of its price, adapted as the run goes."""

from typing import ClassVar

import numpy as np

from nummodel.algorithms.protocol import Survey
from nummodel.arrays import Floats

# Agents move in all directions, and most of that cancels in the load.
_IMBALANCE_WEIGHT = 10.0
# One round's residuals are noisy, so the penalty follows a small power of their ratio.
_GENTLENESS = 0.08


class Penalty:
    """Rises where the imbalance outweighs the agents' movement, and falls where it does not.

    Changes come at growing intervals, so the theory for a fixed penalty holds ever longer.
    """

    __state__: ClassVar[tuple[str, ...]] = (
        "_users",
        "_typical",
        "adapts",
        "rho",
        "shares",
        "_round",
        "_next_change",
        "_unbalanced",
    )

    def __init__(self, survey: Survey, fixed: float | None) -> None:
        self._users, self._typical = survey.users, survey.worth
        self.adapts, self.rho, self.shares = True, survey.worth, survey.quantity
        if fixed is not None:
            self.fix(np.full(len(survey.users), float(fixed)))
        elif np.shape(survey.memory.get("rho", 0.0)) == self.rho.shape:
            self.rho = survey.memory["rho"]
        self._round, self._next_change = 0, 3
        self._unbalanced = np.zeros(len(self.rho))

    def fix(self, rho: Floats) -> None:
        self.adapts, self.rho, self.shares = False, rho, self._users

    @property
    def per_resource(self) -> Floats:
        """The penalty on the total load."""
        return self.rho / self.shares

    @property
    def is_due(self) -> bool:
        """Whether the coming round ends in a change, which needs the agents' movement."""
        return self.adapts and self._round + 1 >= self._next_change

    def observe(self, imbalance: Floats, movement: Floats | None) -> None:
        due, self._round = self.is_due, self._round + 1
        self._unbalanced = (self._unbalanced + imbalance**2 / self.shares) / 2
        if not due or movement is None:
            return
        self._next_change += max(4, self._round // 5)
        rest, unbalanced = 1e-14 * self.shares, _IMBALANCE_WEIGHT * self._unbalanced
        factor = ((unbalanced + rest) / (movement + rest)) ** _GENTLENESS
        # An extreme penalty can itself be why nothing moves, so at rest it drifts back.
        resting = np.maximum(unbalanced, movement) < rest
        factor = np.where(resting, np.sqrt(self._typical / self.rho), factor)
        self.rho = self.rho * np.clip(factor, 0.3, 4.0)
