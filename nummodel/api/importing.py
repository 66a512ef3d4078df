"""Plain CVXPY problems: `from_cvxpy`, and `problem.solve(method="nummodel")`."""

from collections.abc import Iterable

import cvxpy as cp

from nummodel.api.model import Model
from nummodel.model.importing import import_problem


def from_cvxpy(problem: cp.Problem, shared: Iterable[cp.Constraint] | None = None) -> Model:
    """The `Model` of a CVXPY problem. Its agents are found, unless `shared` lists the couplings."""
    model = Model()
    import_problem(model._declared, problem, shared)
    return model
