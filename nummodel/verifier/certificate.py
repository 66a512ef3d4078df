"""The certificate: a point's value and violation, and a bound that no feasible point can beat.

Nothing here trusts a solver or a kernel. They supply guesses, and any guess gives a valid bound.
Values are those of the compiled programs: minimized, and without the objective's constant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Dual, Point
from nummodel.verifier import measures
from nummodel.verifier.measures import Breach

# A variable that nothing bounds is bounded over this many times its size.
BOX = 1000.0
# A variable is at rest if the forces on it cancel to this share.
_BALANCED = 1e-4
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Candidate:
    compiled: Compiled
    point: Point
    value: float
    excess: Floats
    breach: Breach

    @staticmethod
    def at(compiled: Compiled, x: Floats) -> "Candidate":
        point = compiled.central.at(compiled.tied(x))
        excess = measures.row_excess(compiled, point)
        breach = measures.breach(compiled, point, excess)
        return Candidate(compiled, point, compiled.central.objective(point), excess, breach)

    @property
    def x(self) -> Floats:
        return self.point.z[: self.compiled.count]

    @property
    def violation(self) -> float:
        return self.breach.violation

    @cached_property
    def worth(self) -> float:
        return measures.worth(self.compiled, self.x, self.compiled.central.slopes(self.point))


def least_over_box(slope: Floats, lower: Floats, upper: Floats) -> float:
    with np.errstate(all="ignore"):
        corner = np.where(slope > 0, lower, upper)
        total = float(slope @ corner)
        return total if not np.isnan(total) else float(slope[slope != 0] @ corner[slope != 0])


@dataclass(frozen=True, eq=False)
class Support:
    """A line `slope @ x + constant` below the objective at every feasible x."""

    compiled: Compiled
    dual: Dual
    response: Floats  # where the guess was made
    slope: Floats
    constant: float

    @staticmethod
    def of(compiled: Compiled, dual: Dual, response: Floats) -> "Support":
        return Support(compiled, dual, response, *compiled.central.minorant(dual))

    @cached_property
    def strict(self) -> float:
        """The bound over the box that the constraints imply."""
        bound = self.constant + least_over_box(self.slope, *self.compiled.box)
        return -np.inf if np.isnan(bound) else bound

    @cached_property
    def _far(self) -> Ints:
        """The variables whose box, on the side that the line falls, is far beyond their size."""
        lower, upper = self.compiled.box
        if "far" not in self.compiled.cache:
            far = np.maximum(-lower, upper) > BOX * self.compiled.size
            self.compiled.cache["far"] = np.flatnonzero(far)
        far = self.compiled.cache["far"]
        side = np.where(self.slope[far] > 0, -lower[far], upper[far])
        return far[(side > BOX * self.compiled.size[far]) & (self.slope[far] != 0)]

    @cached_property
    def _least_reach(self) -> Floats:
        """How far the box must go for each far variable, whatever size was guessed for it.

        One that is not at rest gets as far as it takes to matter in the forms that hold it, and
        as far as the largest entry of its own array.
        """
        compiled, far, slope = self.compiled, self._far, self.slope[self._far]
        if not len(far):
            return slope
        pushed = np.abs(slope) > _BALANCED * compiled.central.forces(self.dual)[far]
        reach = np.zeros(len(far))
        if pushed.any():
            columns = far[pushed]
            found = measures.sizes_that_matter(compiled.central, self.response, columns)
            side = np.where(slope[pushed] > 0, -compiled.box[0][columns], compiled.box[1][columns])
            alone = found <= 2 * np.abs(self.response[columns])
            starts = np.unique(np.r_[compiled.layout.variable_starts, 0, compiled.count])
            largest = np.maximum.reduceat(compiled.size, starts[starts < compiled.count])
            found = np.maximum(found, largest[np.searchsorted(starts, columns, "right") - 1])
            reach[pushed] = np.where(alone & (side < np.inf), side, found)
        return reach

    def stand_in_box(self, x: Floats) -> tuple[Ints, Floats]:
        """The variables bounded by a multiple of the solution's size, and the edge used."""
        far = self._far
        size = np.maximum(np.abs(x[far]), np.abs(self.response[far]))
        reach = np.maximum(BOX * np.maximum(size, self.compiled.size[far]), self._least_reach)
        edge = -np.sign(self.slope[far]) * reach
        inside = (edge > self.compiled.box[0][far]) & (edge < self.compiled.box[1][far])
        return far[inside], edge[inside]

    def bound(self, x: Floats) -> float:
        """The bound that applies to a point. The stand-in box grows with the point."""
        if not len(self._far):
            return self.strict
        columns, edge = self.stand_in_box(x)
        rest = self.slope.copy()
        rest[columns] = 0.0
        with np.errstate(all="ignore"):
            bound = (
                self.constant
                + least_over_box(rest, *self.compiled.box)
                + self.slope[columns] @ edge
            )
        return -np.inf if np.isnan(bound) else float(bound)

    @cached_property
    def worth(self) -> float:
        """At the responses, with the slopes behind the bound: at a kink, the true marginal ones."""
        return measures.worth(self.compiled, self.response, self.dual.slopes)

    def scale(self, candidate: Candidate) -> float:
        """The smaller worth, of the point and of the responses. Neither can inflate it alone."""
        own, other, program = candidate.worth, self.worth, self.compiled.central
        if own < 1e-3 * other and not all(layer.function.smooth for layer in program.layers):
            # Just past a kink the point's own slope is zero, but its marginal worth is not.
            pairs = zip(
                program.layers, program.slopes(candidate.point), self.dual.slopes, strict=True
            )
            slopes = [ours if layer.function.smooth else theirs for layer, ours, theirs in pairs]
            own = max(own, measures.worth(self.compiled, candidate.x, slopes))
        if other < 1e-2 * own:
            # Linear utilities answer a price with nothing at all, but what is sold has its worth.
            sold = abs(float(self.dual.multipliers @ program.limit))
            other = sold if other < 1e-2 * sold else other
        scale = min(own, other)
        return scale if 0 < scale < np.inf else measures.data_worth(self.compiled)

    def gain_from_excess(self, candidate: Candidate) -> float:
        """What a point gains, at these prices, by its violations."""
        if candidate.violation == 0:
            return 0.0
        multipliers, equal = self.dual.multipliers, self.compiled.central.equal
        with np.errstate(all="ignore"):
            gain = multipliers @ np.where(equal, candidate.excess, np.maximum(candidate.excess, 0))
            if candidate.violation > _ROUNDING:
                # Where the box holds a variable back, it bears the price of the row behind it.
                outside = candidate.x - np.clip(candidate.x, *self.compiled.implied)
                gain += np.maximum(-self.slope * outside, 0).sum()
        return float(gain)


@dataclass(frozen=True, eq=False)
class Certificate:
    candidate: Candidate
    support: Support
    bound: float
    scale: float
    gap: float

    @staticmethod
    def of(candidate: Candidate, support: Support) -> "Certificate":
        bound, scale = support.bound(candidate.x), support.scale(candidate)
        gap = abs(candidate.value - bound) / scale
        return Certificate(candidate, support, bound, scale, np.inf if np.isnan(gap) else gap)

    @cached_property
    def error(self) -> float:
        """The least tolerance at which the point is optimal.

        A loose bound could hide that a point beats the optimum by violating a dear constraint.
        """
        gain = self.support.gain_from_excess(self.candidate) / self.scale
        return np.inf if np.isnan(gain) else max(self.gap, self.candidate.violation, gain)


def no_support(compiled: Compiled, x: Floats) -> Support:
    return Support(compiled, compiled.central.blank_dual(), x, np.zeros(compiled.count), -np.inf)
