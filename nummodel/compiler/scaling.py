"""How large each variable is likely to be at the optimum, from the data alone.

Every rule scales with the units, so a change of units changes nothing downstream.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask, pointers, reduce_runs, run_of, total_by
from nummodel.compiler.least_norm import least_norm
from nummodel.compiler.propagation import implied_ranges
from nummodel.ir import connectivity
from nummodel.ir.functions import Max
from nummodel.ir.program import Program, column_maxima
from nummodel.kernels import graph

# A size within this factor is good enough.
_CLOSE = 30.0
_DECADES, _HALVINGS, _ROUNDING = 40.0, 9, 1e-9
# A cost this many times above all lesser ones is a penalty, not meant to be paid.
_PENALTY = 1e4
# Past this many entries, the cost is not projected along the equalities.
_MOST_PROJECTED = 50_000


def typical_sizes(program: Program, bounds: Floats, variable_starts: Ints) -> Floats:
    """`bounds` are the implied ones, and `variable_starts` groups entries of the same kind."""
    hinges, hardened = _hardened(program)
    if len(hinges):
        size = _sizes(hardened, bounds, variable_starts)
        rest = np.abs(_pull(hardened, bounds, np.where(bounds[1, : len(size)] <= 0, -size, size)))
        crossing = program.cost[hinges] * np.abs(hardened.limit[len(program.limit) :])
        if crossing.max() > _PENALTY * rest.sum() > 0:
            return size
    return _sizes(program, bounds, variable_starts)


def least_sizes(program: Program, size: Floats, variable_starts: Ints) -> Floats:
    """Sizes that err on the small side, by which to judge whether something has vanished.

    Where a row sets one variable against another, a cap or a wish may be far above the optimum.
    """
    rows, size = program.rows, _within_cones(program, size)
    if not rows.nnz or not (gives := rows.data < 0).any():
        return size
    gives = reduce_runs(np.logical_or, gives, rows.indptr, False)
    if not (gives & reduce_runs(np.logical_or, rows.data > 0, rows.indptr, False)).any():
        return size
    kept = np.flatnonzero(gives | program.equal | (program.limit <= 0))
    uncapped = replace(
        program,
        lower=np.where(program.lower < 0, -np.inf, program.lower),
        upper=np.where(program.upper > 0, np.inf, program.upper),
        rows=rows[kept],
        limit=program.limit[kept],
        equal=program.equal[kept],
    )
    with np.errstate(all="ignore"):
        again = _sizes(uncapped, implied_ranges(uncapped).bounds, variable_starts, np.nan)
    least, entries = np.fmin(size, again), rows[:, : program.count].tocoo()
    constant = np.abs(program.limit[entries.row] / entries.data)
    np.minimum.at(least, entries.col[constant > 0], constant[constant > 0])
    return least


def _within_cones(program: Program, size: Floats) -> Floats:
    """A cone's row has no limit to give a size, so the constants of its arguments do.

    A size far above the largest of them comes from a cap that stands for "no limit".
    """
    if all(layer.function.smooth for layer in program.layers):
        return size
    read = program.reached(program.magnitudes.T @ (program.limit == 0) > 0)
    most = np.zeros(program.width)
    for layer in (each for each in program.layers if not each.function.smooth):
        constant = np.abs(layer.offset) * layer.function.broadcast(read[layer.columns])
        column_maxima(layer.matrix, constant, most, per_unit=True)
    most = most[: program.count]
    return np.where((most > 0) & (size > _PENALTY * most), most, size)


def _hardened(program: Program) -> tuple[Ints, Program]:
    """The costs `pos(a @ x - b)`, and the program that has the rows `a @ x <= b` instead.

    Under a huge weight they act as such, and their slopes say nothing of anyone's size.
    """
    hinges = np.zeros(0, dtype=np.int64)
    for layer in program.layers:
        if isinstance(layer.function, Max):
            runs, offset = layer.function.runs, layer.offset
            pairs = np.flatnonzero((np.diff(runs) == 2) & (program.cost[layer.columns] > 0))
            zero = (np.diff(layer.matrix.indptr) == 0) & (offset == 0)
            first = runs[pairs]
            other = first + zero[first]
            kept = (zero[first] != zero[first + 1]) & (offset[other] != 0)
            if kept.any():
                hinges = np.r_[hinges, layer.first + pairs[kept]]
                program = program.with_rows(layer.matrix[other[kept]], -offset[other[kept]])
    if len(hinges):
        program = replace(program, cost=program.cost.copy())
        program.cost[hinges] = 0.0
    return hinges, program


def _sizes(program: Program, bounds: Floats, variable_starts: Ints, unknown: float = 1.0) -> Floats:
    low, high = bounds[:, : program.count]
    direction, cap, least = np.ones(len(low)), high.copy(), low
    if low.min() < 0:
        direction[high <= 0] = -1.0
        cap = np.maximum(np.abs(low), np.abs(high))
        cap = np.where((low < 0) & (high > 0) & np.isinf(cap), np.abs(high), cap)
        least = np.maximum(np.maximum(low, -high), 0.0)
    rows, need = program.rows, least.copy()
    graph.fair_shares(
        rows.indptr, rows.indices, rows.data, program.limit, program.equal, direction, cap, need
    )
    np.maximum(cap, least, out=cap)
    loose = need * _CLOSE < cap
    size = np.where(loose, 0.0, cap)
    if loose.any():
        wish = _wishes(program, bounds, direction, cap, np.maximum(size, need), loose)
        np.minimum(np.maximum(wish, need, out=wish), cap, out=size, where=loose)
    size[np.isinf(size)] = 0.0
    if not size.all():
        borrowed, greedy = size == 0, loose & (size == cap)
        _borrow(program, size, cap, variable_starts)
        _balance(program, bounds, direction, size, greedy, borrowed & (size > 0))
    if not size.all():
        best = _best_on_ray(program, bounds, direction * size, direction * (size == 0))
        size[size == 0] = best or unknown
    _shrink_penalized(program, bounds, direction, size, least, cap)
    return size


def _pull(program: Program, bounds: Floats, x: Floats) -> Floats:
    """What the objective gains as each variable grows in proportion."""
    count = program.count
    pull = program.gradient(np.minimum(np.maximum(x, bounds[0, :count]), bounds[1, :count]))
    with np.errstate(all="ignore"):
        pull *= -x
        return pull if np.isfinite(pull.sum()) else np.clip(np.nan_to_num(pull), -1e290, 1e290)


def _wishes(
    program: Program, bounds: Floats, direction: Floats, cap: Floats, known: Floats, unsure: Mask
) -> Floats:
    """Where the objective alone would stop each variable: 0 or inf if it never turns.

    Variables that share a function move together: one by one, each would look needless.
    """
    top = np.where(np.isfinite(cap) & (cap > 0), cap, 10.0**_DECADES)
    pull = _pull(program, bounds, direction * np.where(unsure, top / _CLOSE, known))
    if not program.layers or ((pull > 0) | ~unsure).all():
        return np.where(pull > 0, np.inf, 0.0)
    parent = np.arange(program.width)
    connectivity.join_layers(parent, program, program.reached(program.cost != 0))
    block = graph.number_groups(parent[: program.count])

    def grows(pull: Floats) -> Mask:
        """By block. Pulls that cancel, as of a battery's charge and discharge, leave rounding."""
        pull = pull * unsure
        return np.bincount(block, pull - _ROUNDING * np.abs(pull)) > 0

    def at(decades: Floats) -> Floats:
        return direction * np.where(unsure, np.minimum((10.0**decades)[block], top), known)

    search = unsure & ~grows(pull)[block]
    if not search.any():
        return np.full(len(cap), np.inf)
    ceiling = np.zeros(block.max() + 1)
    np.maximum.at(ceiling, block, top)
    ceiling = np.log10(ceiling)
    floor = np.minimum(ceiling - _DECADES, -_DECADES)
    # A free variable may be wanted on the negative side.
    if (free := bounds[0, : program.count] < 0).any():
        direction = np.where(free & (_pull(program, bounds, at(floor)) < 0), -1.0, direction)
    below, above = floor, ceiling
    # A block that does not grow even from the first step above the floor wants nothing.
    wanted = grows(_pull(program, bounds, at(floor + (ceiling - floor) / 2**_HALVINGS)))
    for _ in range(_HALVINGS if (wanted[block] & search).any() else 0):
        middle = (below + above) / 2
        growing = grows(_pull(program, bounds, at(middle)))
        below, above = np.where(growing, middle, below), np.where(growing, above, middle)
    found = np.where(below > floor, np.where(above < ceiling, 10.0**above, np.inf), 0.0)
    return np.where(search, found[block], np.inf)


def _borrow(program: Program, size: Floats, cap: Floats, variable_starts: Ints) -> None:
    """Fill unknown sizes from the rows they share with known ones, from siblings, from caps."""
    count, most = program.count, np.where(cap > 0, cap, np.inf)

    def from_rows(matrix: sp.csr_array, constant: Floats) -> None:
        if size.all():
            return
        of_x = matrix.indices < count
        row, column = run_of(matrix.indptr)[of_x], matrix.indices[of_x]
        weight, rising = np.abs(matrix.data[of_x]), matrix.data[of_x] > 0
        terms = np.bincount(row, minlength=len(constant))
        worth = total_by(row, weight * size[column], len(constant)) + constant
        for hop in range(10):
            unknown = size[column] == 0
            row, column, weight, rising = (a[unknown] for a in (row, column, weight, rising))
            sharers = np.bincount(row, minlength=len(constant))
            if hop:
                # Terms of both signs can cancel, so along a chain each is like those before it.
                mixed = np.bincount(row[rising], minlength=len(constant)) % np.maximum(sharers, 1)
                sharers = np.where(mixed > 0, np.maximum(terms - sharers, 1), sharers)
            if not len(given := np.flatnonzero(worth[row] > 0)):
                return
            shares = worth[row[given]] / sharers[row[given]] / weight[given]
            # The lower median: a number that stands for "no limit" must not count.
            order = np.lexsort((shares, column[given]))
            counts = np.bincount(column[given], minlength=count)
            found = np.flatnonzero(counts)
            middle = pointers(counts)[found] + (counts[found] - 1) // 2
            size[found] = np.minimum(shares[order[middle]], most[found])
            # Along a long chain, further hops would reach few more.
            if hop and len(found) < len(row) / 50 and len(row) > _MOST_PROJECTED:
                return
            worth += total_by(row, weight * size[column], len(constant))

    from_rows(program.rows, np.where(program.equal | (program.limit < 0), np.abs(program.limit), 0))
    starts = np.unique(np.r_[variable_starts, count])
    known = size > 0
    logs = reduce_runs(np.add, np.log(np.where(known, size, 1.0)), starts, 0.0)
    counts = reduce_runs(np.add, known.astype(float), starts, 0.0)
    sibling = np.where(counts > 0, np.exp(logs / np.maximum(counts, 1)), 0.0)
    size[~known] = np.minimum(np.repeat(sibling, np.diff(starts)), most)[~known]
    for layer in program.layers:
        from_rows(layer.matrix, np.where(np.abs(layer.offset) < 1e50, np.abs(layer.offset), 0.0))
    size[:] = np.where((size == 0) & np.isfinite(cap), cap, size)
    from_rows(program.rows, np.abs(program.limit))


def _best_on_ray(program: Program, bounds: Floats, base: Floats, ray: Floats) -> float:
    """The common size at which the remaining variables serve the objective best, or 0."""
    below, above = -_DECADES, _DECADES
    for _ in range(8):
        middle = (below + above) / 2
        pull = _pull(program, bounds, base + ray * 10.0**middle)
        if (pull - _ROUNDING * np.abs(pull)) @ np.abs(ray) > 0:
            below = middle
        else:
            above = middle
    return 0.0 if below == -_DECADES or above == _DECADES else 10.0**above


def _balance(
    program: Program, bounds: Floats, direction: Floats, size: Floats, greedy: Mask, borrowed: Mask
) -> None:
    """Buyers stop where their suppliers' costs overtake their gains, however high their caps."""
    if not (program.layers and greedy.any() and borrowed.any()):
        return
    rows = program.magnitudes[:, : program.count]
    trades = (rows @ greedy > 0) & (rows @ borrowed > 0) & (np.abs(program.limit) < rows @ size)
    trading = (rows.T @ trades > 0) & (greedy | borrowed)

    def grows(decades: float) -> bool:
        pull = _pull(program, bounds, direction * size * np.where(trading, 10.0**decades, 1.0))
        # The lower median: one supplier's penalty must not count.
        costs = np.sort(-pull[trading & borrowed & (pull < 0)])
        return not len(costs) or pull[trading & greedy].sum() > costs[(len(costs) - 1) // 2]

    below, above = -_DECADES, -np.log10(_CLOSE)
    if not trading.any() or grows(above) or not grows(below):
        return
    for _ in range(7):
        middle = (below + above) / 2
        below, above = (middle, above) if grows(middle) else (below, middle)
    size[trading] *= 10.0**above


def _shrink_penalized(
    program: Program, bounds: Floats, direction: Floats, size: Floats, least: Floats, cap: Floats
) -> None:
    """Size a variable under a huge linear cost so that it does not drown all other terms."""
    paid = program.cost[: program.count] * direction
    paid *= size
    if not paid.max() > max(_PENALTY * paid.min(), 0.0):
        return
    worth = np.abs(_pull(program, bounds, direction * size))
    optional = (paid > worth / 2) & (least == 0)
    # No gap can lie below a variable that is not a candidate.
    floor = worth[~optional].max(initial=0.0)
    levels = np.sort(np.r_[floor, worth[worth > floor]])
    gaps = np.flatnonzero((levels[1:] > _PENALTY * levels[:-1]) & (levels[:-1] > 0))
    if not len(gaps):
        return
    ordinary = levels[gaps[-1]]
    penalized = worth > ordinary
    # It will be paid where the others cannot meet a demand, or cannot meet all on fair shares.
    rows = program.rows[:, : program.count] @ sp.diags_array(direction)
    serving = (sp.diags_array(np.sign(program.limit)) @ rows).maximum(0)
    reach = np.minimum(np.abs(bounds[:, : program.count]).max(axis=0), 1e100)
    demands = (program.equal | (program.limit < 0)) & (serving @ penalized > 0)
    asked = np.abs(program.limit)
    unmet = demands & (serving @ (reach * ~penalized) < asked)
    fair = (serving @ np.minimum(np.where(penalized, 0.0, cap), 1e100))[demands] / asked[demands]
    if fair.sum() < len(fair):
        unmet = demands
    penalized &= serving.T @ unmet == 0
    size[penalized] *= _CLOSE * ordinary / worth[penalized]


def nominal_point(private: Program, box: tuple[Floats, Floats], size: Floats) -> Floats:
    """A point of typical size within the bounds, at which to scale and to start."""
    lower, upper = box
    if not lower.any() and (size <= upper / 1.5).all():
        return size
    guess = np.where(upper <= 0, -size, size)
    with np.errstate(invalid="ignore"):
        margin = np.minimum(size, upper - lower) / 2
        inner = np.clip(guess, lower + margin, upper - margin)
    if private.layers and not np.array_equal(inner, guess):
        # Well inside the bounds, unless the objective is far steeper there.
        outer = np.clip(guess, lower + margin / 1e3, upper - margin / 1e3)
        steep, mild = (np.abs(private.gradient(x)) for x in (inner, outer))
        inner = np.where(steep / 10 <= mild, inner, outer)
    return inner


def net_cost(program: Program, size: Floats) -> Floats | None:
    """The size of the linear cost's part that no multiple of the equalities cancels."""
    if program.entries > _MOST_PROJECTED or not program.equal.any():
        return None
    if not (cost := program.cost[: program.count] * size).any():
        return None
    rows = program.rows[np.flatnonzero(program.equal)][:, : program.count] @ sp.diags_array(size)
    return np.abs(cost - least_norm(sp.csr_array(rows))(rows @ cost)) / size
