"""The properties that the methods with no coordinator ask for."""

from nummodel.compiler.properties.common import Property, has_kinks
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import split

# Nodes times the numbers that each holds.
_MOST_HELD = 50_000_000


def _prices_for_each_node(compiled: Compiled) -> str | None:
    resources = split(compiled, False).matrix.shape[0]
    if not resources:
        return "needs a shared constraint or a curved cost to price"
    if compiled.agent_count * resources > _MOST_HELD:
        return f"gives each agent a copy of all {resources:,} prices, which is over {_MOST_HELD:,}"
    return None


def _smooth_consensus(compiled: Compiled) -> str | None:
    common, copies = compiled.layout.count, len(compiled.copied)
    if not copies or compiled.has_helpers or compiled.is_agent_var[:common].any():
        return "needs utilities of common variables alone"
    if len(compiled.central.limit) > copies:
        return "takes bounds, but no other constraint"
    if has_kinks(compiled.central):
        return "needs gradients, but a utility or the cost has kinks"
    if compiled.agent_count * common**2 > _MOST_HELD:
        return f"finds its steps from the agents' Hessians, which have over {_MOST_HELD:,} entries"
    return None


PROPERTIES: dict[str, Property] = {
    "prices for each node": _prices_for_each_node,
    "smooth consensus": _smooth_consensus,
}
