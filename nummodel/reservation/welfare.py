"""One period's expected welfare as a model. Its data are Parameters, so it serves every period."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import nummodel as nm
from nummodel.arrays import Floats
from nummodel.reservation.outlook import Outlook, Pools


class Utility(NamedTuple):
    """`gain x - weight exp(drift s + (spread s)^2)` for each tenant's portion x, with s = 1 - x."""

    gain: Floats
    weight: Floats
    drift: Floats
    spread: Floats

    def at(self, portion: Floats) -> Floats:
        exposed = 1 - portion
        exponent = self.drift * exposed + (self.spread * exposed) ** 2
        with np.errstate(over="ignore"):  # only at an uncertified point
            return self.gain * portion - self.weight * np.exp(exponent * (self.weight > 0))


class Welfare:
    """The utilities less the cost of reserving the mean and `theta` deviations for each pool."""

    def __init__(self, pools: Pools, factors: int, unit_cost: float, theta: float) -> None:
        count = len(pools.of)
        self._unit_cost, self._theta, self._alone = unit_cost, theta, pools.count == count
        self._model = nm.Model("Bandwidth reservation")
        tenants = self._model.agents("tenants", count)
        portion = tenants.variable("portion", lower=0, upper=1)
        self._utility = gain, weight, drift, spread = [
            cp.Parameter(count, name, nonneg=name == "weight") for name in Utility._fields
        ]
        exposed = 1 - portion
        # Solvers fail far less often with the coefficient inside the square.
        exponent = cp.multiply(drift, exposed) + cp.square(cp.multiply(spread, exposed))
        tenants.utility(cp.multiply(gain, portion) - cp.multiply(weight, cp.exp(exponent)))
        self._sure, self._own = cp.Parameter(count, "sure"), cp.Parameter(count, "own")
        self._loadings = cp.Parameter((factors, count), "loadings") if factors else None
        cost = self._sure @ portion
        if not self._alone:
            cost = cost + unit_cost * theta * self._deviations(portion, pools)
        self._model.cost(cost)

    def of(self, utility: Utility, outlook: Outlook) -> "nm.Model":
        """The model, with this period's data in place of the last one's."""
        for parameter, value in zip(self._utility, utility, strict=True):
            parameter.value = value
        if self._alone:
            self._sure.value = self._unit_cost * (outlook.mean + self._theta * outlook.sigma)
            return self._model
        self._sure.value = self._unit_cost * outlook.mean
        self._own.value = np.sqrt(outlook.residual)
        if self._loadings is not None:
            self._loadings.value = outlook.loadings.T
        return self._model

    def _deviations(self, portion: cp.Variable, pools: Pools) -> cp.Expression:
        """The sum over the pools of the deviation of the guaranteed demand."""
        own, loadings = cp.multiply(self._own, portion), self._loadings
        if pools.count == 1:
            return cp.norm(own if loadings is None else cp.hstack([loadings @ portion, own]))
        # A column for each pool: its exposure to each factor, then to each member's own noise.
        count = len(pools.of)
        order = np.argsort(pools.of, kind="stable")
        seat = np.empty(count, dtype=int)
        seat[order] = np.arange(count) - np.searchsorted(pools.of[order], pools.of[order])
        shape = (int(seat.max()) + 1, pools.count)
        where = seat * pools.count + pools.of, np.arange(count)
        seating = sp.csr_array((np.ones(count), where), shape=(shape[0] * shape[1], count))
        columns = cp.reshape(seating @ own, shape, order="C")
        if loadings is not None:
            common = cp.multiply(loadings, portion[None, :]) @ pools.members.T
            columns = cp.vstack([common, columns])
        return cp.sum(cp.norm(columns, axis=0))
