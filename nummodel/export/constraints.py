"""Constraints and bounds as Python."""

from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.export.source import Script, UnwritableError
from nummodel.model import nodes
from nummodel.model.declaration import ConstraintRecord, VariableRecord


def _limited(
    script: Script, left: cp.Expression, sign: str, right: cp.Expression, key: int
) -> list[str]:
    """Solvers take no infinite limit, so the rows that have one are left out."""
    for limit, other, way in ((right, left, sign), (left, right, sign.replace("<", ">"))):
        if limit.variables() or (finite := np.isfinite(value := nodes.dense(limit.value))).all():
            continue
        if not finite.any():
            return []
        if not other.variables() or np.broadcast_shapes(value.shape, other.shape) != other.shape:
            raise UnwritableError
        value, finite = (np.broadcast_to(each, other.shape) for each in (value, finite))
        return [script.relation(other[finite], way, cp.Constant(value[finite]))]
    return [script.relation(left, sign, right, key)]


def constraint_code(script: Script, record: ConstraintRecord) -> str:
    held, sign = record.constraint, "==" if record.equal else "<="
    simple = type(held) in (nodes.Equality, nodes.Inequality) and held.is_dcp()
    left, right = held.args if simple else (record.expression, cp.Constant(0.0))
    if not record.expression.variables() or not (
        found := _limited(script, left, sign, right, held.id)
    ):
        raise UnwritableError
    return found[0]


def bound_codes(script: Script, record: VariableRecord) -> list[str]:
    found, variable = [], record.variable
    for bound, sign, implied in (
        (record.lower, ">=", variable.is_nonneg()),
        (record.upper, "<=", variable.is_nonpos()),
    ):
        if bound is None:
            continue
        limit = cp.Expression.cast_to_const(bound)
        if not (implied and not nodes.dense(limit.value).any()):
            found += _limited(script, variable, sign, limit, variable.id)
    return found


def list_compiled(script: Script, constraints: list[Any]) -> None:
    signs = ["==" if isinstance(each, nodes.Equality) else "<=" for each in constraints]
    pairs = zip(constraints, signs, strict=True)
    script.listing(
        "constraints", [script.relation(c.args[0], sign, c.args[1]) for c, sign in pairs]
    )
