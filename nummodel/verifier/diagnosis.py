"""Why a model has no optimum: the constraints that clash, or the variables that grow for ever."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.compiler import functions as f
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.conic import argument_sizes
from nummodel.compiler.program import Program, absolute
from nummodel.errors import listed
from nummodel.verifier.central import attempt
from nummodel.verifier.certificate import BOX, Candidate, least_over_box

_SETTINGS = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "accept_unknown": True}
_NOTICEABLE = 1e-9


def _names(compiled: Compiled, columns: Ints) -> str:
    columns = columns[columns < compiled.layout.count]
    return listed([compiled.column_name(column) for column in columns[:6]], total=len(columns))


def _growing(compiled: Compiled, columns: Ints) -> str:
    owners = np.unique(compiled.owner[columns])
    owners = owners[owners >= 0]
    who = listed([compiled.agent_name(agent) for agent in owners[:3]], 3, len(owners))
    declared = compiled.layout.declared.source is None
    return (
        f"the objective keeps improving as {_names(compiled, columns)} "
        f"{'moves' if len(columns) == 1 else 'move'} without limit"
        + (f"; bound {who}, or charge a cost" if who and declared else "")
    )


def plainly_unbounded(compiled: Compiled) -> str | None:
    """A variable that no row holds back, and that the objective still pushes far out.

    Such a variable may be worth too little, beside the others, for a gap to reveal it.
    """
    program, (lower, upper) = compiled.central, compiled.box
    if np.isfinite(lower).all() and np.isfinite(upper).all():
        return None
    entries = program.rows.tocoo()
    read = np.zeros(program.width, dtype=bool)
    read[entries.col[(entries.col >= program.count) | program.equal[entries.row]]] = True
    held = program.reached(read)
    for sign, side in ((1.0, upper), (-1.0, lower)):
        blocked = held.copy()
        blocked[entries.col[sign * entries.data > 0]] = True
        free = np.isinf(side) & ~blocked[: program.count]
        if not free.any():
            continue
        # Far out, then again with only those that were pushed, in case they leant on the others.
        for _ in range(2):
            far = np.where(free, sign * 1e40 * compiled.size, compiled.middle)
            pushed = free & (sign * program.gradient(far) < 0)
            free, agreed = pushed, np.array_equal(pushed, free)
        finite = program.objective(program.at(far)) < np.inf
        if pushed.any() and agreed and finite and not infeasibility(compiled):
            return _growing(compiled, np.flatnonzero(pushed))
    return None


def follow_growth(compiled: Compiled) -> tuple[Floats | None, str | None]:
    """Solve within ever larger boxes. Gives the point at which growth stops, or why it does not."""
    program, (lower, upper) = compiled.central, compiled.box
    at, size, value = compiled.middle, compiled.size, np.inf
    pressed = np.zeros(len(at), dtype=bool)
    for _ in range(8):
        reach = BOX * np.maximum(size, np.abs(at))
        boxed = replace(program, lower=np.maximum(lower, -reach), upper=np.minimum(upper, reach))
        found = attempt(boxed, at, size, "CLARABEL", _SETTINGS)
        if found.x is None:
            return None, None
        pressed = (np.abs(found.x) > 0.1 * reach) & (np.where(found.x > 0, upper, -lower) > reach)
        candidate = Candidate.at(compiled, found.x)
        if not pressed.any() or not candidate.value < value or candidate.violation > 1e-4:
            return found.x, None
        at, size, value = found.x, np.maximum(size, np.abs(found.x)), candidate.value
    endless = np.flatnonzero(pressed & np.isinf(np.where(at > 0, upper, lower)))
    return (None, _growing(compiled, endless)) if len(endless) else (at, None)


def infeasibility(compiled: Compiled) -> str | None:
    """Why no point is feasible, if weak duality proves that."""
    if "infeasibility" not in compiled.cache:
        compiled.cache["infeasibility"] = (
            compiled.infeasible or _clash(compiled) or _no_room(compiled)
        )
    return compiled.cache["infeasibility"]


def _domain_rows(program: Program, strict: bool) -> tuple[sp.csr_array, Floats]:
    """Rows that keep arguments nonnegative: all of them, or those that must be positive."""
    matrices, limits = [sp.csr_array((0, program.width))], [np.zeros(0)]
    for layer in program.layers:
        function, chosen = layer.function, layer.function.positive()
        if chosen is not None and strict:
            chosen = chosen & (
                function.parameter < 0
                if isinstance(function, f.Power)
                else isinstance(function, f.NegLog)
            )
        if chosen is not None:
            matrices.append(-layer.matrix[np.flatnonzero(chosen)])
            limits.append(layer.offset[chosen])
    return sp.vstack(matrices, format="csr"), np.concatenate(limits)


def _least_stretch(
    compiled: Compiled, program: Program, stretched: slice, floor: float
) -> tuple[float, Floats] | None:
    """A proven lower bound on the share by which some rows must give, and each row's part in it."""
    middle, count = compiled.middle, program.count
    sizes = absolute(program.rows) @ argument_sizes(program, middle, compiled.size)[0]
    sizes = np.where(program.limit != 0, np.abs(program.limit), sizes)
    give = np.zeros(len(sizes))
    give[stretched] = sizes[stretched]
    wider = program.with_variables(np.array([floor]), np.array([np.inf]))
    column = sp.csr_array(
        (-give, np.full(len(give), count), np.arange(len(give) + 1)), wider.rows.shape
    )
    wider = replace(wider, rows=wider.rows + column)
    cost = (np.arange(wider.width) == count).astype(float)
    wider = wider.part(cost, np.arange(len(give))).program
    found = attempt(wider, np.r_[middle, 1.0], np.r_[compiled.size, 1.0], "CLARABEL", _SETTINGS)
    if found.x is None or found.dual is None:
        return None
    slope, constant = wider.minorant(found.dual)
    reach = BOX * np.maximum(np.abs(found.x), np.r_[compiled.size, 1.0])
    bound = constant + least_over_box(
        slope, np.maximum(wider.lower, -reach), np.minimum(wider.upper, reach)
    )
    return bound, np.abs(found.dual.multipliers) * sizes


def _blamed(compiled: Compiled, parts: Floats) -> str:
    rows = np.argsort(-parts, kind="stable")
    rows = np.sort(rows[parts[rows] > 1e-4 * parts.max(initial=0.0)])
    return listed([compiled.row_name(row) for row in rows[:8]], 8, len(rows)) or "the bounds"


def _clash(compiled: Compiled) -> str | None:
    program = compiled.central
    count, equal = len(program.limit), np.flatnonzero(program.equal)
    both = replace(program, equal=np.zeros(count, dtype=bool))
    both = both.with_rows(-program.rows[equal], -program.limit[equal])
    both = both.with_rows(*_domain_rows(program, strict=False))
    found = _least_stretch(compiled, both, slice(None), 0.0) if count else None
    if found is None or not found[0] > _NOTICEABLE:
        return None
    parts = found[1][:count]
    parts[equal] += found[1][count : count + len(equal)]
    return (
        f"{_blamed(compiled, parts)} cannot hold together within the variables' bounds: "
        f"one of them must give by at least {found[0]:.2g} of its size"
    )


def _no_room(compiled: Compiled) -> str | None:
    program, count = compiled.central, len(compiled.central.limit)
    rows, limit = _domain_rows(program, strict=True)
    if not len(limit):
        return None
    found = _least_stretch(compiled, program.with_rows(rows, limit), slice(count, None), -1.0)
    if found is None or not found[0] > -_NOTICEABLE:
        return None
    starved = found[1][count:] > 1e-4 * found[1][count:].max()
    columns = np.unique(rows[np.flatnonzero(starved)].indices)
    return (
        f"{_blamed(compiled, found[1][:count])} leave no room for {_names(compiled, columns)}, "
        "where the objective is not finite at zero"
    )
