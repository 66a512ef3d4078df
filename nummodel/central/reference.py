"""The reference solve: rescale, solve through CVXPY, polish, certify, and retry until it holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats
from nummodel.central import infeasibility, unboundedness
from nummodel.central.attempt import attempt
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

# A solve is taken to find x to this share of its size, and so many more may refine it.
_RESOLVED, _REFINEMENTS = 1e-6, 2

_TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "accept_unknown": True}
_LADDERS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [
        {"accept_unknown": True},
        _TIGHT,
        {**_TIGHT, "max_step_fraction": 0.8},
        {**_TIGHT, "max_step_fraction": 0.6, "equilibrate_enable": False, "max_iter": 500},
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


def solve_centrally(compiled: Compiled, solver: str | None = None) -> Finding:
    name = "CLARABEL" if solver is None else str(solver).upper()
    if solver is not None and name not in cp.installed_solvers():
        raise InputError(unknown("solver", name, cp.installed_solvers()))
    return compiled.memo(("reference", name), lambda: _Search(compiled, name).run())


class _Search:
    def __init__(self, compiled: Compiled, solver: str) -> None:
        self.compiled, self.solver = compiled, solver
        self.at, self.size = compiled.nominal_point, compiled.x_scale
        start = Candidate.at(compiled, self.at)
        self.best = Certificate.of(start, no_bound(compiled, self.at), TOLERANCE)
        self.status = ""

    def run(self) -> Finding:
        compiled = self.compiled
        if compiled.infeasible:
            return Finding(self.best, self.solver, Ending(Status.INFEASIBLE, compiled.infeasible))
        if reason := unboundedness.plainly_unbounded(compiled):
            return Finding(self.best, self.solver, Ending(Status.UNBOUNDED, reason))
        for _ in self._rungs():
            if self.best.optimal:
                return Finding(self.best, self.solver, last_status=self.status)
            if "cannot solve" in self.status or "not solve" in self.status:
                raise InputError(f"the solver {self.solver} cannot take this model's functions")
            if "infeasible" in self.status and (reason := infeasibility.why_infeasible(compiled)):
                return Finding(self.best, self.solver, Ending(Status.INFEASIBLE, reason))
        if reason := infeasibility.why_infeasible(compiled):
            return Finding(self.best, self.solver, Ending(Status.INFEASIBLE, reason))
        if (compiled.least_scale < 1e-3 * compiled.x_scale).any():
            self.at, self.size = compiled.modest_point, compiled.least_scale
            if any(self.best.optimal for _ in self._rungs()):
                return Finding(self.best, self.solver, last_status=self.status)
        x, reason = unboundedness.follow_growth(compiled)
        if reason:
            return Finding(self.best, self.solver, Ending(Status.UNBOUNDED, reason))
        if x is not None:
            self._rescale(x)
            any(self.best.optimal for _ in self._rungs())
        return Finding(self.best, self.solver, last_status=self.status)

    def _rungs(self) -> Iterator[None]:
        program = self.compiled.central
        for index, settings in enumerate(_LADDERS.get(self.solver, [{}, {}])):
            started = clock.now()
            found = attempt(program, self.at, self.size, self.solver, settings, tame=index % 2 == 1)
            self.status = found.status
            if found.x is not None and found.dual is not None:
                self._consider(found.x, found.dual)
                # Once the answer is certified, further digits are worth only so much time.
                spare = 5 + 2 * (clock.now() - started)
                deadline = clock.now() + spare if self.best.optimal else np.inf
                self._polish(program, found.x, found.dual, deadline)
                if not self.best.optimal:
                    # Where the objective is flat, the solver's prices are noise and zero is right.
                    self._consider(found.x, program.tangent(program.at(found.x)))
                self._rescale(self.best.candidate.x if self.best.error < 1 else found.x)
            yield
            if found.x is not None and index < 2:
                yield from self._refinements(found.x, settings)
            if index == 0:
                self._polish(self._boxed(), self.compiled.nominal_point, None, np.inf)
                if self.best.error < 1:
                    self._rescale(self.best.candidate.x)
                yield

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
            if not self.best.optimal:
                zero = np.zeros(len(x))
                if polished := polish(program.translated(x), zero, size, found.dual):
                    self._consider(x + polished[0], polished[1], preferred=True)
            yield

    def _boxed(self) -> Program:
        lower, upper = self.compiled.box
        return replace(self.compiled.central, lower=lower, upper=upper)

    def _polish(self, program: Program, x: Floats, dual: Dual | None, deadline: float) -> None:
        for _ in range(3):
            size = np.where(np.abs(x) > 1e-6 * self.size, np.abs(x), self.size)
            if (polished := polish(program, x, size, dual, deadline)) is None:
                return
            self._consider(*polished, preferred=True)
            # The barrier was weighted at the start, so a long way from there deserves another go.
            if (np.abs(polished[0] - x) <= 0.3 * np.maximum(size, 1e-3 * self.size)).all():
                return
            x, dual = polished

    def _consider(self, x: Floats, dual: Dual, preferred: bool = False) -> None:
        candidate = Candidate.at(self.compiled, x)
        found = certify(candidate, bound_of(self.compiled, dual, candidate.x), TOLERANCE)
        enough = 1e-2 * TOLERANCE if preferred else 0.0
        ours = not found.optimal, found.error, found.candidate.violation
        if ours < (
            not self.best.optimal,
            max(self.best.error, enough),
            self.best.candidate.violation,
        ):
            self.best = found

    def _rescale(self, x: Floats) -> None:
        self.size = np.where(
            np.abs(x) > 1e-7 * self.size, np.maximum(np.abs(x), 1e-3 * self.size), self.size
        )
        lower, upper = self.compiled.box
        margin = np.minimum(1e-6 * self.size, (upper - lower) / 2)
        self.at = np.clip(x, lower + margin, upper - margin)
