"""Adding to a declaration, with the checks that need no compilation."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import prod
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.errors import ModelError
from nummodel.model import checks, nodes
from nummodel.model.declaration import (
    MOST_ENTRIES,
    ConstraintRecord,
    Declaration,
    FamilyRecord,
    TermRecord,
    VariableRecord,
)
from nummodel.result.named import Labels


def _axis(count_or_names: object, place: str) -> tuple[int, Sequence[str] | None]:
    if isinstance(count_or_names, Integral) and not isinstance(count_or_names, bool):
        count, names = int(count_or_names), None
    elif isinstance(count_or_names, Iterable) and not isinstance(count_or_names, str):
        names = tuple(map(str, count_or_names))
        count = len(names)
        if len(set(names)) < count:
            raise ModelError(f"{place}: the name {Counter(names).most_common(1)[0][0]!r} repeats")
    else:
        raise ModelError(f"{place}: give a whole number or a list of names, not {count_or_names!r}")
    if not 1 <= count <= MOST_ENTRIES:
        raise ModelError(f"{place}: the count must be from 1 to {MOST_ENTRIES:,}, not {count:,}")
    return count, names


def check_entries(entries: int, place: str) -> None:
    if entries > MOST_ENTRIES:
        raise ModelError(f"{place}: {entries:.3g} entries are past the limit of {MOST_ENTRIES:,}")


def add_family(declared: Declaration, name: str, count_or_names: object) -> FamilyRecord:
    place = declared.at(f"agents {name!r}")
    if not isinstance(name, str) or not name:
        raise ModelError(f"{place}: a family's name must be a non-empty string")
    if any(family.name == name for family in declared.families):
        raise ModelError(f"{place}: this model already has a family {name!r}")
    count, names = _axis(count_or_names, place)
    family = FamilyRecord(name, count, names, sum(family.count for family in declared.families))
    declared.families.append(family)
    return family


def add_variable(
    declared: Declaration,
    family: FamilyRecord | None,
    name: str,
    size: object,
    lower: object,
    upper: object,
) -> cp.Variable:
    place = declared.at(f"variable {name!r}")
    axes = [(family.count, family.names)] if family else []
    if isinstance(size, tuple) and all(isinstance(length, Integral) for length in size):
        axes += [_axis(length, place) for length in size]
    elif size is not None:
        axes.append(_axis(size, place))
    shape = tuple(length for length, _ in axes)
    check_entries(prod(shape) + sum(r.variable.size for r in declared.variables), place)
    lower = _bound(lower, shape, f"{place}: the lower bound")
    upper = _bound(upper, shape, f"{place}: the upper bound")
    # CVXPY needs the sign to accept such terms as square(max(x)).
    nonneg = isinstance(lower, np.ndarray) and bool((lower >= 0).all())
    variable = cp.Variable(shape, name=declared.claim(name, "variable"), nonneg=nonneg)
    labels = tuple(names for _, names in axes)
    declared.variables.append(VariableRecord(name, variable, family, labels, lower, upper, place))
    return variable


def _bound(bound: object, shape: tuple[int, ...], what: str) -> Any:
    """One number, one an entry, or one along either axis where that is unambiguous."""
    if bound is None:
        return None
    if isinstance(bound, cp.Expression):
        if bound.variables():
            raise ModelError(f"{what} reads a variable; write it as a constraint")
    else:
        try:
            bound = np.array(bound, dtype=float)
        except (TypeError, ValueError):
            raise ModelError(f"{what} must be numbers") from None
        checks.check_data(bound, "it", what)
    if len(shape) == 2 and len(bound.shape) == 1 and bound.size > 1:
        if bound.size == shape[0] == shape[1]:
            raise ModelError(
                f"{what} could run along either axis of {shape}; "
                "give it as a column [:, None] or a row [None, :]"
            )
        if bound.size == shape[0]:
            bound = bound[:, None]
    try:
        fits = np.broadcast_shapes(bound.shape, shape) == shape
    except ValueError:
        fits = False
    if not fits:
        raise ModelError(f"{what} has shape {bound.shape}, but the variable has shape {shape}")
    return bound


def _check_own_variables(declared: Declaration, expression: cp.Expression, place: str) -> None:
    own = {record.variable.id for record in declared.variables}
    for node in nodes.walk(expression):
        if isinstance(node, cp.Variable) and node.id not in own:
            raise ModelError(
                f"{place}: {node.name()} is not a variable of this model; "
                "create it with family.variable() or model.variable()"
            )


def add_term(declared: Declaration, family: FamilyRecord | None, term: object) -> None:
    place = declared.at(f"the utility of {family.name!r}" if family else "the cost")
    expression = checks.as_expression(term, place)
    expression = checks.checked(expression, "concave" if family else "convex", place)
    _check_own_variables(declared, expression, place)
    if family and expression.size > 1 and expression.shape[0] != family.count:
        raise ModelError(
            f"{place}: it has shape {expression.shape}; "
            f"give an entry for each of the {family.count:,} agents, or their sum"
        )
    declared.terms.append(TermRecord(expression, family, place))


def constraint_parts(
    constraint: cp.Constraint, place: str, implied: list[cp.Constraint] | None = None
) -> tuple[cp.Expression, bool]:
    """The checked standard form of a constraint. `implied` is as in `checks.checked`."""
    expression, equal = checks.standard_form(constraint, place)
    try:
        return checks.checked(expression, "affine" if equal else "convex", place, implied), equal
    except ModelError:
        if expression.is_dcp() and not (
            expression.is_affine() if equal else expression.is_convex()
        ):
            need = "both sides of == must be affine" if equal else "write convex <= concave"
            shown = nodes.show(constraint)
            raise ModelError(f"{place}: {shown} is not a convex constraint; {need}") from None
        raise


def add_constraint(
    declared: Declaration,
    family: FamilyRecord | None,
    constraint: cp.Constraint,
    name: str | None = None,
    labels: object = None,
) -> None:
    automatic = family is not None and name is None
    if family and name is None:
        name = f"{family.name} constraint {sum(r.family is family for r in declared.constraints)}"
        place = declared.at(f"a private constraint of {family.name!r}")
    else:
        name = declared.free_name() if name is None else name
        place = declared.at(f"constraint {name!r}")
    expression, equal = constraint_parts(constraint, place)
    _check_own_variables(declared, expression, place)
    axes = _row_labels(declared, expression, labels, place)
    if not automatic:
        declared.claim(name, "constraint")
    declared.constraints.append(
        ConstraintRecord(name, constraint, expression, equal, family, axes, place)
    )


def _row_labels(
    declared: Declaration, expression: cp.Expression, labels: object, place: str
) -> Labels:
    shape = expression.shape
    axes = list(
        _inherited_labels(declared, expression) if len(shape) in (1, 2) else [None] * len(shape)
    )
    if labels is not None:
        count, names = _axis(labels, place)
        if shape[:1] != (count,):
            raise ModelError(f"{place}: {count:,} labels for a constraint of shape {shape}")
        axes[0] = names
    return tuple(axes)


def _inherited_labels(declared: Declaration, expression: cp.Expression) -> Labels:
    """The names that an array keeps from a variable, through entrywise steps, sums and products."""
    named = {record.variable.id: record.labels for record in declared.variables}

    def visit(node: cp.Expression, args: list[Labels]) -> Labels:
        if isinstance(node, cp.Variable):
            return named[node.id]
        if isinstance(node, nodes.Sum) and isinstance(node.axis, int) and not node.keepdims:
            return args[0][: node.axis] + args[0][node.axis + 1 :]
        kinds = nodes.AddExpression | nodes.NegExpression | nodes.multiply | nodes.DivExpression
        if isinstance(node, kinds | nodes.Elementwise):
            for arg, labels in zip(node.args, args, strict=True):
                if arg.shape == node.shape and any(labels):
                    return labels
        elif type(node) is nodes.MulExpression and node.ndim == 1:
            left, right = args
            return left[:1] if len(left) == 2 else right[1:]
        elif type(node) is nodes.MulExpression and [len(each) for each in args] == [2, 2]:
            return args[0][0], args[1][1]
        elif isinstance(node, nodes.transpose) and node.ndim == 2:
            return args[0][::-1]
        return (None,) * node.ndim

    return nodes.fold(expression, visit)


def central_problem(declared: Declaration) -> cp.Problem:
    """The whole model as one CVXPY problem, with bounds as constraints so that they have duals."""
    welfare: Any = 0
    for term in declared.terms:
        total = term.expression if term.expression.shape == () else cp.sum(term.expression)
        welfare = welfare + total if term.family else welfare - total
    constraints = [
        record.constraint if record.constraint.is_dcp() else record.expression <= 0
        for record in declared.constraints
    ]
    for record in declared.variables:
        for bound, sign in ((record.lower, -1), (record.upper, 1)):
            if bound is None:
                continue
            variable = record.variable
            if isinstance(bound, np.ndarray):
                bound = np.broadcast_to(bound, variable.shape)
                finite = sign * bound < np.inf
                if not finite.any():
                    continue
                if not finite.all():
                    variable, bound = variable[finite], bound[finite]
            constraints.append(variable <= bound if sign > 0 else variable >= bound)
    return cp.Problem(cp.Maximize(welfare), constraints)
