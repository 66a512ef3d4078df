"""The properties that only the methods of `algorithms.pricing` ask for."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from nummodel.arrays import Floats, Ints, Mask, pointers
from nummodel.compiler.properties.common import PROPERTIES as COMMON
from nummodel.compiler.properties.common import Property, strictly_curved
from nummodel.ir import functions as f
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Program, absolute
from nummodel.ir.sharing import split

_STRICT = (f.NegLog, f.Exp, f.Square, f.Power, f.NegEntropy)
# A larger block of variables is not searched for a flat direction, and counts as flat.
_LARGEST_BLOCK = 1500
_LARGEST_SUPPLY = 50_000
_MOST_PRICES = 500


def _curved_forms(program: Program) -> sp.csr_array:
    """Forms of x such that a feasible move which changes one of them bends the objective."""
    counted = program.cost > 0
    strict = np.arange(program.width) < program.count
    for layer in program.layers:
        if isinstance(layer.function, _STRICT):
            strict[layer.columns] = layer.magnitudes @ (~strict).astype(float) == 0
    forms = [program.rows[np.flatnonzero(program.equal)]]
    for layer in reversed(program.layers):
        if isinstance(layer.function, _STRICT):
            forms.append(layer.matrix[np.flatnonzero((counted & strict)[layer.columns])])
            counted[forms[-1].indices] = True
    return sp.vstack(forms, format="csr")[:, : program.count]


def _flat_variable(program: Program, size: Floats, among: Mask) -> int | None:
    """A variable that moves along some line on which the objective may be straight."""
    left = np.flatnonzero(among & ~strictly_curved(program))
    if not len(left):
        return None
    forms = _curved_forms(program)[:, left] @ sp.diags_array(size[left])
    unread = np.bincount(forms.indices, minlength=len(left)) == 0
    lengths = np.sqrt(forms.power(2).sum(axis=1))
    if unread.any():
        return int(left[np.argmax(unread)])
    forms = sp.csr_array(sp.diags_array(1 / lengths[lengths > 0]) @ forms[lengths > 0])
    _, block = connected_components(sp.block_array([[None, forms.T], [forms, None]]))
    block, rows = block[: len(left)], block[len(left) :]
    widths = np.bincount(block)
    short = (np.bincount(rows, minlength=len(widths)) < widths) | (widths > _LARGEST_BLOCK)
    found = int(np.argmax(short[block])) if short.any() else _null_entry(forms, block)
    return None if found is None else int(left[found])


def _null_entry(forms: sp.csr_array, block: Ints) -> int | None:
    """The largest entry of a null vector of the forms. Blocks of one width go in one batch."""
    widths, order = np.bincount(block), np.argsort(block, kind="stable")
    starts, gram = pointers(widths), (forms.T @ forms).tocoo()
    place = np.argsort(order) - starts[block]
    for width in np.unique(widths):
        chosen = np.flatnonzero(widths == width)
        inside = widths[block[gram.row]] == width
        row, column = gram.row[inside], gram.col[inside]
        stack = np.zeros((len(chosen), width, width))
        stack[np.searchsorted(chosen, block[row]), place[row], place[column]] = gram.data[inside]
        unit = np.sqrt(np.einsum("bii->bi", stack))
        stack /= unit[:, :, None] * unit[:, None, :]
        if (singular := np.linalg.eigvalsh(stack)[:, 0] < 1e-12).any():
            first = int(np.argmax(singular))
            null = np.linalg.eigh(stack[first])[1][:, 0]
            return int(order[starts[chosen[first]] + np.argmax(np.abs(null))])
    return None


def _single_response(compiled: Compiled) -> str | None:
    flat = _flat_variable(compiled.private, compiled.x_scale, compiled.is_agent_var)
    if flat is None:
        return None
    name = compiled.column_name(flat)
    return f"needs a single best response, but no utility is strictly concave in {name}"


def _single_supply(compiled: Compiled) -> str | None:
    flat = _flat_variable(compiled.shared, compiled.x_scale, np.ones(compiled.count, dtype=bool))
    if flat is None:
        return None
    name = compiled.column_name(flat)
    return f"needs a single best supply, but the cost is not strictly convex in {name}"


def _steady_supply(compiled: Compiled) -> str | None:
    """A resource with only a capacity is supplied in full at any positive price."""
    parts = split(compiled)
    provider, size = parts.provider, compiled.x_scale
    tied = provider.reached(np.arange(provider.width) >= provider.count) | (provider.cost != 0)
    tied[provider.rows[np.flatnonzero(np.diff(provider.rows.indptr) > 1)].indices] = True
    sizes = np.r_[absolute(parts.matrix) @ size[parts.agent_vars], size[parts.provider_vars]]
    if _flat_variable(provider, sizes, tied[: provider.count]) is None:
        return None
    return "needs a supply that follows the price, but the cost is not strictly convex"


def _marginal_utilities(compiled: Compiled) -> str | None:
    private = compiled.private
    used = private.reached(private.cost != 0)
    for layer in private.layers:
        if not layer.function.smooth and used[layer.columns].any():
            kink = np.arange(private.width) == layer.first + np.argmax(used[layer.columns])
            name = compiled.column_name(int(np.argmax(private.reached(kink))))
            return f"needs marginal utilities, but the utility of {name} has kinks"
    return None


def _steady_bids(compiled: Compiled) -> str | None:
    if not compiled.private.cost[compiled.count :].any():
        return None
    reason = _single_supply(compiled)
    return reason and f"{reason}, and the utilities are not linear"


def _bounded_supply(compiled: Compiled) -> str | None:
    unbounded = np.isinf(compiled.box[0]) | np.isinf(compiled.box[1])
    if not unbounded.any() or _single_supply(compiled) is None:
        return None
    name = compiled.column_name(int(np.argmax(unbounded)))
    return f"needs a strictly convex cost or bounded variables, but nothing bounds {name}"


def _small_allocation(compiled: Compiled) -> str | None:
    if compiled.count + compiled.shared.entries + compiled.private.rows.nnz <= _LARGEST_SUPPLY:
        return None
    return f"would have the provider choose all {compiled.count:,} variables in every round"


def _small_supply(compiled: Compiled) -> str | None:
    provider = split(compiled).provider
    if not provider.layers or provider.entries <= _LARGEST_SUPPLY:
        return None
    return f"would minimize a cost of {provider.count:,} quantities in every round"


def _few_prices(most: int) -> Property:
    def name(compiled: Compiled) -> str | None:
        prices = split(compiled).matrix.shape[0]
        return f"can search {most:,} prices, and there are {prices:,}" if prices > most else None

    return name


def _few_variables(compiled: Compiled) -> str | None:
    if compiled.count <= _MOST_PRICES:
        return None
    return f"can search {_MOST_PRICES} prices, and there are {compiled.count:,}"


def _a_fallback(compiled: Compiled) -> str | None:
    """Cutting planes, or else inertia, must be able to take over from the chaotic update."""
    too_many = _few_variables(compiled)
    reason = too_many and (COMMON["smooth cost"](compiled) or _single_response(compiled))
    return reason and f"{reason}, and its cutting planes {too_many}"


def _few_deviations(most: int) -> Property:
    def name(compiled: Compiled) -> str | None:
        shared = compiled.shared
        length = shared.width + sum(len(layer.offset) for layer in shared.layers)
        if compiled.agent_count * max(length, shared.entries // 20) <= most:
            return None
        return f"would work out the cost anew for each of {compiled.agent_count:,} agents"

    return name


PROPERTIES: dict[str, Property] = {
    "single response": _single_response,
    "single supply": _single_supply,
    "steady supply": _steady_supply,
    "marginal utilities": _marginal_utilities,
    "steady bids": _steady_bids,
    "bounded supply": _bounded_supply,
    "small allocation": _small_allocation,
    "small supply": _small_supply,
    "searchable prices": _few_prices(_MOST_PRICES),
    "few variables": _few_variables,
    "a fallback": _a_fallback,
    "prices fit in memory": _few_prices(2000),
    "few deviations": _few_deviations(1_000_000),
    "deviations fit in memory": _few_deviations(10_000_000),
}
