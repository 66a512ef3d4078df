"""The properties that several families of algorithms ask for."""

from collections.abc import Callable

import numpy as np

from nummodel.arrays import Mask, product_range, total_by
from nummodel.ir import functions as f
from nummodel.ir.compiled import Compiled
from nummodel.ir.connectivity import all_owners
from nummodel.ir.program import Program

Property = Callable[[Compiled], str | None]

_STRICT = (f.NegLog, f.Exp, f.Square, f.Power, f.NegEntropy, f.LogSumExp)


def strictly_curved(program: Program) -> Mask:
    """The variables that a strictly convex term of the objective reads alone."""
    sole = all_owners(program, np.arange(program.count))
    # Entries of z that are flat nowhere: the variables, and strict functions of such entries.
    curved = np.arange(program.width) < program.count
    for layer in program.layers:
        if isinstance(layer.function, _STRICT):
            bends = layer.magnitudes @ curved.astype(float)
            curved[layer.columns] = layer.function.reduce(np.add, bends) > 0
    curved[: program.count] = False
    counted = curved & (program.cost > 0) & (sole >= 0)
    return (total_by(sole[counted], program.cost[counted], program.count) > 0) | (
        program.lower == program.upper
    )


def _strictly_concave(compiled: Compiled) -> str | None:
    flat = compiled.is_agent_var & ~strictly_curved(compiled.private)
    if not flat.any():
        return None
    name = compiled.column_name(int(np.argmax(flat)))
    return f"needs a single best response, but no utility is strictly concave in {name}"


def _no_shared_constraints(compiled: Compiled) -> str | None:
    shared = compiled.shared
    if not compiled.is_agent_var.all():
        name = compiled.column_name(int(np.argmin(compiled.is_agent_var)))
        return f"has nobody to choose {name}, which is common to all agents"
    lower, upper = compiled.private.lower, compiled.private.upper
    linear = shared.rows[:, : shared.count] if shared.layers else shared.rows
    highest = product_range(linear, lower, upper)[1]
    curved = np.diff(linear.indptr) < np.diff(shared.rows.indptr)
    can_bind = shared.equal | curved | ~(highest <= shared.limit)
    if not can_bind.any():
        return None
    row = compiled.row_name(len(compiled.private.limit) + int(np.argmax(can_bind)))
    return f"cannot see the constraint {row.partition('[')[0]!r}"


def has_kinks(program: Program) -> bool:
    """Whether the objective reads a function that is not smooth."""
    rough = [layer for layer in program.layers if not layer.function.smooth]
    if not rough:
        return False
    used = program.reached(program.cost != 0)
    return any(used[layer.columns].any() for layer in rough)


def _smooth_cost(compiled: Compiled) -> str | None:
    return "needs a marginal cost, but the cost has kinks" if has_kinks(compiled.shared) else None


PROPERTIES: dict[str, Property] = {
    "strictly concave": _strictly_concave,
    "no shared constraints": _no_shared_constraints,
    "smooth cost": _smooth_cost,
}
