"""How a split relates to the model as the user wrote it."""

from typing import Any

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
