"""ADMM's penalty: one for each resource, in the units of its price, adapted as the run goes."""

import numpy as np

from nummodel.algorithms.protocol import Survey
from nummodel.arrays import Floats


class Penalty:
    """Follows each resource's price level, times one factor that balances the two residuals.

    Changes come at growing intervals, so the fixed-penalty theory holds ever longer.
    """

    def __init__(self, survey: Survey, fixed: float | None) -> None:
        self.adapts = fixed is None
        self._quantity, self._level = survey.quantity, survey.worth
        self._shares = survey.quantity if self.adapts else survey.users
        self.rho = survey.worth if fixed is None else np.full(len(survey.users), float(fixed))
        if self.adapts and np.shape(survey.memory.get("rho")) == self.rho.shape:
            self.rho = survey.memory["rho"]
        self._factor = 1.0
        self._round, self._next_change = 0, 5
        self._primal = self._dual = np.zeros(len(self.rho))

    @property
    def per_resource(self) -> Floats:
        """The penalty on the total load."""
        return self.rho / self._shares

    def observe(self, price: Floats, imbalance: Floats, movement: Floats) -> None:
        self._round += 1
        self._primal = self._primal + imbalance**2 / self._quantity
        self._dual = self._dual + movement
        if self._round < self._next_change:
            return
        self._next_change += max(5, self._round // 5)
        primal, dual = self.rho @ self._primal, self.rho @ self._dual
        local = np.sqrt((self._primal + 1e-300) / (self._dual + 1e-300))
        self._primal = self._dual = np.zeros(len(self.rho))
        if primal + dual > 0:
            self.rho = self.rho * np.clip(local**0.5, 0.5, 4)
