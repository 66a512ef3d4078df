"""One side's part in the interior-point method, for blocks of any pattern and any functions."""

from typing import Any

import numpy as np

from nummodel.arrays import Floats, total_by
from nummodel.kernels import pairs
from nummodel.kernels.interior import OWN_STEP, TRUSTED
from nummodel.kernels.jit import parallel_for
from nummodel.subproblems.interior import Reply, beyond
from nummodel.subproblems.kkt import curved
from nummodel.subproblems.kkt.bordered import BorderedSystem
from nummodel.subproblems.kkt.iterate import STIFF, Iterate

# A block's barrier is at least what its worst row or argument misses, over this.
_TOLERATED = 100.0
# It lags while that miss is over this share of its first barrier.
_LAGGING = 0.03
_SLOPES = "by_primal", "by_dual", "by_both"


class SparseInterior(Iterate):
    """Implements `algorithms.newton.Side`."""

    _lag: Floats
    _du: Floats
    _dnu: Floats
    _nonlinear_residual: float

    def take_step(self, price: Floats, primal: float, dual: float) -> Reply:
        """Take a step, factor, and propose the predictor."""
        diagonal = self._floor.copy()
        found = self._advance(price, primal, dual, diagonal)
        self._linearize(diagonal)
        sensitivity = self._system.factor(self._forms.data(self._g, self._along), diagonal)
        self._refining = False
        found["residual"] += self._nonlinear_residual
        found["lagging"] = int(np.count_nonzero(self._lag > _LAGGING * self._barrier))
        found["change"] = self._system.forward(self._right())
        if isinstance(self._system, BorderedSystem):
            return found | {"couple": self._system.couple}
        return found | {"sensitivity": sensitivity}

    def correct(self, mu: float) -> Reply:
        # A block that was left behind keeps its barrier, or it would jam against its bounds.
        lag = np.minimum(self._lag / _TOLERATED, self._barrier)
        forms, target = self._forms, np.maximum(mu * self._barrier, lag)
        for (index, rows), cone in zip(self._cone_rows(), self._cones, strict=True):
            cone.aim(target[forms.row_block[rows]], *self._cone_steps(index, rows))
            self._e[forms.spans[index]] = cone.e(cone.linearization.g)
        right, trust = self._right(), TRUSTED / np.maximum(self._reaches.max(axis=0), TRUSTED)
        pairs.aim(self._pairs, target, trust, False, right)
        return {"change": self._system.forward(right)}

    def refine(self, price: Floats, length: float) -> Reply:
        """Take a step, and propose one that clears the linear residuals with the same factors."""
        found = self._advance(price, length, length, np.zeros(len(self._floor)))
        self._values = self._function_values()
        self._e[:], self._refining = 0.0, True
        right = self._right()
        pairs.aim(self._pairs, self._barrier, self._barrier, True, right)
        return found | {"change": self._system.forward(right)}

    def solve_direction(self, change: Floats, corrected: bool, marks: Floats) -> Reply:
        """Gives the worst reach, and how many blocks reach beyond each of the geometric `marks`."""
        forms, solution = self._forms, self._system.backward(change)
        solution[self._told] = change[self._resources :][: len(self._told)]
        self._dv, self._dm = solution[: len(self._v)], solution[forms.row_nodes]

        def direct(first: int, last: int) -> tuple[Floats, Floats]:
            reaches = np.zeros((2, forms.blocks))
            return reaches, pairs.direct(first, last, self._pairs, solution, *reaches)

        parts = parallel_for(direct, len(self._pairs.s), len(self._pairs.s) // 4)
        self._reaches = reaches = np.max([part[0] for part in parts], axis=0)
        slopes = np.sum([part[1] for part in parts], axis=0)
        if len(self._u):
            slopes += self._curved_direction(solution)
        found = {
            "worst": reaches.max(axis=1),
            "beyond": np.array([beyond(r, marks) for r in reaches]),
        }
        return found | dict(zip(_SLOPES, slopes, strict=True))

    def _advance(self, price: Floats, primal: float, dual: float, diagonal: Floats) -> Reply:
        """Move, and work out the linear residuals."""
        forms, program, v = self._forms, self._forms.program, self._v
        lengths = [
            np.where(step * reach < 0.96, step, OWN_STEP / np.maximum(reach, 1e-9))
            for step, reach in zip((primal, dual), self._reaches, strict=True)
        ]
        if primal or dual:
            pairs.step(v, lengths[0], forms.variable_block, self._dv)
            pairs.step(self._multipliers, lengths[1], forms.row_block, self._dm)
            if len(self._u):
                pairs.step(self._u, lengths[0], forms.argument_block, self._du)
                pairs.step(self._nu, lengths[1], forms.argument_block, self._dnu)
        v[self._common] = price[self._resources :]
        gradient = forms.matrix.T @ price[: self._resources] + program.cost[: len(v)]
        gradient += forms.linear.T @ self._multipliers
        if len(self._u):
            gradient += forms.arguments.T @ self._nu
        self._gradient, left = gradient, gradient.copy()
        gap = pairs.advance(self._pairs, *lengths, diagonal, left)
        self._excess = forms.linear @ v - program.limit
        self._missed = forms.arguments @ v + forms.offset - self._u
        load = np.r_[forms.matrix @ v + self._fixed_load, left[self._common]]
        # The border's step makes up for the whole gradient there.
        gradient[self._common] -= left[self._common]
        left[self._common] = left[self._held] = 0.0
        residual = np.abs(left, out=left) @ np.abs(v) + np.abs(self._missed) @ np.maximum(
            np.abs(self._nu), self._argument_worth
        )
        return {
            "gap": gap + self._cone_gap(),
            "weight": self._weight,
            "residual": residual,
            "load": load,
        }

    def _cone_points(self, index: int, rows: slice) -> tuple[curved.Cone, curved.Cone]:
        forms, span = self._forms, self._forms.spans[index]
        tops = forms.tops[rows.start - forms.first_cone : rows.stop - forms.first_cone]
        return (self._v[tops], self._u[span]), (self._multipliers[rows], -self._nu[span])

    def _cone_steps(self, index: int, rows: slice) -> tuple[curved.Cone, curved.Cone]:
        forms, span = self._forms, self._forms.spans[index]
        tops = forms.tops[rows.start - forms.first_cone : rows.stop - forms.first_cone]
        return (self._dv[tops], self._du[span]), (self._dm[rows], -self._dnu[span])

    def _cone_gap(self) -> float:
        points = (self._cone_points(*each) for each in self._cone_rows())
        return sum(float(s[0] @ z[0] + s[1] @ z[1]) for s, z in points)

    def _function_values(self) -> Floats:
        forms, values = self._forms, np.zeros(len(self._forms.grouped))
        for index, layer in enumerate(forms.program.layers if forms.curved.nnz else ()):
            if index not in forms.cones:
                values[forms.values[index]] = layer.function.value(self._u[forms.spans[index]])
        return values

    def _linearize(self, diagonal: Floats) -> None:
        """The functions' slopes and curvatures, and their part of the diagonal."""
        forms, weights, found = self._forms, self._weights(), []
        cones, residual = dict(self._cone_rows()), 0.0
        self._cones = []
        for index, (layer, span) in enumerate(zip(forms.program.layers, forms.spans, strict=True)):
            function, u = layer.function, self._u[span]
            if index in cones:
                self._cones.append(
                    curved.SecondOrder(function, *self._cone_points(index, cones[index]))
                )
                diagonal[forms.row_nodes][cones[index]] -= self._cones[-1].give
                found.append(self._cones[-1].linearization)
            else:
                found.append(
                    each := curved.smooth(function, u, self._nu[span], weights[forms.values[index]])
                )
                residual += float(np.abs(each.e) @ function.distance(u, each.value))

        def joined(parts: Any) -> Floats:
            return np.concatenate([np.zeros(0), *parts])

        self._values, self._g = joined(a.value for a in found), joined(a.g for a in found)
        self._d = d = np.clip(joined(a.d for a in found), 1 / STIFF, STIFF)
        self._e, self._along = (
            joined(a.e for a in found),
            joined(a.v for a in found if a.v is not None),
        )
        diagonal[forms.wide_nodes] = -1 / d[forms.wide]
        if len(forms.lone):
            diagonal[: len(self._v)] += total_by(
                forms.lone_column, d[forms.lone] * forms.lone_weight**2, len(self._v)
            )
        if len(forms.in_group):
            stiffness = d[forms.in_group] * self._along**2
            stiffness[forms.varying] *= 1e-13
            kappa = joined(a.kappa + np.zeros(len(a.value)) for a in found if a.v is not None)
            own = total_by(forms.unknown - len(self._v), stiffness, len(kappa))
            diagonal[len(self._v) : forms.columns] = np.maximum(kappa + own, 1 / STIFF)
        excess = self._excess + forms.curved @ self._values
        excess[self._open] += self._pairs.s[self._of_rows]
        excess[forms.first_cone :] = 0.0
        worth = np.abs(excess) * np.maximum(np.abs(self._multipliers), self._row_worth)
        self._nonlinear_residual = residual + worth.sum()
        self._lag = np.zeros(forms.blocks)
        missed = np.abs(self._missed) * np.maximum(np.abs(self._nu), self._argument_worth)
        pairs.raise_to(self._lag, forms.row_block, worth)
        pairs.raise_to(self._lag, forms.argument_block, missed)

    def _right(self) -> Floats:
        """The right-hand side, for products `wanted` of zero."""
        forms, right, n = self._forms, np.zeros(len(self._floor)), len(self._v)
        np.negative(self._gradient, out=right[:n])
        right[forms.row_nodes] = -self._excess
        if not len(self._u):
            return right
        e, d, missed = self._e, self._d, self._missed
        right[self._forms.row_nodes][forms.first_cone :] = 0.0
        if forms.curved.nnz:
            right[forms.row_nodes] -= forms.curved @ (
                self._values + forms.by_value(self._g * missed)
            )
        for (_, rows), cone in zip(self._cone_rows(), self._cones, strict=True):
            right[forms.row_nodes][rows] -= 0.0 if self._refining else cone.q[0] * cone.give
        right[forms.wide_nodes] = -(missed + e / d)[forms.wide]
        if len(forms.lone):
            right[:n] -= total_by(
                forms.lone_column, (d * missed + e)[forms.lone] * forms.lone_weight, n
            )
        if len(forms.in_group):
            force = -e[forms.in_group]
            force[forms.constant] = (d * missed)[forms.in_group[forms.constant]]
            right[n : forms.columns] = total_by(
                forms.unknown - n, self._along * force, forms.columns - n
            )
        return right

    def _curved_direction(self, solution: Floats) -> Floats:
        """Steps of the arguments and their multipliers. Gives the cones' part of `_SLOPES`."""
        forms, (primal, dual), slopes = self._forms, self._reaches, np.zeros(3)
        self._du = du = forms.arguments @ self._dv + self._missed
        bent = du.copy()
        bent[forms.in_group] -= self._along * solution[forms.unknown]
        self._dnu = dnu = self._d * bent + self._e
        dnu[forms.wide] = solution[forms.wide_nodes]
        if forms.curved.nnz:
            dnu += self._g * (forms.curved.T @ self._dm)[forms.run]
        for index, (layer, span) in enumerate(zip(forms.program.layers, forms.spans, strict=True)):
            function, block = layer.function, forms.argument_block[span]
            if index in forms.cones:
                continue
            if (reach := function.inverse_max_step(self._u[span], du[span])) is not None:
                pairs.raise_to(primal, block, reach)
            if (steep := function.steep()) is not None:
                pairs.raise_to(dual, block, np.where(steep, -dnu[span] / self._nu[span], 0.0))
        for (index, rows), cone in zip(self._cone_rows(), self._cones, strict=True):
            steps = self._cone_steps(index, rows)
            if self._refining:
                cone = curved.SecondOrder(
                    forms.program.layers[index].function, *self._cone_points(index, rows)
                )
            for most, reach in zip(self._reaches, cone.reaches(*steps), strict=True):
                pairs.raise_to(most, forms.row_block[rows], reach)
            slopes += cone.slopes(*steps)
        return slopes
