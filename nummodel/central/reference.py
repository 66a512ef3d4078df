"""The central solve: solve, certify, and rescale and polish only until the certificate holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats
from nummodel.central import infeasibility, unboundedness
from nummodel.central.active_set import on_active_set
from nummodel.central.attempt import TIGHT, Accuracy, Attempt, as_written, attempt
from nummodel.central.polish import polish
from nummodel.certificate.dual import bound_of, no_bound
from nummodel.certificate.primal import Candidate
from nummodel.certificate.thresholds import REFERENCE_TOL
from nummodel.certificate.verdict import Certificate
from nummodel.errors import InputError, unknown
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual, Program
from nummodel.kernels import clock
from nummodel.repair.bounds import certify
from nummodel.result import Ending, Status

TOLERANCE = REFERENCE_TOL
# Up to this many nonzeros, all digits cost milliseconds, and are had whatever the tolerance.
EXACT_ENTRIES = 10_000

# Where the active set is unclear, a tighter solve is worth its time up to this many.
_TINY = 2000
_SMALL_MATRICES = 400
# A solve is taken to find x to this share of its size, and so many more may refine it.
_RESOLVED, _REFINEMENTS = 1e-6, 2
# A bound with no prices is taken at once if it is within this share of the value.
_FLAT = 1e-12
# Solvers take variables of these typical sizes as they are.
_ORDINARY = 1e-5, 1e4
# The first solve leaves out caps of this many times the least sizes.
_LOOSE = 1e4

_LADDERS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [
        {},
        TIGHT,
        {**TIGHT, "max_step_fraction": 0.8},
        {**TIGHT, "max_step_fraction": 0.6, "equilibrate_enable": False, "max_iter": 500},
    ],
    "SCS": [{"eps": 1e-6}, {"eps": 1e-10}],
    "OSQP": [{"eps_abs": eps, "eps_rel": eps, "polishing": False} for eps in (1e-6, 1e-10)],
}


@dataclass(frozen=True, eq=False)
class Finding:
    """The best certificate, and "infeasible" or "unbounded" with the reason, where that is so."""

    certificate: Certificate
    solver: str
    fault: Ending | None = None
    last_status: str = ""
    out_of_time: bool = False


def solve_centrally(
    compiled: Compiled, solver: str | None = None, tol: float = TOLERANCE
) -> Finding:
    """Within any time limit that is in force. A finding is kept for as long as it serves."""
    name = "CLARABEL" if solver is None else str(solver).upper()
    if solver is not None and name not in cp.installed_solvers():
        raise InputError(unknown("solver", name, cp.installed_solvers()))
    known = cast(Finding | None, compiled.cache.get(("reference", name)))
    if known and (known.fault or known.certificate.tol == tol or known.certificate.at(tol).optimal):
        return replace(known, certificate=known.certificate.at(tol))
    found = _Search(compiled, name, tol).run()
    if not found.out_of_time:
        compiled.cache["reference", name] = found
    return found


class _Search:
    def __init__(self, compiled: Compiled, solver: str, tol: float) -> None:
        self.compiled, self.solver, self.tol = compiled, solver, tol
        self.at, self.size = compiled.nominal_point, compiled.x_scale
        self.small = compiled.central.entries <= EXACT_ENTRIES
        self.best: Certificate | None = None
        self.ray: Dual | None = None
        self.status = ""

    @cached_property
    def _at_start(self) -> Certificate:
        compiled, x = self.compiled, self.compiled.nominal_point
        return Certificate.of(Candidate.at(compiled, x), no_bound(compiled, x), self.tol)

    @cached_property
    def _growth(self) -> tuple[Floats | None, str | None]:
        return unboundedness.follow_growth(self.compiled)

    @property
    def certified(self) -> bool:
        return self.best is not None and self.best.optimal

    def run(self) -> Finding:
        try:
            fault, late = self._search(), False
        except clock.OutOfTime:
            fault, late = None, not self.certified
        return Finding(self.best or self._at_start, self.solver, fault, self.status, late)

    def _search(self) -> Ending | None:
        """Why there is no optimum, if that is proved."""
        compiled = self.compiled
        if compiled.infeasible:
            return Ending(Status.INFEASIBLE, compiled.infeasible)
        for index, _ in enumerate(self._rungs()):
            if self._is_done():
                return None
            if "cannot solve" in self.status or "not solve" in self.status:
                raise InputError(f"the solver {self.solver} cannot take this model's functions")
            if "infeasible" in self.status and (
                reason := infeasibility.why_infeasible(compiled, self.ray)
            ):
                return Ending(Status.INFEASIBLE, reason)
            if index == 0 and (reason := unboundedness.plainly_unbounded(compiled)):
                return Ending(Status.UNBOUNDED, reason)
            if index == 0 and "unbounded" in self.status and (reason := self._growth[1]):
                return Ending(Status.UNBOUNDED, reason)
        if reason := infeasibility.why_infeasible(compiled):
            return Ending(Status.INFEASIBLE, reason)
        if (compiled.least_scale < 1e-3 * compiled.x_scale).any():
            self.at, self.size = compiled.modest_point, compiled.least_scale
            if any(self._is_done() for _ in self._rescaled_rungs()):
                return None
        x, reason = self._growth
        if reason:
            return Ending(Status.UNBOUNDED, reason)
        if x is not None:
            self._rescale(x)
            any(self._is_done() for _ in self._rescaled_rungs())
        self._is_done()
        return None

    def _is_done(self) -> bool:
        if not self.certified and clock.left() < 0:
            raise clock.OutOfTime
        return self.certified

    def _rungs(self) -> Iterator[None]:
        """Guessed sizes can mislead a solver, so ordinary data first go to it as they are."""
        typical = np.median(self.compiled.least_scale[:: 1 + len(self.size) // 1000])
        if self.solver == "CLARABEL" and _ORDINARY[0] <= typical <= _ORDINARY[1]:
            self._written_rung()
            if self.best and self.certified and _has_drifted(self.best):
                drifted, self.best = self.best, None
                any(self._is_done() for _ in self._rescaled_rungs())
                if not self.best or not self.certified or self.best.scale > drifted.scale:
                    self.best = drifted
            yield
        yield from self._rescaled_rungs()

    def _written_rung(self) -> None:
        program = _without_loose_caps(self.compiled)
        spectral = sum(len(a.offset) for a in program.layers if a.function.name == "lambda_max")
        for relative, margin in self._accuracies(spectral):
            dual = self.tol / 10 / float(np.square(self.compiled.least_scale).sum())
            accuracy = Accuracy(min(relative, self.tol / 100), min(margin, self.tol / 30), dual)
            exact = self._finish(found := as_written(program, self.at, accuracy))
            if found.x is None or (
                self.certified and (exact or spectral or program.entries > _TINY)
            ):
                break
        if not exact:
            self._polish_if_due(found)

    def _accuracies(self, spectral: int) -> list[tuple[float, float]]:
        """The solver's tolerances in turn, each with a margin for semidefinite cones.

        The active set gives the last digits, but `spectral` entries of matrices have none.
        """
        if not self.small or spectral > _SMALL_MATRICES:
            return [(1e-8, 1e-6)]
        return [(1e-11, 1e-9), (1e-13, 0), (1e-8, 1e-6)] if spectral else [(1e-9, 0), (1e-13, 0)]

    def _rescaled_rungs(self) -> Iterator[None]:
        program = self.compiled.central
        for index, settings in enumerate(_LADDERS.get(self.solver, [{}, {}])):
            found = attempt(program, self.at, self.size, self.solver, settings, tame=index % 2 == 1)
            if not self._finish(found):
                self._polish_if_due(found)
            if found.x is not None:
                self._rescale(self._near(found.x))
            yield
            if found.x is not None and index < 2:
                yield from self._refinements(found.x, settings)
            if index == 0:
                self._polish(self._boxed(), self.compiled.nominal_point, None)
                if self.best and self.best.error < 1:
                    self._rescale(self.best.candidate.x)
                yield

    def _near(self, x: Floats) -> Floats:
        return self.best.candidate.x if self.best and self.best.error < 1 else x

    def _finish(self, found: Attempt) -> bool:
        """Certify a solver's answer. True if that gave all its digits."""
        self.status, self.ray = found.status, found.ray
        if found.x is None or found.dual is None:
            return False
        if self.small and self._sharpen(found.x, found.dual):
            return True
        self._consider(found.x, found.dual)
        return False

    def _polish_if_due(self, found: Attempt) -> None:
        """Where the certificate needs it, or a small model is asked for the reference's digits."""
        program = self.compiled.central
        if found.x is None or found.dual is None:
            return
        if not self.certified or (self.small and self.tol <= TOLERANCE):
            self._polish(program, found.x, found.dual)
        if not self.certified and program.entries <= _TINY:
            self._consider(found.x, program.tangent(program.at(found.x)))

    def _sharpen(self, x: Floats, dual: Dual) -> bool:
        """Whether the answer on the active set is certified, to the reference's tolerance too."""
        compiled = self.compiled
        if (found := on_active_set(compiled.central, x, compiled.least_scale, dual)) is None:
            return False
        candidate = Candidate.at(compiled, found[0])
        if not candidate.feasible:
            return False
        strict = certify(candidate, bound_of(compiled, found[1], candidate.x), TOLERANCE)
        if exact := strict.optimal and strict.at(self.tol).optimal:
            self.best = strict.at(self.tol)
        return exact

    def _refinements(self, x: Floats, settings: dict[str, Any]) -> Iterator[None]:
        """Solve for the step from a point whose distance from the origin dwarfs its lengths."""
        compiled, program = self.compiled, self.compiled.central
        for _ in range(_REFINEMENTS):
            here = Candidate.at(compiled, x)
            least = _RESOLVED * np.maximum(here.amount, self.size)
            if ((size := np.maximum(here.reach(here.shares()), least)) > 0.1 * here.amount).all():
                return
            found = attempt(program, x, size, self.solver, settings, centred=True)
            if found.x is None or found.dual is None:
                return
            self._consider(x := found.x, found.dual)
            if not self.certified:
                zero = np.zeros(len(x))
                if polished := polish(program.translated(x), zero, size, found.dual):
                    self._consider(x + polished[0], polished[1], preferred=True)
            yield

    def _boxed(self) -> Program:
        lower, upper = self.compiled.box
        return replace(self.compiled.central, lower=lower, upper=upper)

    def _polish(self, program: Program, x: Floats, dual: Dual | None) -> None:
        for _ in range(3):
            size = np.where(np.abs(x) > 1e-6 * self.size, np.abs(x), self.size)
            if (polished := polish(program, x, size, dual)) is None:
                return
            if self.small and self._sharpen(*polished):
                return
            self._consider(*polished, preferred=True)
            if self.certified and not self.small:
                return
            # The barrier was weighted at the start, so a long way from there deserves another go.
            if (np.abs(polished[0] - x) <= 0.3 * np.maximum(size, 1e-3 * self.size)).all():
                return
            x, dual = polished

    def _consider(self, x: Floats, dual: Dual, preferred: bool = False) -> None:
        clock.check()
        candidate = Candidate.at(self.compiled, x)
        bound = bound_of(self.compiled, dual, candidate.x)
        # Where the objective is flat, the solver's prices are noise and zero is right.
        flat = bound_of(self.compiled, self.compiled.central.tangent(candidate.point), candidate.x)
        if abs(flat.value - candidate.value) <= _FLAT * abs(candidate.value):
            bound = max(bound, flat, key=lambda each: each.value)
        found = certify(candidate, bound, self.tol)
        best, enough = self.best, 1e-2 * TOLERANCE if preferred else 0.0
        ours = not found.optimal, found.error, found.candidate.violation
        if not best or ours < (not best.optimal, max(best.error, enough), best.candidate.violation):
            self.best = found

    def _rescale(self, x: Floats) -> None:
        self.size = np.where(
            np.abs(x) > 1e-7 * self.size, np.maximum(np.abs(x), 1e-3 * self.size), self.size
        )
        lower, upper = self.compiled.box
        margin = np.minimum(1e-6 * self.size, (upper - lower) / 2)
        self.at = np.clip(x, lower + margin, upper - margin)


def _has_drifted(found: Certificate) -> bool:
    """Whether a point lies so far along an optimal face that its rounding sets the scale."""
    far = found.candidate.amount > _LOOSE * found.candidate.compiled.least_scale
    return bool(far.any()) and found.rounding_floor > max(found.objective_scale, found.flat_floor)


def _without_loose_caps(compiled: Compiled) -> Program:
    """An interior point lies midway to a cap that stands for "no limit", and loses digits."""
    # One variable's guessed size may be small by chance, and its cap bind all the same.
    least = np.maximum(compiled.least_scale, np.median(compiled.least_scale))
    program, far = compiled.central, _LOOSE * least
    lower = np.where(program.lower < -far, -np.inf, program.lower)
    upper = np.where(program.upper > far, np.inf, program.upper)
    program = replace(program, lower=lower, upper=upper)
    if program.has_linear_rows:
        terms = program.magnitudes @ np.r_[far, np.zeros(program.width - program.count)]
    else:
        terms = _LOOSE * (program.magnitudes @ compiled.typical_change)
    if not (loose := ~program.equal & (program.limit > terms) & (terms > 0)).any():
        return program
    rows = sp.csr_array(sp.diags_array(1.0 * ~loose) @ program.rows)
    return replace(program, rows=rows, limit=np.where(loose, 1.0, program.limit))
