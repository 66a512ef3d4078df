"""The dual half of a certificate: a bound that no feasible point can beat.

By Fenchel-Young, `f(u) >= s @ u - f*(s)` for any slope s. Putting that line in place of each
function, and pricing the rows, leaves `slope @ x + constant` below the objective at every
feasible x. Its least value over the box that the constraints imply is the bound. Any multipliers
and slopes give a valid bound, and the program need not even be convex.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.thresholds import BOUND_ROUNDING, NOISE
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual, Program

Box = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class DualBound:
    """Weak duality for one program, or for one shard's part of it."""

    box: Box
    dual: Dual  # moved into its cones
    response: Floats  # the point at which the dual was guessed
    weights: Floats  # on z, in the Lagrangian; the first of them are `slope`
    conjugates: list[Floats]
    constant: float
    gross: float  # the sizes of the constant's terms, summed
    forces: Floats  # for each variable, the same of its slope

    @staticmethod
    @np.errstate(all="ignore")
    def of(
        program: Program, box: Box, guess: Dual, response: Floats, charge: Box | None = None
    ) -> "DualBound":
        """`charge` is a further linear cost on x, with the sizes of the terms behind it."""
        multipliers = np.where(program.equal, guess.multipliers, np.maximum(guess.multipliers, 0.0))
        weights = program.priced(multipliers)
        forces = program.magnitudes.T @ np.abs(multipliers) + np.abs(program.cost)
        if charge is not None:
            weights[: program.count] += charge[0]
            forces[: program.count] += charge[1]
        pieces, slopes, conjugates = [-multipliers * program.limit], list[Floats](), list[Floats]()
        for index, layer in reversed(list(enumerate(program.layers))):
            slope = np.where(np.isfinite(guess.slopes[index]), guess.slopes[index], 0.0)
            if (sign := program.monotone[index]) is not None:
                slope = np.where(slope * sign < 0, 0.0, slope)
            slope, conjugate = layer.function.conjugate(slope)
            outer = weights[layer.columns]
            # The line lies below `outer * f` only if outer is not negative.
            if not (outer >= 0).all():
                return DualBound.none(program, box, response)
            each = layer.function.broadcast(outer)
            inner = each * slope
            pieces += [np.where(outer == 0, 0.0, -outer * conjugate), inner * layer.offset]
            weights += layer.transposed @ inner
            forces += layer.magnitudes.T @ (each * layer.function.slope_sizes(slope))
            slopes.insert(0, slope)
            conjugates.insert(0, conjugate)
        constant = float(sum(piece.sum() for piece in pieces))
        gross = float(sum(np.abs(piece).sum() for piece in pieces))
        if not (np.isfinite(gross) and np.isfinite(forces).all()):
            return DualBound.none(program, box, response)
        dual, forces = Dual(multipliers, slopes), forces[: program.count]
        return DualBound(box, dual, response, weights, conjugates, constant, gross, forces)

    @staticmethod
    def none(program: Program, box: Box, response: Floats) -> "DualBound":
        conjugates = [np.zeros(layer.function.count) for layer in program.layers]
        weights, forces = np.zeros(program.width), np.zeros(program.count)
        return DualBound(
            box, program.blank_dual(), response, weights, conjugates, -np.inf, 0.0, forces
        )

    @property
    def slope(self) -> Floats:
        return self.weights[: len(self.forces)]

    @cached_property
    def corner(self) -> Floats:
        """Where in the box the line is least. A slope that is only rounding leads nowhere."""
        corner = np.where(self.slope > 0, *self.box)
        np.copyto(corner, self.response, where=np.abs(self.slope) <= NOISE * self.forces)
        return corner

    @property
    def gross_value(self) -> float:
        return float(self.gross + self.forces @ np.abs(self.corner))

    @cached_property
    @np.errstate(all="ignore")
    def value(self) -> float:
        """The bound: -inf if the line falls towards a side that nothing closes."""
        bound = float(self.constant + self.slope @ self.corner - BOUND_ROUNDING * self.gross_value)
        return bound if np.isfinite(bound) else -np.inf


def bound_of(compiled: Compiled, dual: Dual, response: Floats) -> DualBound:
    return DualBound.of(compiled.central, compiled.box, dual, response)


def no_bound(compiled: Compiled, x: Floats) -> DualBound:
    return DualBound.none(compiled.central, compiled.box, x)
