"""A cone program through CVXPY, for any solver that the user names."""

from collections.abc import Callable
from math import isqrt
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Ints, gather_runs, pointers
from nummodel.compiler.cones import ConeProgram
from nummodel.ir.functions.spectral import triangle
from nummodel.kernels import clock
from nummodel.process import interrupts
from nummodel.process.filters import filtered
from nummodel.subproblems.cone_solvers import Answer

# Each solver's own name for its limit in seconds. Any other is abandoned at the limit.
_TIME_LIMITS = {"SCS": "time_limit_secs", "OSQP": "time_limit", "HIGHS": "time_limit"}
# How those that handle SIGINT themselves say that it came.
_INTERRUPTED: dict[str, Callable[[Any], bool]] = {
    "SCS": lambda found: "interrupted" in found["info"]["status"],
    "OSQP": lambda found: found.info.status == "interrupted",
}


def solve(cones: ConeProgram, solver: str, settings: dict[str, Any]) -> Answer:
    if solver in _TIME_LIMITS and clock.left() < np.inf:
        settings = {**settings, _TIME_LIMITS[solver]: max(clock.left(), 1e-3)}
    v = cp.Variable(len(cones.linear))
    objective = cones.linear @ v
    if len(curved := np.flatnonzero(cones.quadratic.diagonal())):
        roots = np.sqrt(cones.quadratic.diagonal()[curved] / 2)
        objective = objective + cp.sum_squares(cp.multiply(roots, v[curved]))
    constraints = _constraints(cones, v)
    # A new problem each time: a used one keeps its last status and its last settings.
    problem = cp.Problem(cp.Minimize(objective), [constraint for constraint, _ in constraints])
    try:
        with filtered("ignore"):
            clock.abandonable(lambda: _solve(problem, solver, settings))
    except (cp.SolverError, ValueError, ArithmeticError) as error:
        return Answer(f"failed ({str(error).splitlines()[0]})")
    if v.value is None:
        return Answer(problem.status)
    y = np.zeros(len(cones.offset))
    for constraint, rows in constraints:
        y[rows] = _multipliers(constraint, rows)
    return Answer(problem.status, v.value, y)


def _solve(problem: cp.Problem, solver: str, settings: dict[str, Any]) -> None:
    if solver not in _INTERRUPTED:
        problem.solve(solver=solver, **settings)
        return
    # In steps, since `solve` reports an interrupt as a failure of the solver.
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=settings)
    found = interrupts.relayed(
        lambda: chain.solve_via_data(problem, data, solver_opts=dict(settings)),
        _INTERRUPTED[solver],
    )
    problem.unpack_results(found, chain, inverse)


def _constraints(cones: ConeProgram, v: cp.Variable) -> list[tuple[cp.Constraint, Ints]]:
    """Each constraint with its rows: a cone a line, for all cones but the linear ones."""

    def rows(chosen: Ints) -> cp.Expression:
        flat = chosen.ravel()
        return cp.reshape(cones.matrix[flat] @ v + cones.offset[flat], chosen.shape, order="C")

    found: list[tuple[cp.Constraint, Ints]] = []
    first = 0
    for kind, count, detail in cones.cones:
        span: Ints = first + np.arange(count)
        first += count
        if kind in ("zero", "nonnegative"):
            found.append((-rows(span) == 0 if kind == "zero" else rows(span) >= 0, span))
        elif kind in ("exponential", "power"):
            span = span.reshape(-1, 3)
            parts = [rows(column) for column in span.T]
            found.append(
                (cp.PowCone3D(*parts, detail) if kind == "power" else cp.ExpCone(*parts), span)
            )
        elif kind == "second-order":
            for length in np.unique(detail):
                alike = span[gather_runs(pointers(detail), np.flatnonzero(detail == length))[0]]
                alike = alike.reshape(-1, length)
                found.append((cp.SOC(rows(alike[:, 0]), rows(alike[:, 1:]), axis=1), alike))
        else:
            order = int(detail[0])
            for each in span.reshape(len(detail), -1):
                square = cp.reshape(triangle(order).T @ rows(each), (order, order), order="C")
                found.append((square >> 0, each))
    return found


def _multipliers(constraint: cp.Constraint, rows: Ints) -> Any:
    value = constraint.dual_value
    if value is None or (isinstance(value, list) and value[0] is None):
        return 0.0
    if isinstance(constraint, cp.PSD):
        return triangle(isqrt(np.size(value))) @ np.ravel(value)
    if isinstance(value, list):
        return np.column_stack([np.reshape(part, (len(rows), -1)) for part in value])
    return np.ravel(value)
