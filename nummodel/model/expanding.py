"""Expressions that are defined by an optimization, written out with variables and constraints.

Under CVXPY's rules the outer problem pushes each towards its own optimum, so nothing changes.
"""

from math import isqrt
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.errors import ModelError
from nummodel.model import nodes

_CLARABEL = nodes.SolverInfo("CLARABEL")


def expanded(expression: cp.Expression, implied: list[cp.Constraint], place: str) -> cp.Expression:
    """Without `partial_optimize`, `indicator`, `perspective` or a support function.

    Their constraints are added to `implied`, and may hold more of them.
    """

    def visit(node: Any, args: list[Any]) -> Any:
        if isinstance(node, nodes.OPAQUE):
            value, constraints = _definition(node, place)
            implied.extend(constraints)
            return expanded(value, implied, place)
        unchanged = all(new is old for new, old in zip(args, node.args, strict=True))
        return node if unchanged else nodes.rebuilt(node, args)

    return nodes.fold(expression, visit)


def _definition(node: Any, place: str) -> tuple[cp.Expression, list[cp.Constraint]]:
    if isinstance(node, nodes.indicator):
        return cp.Constant(0.0), list(node.args)
    if isinstance(node, nodes.PartialProblem):
        inner = node.args[0]
        return inner.objective.args[0], inner.constraints
    if isinstance(node, cp.perspective) and node.f.parameters():
        raise ModelError(f"{place}: the function in a perspective may read no Parameter")
    value, constraints = nodes.CANON_METHODS[type(node)](node, node.args, _CLARABEL)
    return value, [_unpacked(c) if isinstance(c, nodes.SvecPSD) else c for c in constraints]


def _unpacked(cone: Any) -> cp.Constraint:
    """From Clarabel's scaled triangle back to a matrix."""
    order = (isqrt(8 * cone.args[0].size + 1) - 1) // 2
    column, row = np.tril_indices(order)
    place = np.empty((order, order), dtype=int)
    place[row, column] = place[column, row] = np.arange(len(row))
    return cp.multiply(np.where(np.eye(order), 1, np.sqrt(0.5)), cone.args[0][place]) >> 0
