"""From the total of all shards' terms to a scale, a gap and the word "optimal"."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from nummodel.certificate.dual import DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.terms import Measurement, Terms
from nummodel.certificate.thresholds import (
    CANCELLED,
    COARSEST_TOL,
    FEASIBLE,
    FINEST_TOL,
    FLAT,
    NEAR,
    PRICED,
    REFERENCE_TOL,
    REGRET_MARGIN,
    ROUNDING,
    SCALE_MARGIN,
)

P = TypeVar("P")
B = TypeVar("B")


def _ratio(part: float, whole: float) -> float:
    """NaN, wherever it arose, counts as infinitely bad."""
    ratio = part / whole
    return np.inf if np.isnan(ratio) else float(ratio)


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the terms of a whole model say at a tolerance."""

    terms: Terms
    tol: float
    # Set for someone else's point, which is judged at the optimum's prices and by its scale.
    foreign_scale: float | None = None

    @property
    def foreign(self) -> bool:
        return self.foreign_scale is not None

    @property
    def objective_scale(self) -> float:
        """What the objective has at stake. No origin, turnover or loose cap inflates it."""
        terms = self.terms
        marginal = min(terms.marginal, max(terms.own_marginal, terms.marginal / PRICED))
        marginal = max(marginal, CANCELLED * terms.gross_marginal)
        priced = PRICED * max(terms.curved, terms.room)
        return min(marginal, max(terms.curved, terms.swing), priced)

    @property
    def flat_floor(self) -> float:
        rise = self.terms.rise
        return FLAT * rise.count * rise.least if rise.count else 0.0

    @property
    def rounding_floor(self) -> float:
        tol, objective_scale = max(self.tol, FINEST_TOL), max(self.objective_scale, self.flat_floor)
        coarsest = max(COARSEST_TOL * objective_scale, ROUNDING * abs(self.terms.value))
        most = max(self.terms.gross_marginal, coarsest / tol)
        return min(ROUNDING * (self.terms.gross + self.terms.gross_marginal) / tol, most)

    @cached_property
    def scale(self) -> float:
        """`max(objective_scale, flat_floor, rounding_floor)`. For a constant objective it is 1."""
        if self.foreign_scale is not None:
            return self.foreign_scale
        parts = self.objective_scale, self.flat_floor, self.rounding_floor
        scale = float(max((part for part in parts if part < np.inf), default=0.0))
        if self.terms.value == 0 and not self.terms.rise.count and not self.terms.gross_marginal:
            return 1.0
        return max(scale, float(np.finfo(float).tiny))

    @property
    def gap(self) -> float:
        with np.errstate(all="ignore"):
            return _ratio(abs(np.float64(self.terms.value) - self.terms.bound), self.scale)

    @property
    def gain(self) -> float:
        with np.errstate(all="ignore"):
            return _ratio(np.float64(self.terms.gain), self.scale)

    @property
    def unfairness(self) -> float:
        """The least tolerance that the worst agent's regret meets."""
        return min(self.terms.regret.share * (1.0 if self.foreign else REGRET_MARGIN), 1e150) ** 2

    @cached_property
    def error(self) -> float:
        """The least tolerance that the gap, the violation, its gain and every regret all meet."""
        return max(self.gap, self.terms.violation.share, self.gain, self.unfairness)

    @property
    def feasible(self) -> bool:
        """A run's own prices cannot show that a violation is harmless, but the optimum's can."""
        share = self.terms.violation.share
        return (
            share <= self.tol if self.foreign else share <= FEASIBLE and not self.terms.unresolved
        )

    @property
    def optimal(self) -> bool:
        return self.error <= self.tol and self.feasible


@dataclass(frozen=True, eq=False, kw_only=True)
class Certified(Verdict, Generic[P, B]):
    """A verdict with the point and the dual bound behind it, wherever those live."""

    candidate: P
    dual_bound: B


@dataclass(frozen=True, eq=False, kw_only=True)
class Certificate(Certified[Candidate, DualBound]):
    """That of a whole model in this process."""

    @staticmethod
    def of(candidate: Candidate, dual_bound: DualBound, tol: float) -> "Certificate":
        terms = Measurement(candidate, dual_bound).terms()
        return Certificate(terms, tol, candidate=candidate, dual_bound=dual_bound)

    def at(self, tol: float) -> "Certificate":
        return replace(self, tol=tol)

    @property
    def is_flat(self) -> bool:
        """Whether the stake of this optimum is no more than what its own error amounts to."""
        doubt = abs(self.terms.value - self.terms.bound) + ROUNDING * self.terms.gross
        return NEAR * self.objective_scale <= doubt and self.objective_scale <= max(
            self.flat_floor, self.rounding_floor
        )

    @cached_property
    def verifying_scale(self) -> float:
        """The scale for other points. Once an optimum is known to be flat, it can be generous."""
        if not self.is_flat:
            return self.scale
        ours = Measurement(self.candidate, self.dual_bound)
        terms = replace(self.terms, rise=ours.rise(ours.step(1.0)))
        compiled = self.candidate.compiled
        with np.errstate(all="ignore"):
            ranges = np.nansum(
                (compiled.linear_weight + ours.coupling.gross_gradient) * compiled.span
            )
        return max(Verdict(terms, self.tol).scale, min(NEAR * terms.marginal, ranges or np.inf))

    def assess(self, candidate: Candidate) -> "Certificate":
        """Someone else's point against this optimum, beyond whose own regret alone it answers."""
        theirs, least = Measurement(candidate, self.dual_bound), self.verifying_scale
        terms = replace(theirs.terms(), regret=theirs.regret(self._forgone))
        own = Verdict(terms, self.tol).scale if terms.violation.share <= self.tol else least
        scale = float(np.clip(own, least, SCALE_MARGIN * least))
        if abs(terms.value - terms.bound) <= self.tol * scale and not self.is_flat:
            # The reference may lie far out on an unbounded optimal face, where its scale is large.
            scale = min(scale, PRICED * own)
        return Certificate(terms, self.tol, scale, candidate=candidate, dual_bound=self.dual_bound)

    def matched_by(self, other: "Certificate") -> bool:
        """Whether a feasible point is no worse than this optimum, whose own gap exceeds `tol`."""
        known = replace(self, tol=REFERENCE_TOL).optimal and other.unfairness <= self.tol
        as_good = other.terms.value <= self.terms.value + ROUNDING * self.terms.gross
        return known and as_good and other.terms.violation.share <= FEASIBLE

    @cached_property
    def _forgone(self) -> np.ndarray | float:
        if not self.candidate.compiled.is_agent_var.any():
            return 0.0
        return np.maximum(Measurement(self.candidate, self.dual_bound).forgone(), 0.0)
