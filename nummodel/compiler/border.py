"""The shared program divided anew for `newton`, so that no agent has a resource to itself.

A shared row or function that reads one agent alone, and perhaps common variables, goes to that
agent. The common variables that such rows read join the prices in the border of the KKT system.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, Mask
from nummodel.compiler.epigraphs import Lifted, lifted, value_owners
from nummodel.ir import connectivity
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual, Part, Program, renumbered
from nummodel.ir.sharing import over_forms
from nummodel.kernels.graph import NOBODY

# A variable that this many forms read, and so many times the usual number, is common in effect.
_MANY_READERS, _HUB = 16, 8


@dataclass(frozen=True, eq=False)
class AgentsPart:
    """What the agents take on. Its variables are theirs, then added ones, then the common ones."""

    program: Program
    owner: Ints  # of each entry of z
    common: int
    matrix: sp.csr_array  # the resources
    start: Floats
    size: Floats

    def cut(self, agents: range) -> tuple[Part, Ints]:
        """The part of some agents, and its variables."""
        program, ours = self.program, (self.owner >= agents.start) & (self.owner < agents.stop)
        rows = connectivity.row_owners(program.rows, self.owner)
        rows = np.flatnonzero((rows >= agents.start) & (rows < agents.stop))
        variables = np.flatnonzero(ours[: program.count] | (self.owner[: program.count] == NOBODY))
        return program.part(program.cost * ours, rows, variables), variables


@dataclass(frozen=True, eq=False)
class Division:
    """`provider` is over the resources, then the common variables that agents read, then more."""

    agents: AgentsPart
    provider: Program
    start: Floats  # of the provider's variables after the resources
    size: Floats
    own: Ints  # the places among those of the model's own common variables
    _lifted: Lifted
    _parts: tuple[Part, Part]
    _rows: int

    def shared_dual(self, theirs: Floats, ours: Dual) -> Dual:
        """Of the model's shared program, from the agents' `flattened` dual and the provider's."""
        whole, piece = self._lifted.program.blank_dual(), self.agents.program
        ends = np.cumsum([len(piece.limit), *(len(layer.offset) for layer in piece.layers)])
        multipliers, *slopes = np.split(theirs, ends[:-1])
        self._parts[0].scatter(Dual(multipliers, slopes), whole)
        self._parts[1].scatter(ours, whole)
        dual = self._lifted.restore(whole)
        return Dual(dual.multipliers[: self._rows], dual.slopes)


def flattened(dual: Dual) -> Floats:
    return np.concatenate([dual.multipliers, *dual.slopes])


def divided(compiled: Compiled) -> Division | None:
    """None if the agents would take on too little to matter."""
    return compiled.memo("division", partial(_divided, compiled))


def _divided(compiled: Compiled) -> Division | None:
    program, owner, hubs = _with_common_hubs(compiled)
    owners = value_owners(program, owner)
    forms = [connectivity.row_owners(m, owners) for m in _matrices(program)]
    local = np.count_nonzero(forms[0] >= 0)
    for layer, alone in zip(program.layers, forms[1:], strict=True):
        local += np.count_nonzero(
            alone >= 0
            if not layer.function.smooth
            else layer.function.broadcast(owners[layer.columns]) >= 0
        )
    if local < max(sum(map(len, forms)) / 2, 2):
        return None
    lift = lifted(program, owners)
    at, size = (np.r_[each, each[hubs]] for each in (compiled.nominal_point, compiled.x_scale))
    start, size, program = lift.lift(at), lift.sizes(at, size), lift.program
    owner = np.r_[owner, owners[lift.parts.indices[lift.parts.indptr[:-1]]]]
    owners = value_owners(program, owner)
    rows = connectivity.row_owners(program.rows, owners) >= 0
    theirs, ours = (
        program.part(program.cost * ((owners >= 0) == side), np.flatnonzero(rows == side))
        for side in (True, False)
    )
    read = _readers(theirs.program) > 0
    held, common = np.flatnonzero(owner >= 0), np.flatnonzero(read & (owner < 0))
    own = np.r_[common, np.flatnonzero(~read & (owner < 0))]
    matrix, provider, _ = over_forms(ours.program, held, own)
    if not provider.count:
        return None
    order = np.r_[held, common]
    piece = _reordered(theirs.program, order)
    agents = AgentsPart(
        piece,
        value_owners(piece, owner[order]),
        len(common),
        renumbered(matrix, None, len(order)),
        start[order],
        size[order],
    )
    declared = np.flatnonzero(own < compiled.count)
    declared = declared[np.argsort(own[declared])]
    rows_before = len(compiled.shared.limit)
    return Division(
        agents, provider, start[own], size[own], declared, lift, (theirs, ours), rows_before
    )


def _matrices(program: Program) -> list[sp.csr_array]:
    return [program.rows, *(layer.matrix for layer in program.layers)]


def _readers(program: Program) -> Ints:
    """How many forms read each variable."""
    counts = (np.bincount(m.indices, minlength=program.width) for m in _matrices(program))
    return np.sum(list(counts), axis=0)[: program.count]


def _with_common_hubs(compiled: Compiled) -> tuple[Program, Ints, Ints]:
    """The shared program, in which a common variable stands for each agent's that all forms read.

    Its linear cost on the agents' variables is theirs already. Also gives the owners, and the hubs.
    """
    program, count = compiled.shared, compiled.count
    cost = program.cost.copy()
    cost[:count][compiled.is_agent_var] = 0.0
    program, readers = replace(program, cost=cost), _readers(program)
    usual = np.median(readers[readers > 0][:: 1 + count // 10_000]) if readers.any() else 0
    is_hub: Mask = compiled.is_agent_var & (readers >= max(_MANY_READERS, _HUB * usual))
    if not len(hubs := np.flatnonzero(is_hub)):
        return program, compiled.owner, hubs
    free = np.full(len(hubs), np.inf)
    program = program.with_variables(-free, free)
    new = np.arange(program.width)
    new[hubs] = copies = count + np.arange(len(hubs))
    layers = [replace(a, matrix=renumbered(a.matrix, new, program.width)) for a in program.layers]
    program = replace(program, layers=layers, rows=renumbered(program.rows, new, program.width))
    places = np.tile(np.arange(len(hubs)), 2), np.r_[hubs, copies]
    ties = sp.csr_array((np.repeat([1.0, -1.0], len(hubs)), places), (len(hubs), program.width))
    owner = np.r_[compiled.owner, np.full(len(hubs), NOBODY)]
    return program.with_rows(ties, np.zeros(len(hubs)), equal=True), owner, hubs


def _reordered(program: Program, order: Ints) -> Program:
    """With only these variables, in this order, and no bounds."""
    new = np.full(program.width, -1)
    new[order] = np.arange(len(order))
    new[program.count :] = len(order) + np.arange(program.width - program.count)
    width, free = len(order) + program.width - program.count, np.full(len(order), np.inf)
    layers = [
        replace(a, matrix=renumbered(a.matrix, new, width), first=int(new[a.first]))
        for a in program.layers
    ]
    cost = np.r_[program.cost[order], program.cost[program.count :]]
    rows = renumbered(program.rows, new, width)
    return Program(-free, free, layers, cost, rows, program.limit, program.equal)
