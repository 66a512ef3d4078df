"""Judging someone's prices by their dual value. Optimal prices need not be unique."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nummodel.arrays import Floats, Mask
from nummodel.certificate.dual import DualBound
from nummodel.certificate.verdict import Certificate
from nummodel.ir.compiled import join_duals
from nummodel.ir.layout import price_sign
from nummodel.ir.program import Dual, Program
from nummodel.ir.reading import COST_PRICE, cost_reads
from nummodel.ir.slots import PRICE
from nummodel.model import nodes
from nummodel.runtime.results import row_magnitudes
from nummodel.subproblems.solver import BlockSolver
from nummodel.verification.findings import Check

# Prices are judged by what they invite within this many sizes of the optimum. With no such limit,
# any rounded price of a linear program would have an infinite dual value.
REACH = 1000.0


def check_prices(
    optimum: Certificate, point: Certificate, prices: Mapping[str, Floats], tol: float
) -> Check:
    """Prices are right if their dual value meets the optimum. What they leave out is not judged."""
    claim = _Claim(optimum, point.candidate.x, prices)
    # A passing point and a dual value that meets it are a whole certificate too.
    target = min(optimum.candidate.value, point.candidate.value if point.error <= tol else np.inf)
    with np.errstate(all="ignore"):
        gap = (target - claim.dual_value(target - tol * optimum.scale)) / optimum.scale
    gap = np.inf if np.isnan(gap) else max(gap, 0.0)
    if gap <= tol:
        return Check("prices", "held", f"their dual value has a gap of {gap:.1e}")
    return Check("prices", "broken", f"their dual value has a gap of {gap:.2g}; {claim.suspect()}")


class _Claim:
    """Prices as multipliers on the declared rows, and as a slope for the coupled cost."""

    def __init__(self, optimum: Certificate, x: Floats, prices: Mapping[str, Floats]) -> None:
        self.optimum, self.compiled = optimum, optimum.candidate.compiled
        compiled, layout = self.compiled, self.compiled.layout
        count, records = layout.constraint_starts[-1], layout.declared.constraints
        self.claimed, self.given = np.zeros(count), np.zeros(count, dtype=bool)
        self.sign, self.slack, equal = np.ones(count), np.zeros(count), np.zeros(count, dtype=bool)
        arrays = layout.arrays(optimum.candidate.x)
        values = {each.variable.id: arrays[each.name] for each in layout.declared.variables}
        for index, record in enumerate(records):
            if PRICE + record.name in prices:
                rows = slice(*layout.constraint_starts[index : index + 2])
                self.given[rows], self.sign[rows], equal[rows] = (
                    True,
                    price_sign(record),
                    record.equal,
                )
                self.claimed[rows] = np.ravel(prices[PRICE + record.name]) * price_sign(record)
                with np.errstate(all="ignore"):
                    self.slack[rows] = -nodes.evaluate(record.expression, values, {}).ravel()
        # No finite price is right for a row that pins a variable where it is infinitely steep.
        priceless = compiled.origin[compiled.priceless]
        self.given[priceless[priceless < count]] = False
        self.claimed[~self.given] = 0.0
        self.allowed = np.where(equal, self.claimed, np.maximum(self.claimed, 0.0))
        self.cost_price = self._cost_price(prices.get(COST_PRICE), x)
        reach = REACH * np.maximum(compiled.x_scale, np.abs(optimum.candidate.x))
        self.box = np.maximum(compiled.box[0], -reach), np.minimum(compiled.box[1], reach)

    def _cost_price(self, given: Floats | None, x: Floats) -> Floats | None:
        """None if there is nothing to judge, as for a smooth cost's own gradient at the point."""
        compiled, shared = self.compiled, self.compiled.shared
        if given is None or compiled.has_helpers:
            return None
        price = np.zeros(compiled.count)
        price[np.concatenate([np.array(span) for _, span in cost_reads(compiled)])] = np.ravel(
            given
        )
        smooth = all(layer.function.smooth for layer in shared.layers)
        return (
            None if smooth and np.allclose(price, shared.gradient(x), rtol=1e-9, atol=0) else price
        )

    def _central(self, declared: Floats | Mask) -> Floats:
        """From the declared rows to the central ones."""
        origin = self.compiled.origin
        return np.append(declared, 0.0)[np.minimum(origin, len(declared))]

    def _waste(self) -> Floats:
        """What each price costs outside the programs: by its sign, or on a row that was dropped."""
        compiled = self.compiled
        size, kept = np.abs(self.slack), compiled.origin < len(self.slack)
        dropped = self.allowed * self.slack
        dropped[self.allowed == 0] = dropped[compiled.origin[kept]] = 0.0
        size[compiled.origin[kept]] = row_magnitudes(self.optimum.candidate)[kept]
        negative = self.allowed - self.claimed
        return np.abs(dropped) + np.where(negative == 0, 0.0, negative * size)

    def dual_value(self, enough: float) -> float:
        """A valid bound at these prices, made no tighter once it is `enough`."""
        compiled, central, price = self.compiled, self.compiled.central, self.cost_price
        multipliers, priced = self._central(self.allowed), self._central(self.given) > 0
        if not np.isfinite(self.claimed).all() or not (price is None or np.isfinite(price).all()):
            return -np.inf
        constant = -float(multipliers @ central.limit + self._waste().sum())
        private, shared = compiled.split_dual(self.optimum.dual_bound.dual)
        if price is not None:
            cost = compiled.shared.cost - np.r_[price, np.zeros(compiled.shared.width - len(price))]
            cost_alone = replace(compiled.shared, cost=cost)
            nothing = np.zeros(len(cost_alone.limit), dtype=bool)
            constant += self._least(cost_alone, nothing, shared, enough=np.inf)
            linear = np.r_[price, np.zeros(len(cost) - len(price))]
            central = compiled.private.joined(replace(compiled.shared, cost=linear))
        relaxed = replace(central, cost=central.priced(multipliers))
        # The reference only guesses the parts that were not given. Any guess gives a valid bound.
        guess = self._responding(relaxed, ~priced, join_duals(private, shared))
        return constant + self._least(relaxed, ~priced, guess, enough - constant)

    def _responding(self, relaxed: Program, kept: Mask, guess: Dual) -> Dual:
        """The guess, with the agents' part from their best responses."""
        compiled = self.compiled
        private, shared = compiled.split_dual(Dual(guess.multipliers * kept, guess.slopes))
        unpriced = Dual(np.zeros(len(private.multipliers)), [0 * s for s in private.slopes])
        weights = relaxed.priced(join_duals(unpriced, shared).multipliers)
        weights = relaxed.vjp(weights, join_duals(unpriced, shared).slopes)
        charge = weights[: compiled.count] - compiled.private.cost[: compiled.count]
        solver = BlockSolver(
            replace(compiled.private, lower=self.box[0], upper=self.box[1]), compiled.x_scale
        )
        solver.solve(charge, self.optimum.candidate.x)
        return join_duals(solver.dual(), shared)

    def _least(self, program: Program, kept: Mask, guess: Dual, enough: float) -> float:
        """A bound below the program with only some of its rows, over the box."""

        def bound(dual: Dual) -> float:
            guess = Dual(dual.multipliers * kept, dual.slopes)
            return DualBound.of(program, self.box, guess, self.optimum.candidate.x).value

        if (guessed := bound(guess)) >= enough:
            return guessed
        boxed = replace(program, lower=self.box[0], upper=self.box[1])
        part, dual = boxed.part(boxed.cost, np.flatnonzero(kept)), program.blank_dual()
        solver = BlockSolver(part.program, self.compiled.x_scale)
        solver.solve(np.zeros(program.count), self.optimum.candidate.x)
        part.scatter(solver.dual(), dual)
        return max(guessed, bound(dual))

    def suspect(self) -> str:
        """The price that differs most from the reference's, by what the difference is worth."""
        compiled, best = self.compiled, self.optimum
        known, kept = np.zeros(len(self.claimed)), compiled.origin < len(self.claimed)
        known[compiled.origin[kept]] = best.dual_bound.dual.multipliers[kept]
        size = np.zeros(len(known))
        size[compiled.origin[kept]] = row_magnitudes(best.candidate)[kept]
        with np.errstate(all="ignore"):
            worth = np.where(self.given, np.abs(self.claimed - known) * size + self._waste(), -1.0)
        found = []
        if self.given.any():
            row = int(np.argmax(worth))
            name, sign = compiled.layout.row_name(row), self.sign[row]
            found.append(
                (worth[row], f"the price of {name}", sign * self.claimed[row], sign * known[row])
            )
        if (price := self.cost_price) is not None:
            slopes = compiled.split_dual(best.dual_bound.dual)[1].slopes
            marginal = compiled.shared.vjp(compiled.shared.cost, slopes)[: len(price)]
            worth = np.abs(price - marginal) * compiled.x_scale
            column = int(np.argmax(worth))
            name = f"the cost's price for {compiled.column_name(column)}"
            found.append((worth[column], name, price[column], marginal[column]))
        if not found:
            return "the reference itself is not known that well"
        _, name, theirs, ours = max(found, key=lambda each: np.nan_to_num(each[0], nan=np.inf))
        return f"{name} is {theirs:.4g}, where the reference has {ours + 0.0:.4g}"
