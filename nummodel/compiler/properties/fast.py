"""The properties that only the methods of `algorithms.fast` ask for."""

import numpy as np

from nummodel.compiler.properties.common import Property
from nummodel.compiler.smooth import MOST_FOR_NEWTON, MOST_WIDE_FORMS, unfit_blocks
from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import split

_SHAPE = (
    "sums of functions of linear forms, under linear rows, "
    f"{MOST_FOR_NEWTON} in all ({MOST_WIDE_FORMS} in a very large model)"
)


def _few_forms(compiled: Compiled) -> str | None:
    if not compiled.is_agent_var.any():
        return "needs agents with variables of their own"
    program = split(compiled, False).agents
    if not (unfit := unfit_blocks(program, program.blocks, MOST_FOR_NEWTON)).any():
        return None
    unfit = unfit[program.blocks[: program.count]]
    agent = compiled.agent_name(compiled.owner[compiled.is_agent_var][np.argmax(unfit)])
    return f"takes agents that are {_SHAPE}, and {agent} is not one"


def _simple_provider(compiled: Compiled) -> str | None:
    program = split(compiled, False).provider
    if not split(compiled, False).matrix.shape[0]:
        return "needs a shared constraint or a curved cost to price"
    if not program.layers and np.diff(program.rows.indptr).max(initial=0) <= 1:
        return None
    if not unfit_blocks(program, program.blocks, MOST_FOR_NEWTON).any():
        return None
    return f"takes costs and shared constraints that fall into groups of {_SHAPE}, and these do not"


def _scalar_agents(compiled: Compiled) -> str | None:
    program = compiled.private
    if len(program.limit):
        read = np.zeros(program.width, dtype=bool)
        read[program.rows.indices[0]] = True
        tied = np.argmax(program.reached(read))
    else:
        agents = split(compiled, False).agents
        sizes = np.bincount(agents.blocks[: agents.count])
        if len(sizes) == agents.count:
            return None
        tied = np.flatnonzero(compiled.is_agent_var)[
            np.argmax(agents.blocks == np.argmax(sizes > 1))
        ]
    name = compiled.column_name(int(tied))
    return f"needs a utility and bounds for each entry alone, but {name} is tied to more"


def _fixed_capacities(compiled: Compiled) -> str | None:
    if compiled.shared.layers or not compiled.is_agent_var.all():
        return "needs linear shared constraints, and no curved cost or common variable"
    return None


def _positive_use(compiled: Compiled) -> str | None:
    if split(compiled, False).matrix.data.min(initial=0.0) >= 0 and compiled.box[0].min() >= 0:
        return None
    return "needs every use of a resource to be nonnegative"


PROPERTIES: dict[str, Property] = {
    "few forms": _few_forms,
    "simple provider": _simple_provider,
    "separate entries": _scalar_agents,
    "positive use": _positive_use,
    "linear coupling": _fixed_capacities,
}
