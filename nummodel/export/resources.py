"""How a split relates to the model as the user wrote it."""

from collections.abc import Sequence, Set
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import SharingForm
from nummodel.model import nodes

_MOST_SEARCHED = 300


def splits_as_declared(compiled: Compiled) -> bool:
    """Whether the agents hold just their declared variables, utilities and constraints."""
    plain = compiled.count == compiled.layout.count and not len(compiled.priceless)
    return compiled.layout.declared.source is None and plain and bool(compiled.is_agent_var.all())


def resources_as_written(compiled: Compiled, split: SharingForm) -> list[Any] | None:
    """Parts of the shared expressions whose entries, in order, are y. None if there are none."""
    declared = compiled.layout.declared
    if not splits_as_declared(compiled):
        return None
    if split.selector:
        return [record.variable for record in declared.variables]
    shared = [record.expression for record in declared.constraints if not record.family]
    shared += [term.expression for term in declared.terms if not term.family]
    parts = [node for _, node in zip(range(_MOST_SEARCHED), nodes.walk(*shared), strict=False)]
    parts = [node for node in parts if node.is_affine() and not node.is_constant()]
    parts.sort(key=lambda node: node.id not in declared.formula_names)
    # Two affine maps that agree at a random point are the same.
    x = compiled.x_scale * np.random.default_rng(0).uniform(1, 2, compiled.count)
    arrays = compiled.layout.arrays(x)
    at = {record.variable.id: arrays[record.name] for record in declared.variables}
    done: dict[int, Any] = {}
    values = [nodes.evaluate(node, at, done).ravel() for node in parts]
    left, found = split.matrix @ x, []
    while len(left):
        for node, value in zip(parts, values, strict=True):
            if len(value) <= len(left) and np.allclose(value, left[: len(value)], 1e-12, 0):
                found.append(node)
                left = left[len(value) :]
                break
        else:
            return None
    return found


def linear_parts(roots: Sequence[Any], variables: Set[int], wanted: Sequence[Any]) -> list[Any]:
    """The nodes through which the roots read these variables: `wanted` ones, or else the largest.

    A part has no constant term, whatever its data may be changed to.
    """
    chosen, found, seen, stack = {id(node) for node in wanted}, [], set(), [*reversed(roots)]
    while stack:
        node = stack.pop()
        if id(node) in seen or not (read := {each.id for each in node.variables()}) & variables:
            continue
        seen.add(id(node))
        below = any(id(each) in chosen for each in nodes.walk(*node.args))
        if read <= variables and _is_linear(node) and (id(node) in chosen or not below):
            found.append(node)
        else:
            stack += reversed(node.args)
    return found


def _is_linear(root: Any) -> bool:
    return root.is_affine() and all(
        type(node).__name__ in ("multiply", "MulExpression", "DivExpression")
        or all(argument.variables() for argument in node.args)
        for node in nodes.walk(root)
        if node.variables()
    )


def stays_convex(roots: Sequence[Any], parts: Sequence[Any]) -> bool:
    """Whether CVXPY still finds the roots convex with a variable of no sign for each part."""
    fresh = {id(part): cp.Variable(part.shape) for part in parts}

    def visit(node: Any, args: list[Any]) -> Any:
        return fresh.get(id(node), node.copy(args) if node.args else node)

    return all(nodes.fold(root, visit).is_convex() for root in roots)
