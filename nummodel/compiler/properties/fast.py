"""The properties that only the methods of `algorithms.fast` ask for."""

import numpy as np

from nummodel.compiler.properties.common import Property
from nummodel.compiler.smooth import MOST_FOR_NEWTON, unfit_blocks
from nummodel.ir.compiled import Compiled
from nummodel.ir.functions import LambdaMax
from nummodel.ir.sharing import split

# The most variables and rows in one of `newton`'s agents.
_MOST_NODES = 20_000
# An agent with more wide forms, or more fixed variables, is quicker by its sparsity pattern.
_MOST_DENSE_FORMS, _MOST_FIXED = 6, 24


def _second_derivatives(compiled: Compiled) -> str | None:
    if not compiled.is_agent_var.any():
        return "needs agents with variables of their own"
    form = split(compiled, False)
    if not form.matrix.shape[0]:
        return "needs a shared constraint or a curved cost to price"
    if any(isinstance(a.function, LambdaMax) for a in (*form.agents.layers, *form.provider.layers)):
        return "takes no semidefinite constraint or eigenvalue"
    program = form.agents
    if program.width + len(program.limit) <= _MOST_NODES:
        return None
    of_row = program.blocks[program.rows.indices[program.rows.indptr[:-1]]]
    nodes = np.bincount(program.blocks) + np.bincount(of_row, minlength=program.blocks.max() + 1)
    if nodes.max() <= _MOST_NODES:
        return None
    variable = np.argmax(program.blocks == np.argmax(nodes))
    agent = compiled.agent_name(compiled.owner[compiled.is_agent_var][variable])
    return f"takes agents of up to {_MOST_NODES:,} variables, terms and rows, but {agent} has more"


def _few_forms(compiled: Compiled, most: int = MOST_FOR_NEWTON) -> str | None:
    program = split(compiled, False).agents
    if unfit_blocks(program, program.blocks, most).any():
        return "needs agents that are sums of functions of a few linear forms, under linear rows"
    return None


def _dense_agents(compiled: Compiled) -> str | None:
    program = split(compiled, False).agents
    fixed = program.blocks[: program.count][program.lower == program.upper]
    if np.bincount(fixed).max(initial=0) > _MOST_FIXED:
        return "needs agents with few fixed variables"
    return _few_forms(compiled, _MOST_DENSE_FORMS)


def _simple_provider(compiled: Compiled) -> str | None:
    program = split(compiled, False).provider
    if not program.layers and np.diff(program.rows.indptr).max(initial=0) <= 1:
        return None
    if not unfit_blocks(program, program.blocks, MOST_FOR_NEWTON).any():
        return None
    return "needs costs and shared constraints that are sums of functions of a few linear forms"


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
    "second derivatives": _second_derivatives,
    "few forms": _few_forms,
    "dense agents": _dense_agents,
    "simple provider": _simple_provider,
    "separate entries": _scalar_agents,
    "positive use": _positive_use,
    "linear coupling": _fixed_capacities,
}
