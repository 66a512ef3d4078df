"""The declaration of a plain CVXPY problem. Its agents are found when it is compiled."""

from collections.abc import Iterable
from itertools import pairwise
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError
from nummodel.model import checks, nodes
from nummodel.model.declaration import (
    ConstraintRecord,
    Declaration,
    FamilyRecord,
    TermRecord,
    VariableRecord,
)
from nummodel.model.declare import check_entries, constraint_parts


def import_problem(declared: Declaration, problem: object, shared: Iterable[Any] | None) -> None:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"from_cvxpy takes a cvxpy.Problem, not {type(problem).__name__}")
    declared.source = problem
    declared.minimize = isinstance(problem.objective, cp.Minimize)
    curvature = "convex" if declared.minimize else "concave"
    implied: list[cp.Constraint] = []
    objective = checks.checked(problem.objective.args[0], curvature, "the objective", implied)
    everyone = None if declared.minimize else FamilyRecord("agents", 1, None, 0)
    declared.terms.append(TermRecord(objective, everyone, "the objective"))
    # CVXPY hands out a new list each time, in which a constraint may stand twice.
    constraints = {
        constraint.id: (index, constraint)
        for index, constraint in reversed(list(enumerate(problem.constraints)))
    }
    parts = [
        (index, constraint, *constraint_parts(constraint, f"constraint {index}", implied))
        for index, constraint in sorted(constraints.values(), key=lambda pair: pair[0])
    ]
    # The list grows as it is read, where one optimization holds another.
    for index, constraint in enumerate(implied, len(problem.constraints)):
        if constraints.setdefault(constraint.id, (index, constraint))[0] == index:
            form = constraint_parts(constraint, f"constraint {index}", implied)
            parts.append((index, constraint, *form))
    roots = objective, *(expression for _, _, expression, _ in parts)
    variables = [node for node in nodes.walk(*roots) if isinstance(node, cp.Variable)]
    check_entries(sum(prod(variable.shape) for variable in variables), "the problem")
    # A program needs a variable, even if nothing reads it.
    for variable in variables or [cp.Variable(name="unused", bounds=[0, 0])]:
        name = _claimed(declared, variable.name(), "variable")
        labels, place = (None,) * variable.ndim, f"variable {name!r}"
        declared.variables.append(
            VariableRecord(name, variable, None, labels, *_bounds(variable), place)
        )
    declared.variables.sort(key=lambda record: record.variable.id)
    for first, second in pairwise(declared.variables):
        if first.variable.id == second.variable.id:
            raise InputError(
                f"the variables {first.name} and {second.name} share one CVXPY id, as happens "
                "after unpickling; pass what you load through copy.deepcopy, which renumbers it"
            )
    for index, constraint, expression, equal in parts:
        name = _claimed(declared, constraint.label or f"c{index}", "constraint")
        labels, place = (None,) * expression.ndim, f"constraint {index}"
        declared.constraints.append(
            ConstraintRecord(name, constraint, expression, equal, None, labels, place)
        )
    if shared is not None:
        chosen = list(shared) if isinstance(shared, Iterable) else [shared]
        for each in chosen:
            if not isinstance(each, cp.Constraint) or each.id not in constraints:
                raise InputError(f"shared: {nodes.show(each)} is not a constraint of this problem")
        declared.shared_ids = frozenset(each.id for each in chosen)


def _claimed(declared: Declaration, name: str, kind: str) -> str:
    """CVXPY lets names repeat, so later ones get a number."""
    return declared.claim(declared.free_name(name, reserved=kind == "constraint"), kind)


def _bounds(variable: cp.Variable) -> tuple[Any, Any]:
    has = variable.attributes
    lower, upper = variable.bounds if has["bounds"] is not None else (None, None)
    lower, upper = (nodes.dense(b) if sp.issparse(b) else b for b in (lower, upper))
    if has["nonneg"] or has["pos"]:
        lower = np.zeros(()) if lower is None else _limited(lower, cp.maximum, np.maximum)
    if has["nonpos"] or has["neg"]:
        upper = np.zeros(()) if upper is None else _limited(upper, cp.minimum, np.minimum)
    if (empty := nodes.structural_zeros(variable)) is not None:
        lower = np.where(empty, 0.0, -np.inf if lower is None else lower)
        upper = np.where(empty, 0.0, np.inf if upper is None else upper)
    return lower, upper


def _limited(bound: Any, symbolic: Any, numeric: Any) -> Any:
    return (
        symbolic(bound, 0) if isinstance(bound, cp.Expression) else numeric(nodes.dense(bound), 0)
    )
