"""The last digits of a nearly optimal answer, by Newton's method on its active constraints.

An interior-point answer shows which rows and bounds bind. Holding those as equalities and dropping
the rest leaves smooth equations. Their solution lies exactly on its bounds and its capacities.
"""

from dataclasses import replace

import numpy as np

from nummodel.arrays import Floats, Mask
from nummodel.central.kkt import NewtonSystem
from nummodel.compiler.smooth import smoothed
from nummodel.ir.program import Dual, Point, Program, take_rows

_STEPS = 8
# Residuals, as shares of their terms, at which to stop at once and at which a stall is no failure.
_ROUNDING, _DONE = 4e-15, 1e-11
# The system is factored again after a step that is longer, or that leaves more of the residual.
_FAR = 1e-3
_CHANGES_OF_SET = 3
# Dependent rows and flat directions leave the system singular.
_REGULARIZATION = 1e-7


@np.errstate(all="ignore")
def on_active_set(
    program: Program, x: Floats, size: Floats, dual: Dual
) -> tuple[Floats, Dual] | None:
    """A better (x, dual), or None. `size` is the variables' typical size."""
    smooth = smoothed(program)
    if not all(layer.function.smooth for layer in smooth.program.layers):
        return None
    size = smooth.sizes(x, np.maximum(np.abs(x), 1e-2 * size))
    newton = _Newton(smooth.program, smooth.lift(x), size, smooth.lift_multipliers(dual))
    try:
        for _ in range(_CHANGES_OF_SET):
            if not newton.converges():
                return None
            if not newton.changes_set():
                break
    except (RuntimeError, ValueError):
        return None
    x = np.clip(newton.x[: program.count], program.lower, program.upper) + 0.0
    return x, smooth.restore(Dual(newton.multipliers, newton.slopes))


class _Newton:
    """Of a slack and its price, each against its own size, the smaller is taken to be zero."""

    def __init__(self, program: Program, x: Floats, size: Floats, multipliers: Floats) -> None:
        self.program, self.x, self.multipliers = program, x, multipliers
        self._evaluate()
        costs = program.magnitudes.T @ np.abs(multipliers) + np.abs(program.cost)
        forces = np.nan_to_num(program.abs_vjp(costs, self.slopes), posinf=0.0)
        # The gap is spread evenly, so one typical worth tells every large product from a small one.
        worth = float(np.mean(forces * size)) or 1.0
        self.size = size
        self._row_size = np.maximum(program.magnitudes @ program.abs_jvp(size, self.slopes), 1e-300)
        self._force = np.maximum(forces, 1e-3 * worth / size)
        self._price = worth / self._row_size
        self.active: Mask = program.equal | (
            -self.excess / self._row_size < multipliers / self._price
        )
        pull = self.gradient / self._force
        self.at_lower: Mask = ((x - program.lower) / size < pull) | (program.lower == program.upper)
        self.at_upper: Mask = (program.upper - x) / size < -pull

    def _evaluate(self) -> None:
        program = self.program
        self.point: Point = program.at(self.x)
        self.slopes = program.slopes(self.point)
        self.weights = program.vjp(program.priced(self.multipliers), self.slopes)
        self.gradient = self.weights[: program.count]
        self.excess = program.rows @ self.point.z - program.limit

    def converges(self) -> bool:
        program, rows = self.program, np.flatnonzero(self.active)
        held = replace(program, rows=take_rows(program.rows, rows))
        free = ~(self.at_lower | self.at_upper)
        self.x = np.where(free, self.x, np.where(self.at_lower, program.lower, program.upper))
        self.multipliers = self.multipliers * self.active
        system, step, last = None, np.inf, np.inf
        for _ in range(_STEPS):
            self._evaluate()
            pull, excess = np.where(free, self.gradient, 0.0), self.excess[rows]
            shares = np.r_[pull / self._force, excess / self._row_size[rows]]
            residual = float(np.abs(shares).max())
            if residual < _ROUNDING or not residual < last / 2:
                return residual < _DONE
            if system is None or step > _FAR or residual > _FAR * last:
                linearized = self.point, self.slopes, self.weights, np.zeros(len(rows))
                system = NewtonSystem(
                    held, *linearized, self._force / self.size, free, _REGULARIZATION
                )
            dx, dm = system.solve(-pull, -excess)
            last, step = residual, float(np.abs(dx / self.size).max())
            self.x, self.multipliers[rows] = self.x + dx, self.multipliers[rows] + dm
        return False

    def changes_set(self) -> bool:
        """Add what is now violated, and drop what has a price of the wrong sign."""
        program, pull, old = self.program, self.gradient / self._force, self._set()
        wrong = ~program.equal & (self.multipliers < -_DONE * self._price)
        self.active = (self.active & ~wrong) | (self.excess > 1e-13 * self._row_size)
        fixed, noise = program.lower == program.upper, 1e-13 * self.size
        self.at_lower = (self.at_lower & (pull > -_DONE)) | (self.x < program.lower - noise) | fixed
        self.at_upper = (self.at_upper & (pull < _DONE)) | (self.x > program.upper + noise)
        return not np.array_equal(old, self._set())

    def _set(self) -> Mask:
        return np.concatenate([self.active, self.at_lower, self.at_upper])
