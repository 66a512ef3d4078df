"""Checks on each expression as it is declared, and the repairs that CVXPY's rules need."""

from contextlib import nullcontext
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgWarning
from scipy.sparse.linalg import ArpackError

from nummodel.errors import ModelError
from nummodel.model import nodes
from nummodel.model.cones import cone_rows
from nummodel.model.covariance import square_root
from nummodel.model.declaration import MOST_ENTRIES
from nummodel.model.expanding import expanded
from nummodel.process.filters import filtered


def as_expression(value: object, place: str) -> cp.Expression:
    if isinstance(value, cp.Expression):
        return value
    if isinstance(value, list | tuple) and any(isinstance(v, cp.Expression) for v in value):
        return cp.hstack(list(value))
    try:
        if not isinstance(value, str | cp.Constraint) and value is not None:
            return cp.Constant(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        pass
    raise ModelError(f"{place}: expected a CVXPY expression, not {type(value).__name__}")


def checked(
    expression: cp.Expression,
    curvature: str,
    place: str,
    implied: list[cp.Constraint] | None = None,
) -> cp.Expression:
    """The expression, repaired if need be, once known to be "concave", "convex" or "affine".

    With `implied`, atoms that an optimization defines are written out, and their constraints added.
    """
    quadratic = False
    for node in nodes.walk(expression):
        quadratic |= isinstance(node, nodes.QuadForm)
        if implied is not None and isinstance(node, nodes.OPAQUE):
            if not _has(expression, curvature):
                raise ModelError(f"{place}: {nodes.show(expression)} is not {curvature}")
            return checked(expanded(expression, implied, place), curvature, place)
        _check_node(node, place)
    # CVXPY warns of a singular matrix only while it tests a quadratic form.
    with filtered("error", LinAlgWarning) if quadratic else nullcontext():
        if _has(expression, curvature):
            return expression
    expression = nodes.fold(expression, lambda node, args: _repaired(node, args, place))
    if not _has(expression, curvature):
        raise ModelError(f"{place}: {_curvature_fault(expression, curvature)}")
    return expression


def _has(expression: cp.Expression, curvature: str) -> bool:
    try:
        return bool(getattr(expression, f"is_{curvature}")())
    except (ArpackError, LinAlgWarning):
        # CVXPY's test of a singular matrix breaks down now and then. `_repaired` makes its own.
        return False
    except RecursionError:
        # CVXPY caches these answers, so asking from the leaves up keeps each call shallow.
        nodes.fold(expression, lambda node, _: (node.is_affine(), node.is_dcp(), node.sign))
        return bool(getattr(expression, f"is_{curvature}")())


def _check_node(node: cp.Expression, place: str) -> None:
    if node.args and not isinstance(node, nodes.OPAQUE) and prod(node.shape) > MOST_ENTRIES:
        raise ModelError(
            f"{place}: a term of shape {node.shape} is past the limit of {MOST_ENTRIES:,} entries"
        )
    if isinstance(node, cp.Variable):
        if node.attributes["boolean"] or node.attributes["integer"]:
            raise ModelError(
                f"{place}: {node.name()} is an integer variable; only convex problems can be "
                "priced and certified, so relax it to an interval"
            )
        if node.is_complex():
            raise ModelError(f"{place}: {node.name()} is complex; only real variables are allowed")
    elif isinstance(node, nodes.OPAQUE):
        raise ModelError(
            f"{place}: {type(node).__name__} has variables of its own, which no agent holds; "
            "write it with other atoms, or import the whole problem with from_cvxpy"
        )
    elif isinstance(node, cp.Constant):
        check_data(node.value, "a constant", place)
    elif isinstance(node, nodes.AddExpression | nodes.Elementwise | nodes.multiply):
        _check_broadcast(node, place)


def check_data(value: Any, what: str, place: str) -> None:
    numbers = np.asarray(value.tocoo().data if sp.issparse(value) else value)
    if np.iscomplexobj(numbers):
        raise ModelError(f"{place}: {what} is complex; only real data is allowed")
    if (missing := np.isnan(numbers)).any():
        entry = ", ".join(map(str, np.argwhere(missing)[0]))
        at = f" at entry [{entry}]" if entry and not sp.issparse(value) else ""
        raise ModelError(f"{place}: {what} of shape {np.shape(value)} holds NaN{at}")


def _unstretched(node: cp.Expression) -> Any:
    """The operand as the user wrote it, before CVXPY broadcast it."""
    while True:
        if type(node) in (nodes.NegExpression, nodes.broadcast_to):
            node = node.args[0]
        elif type(node) is nodes.MulExpression and node.args[0].shape[1:] == (1,):
            left, right = node.args
            if isinstance(right, cp.Constant) and _all_ones(right):
                node = left
            elif isinstance(left, cp.Constant) and _all_ones(left):
                node = right
            else:
                return node
        else:
            return node


def _all_ones(constant: cp.Constant) -> bool:
    return not sp.issparse(constant.value) and bool(np.all(constant.value == 1))


def _check_broadcast(node: cp.Expression, place: str) -> None:
    """A column against a flat vector makes a matrix, which is almost never what was meant."""
    if len(node.shape) != 2 or len(node.args) != 2 or min(node.shape) == 1:
        return
    shapes = [_unstretched(arg).shape for arg in node.args]
    if sorted(shapes, key=len) == [node.shape[1:], (node.shape[0], 1)]:
        raise ModelError(
            f"{place}: shapes {shapes[0]} and {shapes[1]} would silently broadcast to "
            f"{node.shape} in {nodes.show(node)}; flatten the column, or make the vector an "
            "explicit row with [None, :] if every pair is meant"
        )


def _repaired(node: cp.Expression, args: list[Any], place: str) -> Any:
    """Rewrite the convex functions that CVXPY's rules do not recognise."""
    if isinstance(node, nodes.QuadForm) and isinstance(args[1], cp.Constant):
        concave = bool(args[1].value.diagonal().sum() < 0)
        matrix = -args[1].value if concave else args[1].value
        root = square_root(matrix, f"{place}: the matrix in {nodes.show(node)}")
        squares = cp.sum_squares(root @ cp.vec(args[0], order="C")) if root.nnz else cp.Constant(0)
        return cp.reshape(-squares if concave else squares, node.shape, order="C")
    if isinstance(node, nodes.Power) and node.p.value == 0.5 and node.size == 1:
        inner = args[0].args[0] if type(args[0]) is cp.reshape else args[0]
        if type(inner) is cp.quad_over_lin and isinstance(inner.args[1], cp.Constant):
            length = cp.norm(cp.vec(inner.args[0], order="C")) / np.sqrt(inner.args[1].value)
            return cp.reshape(length, node.shape, order="C")
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    return nodes.rebuilt(node, args)


def _curvature_fault(expression: cp.Expression, curvature: str) -> str:
    """Name the smallest term that has the wrong curvature."""
    term = expression
    while isinstance(term, nodes.AddExpression | nodes.Sum):
        wrong = [arg for arg in term.args if not _has(arg, curvature)]
        if not wrong:
            break
        term = wrong[0]
    if term.is_dcp():
        return f"the term {nodes.show(term)} is {term.curvature.lower()}, not {curvature}"
    while unknown := [arg for arg in term.args if not arg.is_dcp()]:
        term = unknown[0]
    advice = "write it so that it follows CVXPY's rules for convexity"
    for factor in term.args:
        if factor.is_constant() and not (factor.is_nonneg() or factor.is_nonpos()):
            unsigned = [p.name() for p in factor.parameters() if not p.is_nonneg()]
            if unsigned:
                advice = f"declare the Parameter {unsigned[0]} with nonneg=True"
            elif type(term) in (nodes.multiply, nodes.MulExpression, nodes.DivExpression):
                advice = "its weights have mixed signs"
    return f"the term {nodes.show(term)} is not {curvature}; {advice}"


def standard_form(constraint: cp.Constraint, place: str) -> tuple[cp.Expression, bool]:
    """A constraint as `expression <= 0`, or as `expression == 0` (then True)."""
    if not isinstance(constraint, cp.Constraint):
        raise ModelError(
            f"{place}: expected a CVXPY constraint such as `x <= 1`, "
            f"not {type(constraint).__name__}"
        )
    kind, args = type(constraint), constraint.args
    if kind in (nodes.Equality, cp.Zero):
        return constraint.expr, True
    if kind in (nodes.Inequality, cp.NonPos):
        return constraint.expr, False
    if kind is cp.NonNeg:
        return -args[0], False
    if (rows := cone_rows(constraint)) is not None:
        return rows, False
    raise ModelError(f"{place}: {kind.__name__} constraints are not supported; use <=, >= or ==")
