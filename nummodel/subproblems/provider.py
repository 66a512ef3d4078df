"""The provider's side of a split: the coupled cost and the shared constraints, over y."""

from functools import cached_property

import numpy as np

from nummodel.arrays import Floats
from nummodel.compiler.bounds import fold_rows
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Dual, absolute
from nummodel.compiler.split import Split
from nummodel.subproblems.batch import Metric
from nummodel.subproblems.solver import BlockSolver


class LocalProvider:
    """Implements `algorithms.protocol.Provider`. It also keeps its own variables, `own`."""

    def __init__(self, compiled: Compiled, split: Split, own: Floats, conic: bool = False) -> None:
        self.program, self.count, self.own = split.provider, split.matrix.shape[0], own
        self.size = np.r_[
            absolute(split.matrix) @ compiled.size[split.held], compiled.size[split.own]
        ]
        bounded, self._folded = fold_rows(
            self.program, np.ones(len(self.program.limit), dtype=bool)
        )
        self.lower, self.upper = bounded.lower[: self.count], bounded.upper[: self.count]
        # With nothing but an interval for each resource, every step is a formula.
        self.is_box = not (self.program.layers or len(own) or self.program.cost.any())
        self.is_box &= len(self._folded.rows) == len(self.program.limit) and not conic
        self._conic = conic
        self._metric: Metric | None = None
        self._latest: tuple[Floats, BlockSolver | Dual] | None = None

    @cached_property
    def supplier(self) -> BlockSolver:
        return BlockSolver(self.program, self.size, conic=self._conic)

    @cached_property
    def proximal(self) -> BlockSolver:
        return BlockSolver(self.program, self.size, conic=self._conic)

    def _padded(self, values: Floats) -> Floats:
        return np.r_[values, np.zeros(len(self.own))]

    def price_range(self) -> tuple[Floats, Floats]:
        program, count = self.program, self.count
        curved = program.reached(np.arange(program.width) >= program.count)[:count]
        entries = program.rows.tocoo()
        both = program.equal[entries.row]
        up, down = curved | (program.cost[:count] > 0), curved | (program.cost[:count] < 0)
        up[entries.col[(both | (entries.data > 0)) & (entries.col < count)]] = True
        down[entries.col[(both | (entries.data < 0)) & (entries.col < count)]] = True
        return np.where(down, -np.inf, 0.0), np.where(up, np.inf, 0.0)

    def supply(self, price: Floats, near: Floats) -> Floats:
        if self.is_box:
            best = np.where(price > 0, self.upper, np.where(price < 0, self.lower, near))
            reach = 1e4 * np.maximum(self.size, np.abs(near))
            return np.clip(
                np.where(np.isinf(best), np.sign(best) * reach, best), self.lower, self.upper
            )
        found = self.supplier.solve(self._padded(-price), np.r_[near, self.own])
        self.own, self._latest = found[self.count :], (price.copy(), self.supplier)
        return found[: self.count]

    def prox(self, price: Floats, penalty: Floats, centre: Floats) -> Floats:
        if self.is_box:
            return np.clip(centre + price / penalty, self.lower, self.upper)
        if self._metric is None or not np.array_equal(self._metric.diagonal[: self.count], penalty):
            self._metric = Metric(self._padded(penalty))
        found = self.proximal.solve(self._padded(-price), np.r_[centre, self.own], self._metric)
        y, self.own = found[: self.count], found[self.count :]
        self._latest = price + penalty * (centre - y), self.proximal
        return y

    def tangent_price(self, y: Floats) -> tuple[Floats, Dual]:
        tangent = self.program.tangent(self.program.at(np.r_[y, self.own]))
        return self.price_of(tangent), tangent

    def marginal_cost(self, y: Floats) -> Floats:
        self._latest = price, _ = self.tangent_price(y)
        return price.copy()

    def explain(self, price: Floats, near: Floats) -> Dual:
        """The multipliers and slopes with which the shared program supports a price on y."""
        if self.is_box:
            multipliers = np.zeros(len(self.program.limit))
            multipliers[self._folded.rows] = self._folded.multipliers(-price)
            return Dual(multipliers, [])
        if self._latest is not None:
            known, source = self._latest
            if isinstance(source, Dual):
                # The cost's own tangent is exact, where a supply solve could be degenerate.
                return source
            size = self.size[: self.count]
            if np.abs(known - price) @ size <= 1e-9 * np.abs(price) @ size:
                return source.dual()
        self.supplier.solve(self._padded(-price), np.r_[near, self.own])
        self._latest = price.copy(), self.supplier
        return self.supplier.dual()

    def price_of(self, dual: Dual) -> Floats:
        """The price on y that multipliers and slopes of the shared program amount to."""
        return self.program.pull_back(self.program.priced(dual.multipliers), dual.slopes)[
            : self.count
        ]
