"""Judging a run as it goes: its best bound, its best point, and whether they meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled, join_duals
from nummodel.compiler.program import Dual
from nummodel.runtime.recorder import Standing
from nummodel.runtime.sides import Sides
from nummodel.verifier import measures, repair
from nummodel.verifier.certificate import Candidate, Certificate, Support, no_support

_FEASIBLE = 1e-10
# An infeasible point is preferred to a feasible one only if it is this much more accurate.
_INFEASIBLE_HANDICAP = 10.0
_DWARFS, _MOST_FURTHER_EXAMINATIONS = 30.0, 100


def support_at(sides: Sides, shared: Dual, near: Floats) -> Support:
    """The bound from the shared program's multipliers and the agents' responses to them."""
    compiled, split = sides.compiled, sides.split
    if (offered := sides.agents.offered_dual()) is not None:
        return Support.of(compiled, join_duals(offered, shared), near)
    charge, constant = compiled.shared.minorant(shared)
    if not np.isfinite(constant):
        return no_support(compiled, near)
    response, solver = near.copy(), sides.agents.responder
    response[split.held] = solver.solve(charge[split.held] - split.posted, near[split.held])
    return Support.of(compiled, join_duals(solver.dual(), shared), response)


class Judging(ABC):
    """Implements `runtime.loop.Judge`. It outlives one algorithm, so `auto` loses nothing.

    The rules are here. Where the points and bounds live is up to a subclass.
    """

    def __init__(self, objective: Callable[[float], float], tol: float, support: Any) -> None:
        self._objective, self.tol, self.support = objective, tol, support
        self.best: Any = None  # a Certificate
        self.anchor: Any = None  # the first feasible candidate
        self._scale, self._passed, self._excess = np.inf, 0, 1.0

    @abstractmethod
    def _candidate(self, x: Any) -> Any: ...

    @abstractmethod
    def _is_finite(self, candidate: Any) -> bool: ...

    @abstractmethod
    def _support_at(self, sides: Sides, price: Floats, near: Any) -> Any: ...

    @abstractmethod
    def _scaled_back(self, candidate: Any) -> Any: ...

    @abstractmethod
    def _mixed(self, candidate: Any, anchor: Any) -> Any: ...

    @abstractmethod
    def _stake(self, candidate: Any) -> float: ...

    @property
    def best_error(self) -> float:
        return self.best.error * self._excess if self.best else np.inf

    def glance(self, x: Any) -> Standing:
        """An iterate against the bound so far, at the cost of one evaluation."""
        return self._standing(self._candidate(x), np.nan)

    def examine(self, sides: Sides, offers: list[Any], price: Floats) -> Standing:
        """Bound the optimum at a price, and keep the best of the points offered."""
        candidates = [self._candidate(x) for x in offers]
        first = candidates[0]
        own = -np.inf
        if np.isfinite(price).all() and self._is_finite(first):
            support = self._support_at(sides, price, first)
            own = support.bound(first.x)
            if own >= self.support.bound(first.x):
                self.support = support
        self.consider(candidates)
        return self._standing(first, own)

    def consider(self, candidates: list[Any]) -> None:
        pool = [each for candidate in candidates for each in (*self._repairs(candidate), candidate)]
        pool += [self.best.candidate] if self.best else []
        self.best = self._best_of(pool)
        self._scale, self._excess = self.best.scale, 1.0
        # Near a pole, or far from the origin, the scale dwarfs all that can be won or lost. A run
        # then goes on for a while past its certificate, until the gap is small beside that too.
        if self.best.error <= self.tol and self._passed < _MOST_FURTHER_EXAMINATIONS:
            self._passed += 1
            stake = self._stake(self.best.candidate)
            self._excess = max(self._scale / max(_DWARFS * stake, 1e-5 * self._scale), 1.0)

    def _best_of(self, pool: list[Any]) -> Certificate:
        feasible = [Certificate.of(c, self.support) for c in pool if c.violation <= _FEASIBLE]
        if passing := [each for each in feasible if each.error <= self.tol]:
            return min(passing, key=self._rank)
        others = [Certificate.of(c, self.support) for c in pool if not c.violation <= _FEASIBLE]
        best = min(feasible + others, key=self._rank)
        if best.candidate.violation <= _FEASIBLE:
            # A gap has its point's own scale, which flatters a wild point.
            return min(feasible, key=lambda each: each.candidate.value)
        return best

    def _rank(self, certificate: Certificate) -> tuple[bool, float, float, float]:
        candidate, error = certificate.candidate, certificate.error
        handicap = _INFEASIBLE_HANDICAP if candidate.violation > _FEASIBLE else 1.0
        # With no bound yet, every error is infinite and feasibility decides.
        return (
            error > self.tol,
            error * handicap,
            max(candidate.violation, self.tol),
            candidate.value,
        )

    def _repairs(self, candidate: Any) -> list[Any]:
        if candidate.violation <= _FEASIBLE:
            if self.anchor is None and np.isfinite(candidate.value):
                self.anchor = candidate
            return []
        if not self._is_finite(candidate):
            return []
        repaired = self._scaled_back(candidate)
        if (repaired is None or repaired.violation > _FEASIBLE) and self.anchor:
            repaired = self._mixed(candidate, self.anchor) or repaired
        return [repaired] if repaired else []

    def _standing(self, candidate: Any, own_bound: float) -> Standing:
        bound, objective = self.support.bound(candidate.x), self._objective
        gap = abs(candidate.value - bound) / self._scale
        return Standing(
            value=objective(candidate.value),
            bound=objective(bound),
            dual_value=objective(own_bound),
            gap=np.inf if np.isnan(gap) else gap,
            violation=candidate.violation,
            best_error=self.best_error,
        )


class Judge(Judging):
    """For agents that live in this process."""

    def __init__(self, compiled: Compiled, tol: float, start: Floats) -> None:
        super().__init__(compiled.objective, tol, no_support(compiled, start))
        self.compiled = compiled

    def _stake(self, candidate: Candidate) -> float:
        return measures.stake(self.compiled, candidate.point)

    def _candidate(self, x: Floats) -> Candidate:
        return Candidate.at(self.compiled, x)

    def _is_finite(self, candidate: Candidate) -> bool:
        return bool(np.isfinite(candidate.x).all())

    def _support_at(self, sides: Sides, price: Floats, near: Candidate) -> Support:
        load = sides.agents.load(sides.split.agents_part(near.x))
        return support_at(sides, sides.provider.explain(price, load), near.x)

    def _scaled_back(self, candidate: Candidate) -> Candidate | None:
        return repair.scaled_back(candidate)

    def _mixed(self, candidate: Candidate, anchor: Candidate) -> Candidate | None:
        return repair.mixed(candidate, anchor)
