"""Cutting a compiled model into pieces of plain arrays, each with some of the agents."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints, is_range
from nummodel.compiler import links
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Part, Program, renumbered
from nummodel.compiler.split import Split, split
from nummodel.compiler.whole import Layout
from nummodel.model.declaration import Declaration, FamilyRecord

_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Piece:
    """Some agents as a model of their own, whose only shared part is the cost's linear one.

    All else that is shared reads their x through `forms @ x`, summed over the pieces.
    """

    index: int
    compiled: Compiled
    forms: sp.csr_array
    keys: Ints  # each variable's column in the whole model
    agents: range  # its agents among all
    all_agents: int
    all_variables: int  # of agents
    first_owner: int = 0  # the number that `compiled.owner` gives to the first of its agents
    places: Ints | None = None  # each variable's place among all agents' variables, if not its key
    # Its copies of common variables, and the provider's own variable behind each.
    copies: tuple[Ints, Ints] = (_NONE, _NONE)

    def split(self, provider: Any, selector: bool) -> Split:
        """As the whole model's, on these agents. `provider` is needed for facts alone."""
        compiled, held = self.compiled, np.arange(self.compiled.count, dtype=np.int32)
        program, matrix = compiled.central, self.forms
        posted = compiled.shared.cost
        if selector:
            program, posted = compiled.private, np.zeros(len(held))
            rows = self.keys if self.places is None else self.places
            shape = self.all_variables, len(held)
            matrix = sp.csr_array((np.ones(len(held)), (rows.astype(np.int32), held)), shape)
        agents = replace(program, lower=compiled.box[0], upper=compiled.box[1])
        return Split(agents, provider, matrix, held, _NONE, posted, selector, _NONE)


def linear_program(lower: Floats, upper: Floats, cost: Floats) -> Program:
    rows = sp.csr_array((0, len(cost)))
    return Program(lower, upper, [], cost, rows, np.zeros(0), np.zeros(0, dtype=bool))


def standalone(
    like: Compiled, private: Program, shared: Program, middle: Floats | None, **fields: Any
) -> Compiled:
    """A model of these programs, and this start if given. `like` supplies what `fields` do not."""
    if len(shared.limit) or shared.layers:
        central = private.joined(shared) if len(private.limit) or private.layers else shared
    elif shared.cost.any():
        central = replace(private, cost=private.cost.copy())
        central.cost[: shared.count] += shared.cost
    else:
        central = private
    fields |= {"private": private, "shared": shared, "central": central}
    compiled = replace(like, **fields, copied=_NONE, priceless=_NONE, cache={})
    if middle is not None:
        vars(compiled)["middle"] = middle
    return compiled


class Cutter:
    """Consecutive agents, with about as many variables in each piece."""

    def __init__(self, compiled: Compiled, pieces: int) -> None:
        self._whole, self._split = compiled, split(compiled, False)
        owner = self._split.agents_part(compiled.owner)
        reached = np.cumsum(np.bincount(owner, minlength=compiled.agent_count))
        ends = np.searchsorted(reached, len(owner) * np.arange(1, pieces) / pieces) + 1
        # With few agents, the last workers are left with nothing.
        ends = np.unique(ends[reached[ends - 1] < len(owner)])
        self._ends = [0, *ends.tolist(), compiled.agent_count]
        self.count = len(self._ends) - 1

    @cached_property
    def _owners(self) -> tuple[Ints, Ints]:
        """Of each entry of z and each row. What reads constants alone goes with the first agent."""
        private = self._whole.private
        owners = links.all_owners(private, self._whole.owner)
        return np.maximum(owners, 0), np.maximum(links.row_owners(private.rows, owners), 0)

    def cut(self, index: int) -> tuple[Piece, Part]:
        """A piece, and where its private program lies in the whole one."""
        whole, forms, agents = self._whole, self._split, range(*self._ends[index : index + 2])
        entries, rows, variables = (
            (each >= agents.start) & (each < agents.stop) for each in (*self._owners, whole.owner)
        )
        keys, places = np.flatnonzero(variables), np.flatnonzero(forms.agents_part(variables))
        part = whole.private.part(whole.private.cost * entries, np.flatnonzero(rows), keys)
        private = part.program
        new = np.full(len(forms.held), -1)
        new[places] = np.arange(len(places))
        ours: Any = slice(keys[0], keys[-1] + 1) if is_range(keys) else keys
        compiled = standalone(
            whole,
            private,
            linear_program(private.lower, private.upper, forms.posted[places]),
            whole.middle[ours],
            layout=Layout(Declaration(), np.array([0, len(keys)]), np.array([0])),
            families=[FamilyRecord("", whole.agent_count, None, 0)],
            owner=whole.owner[ours],
            origin=_NONE,
            folded=None,
            box=(whole.box[0][ours], whole.box[1][ours]),
            span=whole.span[ours],
            size=whole.size[ours],
        )
        vars(compiled).update(least_size=whole.least_size[ours], net_weight=whole.net_weight[ours])
        copy = keys - (whole.count - len(whole.copied))
        piece = Piece(
            index,
            compiled,
            renumbered(forms.matrix, new, len(places)),
            keys,
            agents,
            whole.agent_count,
            len(forms.held),
            agents.start,
            places if len(forms.own) else None,
            (np.flatnonzero(copy >= 0), np.searchsorted(forms.own, whole.copied[copy[copy >= 0]])),
        )
        return piece, part
