"""Plain CVXPY problems: `from_cvxpy`, and `problem.solve(method="nummodel")`."""

import warnings
from collections.abc import Iterable
from typing import Any

import cvxpy as cp

from nummodel.api.model import Model
from nummodel.model import nodes
from nummodel.model.importing import import_problem


def from_cvxpy(problem: cp.Problem, shared: Iterable[cp.Constraint] | None = None) -> Model:
    """The `Model` of a CVXPY problem. Its agents are found, unless `shared` lists the couplings."""
    model = Model()
    import_problem(model._declared, problem, shared)
    return model


def solve_problem(
    problem: cp.Problem,
    algorithm: str = "auto",
    shared: Iterable[cp.Constraint] | None = None,
    **options: Any,
) -> float:
    """`problem.solve(method="nummodel")`. Only a certified answer has the status "optimal"."""
    result = from_cvxpy(problem, shared).solve(algorithm, **options)
    hopeless = result.status in (cp.INFEASIBLE, cp.UNBOUNDED)
    status = result.status if hopeless or result.status == cp.OPTIMAL else cp.USER_LIMIT
    values = {} if hopeless else {variable.id: variable.value for variable in problem.variables()}
    problem.unpack(nodes.Solution(status, result.value, values, {}, {}))
    if status == cp.USER_LIMIT:
        warnings.warn(f"nummodel has no certificate; {result.message}", stacklevel=4)
    return problem.value
