"""The primal half of a certificate: a point's value, its lengths and its worst violation.

A variable's length is its distance from the bounds, rows and functions that read it. Unlike
`abs(x)`, which it never exceeds, it does not grow with the distance from the origin.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats
from nummodel.certificate.thresholds import (
    FEASIBLE,
    LEAST_CONSTANT,
    LEAST_SIZE,
    LONG_SUM,
    LOOSE,
    PINNED,
    RESOLVED,
    ROUNDING,
    VANISHED,
)
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Point, column_maxima, renumbered


@dataclass(frozen=True)
class Violation:
    """The worst violated row, bound or domain: `excess` in its own units, `share` of its size."""

    share: float = 0.0
    kind: str = ""
    index: int = 0
    excess: float = 0.0

    def __add__(self, other: "Violation") -> "Violation":
        return other if other.share > self.share else self

    @staticmethod
    def worst(kind: str, excess: Floats, gross: Floats, size: Floats) -> "Violation":
        """`share = excess / max(size, excess)`: zero within rounding, and infinite for a NaN."""
        share = excess / np.maximum(size, excess)
        share[np.isnan(share)] = np.inf
        share[(excess <= 0) | (excess < ROUNDING * np.nan_to_num(gross, posinf=0.0))] = 0.0
        index = int(np.argmax(share))
        return Violation() + Violation(float(share[index]), kind, index, float(excess[index]))

    def describe(self, compiled: Compiled) -> str:
        if self.kind == "row":
            what = f"{compiled.row_name(self.index)} is violated"
        elif self.kind == "domain":
            what = f"the argument of a function of {compiled.column_name(self.index)} is negative"
        else:
            side = "below its lower" if self.kind == "lower" else "above its upper"
            what = f"{compiled.column_name(self.index)} is {side} bound"
        return f"{what} by {self.excess:.3g} ({self.share:.2g} of its size)"


@dataclass(frozen=True, eq=False)
class Links:
    """What one part of a sharded model must know of the others to measure a point."""

    # For a shard: the forms through which the provider reads it, and their `distances[0]`.
    forms: sp.csr_array | None = None
    distance: Floats | None = None
    # For the provider: `abs(forms) @ amount` and `abs(forms) @ length`, summed over the shards.
    amount: Floats | None = None
    length: Floats | None = None


def with_sums(values: Floats, sums: Floats | None) -> Floats:
    """One number a variable, where the leading variables are sums over shards."""
    return values if sums is None else np.r_[sums, values[len(sums) :]]


def _near(ratio: Floats) -> Floats:
    return np.where(ratio <= LOOSE, np.minimum(ratio, 1.0), 0.0)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A point of a model, or of one shard. `excess` is each row's left side less its limit."""

    compiled: Compiled
    point: Point
    value: float
    excess: Floats
    links: Links = field(default_factory=Links)

    @staticmethod
    def at(compiled: Compiled, x: Floats, links: Links | None = None) -> "Candidate":
        program = compiled.central
        point = program.at(compiled.tied(x))
        with np.errstate(all="ignore"):
            excess = program.rows @ point.z - program.limit
        return Candidate(compiled, point, program.objective(point), excess, links or Links())

    @property
    def x(self) -> Floats:
        return self.point.z[: self.compiled.count]

    @property
    def violation(self) -> float:
        return self.worst.share

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @cached_property
    def slopes(self) -> list[Floats]:
        return self.compiled.central.slopes(self.point)

    @cached_property
    def amount(self) -> Floats:
        x = self.x
        return with_sums(x if x.min(initial=0.0) >= 0 else np.abs(x), self.links.amount)

    def sizes(self, matrix: sp.csr_array, lengths: Floats) -> Floats:
        """`matrix @ lengths`, through the slopes of any functions that the matrix reads."""
        program = self.compiled.central
        if self._reads_functions(matrix):
            return matrix @ program.abs_jvp(lengths, self.slopes)
        return renumbered(matrix, None, program.count) @ lengths

    def _reads_functions(self, matrix: sp.csr_array) -> bool:
        program = self.compiled.central
        if matrix is program.magnitudes:
            return not program.has_linear_rows
        return bool(matrix.indices.max(initial=0) >= program.count)

    @np.errstate(all="ignore")
    def distances(self) -> tuple[Floats, Floats]:
        """For each variable, `distance / gross` of the furthest form that reads it, at most 1.

        The first counts inequalities and functions, and the second smooth functions alone, with
        -1 where there is none. A row's distance is its slack; a function answers for itself.
        """
        program, z = self.compiled.central, self.point.z
        moved = program.abs_jvp(self.amount, self.slopes)
        every, curved = np.zeros(program.width), np.full(program.width, -1.0)
        wanted = not self.compiled.bounded_at_zero or self.compiled.linked
        if wanted:
            slack = np.where(program.equal, 0.0, np.maximum(-self.excess, 0.0))
            column_maxima(program.rows, _near(slack / (program.magnitudes @ moved)), every)
        for layer, u in zip(program.layers[::-1], self.point.arguments[::-1], strict=True):
            function, outer = layer.function, layer.columns
            ratio = function.distance(u, z[outer]) / (layer.magnitudes @ moved)
            ratio = np.fmin(ratio, 1.0) if function.smooth else _near(ratio)
            if wanted:
                column_maxima(
                    layer.matrix, np.maximum(ratio, function.broadcast(every[outer])), every
                )
            above = function.broadcast(curved[outer])
            column_maxima(
                layer.matrix, np.maximum(ratio, above) if function.smooth else above, curved
            )
        return every[: program.count], curved[: program.count]

    @cached_property
    def offset(self) -> Floats:
        """x less its lower bound; less its upper one if that is zero or the only one."""
        program = self.compiled.central
        if self.compiled.bounded_at_zero:
            return self.x
        from_below = np.isfinite(program.lower) & (program.upper != 0)
        return self.x - np.where(from_below, program.lower, program.upper)

    @cached_property
    @np.errstate(all="ignore")
    def length(self) -> Floats:
        """`min(span, abs(x) * max(abs(offset / x), distance))`, less any loose caps."""
        length, links = self.amount, self.links
        if not self.compiled.bounded_at_zero:
            ratio = np.maximum(self.distances()[0], _near(np.abs(self.offset) / length))
            if links.forms is not None and links.distance is not None:
                column_maxima(links.forms, links.distance, ratio)
            length = length * ratio
        return with_sums(np.minimum(length, self.compiled.span), links.length)

    @cached_property
    def row_sizes(self) -> Floats:
        return self.sizes(self.compiled.central.magnitudes, self.length)

    @np.errstate(all="ignore")
    def shares(self) -> Floats:
        """For each variable, the most it would take as one of a row's equal terms."""
        program = self.compiled.central
        shares = np.zeros(program.width)
        terms = self.compiled.row_terms
        column_maxima(program.rows, self.row_sizes / terms, shares, per_unit=True)
        return shares[: program.count]

    def reach(self, shares: Floats) -> Floats:
        """The length or, for a variable near its bound, what those beside it suggest."""
        reach = np.minimum(shares, self.compiled.least_scale)
        np.minimum(reach, self.compiled.span, out=reach)
        return np.maximum(reach, self.length, out=reach)

    @cached_property
    @np.errstate(all="ignore")
    def worst(self) -> Violation:
        program, x, worst = self.compiled.central, self.x, Violation()
        excess = np.where(program.equal, np.abs(self.excess), self.excess)
        if not (excess <= 0).all():
            worst += self._worst_form("row", program.magnitudes, excess, program.limit)
        if not (x >= program.lower).all():
            worst += self._worst_bound("lower", program.lower - x, program.lower)
        if not (x <= program.upper).all():
            worst += self._worst_bound("upper", x - program.upper, program.upper)
        for layer, u in zip(program.layers, self.point.arguments, strict=True):
            if (u < 0).any() and (positive := layer.function.positive()) is not None:
                found = self._worst_form("domain", layer.magnitudes, -u * positive, layer.offset)
                column = layer.matrix[[found.index]].indices.min(initial=self.compiled.layout.count)
                worst += Violation(found.share, "domain", int(column), found.excess)
        return worst

    @np.errstate(all="ignore")
    def unresolved(self) -> int:
        """How many rows the point's terms are so large for that rounding could hide a violation."""
        program = self.compiled.central
        excess, constant = (
            np.where(program.equal, np.abs(self.excess), self.excess),
            np.abs(program.limit),
        )
        doubt = excess + ROUNDING * self.sizes(program.magnitudes, self.amount)
        return int(np.count_nonzero((doubt > RESOLVED * constant) & (constant >= LEAST_CONSTANT)))

    def _worst_bound(self, kind: str, excess: Floats, bound: Floats) -> Violation:
        """`size` is the variable's reach or, for a bound of zero, its typical size."""
        span = self.compiled.span.astype(float)
        least = np.where(bound == 0, self.compiled.least_scale, LEAST_SIZE * self.amount)
        size = np.maximum(self.reach(self.shares()), _within(least, span))
        return Violation.worst(kind, excess, self.amount, size)

    def _worst_form(
        self, kind: str, matrix: sp.csr_array, excess: Floats, constant: Floats
    ) -> Violation:
        """`size = matrix @ length`, for the magnitudes of some forms' coefficients."""
        constant, gross = np.abs(constant), self.sizes(matrix, self.amount)
        size = self.row_sizes if kind == "row" else self.sizes(matrix, self.length)
        if (size < LEAST_SIZE * gross).any():
            span = self.sizes(matrix, self.compiled.span.astype(float))
            size = np.maximum(size, _within(LEAST_SIZE * gross, span))
        size = np.minimum(size + excess, np.maximum(gross, constant))
        if constant.min() <= ROUNDING * max(constant.max(), 1.0):
            typical = matrix @ self.compiled.typical_change
            vanished = (gross < VANISHED * typical) & (constant <= ROUNDING * typical)
            size = np.where(vanished, typical, size)
        if self._reads_functions(matrix):
            gross = gross + matrix @ np.abs(self.point.z)
        terms = self.compiled.row_terms if kind == "row" else np.diff(matrix.indptr)
        growth = np.maximum(np.sqrt(terms / LONG_SUM), 1.0)
        return Violation.worst(kind, excess, (gross + constant) * growth, size)


def _within(size: Floats, span: Floats) -> Floats:
    """The size, or the span if that is less and pins nothing."""
    return np.where(span > PINNED * size, np.minimum(size, span), size)
