"""Judging a run as it goes: its best bound, its best point, and whether they meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.dual import Box, DualBound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.verdict import Certificate, Verdict
from nummodel.compiler.compiled import Compiled, join_duals
from nummodel.compiler.program import Dual, Program
from nummodel.runtime.recorder import Standing
from nummodel.runtime.sides import Sides
from nummodel.subproblems.agents import FAR, LocalAgents
from nummodel.verifier import dual_repair, repair

# An infeasible point is preferred to a feasible one only if it is this much more accurate.
_INFEASIBLE_HANDICAP = 10.0
# Up to this many entries, a repair costs too little to wait until it can end the run.
_SMALL = 50_000
# A point is projected only from within this many times the tolerance: the method must do the work.
_PROJECTED_FROM = 3.0


def bound_of(compiled: Compiled, dual: Dual, response: Floats) -> DualBound:
    return DualBound.of(compiled.central, compiled.box, dual, response)


def no_bound(compiled: Compiled, x: Floats) -> DualBound:
    return DualBound.none(compiled.central, compiled.box, x)


def agents_dual(
    agents: LocalAgents, program: Program, charge: Callable[[], Box], near: Floats
) -> tuple[Dual, Floats]:
    """The agents' own multipliers or those of their responses to a charge, and where they hold.

    Each agent then repairs its own dual where a side of its box is open or far away.
    """
    if (dual := agents.offered_dual()) is None:
        near = agents.responder.solve(charge()[0], near).copy()
        dual = agents.responder.dual()
    if agents.has_far_sides:
        line = DualBound.of(program, (agents.lower, agents.upper), dual, near, charge())
        radius = FAR * agents.size
        dual = dual_repair.repaired(program, line, near, agents.size, radius, charge()).dual
    return dual, near


def bound_at(sides: Sides, shared: Dual, near: Floats) -> DualBound:
    """The bound from the shared program's multipliers and the agents' responses to them."""
    compiled, split = sides.compiled, sides.split

    @cache
    def charge() -> Box:
        line = DualBound.of(compiled.shared, compiled.box, shared, near)
        slope, forces = split.agents_part(line.slope), split.agents_part(line.forces)
        return slope - split.posted, np.maximum(forces - np.abs(split.posted), 0.0)

    private, response = agents_dual(sides.agents, split.agents, charge, split.agents_part(near))
    if len(split.own):
        response, held = near.copy(), response
        response[split.held] = held
    return bound_of(compiled, join_duals(private, shared), response)


def rests_on_far_sides(verdict: Verdict) -> bool:
    """Whether a repair of the dual could close most of the gap."""
    terms = verdict.terms
    return terms.far_loss > 0 and terms.far_loss >= 0.9 * abs(terms.value - terms.bound)


def certify(candidate: Candidate, bound: DualBound, tol: float) -> Certificate:
    """The certificate of a point and a dual, after whichever repairs it needs."""
    if not candidate.feasible:
        candidate = repair.projected(candidate) or candidate
    found = Certificate.of(candidate, bound, tol)
    if not found.optimal and found.terms.far_loss > 0:
        found = Certificate.of(candidate, dual_repair.jointly_repaired(candidate, bound), tol)
    return found


class Judging(ABC):
    """Implements `runtime.loop.Judge`. It outlives one algorithm, so `auto` loses nothing.

    It chooses what to put before the certificate. A subclass says where points and bounds live.
    """

    def __init__(
        self, objective: Callable[[float], float], tol: float, dual_bound: Any, entries: int
    ) -> None:
        self._objective, self.tol, self.dual_bound = objective, tol, dual_bound
        self.best: Any = None  # a Verdict with its candidate and its dual bound
        self.anchor: Any = None  # the first feasible candidate
        self._scale, self._small = np.inf, entries < _SMALL

    @abstractmethod
    def _candidate(self, x: Any) -> Any: ...

    @abstractmethod
    def _is_finite(self, candidate: Any) -> bool: ...

    @abstractmethod
    def _bound_at(self, sides: Sides, price: Floats, near: Any) -> Any: ...

    @abstractmethod
    def _certificate(self, candidate: Any, bound: Any) -> Any: ...

    @abstractmethod
    def _scaled_back(self, candidate: Any) -> Any: ...

    @abstractmethod
    def _mixed(self, candidate: Any, anchor: Any) -> Any: ...

    @abstractmethod
    def _projected(self, candidate: Any) -> Any: ...

    @abstractmethod
    def _repaired_bound(self, candidate: Any, bound: Any) -> Any: ...

    @property
    def best_error(self) -> float:
        """It is within `tol` only if the best point is optimal."""
        if self.best is None:
            return np.inf
        return self.best.error if self.best.optimal else max(self.best.error, 1.001 * self.tol)

    def glance(self, x: Any) -> Standing:
        """An iterate against the bound so far, at the cost of one evaluation."""
        return self._standing(self._candidate(x), np.nan)

    def examine(self, sides: Sides, offers: list[Any], price: Floats) -> Standing:
        """Bound the optimum at a price, and keep the best of the points offered."""
        candidates = [self._candidate(x) for x in offers]
        first, newest = candidates[0], None
        if np.isfinite(price).all() and self._is_finite(first):
            newest = self._bound_at(sides, price, first)
            if newest.value == -np.inf:
                newest = self._repaired_bound(first, newest)
            self._keep(newest)
        self.consider(candidates, newest)
        return self._standing(first, newest.value if newest else -np.inf)

    def _keep(self, bound: Any) -> None:
        if bound.value >= self.dual_bound.value:
            self.dual_bound = bound

    def consider(self, candidates: list[Any], newest: Any = None) -> None:
        """`newest` is the latest bound, which may be worse than the best one."""
        pool = [each for candidate in candidates for each in (*self._repairs(candidate), candidate)]
        latest = [each for each in pool if each.feasible]
        pool += [self.best.candidate] if self.best else []
        self.best = self._best_of(pool, latest, newest)
        self._scale = self.best.scale

    def _best_of(self, pool: list[Any], latest: list[Any], newest: Any) -> Any:
        """Only a few of the points are certified, as that costs several evaluations."""
        feasible = min((c for c in pool if c.feasible), key=lambda c: c.value, default=None)
        other = min((c for c in pool if not c.feasible), key=self._rough_error, default=None)
        found = [] if feasible is None else self._feasible_certificates(feasible, latest, newest)
        to_beat = max(found[0].gap, self.tol) if found else np.inf
        if (
            other
            and not any(each.optimal for each in found)
            and self._rough_error(other) <= to_beat
        ):
            found += self._infeasible_certificates(other, newest)
        return min(found, key=self._rank)

    def _feasible_certificates(self, best: Any, latest: list[Any], newest: Any) -> list[Any]:
        """The gap cannot tell which point and which prices suit the smallest agents."""
        found = self._tightened(best, newest)
        if not found.gap <= self.tol < found.error:
            return [found]
        bounds = {self.dual_bound: None, newest or self.dual_bound: None}
        pairs = [(latest[0] if latest else best, bound) for bound in bounds]
        return [found, *(self._certificate(*p) for p in pairs if p != (best, self.dual_bound))]

    def _infeasible_certificates(self, candidate: Any, newest: Any) -> list[Any]:
        """It is projected once it is nearly feasible or, in a small model, otherwise optimal."""
        found, worthwhile = [], self._rough_error(candidate) <= self.tol
        if self._small or not worthwhile:
            found.append(rough := self._tightened(candidate, newest))
            # A projection gives back what the violations gain, and no more to first order.
            left = abs(rough.terms.value + rough.terms.gain - rough.terms.bound) / rough.scale
            near = max(rough.gap, rough.gain) <= _PROJECTED_FROM * self.tol
            worthwhile = (
                self._small and near and max(min(left, rough.gap), rough.unfairness) <= self.tol
            )
        if worthwhile and (moved := self._projected(candidate)):
            found.append(self._tightened(moved, newest))
        return found or [self._tightened(candidate, newest)]

    def _tightened(self, candidate: Any, newest: Any) -> Any:
        """A certificate by the best bound, repaired if it rests on far sides."""
        found = self._certificate(candidate, self.dual_bound)
        if found.optimal or newest is None or newest.value == -np.inf:
            return found
        left = found.gap - found.terms.far_loss / found.scale
        if rests_on_far_sides(found) and (self._small or left <= self.tol):
            self._keep(self._repaired_bound(candidate, newest))
        return (
            found
            if found.dual_bound is self.dual_bound
            else self._certificate(candidate, self.dual_bound)
        )

    def _gap(self, candidate: Any) -> float:
        """By the scale of the best point."""
        with np.errstate(all="ignore"):
            gap = abs(np.float64(candidate.value) - self.dual_bound.value) / self._scale
        return np.inf if np.isnan(gap) else float(gap)

    def _rough_error(self, candidate: Any) -> float:
        known = np.isfinite(self.dual_bound.value)
        return max(self._gap(candidate) if known else 0.0, candidate.violation)

    def _rank(self, found: Any) -> tuple[bool, float, float, float, float]:
        candidate, handicap = found.candidate, 1.0 if found.feasible else _INFEASIBLE_HANDICAP
        total = max(
            found.gap * handicap, found.gain * handicap, candidate.violation * handicap, self.tol
        )
        # With no bound yet, every error is infinite and feasibility decides.
        return (
            not found.optimal,
            total,
            max(candidate.violation, self.tol),
            found.error,
            candidate.value,
        )

    def _repairs(self, candidate: Any) -> list[Any]:
        if candidate.feasible:
            if self.anchor is None and np.isfinite(candidate.value):
                self.anchor = candidate
            return []
        if not self._is_finite(candidate):
            return []
        repaired = self._scaled_back(candidate)
        if (repaired is None or not repaired.feasible) and self.anchor:
            repaired = self._mixed(candidate, self.anchor) or repaired
        return [repaired] if repaired else []

    def _standing(self, candidate: Any, own_bound: float) -> Standing:
        objective = self._objective
        return Standing(
            value=objective(candidate.value),
            bound=objective(self.dual_bound.value),
            dual_value=objective(own_bound),
            gap=self._gap(candidate),
            violation=candidate.violation,
            best_error=self.best_error,
        )


class Judge(Judging):
    """For agents that live in this process."""

    def __init__(self, compiled: Compiled, tol: float, start: Floats) -> None:
        super().__init__(
            compiled.objective, tol, no_bound(compiled, start), compiled.central.entries
        )
        self.compiled = compiled

    def _candidate(self, x: Floats) -> Candidate:
        return Candidate.at(self.compiled, x)

    def _is_finite(self, candidate: Candidate) -> bool:
        return bool(np.isfinite(candidate.x).all())

    def _bound_at(self, sides: Sides, price: Floats, near: Candidate) -> DualBound:
        load = sides.agents.load(sides.split.agents_part(near.x))
        return bound_at(sides, sides.provider.explain(price, load), near.x)

    def _certificate(self, candidate: Candidate, bound: DualBound) -> Certificate:
        return Certificate.of(candidate, bound, self.tol)

    def _scaled_back(self, candidate: Candidate) -> Candidate | None:
        return repair.scaled_back(candidate)

    def _mixed(self, candidate: Candidate, anchor: Candidate) -> Candidate | None:
        return repair.mixed(candidate, anchor)

    def _projected(self, candidate: Candidate) -> Candidate | None:
        return repair.projected(candidate)

    def _repaired_bound(self, candidate: Candidate, bound: DualBound) -> DualBound:
        return dual_repair.jointly_repaired(candidate, bound)
