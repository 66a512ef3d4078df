"""The declaration of a plain CVXPY problem. Its agents are found when it is compiled."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.errors import InputError
from nummodel.model import checks, nodes
from nummodel.model.declaration import (
    ConstraintRecord,
    Declaration,
    FamilyRecord,
    TermRecord,
    VariableRecord,
)
from nummodel.model.declare import constraint_parts


def import_problem(declared: Declaration, problem: object, shared: Iterable[Any] | None) -> None:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"from_cvxpy takes a cvxpy.Problem, not {type(problem).__name__}")
    declared.source = problem
    declared.minimize = isinstance(problem.objective, cp.Minimize)
    curvature = "convex" if declared.minimize else "concave"
    objective = checks.checked(problem.objective.args[0], curvature, "the objective")
    everyone = None if declared.minimize else FamilyRecord("agents", 1, None, 0)
    declared.terms.append(TermRecord(objective, everyone, "the objective"))
    # CVXPY hands out a new list each time, in which a constraint may stand twice.
    constraints = {
        constraint.id: (index, constraint)
        for index, constraint in reversed(list(enumerate(problem.constraints)))
    }
    parts = [
        (index, constraint, *constraint_parts(constraint, f"constraint {index}"))
        for index, constraint in sorted(constraints.values(), key=lambda pair: pair[0])
    ]
    for node in nodes.walk(objective, *(expression for _, _, expression, _ in parts)):
        if isinstance(node, cp.Variable):
            name = _claimed(declared, node.name(), "variable")
            labels, place = (None,) * node.ndim, f"variable {name!r}"
            declared.variables.append(
                VariableRecord(name, node, None, labels, *_bounds(node), place)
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
    if has["nonneg"] or has["pos"]:
        lower = np.zeros(()) if lower is None else _limited(lower, cp.maximum, np.maximum)
    if has["nonpos"] or has["neg"]:
        upper = np.zeros(()) if upper is None else _limited(upper, cp.minimum, np.minimum)
    return lower, upper


def _limited(bound: Any, symbolic: Any, numeric: Any) -> Any:
    return (
        symbolic(bound, 0) if isinstance(bound, cp.Expression) else numeric(nodes.dense(bound), 0)
    )


def set_cone_duals(constraint: cp.Constraint, multiplier: Any, typical: dict[int, Any]) -> None:
    """A cone's duals, in CVXPY's shapes, from the multiplier of the one row that stands for it.

    Where that row does not determine them they are cleared, so that none is left from before.
    `typical` is a point of typical size, by variable id.
    """
    duals: list[Any] = [None] * len(constraint.dual_variables)
    if multiplier is not None and isinstance(constraint, cp.SOC):
        vectors = nodes.dense(constraint.args[1].value)
        if vectors.ndim < 2:
            vectors = np.expand_dims(np.atleast_1d(vectors), 1 - constraint.axis)
        length = np.linalg.norm(vectors, axis=constraint.axis, keepdims=True)
        pull = np.reshape(multiplier, length.shape) / np.maximum(length, 1e-300)
        duals = [np.ravel(multiplier).copy(), -pull * vectors]
        # At the apex, the direction of the vector is rounding noise.
        usual = nodes.evaluate(constraint.args[1], typical).reshape(vectors.shape)
        apex = length.ravel() <= 1e-4 * np.linalg.norm(usual, axis=constraint.axis)
        duals[1] = None if (apex & (duals[0] > 0)).any() else duals[1]
    elif multiplier is not None and isinstance(constraint, cp.ExpCone):
        y, z = (np.maximum(nodes.dense(arg.value), 1e-150) for arg in constraint.args[1:])
        duals = [-multiplier, -multiplier * (1 + np.log(y / z)), multiplier * y / z]
    for variable, dual in zip(constraint.dual_variables, duals, strict=True):
        nodes.set_value(variable, dual)
