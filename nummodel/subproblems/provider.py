"""The provider's side of a split: the coupled cost and the shared constraints, over y."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.files.archive import Content
from nummodel.ir.compiled import Compiled
from nummodel.ir.folding import fold_rows
from nummodel.ir.functions import Norm
from nummodel.ir.program import Dual, Program, absolute
from nummodel.ir.sharing import SharingForm
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.batch import Metric
from nummodel.subproblems.solver import BlockSolver
from nummodel.subproblems.steps.deviations import Deviations
from nummodel.subproblems.steps.slopes import slope_range


def price_range(program: Program, count: int) -> tuple[Floats, Floats]:
    """The limits that signs alone put on the prices of a program's leading variables."""
    curved = program.reached(np.arange(program.width) >= program.count)[:count]
    entries = program.rows.tocoo()
    both = program.equal[entries.row]
    up, down = curved | (program.cost[:count] > 0), curved | (program.cost[:count] < 0)
    up[entries.col[(both | (entries.data > 0)) & (entries.col < count)]] = True
    down[entries.col[(both | (entries.data < 0)) & (entries.col < count)]] = True
    return np.where(down, -np.inf, 0.0), np.where(up, np.inf, 0.0)


class LocalProvider:
    """Implements `algorithms.protocol.Provider` and `algorithms.pricing.common.Seller`."""

    def __init__(
        self, compiled: Compiled, split: SharingForm, own: Floats, conic: bool = False
    ) -> None:
        self.program, self.count, self.own = split.provider, split.matrix.shape[0], own
        self.size = np.r_[
            absolute(split.matrix) @ split.agents_part(compiled.x_scale),
            compiled.x_scale[split.provider_vars],
        ]
        bounded, self._folded = fold_rows(
            self.program, np.ones(len(self.program.limit), dtype=bool)
        )
        self.lower, self.upper = bounded.lower[: self.count], bounded.upper[: self.count]
        # With nothing but an interval for each resource, every step is a formula.
        self.is_box = not (self.program.layers or len(own) or self.program.cost.any())
        self.is_box &= len(self._folded.rows) == len(self.program.limit) and not conic
        self._compiled, self._split, self._conic = compiled, split, conic
        self._metric: Metric | None = None
        self._latest: tuple[Floats, BlockSolver | Dual] | None = None

    @cached_property
    def supplier(self) -> BlockSolver:
        return BlockSolver(self.program, self.size, conic=self._conic)

    @cached_property
    def proximal(self) -> BlockSolver:
        return BlockSolver(self.program, self.size, conic=self._conic)

    def plan(self, holds: Callable[[str], bool], edition: int) -> object:
        """What every shard's agents are told before they begin. `holds` tests a property."""
        return None

    def meet(self, agents: LocalAgents, start: Floats) -> None:
        """Where it is one node among these agents, and no coordinator."""

    def _padded(self, values: Floats) -> Floats:
        return np.r_[values, np.zeros(len(self.own))]

    def price_range(self) -> tuple[Floats, Floats]:
        return price_range(self.program, self.count)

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
        program = self.program
        point = program.at(np.r_[y, self.own])
        tangent = program.tangent(point)
        price = self.price_of(tangent)
        # At a norm's apex the tangent is one subgradient of many, and supports no other price.
        apex = any(
            isinstance(layer.function, Norm) and not point.z[layer.columns].all()
            for layer in program.layers
        )
        self._latest = None if apex else (price, tangent)
        if np.isnan(price).any():
            # A homogeneous cost, such as a mean, has no slope at zero but one on every ray.
            inside = self._split.matrix @ self._compiled.nominal_point[self._split.agent_vars]
            self._latest = price, _ = self.tangent_price(y + 1e-9 * (inside - y))
        return price.copy()

    def cost(self, y: Floats) -> float:
        return self.program.objective(self.program.at(np.r_[y, self.own]))

    def slack(self, y: Floats) -> Floats:
        program = self.program
        left = program.limit - program.rows @ program.at(np.r_[y, self.own]).z
        return np.where(program.equal, 0.0, left)

    def price_box(self, most_multipliers: Floats | float) -> tuple[Floats, Floats]:
        most = np.full(len(self.program.limit), most_multipliers, dtype=float)
        low, high = slope_range(self.program, most)
        return low[: self.count], high[: self.count]

    def row_prices(self) -> sp.csr_array | None:
        forms = self.program.rows[:, : self.count]
        if self._split.selector or not np.bincount(forms.indices, minlength=self.count).all():
            return None
        return forms.T.tocsr()

    @cached_property
    def owner(self) -> Ints:
        return self._compiled.owner[self._split.agent_vars]

    @cached_property
    def _deviations(self) -> Deviations:
        return Deviations(self.program, self.owner)

    def lone_marginal_cost(self, others: Floats, y: Floats) -> Floats:
        return self._deviations.gradient(others, y)

    @cached_property
    def allocator(self) -> BlockSolver:
        """Over the model's own variables: the shared program, then the private constraints."""
        compiled = self._compiled
        private = compiled.private
        rows = private.part(np.zeros(private.width), np.arange(len(private.limit))).program
        whole = replace(compiled.shared.joined(rows), lower=compiled.box[0], upper=compiled.box[1])
        return BlockSolver(whole, compiled.x_scale, conic=self._conic)

    def allocate(self, price: Floats, near: Floats) -> tuple[Floats, Floats]:
        held, own, program = self._split.agent_vars, self._split.provider_vars, self.program
        linear, centre = np.zeros((2, self._compiled.count))
        linear[held], centre[held], centre[own] = -price, near, self.own
        found, dual = self.allocator.solve(linear, centre), self.allocator.dual()
        shared = Dual(dual.multipliers[: len(program.limit)], dual.slopes[: len(program.layers)])
        self._latest = price.copy(), shared
        return found[held], found[own]

    def capture(self) -> Content:
        return {"own": self.own}

    def restore(self, saved: Content) -> None:
        self.own, self._latest = saved["own"], None

    def explain(self, price: Floats, near: Floats) -> Dual:
        """The multipliers and slopes with which the shared program supports a price on y."""
        if self.is_box:
            multipliers = np.zeros(len(self.program.limit))
            multipliers[self._folded.rows] = self._folded.multipliers(-price)
            return Dual(multipliers, [])
        if self._latest is not None:
            known, source = self._latest
            # With no rows to price, the cost's own tangent serves better than a supply solve.
            if isinstance(source, Dual) and not len(self.program.limit):
                return source
            size = self.size[: self.count]
            if np.abs(known - price) @ size <= 1e-9 * np.abs(price) @ size:
                return source if isinstance(source, Dual) else source.dual()
        if self._agreements is not None:
            return Dual(self._agreements @ (price - self.program.cost[: self.count]), [])
        self.supplier.solve(self._padded(-price), np.r_[near, self.own])
        self._latest = price.copy(), self.supplier
        return self.supplier.dual()

    @cached_property
    def _agreements(self) -> sp.csr_array | None:
        """From prices to multipliers, where all it does is to tie each y by one equality."""
        program, forms = self.program, self.program.rows[:, : self.count]
        once = np.r_[np.diff(forms.indptr), np.bincount(forms.indices, minlength=self.count)] == 1
        if program.layers or not (program.equal.all() and once.all()):
            return None
        return sp.csr_array((1 / forms.data, forms.indices, forms.indptr), shape=forms.shape)

    def price_of(self, dual: Dual) -> Floats:
        """The price on y that multipliers and slopes of the shared program amount to."""
        return self.program.vjp(self.program.priced(dual.multipliers), dual.slopes)[: self.count]
