"""A smallest set of constraints that clash, and their shortfall, in a model proved infeasible.

A basic solution of the phase-one linear program has an irreducible set of rows in its dual
(Gleeson and Ryan, "Identifying minimally infeasible subsystems of inequalities").
"""

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, product_range, reduce_runs
from nummodel.errors import listed
from nummodel.ir.compiled import Compiled
from nummodel.ir.layout import Layout
from nummodel.kernels import clock

# The linear program is solved up to this many nonzeros.
_MOST_ENTRIES = 20_000
_NOISE = 1e-9


def smallest_clash(compiled: Compiled) -> str | None:
    """None if the linear rows and the bounds alone do not clash, or are too many to search."""
    program = compiled.central
    if not np.isfinite(program.limit).all() or (program.lower > program.upper).any():
        return None
    reads = program.rows.indices >= program.count
    linear = np.flatnonzero(~reduce_runs(np.logical_or, reads, program.rows.indptr, False))
    equal = linear[program.equal[linear]]
    rows, signs = np.r_[linear, equal], np.repeat([1.0, -1.0], [len(linear), len(equal)])
    matrix = sp.csr_array(sp.diags_array(signs) @ program.rows[rows][:, : program.count])
    limit = signs * program.limit[rows]
    least = product_range(matrix, program.lower, program.upper)[0]
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num((least - limit) / (np.abs(least) + np.abs(limit)))
    if share.max(initial=0.0) > _NOISE:
        worst = int(share.argmax())
        return _one_row(compiled, int(rows[worst]), matrix[[worst]], least[worst], limit[worst])
    if not len(rows) or matrix.nnz > _MOST_ENTRIES:
        return None
    if (weights := _basic_ray(compiled, matrix, limit)) is None:
        return None
    slope = matrix.T @ weights
    slope[np.abs(slope) <= _NOISE * (abs(matrix).T @ weights)] = 0.0
    leaning = np.flatnonzero(slope)
    corner = np.where(slope > 0, program.lower, program.upper)[leaning]
    margin = float(slope[leaning] @ corner - weights @ limit)
    if not 0 < margin < np.inf:
        return None
    used = np.flatnonzero(weights)
    declared = np.union1d(compiled.origin[rows[used]], _folded_rows(compiled, slope))
    return (
        f"{row_names(compiled.layout, declared)} cannot hold together"
        f"{' within the bounds of ' + _variables(compiled, leaning) if len(leaning) else ''}: "
        f"{shortfall(compiled, rows[used], weights[used], margin)}"
    )


def _basic_ray(compiled: Compiled, matrix: sp.csr_array, limit: Floats) -> Floats | None:
    """The dual of `min t` with `matrix @ x - t * size <= limit`, by the simplex method."""
    from scipy.optimize import linprog

    program = compiled.central
    size = np.where(limit != 0, np.abs(limit), abs(matrix) @ compiled.x_scale)
    size[size == 0] = 1.0
    found = linprog(
        np.r_[np.zeros(program.count), 1.0],
        sp.hstack([sp.diags_array(1 / size) @ matrix, -np.ones((len(size), 1))]),
        limit / size,
        bounds=np.c_[np.r_[program.lower, 0.0], np.r_[program.upper, np.inf]],
        method="highs-ds",
        options={"time_limit": float(np.clip(clock.left(), 0.1, 2.0))},
    )
    if found.status != 0 or found.fun <= _NOISE:
        return None
    parts = -found.ineqlin.marginals
    return np.where(parts > _NOISE * parts.max(), parts, 0.0) / size


def _folded_rows(compiled: Compiled, slope: Floats) -> Ints:
    """The declared rows that became the bounds on which a sum with this slope is least."""
    folded = compiled.folded
    pressure = -slope[folded.columns] * np.sign(folded.weights)
    pressed: Mask = np.where(folded.equal, pressure != 0, pressure > 0)
    return folded.rows[folded.tightest & pressed]


def _holders(layout: Layout, rows: Ints) -> Ints:
    return np.searchsorted(layout.constraint_starts, rows, side="right") - 1


def row_names(layout: Layout, rows: Ints) -> str:
    """Some rows of every constraint among these declared rows, which are in order."""
    rows = rows[rows < layout.constraint_starts[-1]]
    holder = _holders(layout, rows)
    rank = np.arange(len(rows)) - np.searchsorted(holder, holder)
    shown = np.sort(rows[np.argsort(rank, kind="stable")[:8]])
    return listed([layout.row_name(row) for row in shown], 8, len(rows)) or "the functions' domains"


def _variables(compiled: Compiled, columns: Ints) -> str:
    layout = compiled.layout
    if len(columns := columns[columns < layout.count]) == 1:
        return layout.column_name(int(columns[0]))
    places = np.unique(np.searchsorted(layout.variable_starts, columns, side="right") - 1)
    return listed([layout.declared.variables[at].name for at in places]) or "the variables"


def shortfall(compiled: Compiled, rows: Ints, weights: Floats, margin: float) -> str:
    """For a Farkas ray, `margin / weight`: the least by which a constraint's rows must give."""
    layout, origin = compiled.layout, compiled.origin[rows]
    holder, ways = _holders(layout, origin), []
    for index in np.unique(holder[holder < len(layout.declared.constraints)])[:3]:
        ours = holder == index
        amount = f"{margin / weights[ours].max():.6g}"
        if np.count_nonzero(ours) == 1:
            ways.append(f"{layout.row_name(int(origin[ours][0]))} is short by at least {amount}")
        else:
            name, count = layout.declared.constraints[index].name, np.count_nonzero(ours)
            ways.append(f"{count:,} rows of {name} are short by at least {amount} in all")
    return ", or ".join(ways) or "no point lies in all of them"


def _one_row(compiled: Compiled, row: int, terms: sp.csr_array, least: float, limit: float) -> str:
    name, variables = compiled.row_name(row), _variables(compiled, terms.indices)
    slope = np.zeros(compiled.count)
    slope[terms.indices] = terms.data
    if len(behind := _folded_rows(compiled, slope)):
        names = row_names(compiled.layout, np.union1d(behind, compiled.origin[[row]]))
        head = f"{names} cannot hold together"
    else:
        head = f"{name} cannot hold"
    rising = bool((terms.data > 0).any())
    total, wanted = (each * (1 if rising else -1) + 0.0 for each in (least, limit))
    if (terms.data == (1 if rising else -1)).all():
        reach = f"the {'minimums' if rising else 'maximums'} of {variables} sum to"
    else:
        reach = (
            f"within the bounds of {variables} its terms sum to at {'least' if rising else 'most'}"
        )
    asks = "allows" if rising else "needs"
    return (
        f"{head}: {reach} {total:.6g}, but {name} {asks} {wanted:.6g}, "
        f"a shortfall of {least - limit:.6g}"
    )
