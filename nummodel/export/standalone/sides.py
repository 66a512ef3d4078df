"""The two sides, answering what `protocol.py` may ask by solving the problems that they state."""

from functools import cached_property
from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats, product_range, total_by
from nummodel.export.standalone.calculus import Function, flat
from nummodel.export.standalone.solving import REACH, Solver


def _slope(function: Function, x: Floats) -> Floats:
    """Infinite at the edge of a domain."""
    slope = function.gradient(x)
    return np.where(np.abs(slope) > 1e70, np.sign(slope) * np.inf, slope)


class Agents:
    """All agents solve one problem, which falls apart into one for each."""

    def __init__(self, stated: ModuleType, setup: Any) -> None:
        self._stated, self._setup, self._box = stated, setup, setup.box[:, setup.held]
        self.lower, self.upper, self.size, _ = self._box
        self.owner, self.matrix, self._transposed = setup.owner, setup.matrix, setup.matrix.T
        self._utility = Function(stated.utility, stated.variables)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(
            self._stated.problem, self._stated.variables, self._box, self._setup.objective_scale
        )

    def load(self, x: Floats) -> Floats:
        return self.matrix @ x

    def charge(self, price: Floats) -> Floats:
        return self._transposed @ price

    def utilities(self, x: Floats) -> Floats:
        return self._utility(x)

    def gradient(self, x: Floats) -> Floats:
        return _slope(self._utility, x)

    def respond(self, price: Floats, near: Floats) -> Floats:
        return self._solver.solve(price=price)

    def prox(self, price: Floats, penalty: Floats, centre: Floats, weighted: bool) -> Floats:
        uses, shares = self._setup.uses, self._setup.shares
        penalty = penalty[self._setup.resource] / (shares if weighted else 1.0)
        return self._solver.solve(shares, price=price, penalty=penalty, target=uses @ centre)

    def plain_prox(self, price: Floats, weight: Floats, centre: Floats) -> Floats:
        return self._solver.solve(self.size, price=price, penalty=weight, target=centre)

    def stiffness(self, penalty: Floats) -> Floats:
        return abs(self._transposed) @ penalty / self.size

    def movement(self, change: Floats, weighted: bool) -> Floats:
        squares = (self._setup.uses @ change) ** 2 / (self._setup.shares if weighted else 1.0)
        return total_by(self._setup.resource, squares, self.matrix.shape[0])

    @cached_property
    def _projector(self) -> Solver:
        variables, count = self._stated.variables, len(self.size)
        root, target = cp.Parameter(count, name="root"), cp.Parameter(count, name="target")
        distance = cp.sum_squares(cp.multiply(root, flat(variables)) - target)
        problem = cp.Problem(cp.Minimize(distance), self._stated.constraints)
        return Solver(problem, variables, self._box, count)

    def project(self, x: Floats, weight: Floats) -> Floats:
        if not self._setup.private_rows:
            return np.clip(x, self.lower, self.upper)
        root = np.sqrt(weight / np.mean(weight * self.size**2))
        return self._projector.solve(root=root, target=root * x)


class Provider:
    def __init__(self, stated: ModuleType, setup: Any) -> None:
        self._stated, self._setup, self._count = stated, setup, setup.matrix.shape[0]
        self.own, self.owner = setup.start[setup.own], setup.owner
        self.lower, self.upper, self._size, _ = setup.provider_box[:, : self._count]
        self._cost = Function(stated.cost, stated.variables)

    @cached_property
    def _solver(self) -> Solver:
        stated, setup = self._stated, self._setup
        return Solver(stated.problem, stated.variables, setup.provider_box, setup.objective_scale)

    def allocate(self, price: Floats, near: Floats, **more: Any) -> tuple[Floats, Floats]:
        found = self._solver.solve(self._size, price=price, **more)
        return found[: self._count], found[self._count :]

    def supply(self, price: Floats, near: Floats) -> Floats:
        if self._setup.only_intervals:
            reach = REACH * np.maximum(self._size, np.abs(near))
            best = np.where(price > 0, self.upper, np.where(price < 0, self.lower, near))
            return np.clip(
                np.where(np.isinf(best), np.sign(best) * reach, best), self.lower, self.upper
            )
        y, self.own = self.allocate(price, near)
        return y

    def prox(self, price: Floats, penalty: Floats, centre: Floats) -> Floats:
        if self._setup.only_intervals:
            return np.clip(centre + price / penalty, self.lower, self.upper)
        y, self.own = self.allocate(price, centre, penalty=penalty, target=centre)
        return y

    def cost(self, y: Floats) -> float:
        return float(self._cost(np.concatenate([y, self.own])).sum())

    def marginal_cost(self, y: Floats) -> Floats:
        return _slope(self._cost, np.concatenate([y, self.own]))[: self._count]

    def lone_marginal_cost(self, others: Floats, y: Floats) -> Floats:
        found = np.zeros(len(y))
        for agent in np.unique(self.owner):
            mine = self.owner == agent
            found[mine] = self.marginal_cost(np.where(mine, y, others))[mine]
        return found

    def slack(self, y: Floats) -> Floats:
        """Only a linear inequality is counted as leaving any."""
        setup = self._setup
        return np.where(setup.plain, setup.limit - setup.rows @ np.r_[y, self.own], 0.0)

    def price_range(self) -> tuple[Floats, Floats]:
        return tuple(self._setup.price_range)

    def price_box(self, most_multipliers: Floats | float) -> tuple[Floats, Floats]:
        setup = self._setup
        if np.isinf(most_multipliers).any():
            return tuple(setup.widest_slopes)
        most, rows = np.full(len(setup.limit), most_multipliers), setup.rows[:, : self._count].T
        low, high = setup.cost_slopes
        least_added, most_added = product_range(rows, np.zeros(len(most)), most)
        return low + least_added, high + most_added

    def row_prices(self) -> Any:
        return getattr(self._setup, "row_prices", None)
