"""One solver's attempt at a program. Its word is only a guess."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.central import highs, through_cvxpy
from nummodel.compiler.cones import ConeProgram, to_cones
from nummodel.ir.program import Dual, Program
from nummodel.kernels import clock
from nummodel.process.forks import is_forked
from nummodel.subproblems.cone_solvers import Answer, Clarabel

TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
# A linear program goes to HiGHS if Clarabel's factor has this many times its matrix's nonzeros.
_HEAVY_FILL = 30.0
_LIGHT_REFINEMENT = {
    "iterative_refinement_max_iter": 2,
    "iterative_refinement_reltol": 1e-10,
    "iterative_refinement_abstol": 1e-10,
}


@dataclass(frozen=True, eq=False)
class Attempt:
    """`ray` is the solver's proof of infeasibility, as a dual of the program with no objective."""

    status: str
    x: Floats | None = None
    dual: Dual | None = None
    ray: Dual | None = None


def attempt(
    program: Program,
    at: Floats,
    size: Floats,
    solver: str,
    settings: dict[str, Any],
    tame: bool = False,
    centred: bool = False,
) -> Attempt:
    """On data rescaled near `at`. `centred` solves for the step from there, of typical `size`."""
    if centred:
        found = attempt(program.translated(at), np.zeros(len(at)), size, solver, settings, tame)
        x = None if found.x is None else np.clip(at + found.x, program.lower, program.upper)
        return replace(found, x=x)
    clock.check()
    cones = to_cones(program, at, size, tame_penalties=tame)
    if not cones.is_finite:
        return Attempt("out of range")
    if solver == "CLARABEL":
        return _read(cones, Clarabel(cones, settings).solve(), at)
    return _read(cones, through_cvxpy.solve(cones, solver, settings), at)


@dataclass(frozen=True)
class Accuracy:
    """What a solve on the data as they are is asked for."""

    # Of the gap and the residuals, by the solver's own measures.
    relative: float = 1e-8
    # Semidefinite matrices and their duals keep this far from singular. No step could otherwise
    # remove the solver's last residual, and stay within the cone.
    margin: float = 0.0
    # The dual residual costs the bound up to `residual * norm(x)**2`, by the solver's measure.
    # That is to be within the objective times this.
    dual: float = np.inf

    def is_met(self, info: Any, constant: float) -> bool:
        objective = abs(info.cost_primal + constant)
        worst = max(info.gap_abs / max(objective, 1.0), info.res_primal, info.res_dual)
        enough = info.res_dual <= max(self.dual * objective, 1e-3 * self.relative)
        return bool(worst <= self.relative and info.ktratio <= 1 and enough)


def as_written(program: Program, at: Floats, accuracy: Accuracy) -> Attempt:
    """By the quickest open solver, on the data as they are. `at` is any point of the domain."""
    fixed = program.lower == program.upper
    if fixed.any() and not fixed.all():
        found = as_written(program.without(fixed, program.lower), at[~fixed], accuracy)
        if found.x is None:
            return found
        x = program.lower.copy()
        x[~fixed] = found.x
        return replace(found, x=x)
    cones = to_cones(program)
    if not cones.is_finite:
        return Attempt("out of range")
    settings: dict[str, Any] = dict.fromkeys(TIGHT, 1e-14)
    # Iterative refinement takes a quarter of the time. It undoes the regularization, which
    # equalities feel most and polyhedral cones least.
    if accuracy.relative >= Accuracy.relative and not cones.is_equality.any():
        settings |= _LIGHT_REFINEMENT | {"iterative_refinement_enable": not cones.is_quadratic}
    elif accuracy.relative >= Accuracy.relative and cones.is_quadratic:
        settings |= _LIGHT_REFINEMENT
    margin, is_done = accuracy.margin, partial(accuracy.is_met, constant=cones.constant)
    inward = np.zeros(0)
    if margin and (identities := cones.identities()).any():
        inward = margin * _typical(cones.linear) * identities
        offset = cones.offset - margin * _typical(cones.offset) * identities
        cones = replace(cones, linear=cones.linear - cones.matrix.T @ inward, offset=offset)
    solver, answer = Clarabel(cones, settings, is_done), Answer("")
    clock.check()
    if cones.is_linear and solver.fill > _HEAVY_FILL and not is_forked():
        answer = highs.solve(cones)
    if not answer.solved and (clock.left() > 0 or not answer.status):
        answer = solver.solve()
    if len(inward) and answer.v is not None and answer.y is not None:
        answer = answer._replace(y=answer.y + inward)
    return _read(cones, answer, at)


def _typical(data: Floats) -> float:
    return float(np.median(np.abs(data[data != 0]))) if data.any() else 1.0


def _read(cones: ConeProgram, answer: Answer, at: Floats) -> Attempt:
    program, y = cones.program, None if answer.y is None else np.nan_to_num(answer.y)
    if y is None:
        return Attempt(answer.status)
    if answer.v is None:
        rows_alone = replace(cones, program=replace(program, cost=np.zeros(program.width)))
        return Attempt(answer.status, ray=rows_alone.dual(at, y))
    if not np.isfinite(answer.v).all():
        return Attempt(answer.status)
    x = np.clip(cones.point(answer.v), program.lower, program.upper)
    return Attempt(answer.status, x, cones.dual(x, y))
