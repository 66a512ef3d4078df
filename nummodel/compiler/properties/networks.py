"""The properties that only the methods of `algorithms.networks` ask for."""

import numpy as np

from nummodel.arrays import reduce_runs, run_of
from nummodel.compiler.properties.common import Property
from nummodel.ir import connectivity
from nummodel.ir import functions as f
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Program
from nummodel.ir.sharing import split
from nummodel.kernels.curves import CODES

# The ellipsoid method takes about 20 m**2 cuts for m prices, and keeps every response.
_MOST_PRICES, _MOST_PRICES_WITH_A_COST, _MOST_KEPT_NUMBERS = 50, 24, 5e7
# Mirror descent mends one link a step, and reads the whole network to find it.
_MOST_ENTRIES = 50_000
# An exchange is certified by one conic solve over all holdings.
_MOST_HOLDINGS = 10_000


def _shared_row(compiled: Compiled, row: int) -> str:
    return repr(compiled.row_name(len(compiled.private.limit) + int(row)).partition("[")[0])


def _all_held(compiled: Compiled) -> str | None:
    if compiled.is_agent_var.all():
        return None
    name = compiled.column_name(int(np.argmin(compiled.is_agent_var)))
    return f"has nobody to choose {name}, which is common to all agents"


def _linear_limits(compiled: Compiled) -> str | None:
    if reason := _all_held(compiled):
        return reason
    rows = compiled.shared.rows
    curved = run_of(rows.indptr)[rows.indices >= compiled.count]
    if not len(curved):
        return None
    return f"needs linear shared constraints, but {_shared_row(compiled, curved[0])} is curved"


def _is_scalar(program: Program) -> bool:
    """Whether each function reads one variable, and is one that the scalar kernel knows."""
    blocks = connectivity.blocks(program.part(program.cost, np.zeros(0, dtype=int)).program)
    apart = np.array_equal(blocks[: program.count], np.arange(program.count))
    known = all(layer.function.name in CODES for layer in program.layers)
    return apart and known and blocks.max(initial=-1) < program.count


def _scalar_utilities(compiled: Compiled) -> str | None:
    if len(compiled.private.limit):
        return f"cannot keep the private constraint {compiled.row_name(0)}"
    return None if _is_scalar(compiled.private) else "needs a separate utility for each variable"


def _scalar_cost(compiled: Compiled) -> str | None:
    if _is_scalar(split(compiled, False).provider):
        return None
    return "needs a separate cost for each resource"


def _rates_under_capacities(compiled: Compiled) -> str | None:
    """Scalar utilities of rates that only use up capacity, of which some is left at the least."""
    if reason := _linear_limits(compiled) or _scalar_utilities(compiled) or _scalar_cost(compiled):
        return reason
    shared, lower = compiled.shared, compiled.private.lower
    if (split(compiled, False).matrix.data < 0).any():
        return "needs rates that only add to each load"
    if not (np.isfinite(lower).all() and np.isfinite(compiled.box[1]).all()):
        return "needs rates with a lower bound and a capacity on their way"
    spare = shared.limit - shared.rows[:, : compiled.count] @ lower
    if shared.equal.any() or (shared.rows.data < 0).any() or not (spare > 0).all():
        return "needs shared constraints that are all capacities, with room to spare"
    return None


def _weighted_logs(compiled: Compiled) -> str | None:
    private = compiled.private
    linear = private.cost[: private.count].any() or compiled.shared.cost.any()
    plain = not linear and all(
        isinstance(layer.function, f.NegLog)
        and not layer.offset.any()
        and (layer.matrix.indices < private.count).all()
        for layer in private.layers
    )
    return None if plain and not private.lower.any() else "needs utilities w log(x), and no cost"


def _bounded_slopes(compiled: Compiled) -> str | None:
    """No function is infinitely steep within the box, once any derivable floor is in place."""
    program, count = compiled.central, compiled.count
    floored = _rates_under_capacities(compiled) is None
    lower, upper = np.full((2, program.width), [[-np.inf], [np.inf]])
    lower[:count], upper[:count] = compiled.box
    if floored:
        lower[:count] += 1e-6 * compiled.x_scale
    with np.errstate(invalid="ignore"):
        for layer in program.layers:
            matrix = layer.matrix
            least = np.where(matrix.data > 0, lower[matrix.indices], upper[matrix.indices])
            least = reduce_runs(np.add, matrix.data * least, matrix.indptr, 0.0) + layer.offset
            positive = layer.function.positive()
            # A rate's own functions are evaluated at the floor, however they are nested.
            nested = floored and matrix.indices.max(initial=0) >= count
            if positive is None or nested or not (steep := positive & ~(least > 0)).any():
                continue
            reads = np.zeros(program.width, dtype=bool)
            reads[matrix[[int(np.argmax(steep))]].indices] = True
            name = compiled.column_name(int(np.argmax(program.reached(reads))))
            return (
                f"needs bounded slopes, but a function of {name} is infinitely steep at the edge "
                "of its domain, and no floor follows from the data: declare a bound short of it"
            )
    return None


def _small_network(compiled: Compiled) -> str | None:
    if (entries := compiled.central.entries) <= _MOST_ENTRIES:
        return None
    return (
        f"would read all {entries:,} coefficients in each of millions of steps, "
        f"and is offered up to {_MOST_ENTRIES:,}"
    )


def _few_prices(compiled: Compiled) -> str | None:
    prices = split(compiled).matrix.shape[0]
    most = _MOST_PRICES_WITH_A_COST if compiled.shared.layers else _MOST_PRICES
    cuts = 20 * prices**2
    if prices > most:
        return f"would need about {cuts:,} cuts for {prices:,} prices, and is offered up to {most}"
    if cuts * compiled.count > _MOST_KEPT_NUMBERS:
        return f"would have to keep about {cuts:,} responses of {compiled.count:,} numbers each"
    return None


def _goods_to_trade(compiled: Compiled) -> str | None:
    """Each shared row totals one good, and each variable is one agent's holding of one good."""
    if reason := _linear_limits(compiled):
        return reason
    shared, rows = compiled.shared, compiled.shared.rows
    if shared.cost.any():
        return "cannot share out a coupled cost among selfish agents"
    if len(compiled.private.limit):
        return f"can keep an agent's bounds, but not its constraint {compiled.row_name(0)}"
    if compiled.agent_count < 2:
        return "needs at least two agents"
    totals = np.bincount(rows.indices, minlength=compiled.count)
    if (totals != 1).any():
        column = int(np.argmax(totals != 1))
        return (
            "needs each variable to be a holding of one good with a shared total, but "
            f"{compiled.column_name(column)} is in {totals[column]} shared constraints"
        )
    good = run_of(rows.indptr)
    uneven = rows.data != rows.data[rows.indptr[good]]
    _, first = np.unique(good * compiled.agent_count + compiled.owner[rows.indices], True)
    uneven[np.setdiff1d(np.arange(len(good)), first)] = True
    if uneven.any():
        name = _shared_row(compiled, good[np.argmax(uneven)])
        return f"needs plain totals of one holding an agent, and {name} is not one"
    return None


def _smooth_utilities(compiled: Compiled) -> str | None:
    private = compiled.private
    for layer in private.layers:
        if not layer.function.smooth:
            reads = np.zeros(private.width, dtype=bool)
            reads[layer.first] = True
            name = compiled.column_name(int(np.argmax(private.reached(reads))))
            return f"needs marginal utilities, but the utility of {name} has kinks"
    return None


def _small_market(compiled: Compiled) -> str | None:
    holdings = compiled.agent_count * len(compiled.shared.limit)
    if holdings <= _MOST_HOLDINGS:
        return None
    return f"is offered up to {_MOST_HOLDINGS:,} holdings (agents times goods), not {holdings:,}"


PROPERTIES: dict[str, Property] = {
    "linear limits": _linear_limits,
    "scalar cost": _scalar_cost,
    "scalar utilities": _scalar_utilities,
    "rates under capacities": _rates_under_capacities,
    "weighted logs": _weighted_logs,
    "bounded slopes": _bounded_slopes,
    "small network": _small_network,
    "few prices": _few_prices,
    "goods to trade": _goods_to_trade,
    "smooth utilities": _smooth_utilities,
    "small market": _small_market,
}
