"""Solving a CVXPY problem again and again, in units in which its numbers are near one."""

import warnings
from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Floats
from nummodel.export.standalone.archive import load
from nummodel.export.standalone.calculus import Function, flat
from nummodel.export.standalone.units import Units

# An open side is searched out to this many times a variable's size.
REACH = 1e4
_TIGHT = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
_ATTEMPTS: list[dict[str, Any]] = [
    {"solver": "CLARABEL", **_TIGHT},
    {"solver": "CLARABEL", **_TIGHT, "max_step_fraction": 0.8},
    {"solver": "CLARABEL", "max_step_fraction": 0.5, "equilibrate_enable": False},
    {"solver": "SCS", "eps": 1e-9, "max_iters": 20_000},
]


class Solver:
    """`box` has, for each entry of the variables, its limits, its typical size and a typical value.

    `worth` is the typical size of the objective.
    """

    def __init__(self, problem: cp.Problem, variables: Any, box: Floats, worth: float) -> None:
        self._given, self._variables, self._worth = problem, list(variables), worth
        lower, upper, self._size, self._typical = box
        reach = REACH * np.maximum(self._size, np.abs(self._typical))
        self._lower, self._upper = np.maximum(lower, -reach), np.minimum(upper, reach)
        self._parameters = {parameter.name(): parameter for parameter in problem.parameters()}
        self._problem: cp.Problem | None = None

    def solve(self, miss_size: Floats | None = None, **parameters: Floats) -> Floats:
        """`miss_size` is the typical size of the one further variable, if there is one."""
        for name, value in parameters.items():
            self._parameters[name].value = value
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            self._problem = problem = self._problem or self._rescaled(miss_size)
            for settings in _ATTEMPTS:
                try:
                    problem.solve(warm_start=False, **settings)
                except cp.SolverError:
                    continue
                if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                    return np.clip(self._x.value * self._size, self._lower, self._upper)
        raise cp.SolverError(f"no solver could solve it; the last said: {problem.status}")

    def _rescaled(self, miss_size: Floats | None) -> cp.Problem:
        own = {variable.id for variable in self._variables}
        misses = [variable for variable in self._given.variables() if variable.id not in own]
        variables, extra = self._variables + misses, miss_size if misses else np.zeros(0)
        size, typical = np.r_[self._size, extra], np.r_[self._typical, extra]
        units = Units(variables, typical, size)
        self._x = x = flat(units.fresh[: len(self._variables)])
        low, high = self._lower / self._size, self._upper / self._size
        below, above = np.maximum(np.abs(low), 1), np.maximum(np.abs(high), 1)
        constraints = [(x - low) / below >= 0, (x - high) / above <= 0]
        for constraint in self._given.constraints:
            row = units.row(constraint.expr)
            constraints.append(row == 0 if type(constraint).__name__ == "Equality" else row <= 0)
        objective = self._given.objective
        scaled = units.rewritten(objective.args[0]) * (len(self._size) / self._worth)
        return cp.Problem(type(objective)(scaled), constraints)


def solve_centrally(reference: ModuleType) -> float:
    """Set the variables of `reference.py` to a solution, and return its value."""
    setup, variables = load("support/setup.npz"), reference.variables
    x = Solver(
        reference.problem, variables, setup.box[:, setup.declared], setup.objective_scale
    ).solve()
    for variable, part in zip(
        variables, np.split(x, np.cumsum([each.size for each in variables])), strict=False
    ):
        variable.value = variable.project(part.reshape(variable.shape))
    return float(Function(reference.problem.objective.args[0], variables)(x)[0])
