"""Judging a run as it goes: its best bound, its best point, and whether they meet."""

import numpy as np

from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled, join_duals
from nummodel.compiler.program import Dual
from nummodel.runtime.recorder import Standing
from nummodel.runtime.sides import Sides
from nummodel.verifier import repair
from nummodel.verifier.certificate import Candidate, Certificate, Support, no_support

_FEASIBLE = 1e-10
# An infeasible point is preferred to a feasible one only if it is this much more accurate.
_INFEASIBLE_HANDICAP = 10.0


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


class Judge:
    """Implements `runtime.loop.Judge`. It outlives one algorithm, so `auto` loses nothing."""

    def __init__(self, compiled: Compiled, tol: float, start: Floats) -> None:
        self.compiled, self.tol = compiled, tol
        self.support = no_support(compiled, start)
        self.best: Certificate | None = None
        self._anchor: Candidate | None = None
        self._scale = np.inf

    def glance(self, x: Floats) -> Standing:
        """An iterate against the bound so far, at the cost of one evaluation."""
        return self._standing(Candidate.at(self.compiled, x), np.nan)

    def examine(self, sides: Sides, offers: list[Floats], price: Floats) -> Standing:
        """Bound the optimum at a price, and keep the best of the points offered."""
        candidates = [Candidate.at(self.compiled, x) for x in offers]
        first = candidates[0]
        own = -np.inf
        if np.isfinite(price).all() and np.isfinite(first.x).all():
            shared = sides.provider.explain(price, sides.agents.load(sides.split.agents_part(first.x)))
            support = support_at(sides, shared, first.x)
            own = support.bound(first.x)
            if own >= self.support.bound(first.x):
                self.support = support
        self.consider(candidates)
        return self._standing(first, own)

    def consider(self, candidates: list[Candidate]) -> None:
        pool = [each for candidate in candidates for each in (*self._repairs(candidate), candidate)]
        pool += [self.best.candidate] if self.best else []
        certificates = [Certificate.of(candidate, self.support) for candidate in pool]
        self.best = min(certificates, key=self._rank)
        self._scale = self.best.scale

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

    def _repairs(self, candidate: Candidate) -> list[Candidate]:
        if candidate.violation <= _FEASIBLE:
            if self._anchor is None and np.isfinite(candidate.value):
                self._anchor = candidate
            return []
        if not np.isfinite(candidate.x).all():
            return []
        repaired = repair.scaled_back(candidate)
        if (repaired is None or repaired.violation > _FEASIBLE) and self._anchor:
            repaired = repair.mixed(candidate, self._anchor) or repaired
        return [repaired] if repaired else []

    def _standing(self, candidate: Candidate, own_bound: float) -> Standing:
        bound, objective = self.support.bound(candidate.x), self.compiled.objective
        gap = abs(candidate.value - bound) / self._scale
        return Standing(
            value=objective(candidate.value),
            bound=objective(bound),
            dual_value=objective(own_bound),
            gap=np.inf if np.isnan(gap) else gap,
            violation=candidate.violation,
            best_error=self.best.error if self.best else np.inf,
        )
