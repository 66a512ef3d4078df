"""Following a run: its best bound, its best point, and whether they meet."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.verdict import Certified
from nummodel.engines.engine import Engine
from nummodel.files.archive import Content
from nummodel.repair.bounds import rests_on_far_sides
from nummodel.runtime.checkpoint import Checkpoint, Generation
from nummodel.runtime.start import Start
from nummodel.runtime.survey import LocalScales
from nummodel.runtime.trace import IterationInfo
from nummodel.runtime.worker import Beginning, InFlight
from nummodel.subproblems.pair import Subproblems

# An infeasible point is preferred to a feasible one only if it is this much more accurate.
_INFEASIBLE_HANDICAP = 10.0
# Below this many entries a round, or a repair, costs little more than the interpreter's overhead.
_SMALL = 50_000
# A point is projected only from within this many times the tolerance: the method must do the work.
_PROJECTED_FROM = 3.0


class Measured(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def violation(self) -> float: ...

    @property
    def feasible(self) -> bool: ...


class Bound(Protocol):
    @property
    def value(self) -> float: ...


P = TypeVar("P", bound=Measured)
B = TypeVar("B", bound=Bound)


class Placement(Protocol[P, B]):
    """Where a run's agents, points and bounds live: in this process, or on shards."""

    engine: Engine

    def begin(self, beginning: Beginning, subproblems: Subproblems, point: P | None) -> LocalScales:
        """Start the agents on an algorithm, from a point or else from the run's start."""

    def start_at(self, start: Start, best: Certified[P, B]) -> Start:
        """Where the provider starts, so as to go on from another algorithm's best point."""

    def before_step(self, monitor: "Monitor[P, B]", keys: tuple[str, ...], evaluated: bool) -> None:
        """`evaluated`: whether the points at these keys of the state will be asked for next."""

    def points(self, keys: Sequence[str | None], own: Floats) -> list[P]:
        """Arrays of the agents' state, with the provider's variables. None stands for the start."""

    def is_sane(self, point: P) -> bool: ...

    def is_finite(self, point: P) -> bool: ...

    def no_bound(self) -> B: ...

    def bound_at(self, subproblems: Subproblems, price: Floats, near: P) -> B: ...

    def certificate(self, point: P, bound: B, tol: float) -> Certified[P, B]: ...

    def scaled_back(self, point: P) -> P | None: ...

    def mixed(self, point: P, anchor: P) -> P | None: ...

    def projected(self, point: P) -> P | None: ...

    def repaired_bound(self, point: P, bound: B) -> B: ...

    def why_infeasible(self, bound: B) -> str | None:
        """Why no point is feasible, if the bound's dual is a Farkas ray."""

    def save(
        self, checkpoint: Checkpoint, common: Content, monitor: "Monitor[P, B]", in_flight: InFlight
    ) -> None: ...

    def restore(
        self, saved: Content, generation: Generation, monitor: "Monitor[P, B]", in_flight: InFlight
    ) -> None: ...

    def back_up(self, monitor: "Monitor[P, B]", in_flight: InFlight) -> None: ...


class Monitor(Generic[P, B]):
    """The best point and bound so far. It outlives one algorithm, so `auto` loses nothing."""

    def __init__(
        self,
        placement: "Placement[P, B]",
        objective: Callable[[float], float],
        tol: float,
        entries: int,
        timed: bool = False,
    ) -> None:
        """A run that is `timed` against a central solve cannot afford to be treated as small."""
        self.placement, self._objective, self.tol = placement, objective, tol
        self.dual_bound: B = placement.no_bound()
        self.best: Certified[P, B] | None = None
        self.anchor: P | None = None  # the first feasible point
        self.infeasible: str | None = None  # why, once the prices prove it
        self._scale, self.small = np.inf, entries < _SMALL and not timed

    def held_points(self) -> dict[str, P]:
        """By their role in a checkpoint."""
        held = {"best": self.best.candidate if self.best else None, "anchor": self.anchor}
        return {role: point for role, point in held.items() if point}

    def resume(self, bound: B, points: Mapping[str, P]) -> None:
        """Only guesses are saved, so no file can make a point optimal."""
        self.dual_bound, self.anchor = bound, points.get("anchor")
        if "best" in points:
            self.consider([points["best"]])

    def _certificate(self, point: P, bound: B) -> Certified[P, B]:
        return self.placement.certificate(point, bound, self.tol)

    @property
    def best_error(self) -> float:
        """It is within `tol` only if the best point is optimal."""
        if self.best is None:
            return np.inf
        return self.best.error if self.best.optimal else max(self.best.error, 1.001 * self.tol)

    def evaluate(self, point: P) -> IterationInfo:
        """An iterate against the bound so far, at the cost of one evaluation."""
        return self._info(point, np.nan)

    def examine(
        self, subproblems: Subproblems, candidates: list[P], price: Floats
    ) -> IterationInfo:
        """Bound the optimum at a price, and keep the best of the points offered."""
        first, newest = candidates[0], None
        if np.isfinite(price).all() and self.placement.is_finite(first):
            newest = self.placement.bound_at(subproblems, price, first)
            if newest.value == -np.inf:
                newest = self.placement.repaired_bound(first, newest)
            self._keep(newest)
        self.consider(candidates, newest)
        # Only an infeasible point can be better than a bound, and a ray makes the bound soar.
        if newest and self.anchor is None and newest.value > first.value + self._scale:
            self.infeasible = self.placement.why_infeasible(newest)
        return self._info(first, newest.value if newest else -np.inf)

    def _keep(self, bound: B) -> None:
        if bound.value >= self.dual_bound.value:
            self.dual_bound = bound

    def consider(self, candidates: list[P], newest: B | None = None) -> None:
        """`newest` is the latest bound, which may be worse than the best one."""
        pool = [each for candidate in candidates for each in (*self._repairs(candidate), candidate)]
        latest = [each for each in pool if each.feasible]
        pool += [self.best.candidate] if self.best else []
        self.best = self._best_of(pool, latest, newest)
        self._scale = self.best.scale

    def _best_of(self, pool: list[P], latest: list[P], newest: B | None) -> Certified[P, B]:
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

    def _feasible_certificates(
        self, best: P, latest: list[P], newest: B | None
    ) -> list[Certified[P, B]]:
        """The gap cannot tell which point and which prices suit the smallest agents."""
        found = self._tightened(best, newest)
        if not found.gap <= self.tol < found.error:
            return [found]
        bounds = {self.dual_bound: None, newest or self.dual_bound: None}
        pairs = [(latest[0] if latest else best, bound) for bound in bounds]
        return [found, *(self._certificate(*p) for p in pairs if p != (best, self.dual_bound))]

    def _infeasible_certificates(self, candidate: P, newest: B | None) -> list[Certified[P, B]]:
        """It is projected once it is nearly feasible or, in a small model, otherwise optimal."""
        found, worthwhile = [], self._rough_error(candidate) <= self.tol
        if self.small or not worthwhile:
            found.append(rough := self._tightened(candidate, newest))
            # A projection gives back what the violations gain, and no more to first order.
            left = abs(rough.terms.value + rough.terms.gain - rough.terms.bound) / rough.scale
            near = max(rough.gap, rough.gain) <= _PROJECTED_FROM * self.tol
            worthwhile = (
                self.small and near and max(min(left, rough.gap), rough.unfairness) <= self.tol
            )
        if worthwhile and (moved := self.placement.projected(candidate)):
            found.append(self._tightened(moved, newest))
        return found or [self._tightened(candidate, newest)]

    def _tightened(self, candidate: P, newest: B | None) -> Certified[P, B]:
        """A certificate by the best bound, repaired if it rests on far sides."""
        found = self._certificate(candidate, self.dual_bound)
        if found.optimal or newest is None or newest.value == -np.inf:
            return found
        left = found.gap - found.terms.far_loss / found.scale
        if rests_on_far_sides(found) and (self.small or left <= self.tol):
            self._keep(self.placement.repaired_bound(candidate, newest))
        return (
            found
            if found.dual_bound is self.dual_bound
            else self._certificate(candidate, self.dual_bound)
        )

    def _gap(self, candidate: P) -> float:
        """By the scale of the best point."""
        with np.errstate(all="ignore"):
            gap = abs(np.float64(candidate.value) - self.dual_bound.value) / self._scale
        return np.inf if np.isnan(gap) else float(gap)

    def _rough_error(self, candidate: P) -> float:
        known = np.isfinite(self.dual_bound.value)
        return max(self._gap(candidate) if known else 0.0, candidate.violation)

    def _rank(self, found: Certified[P, B]) -> tuple[bool, float, float, float, float]:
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

    def _repairs(self, candidate: P) -> list[P]:
        if candidate.feasible:
            if self.anchor is None and np.isfinite(candidate.value):
                self.anchor = candidate
            return []
        if not self.placement.is_finite(candidate):
            return []
        repaired = self.placement.scaled_back(candidate)
        if (repaired is None or not repaired.feasible) and self.anchor:
            repaired = self.placement.mixed(candidate, self.anchor) or repaired
        return [repaired] if repaired else []

    def _info(self, candidate: P, own_bound: float) -> IterationInfo:
        objective = self._objective
        return IterationInfo(
            value=objective(candidate.value),
            bound=objective(self.dual_bound.value),
            dual_value=objective(own_bound),
            gap=self._gap(candidate),
            violation=candidate.violation,
            best_error=self.best_error,
        )


AnyMonitor = Monitor[Any, Any]
