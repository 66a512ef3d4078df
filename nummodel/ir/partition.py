"""Cutting a compiled model into shards of plain arrays, each with some of the agents."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nummodel.arrays import Floats, Ints, is_range
from nummodel.ir import connectivity
from nummodel.ir.compiled import Compiled
from nummodel.ir.folding import Folded
from nummodel.ir.layout import Layout
from nummodel.ir.program import Program, renumbered
from nummodel.ir.sharing import SharingForm, split
from nummodel.model.declaration import Declaration, FamilyRecord

_NONE = np.zeros(0, dtype=np.int64)
# Where a shard's private rows, and each of its layers' arguments, lie in the whole model's.
Place = tuple[Ints, Sequence[tuple[int, Ints]]]


@dataclass(frozen=True, eq=False)
class Shard:
    """Some agents as a model of their own, whose only shared part is the cost's linear one.

    All else that is shared reads their x through `forms @ x`, summed over the shards.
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
    place: Place = (_NONE, ())

    @staticmethod
    def of_all(compiled: Compiled, keys: Ints) -> "Shard":
        """A model in one process, which nothing outside reads. `keys` are the agents' variables."""
        forms, count = sp.csr_array((0, compiled.count)), compiled.agent_count
        return Shard(0, compiled, forms, keys, range(count), count, len(keys))

    def split(self, selector: bool, provider: Program | None = None) -> SharingForm:
        """As the whole model's, on these agents. `provider` is needed only to test a property."""
        compiled, held = self.compiled, np.arange(self.compiled.count, dtype=np.int32)
        program, matrix = compiled.central, self.forms
        posted = compiled.shared.cost
        if selector:
            program, posted = compiled.private, np.zeros(len(held))
            rows = self.keys if self.places is None else self.places
            shape = self.all_variables, len(held)
            matrix = sp.csr_array((np.ones(len(held)), (rows.astype(np.int32), held)), shape)
        agents = replace(program, lower=compiled.box[0], upper=compiled.box[1])
        return SharingForm(
            agents, provider or compiled.shared, matrix, held, _NONE, posted, selector, _NONE
        )


def linear_program(lower: Floats, upper: Floats, cost: Floats) -> Program:
    rows = sp.csr_array((0, len(cost)))
    return Program(lower, upper, [], cost, rows, np.zeros(0), np.zeros(0, dtype=bool))


@dataclass(frozen=True, eq=False)
class Scales:
    """The fields of `Compiled` that have an entry for each variable."""

    owner: Ints
    box: tuple[Floats, Floats]
    span: NDArray[np.float32]
    x_scale: Floats
    least_scale: Floats
    nominal_point: Floats
    net_cost: Floats | None

    @staticmethod
    def of(model: Compiled, chosen: slice | Ints) -> "Scales":
        net = None if model.net_cost is None else model.net_cost[chosen]
        box = model.box[0][chosen], model.box[1][chosen]
        guesses = model.x_scale[chosen], model.least_scale[chosen], model.nominal_point[chosen]
        return Scales(model.owner[chosen], box, model.span[chosen], *guesses, net)


def submodel(like: Compiled, private: Program, shared: Program, scales: Scales) -> Compiled:
    """A model of these programs, with the names of `like`."""
    if len(shared.limit) or shared.layers:
        central = private.joined(shared) if len(private.limit) or private.layers else shared
    elif shared.cost.any():
        central = replace(private, cost=private.cost.copy())
        central.cost[: shared.count] += shared.cost
    else:
        central = private
    return replace(
        like,
        private=private,
        shared=shared,
        central=central,
        copied=_NONE,
        priceless=_NONE,
        cache={},
        **{each.name: getattr(scales, each.name) for each in fields(scales)},
    )


class Partition:
    """Consecutive agents, with about as many variables in each shard."""

    def __init__(self, compiled: Compiled, shards: int) -> None:
        self._model, self._split = compiled, split(compiled, False)
        owner = self._split.agents_part(compiled.owner)
        reached = np.cumsum(np.bincount(owner, minlength=compiled.agent_count))
        ends = np.searchsorted(reached, len(owner) * np.arange(1, shards) / shards) + 1
        # With few agents, the last workers are left with nothing.
        ends = np.unique(ends[reached[ends - 1] < len(owner)])
        self._ends = [0, *ends.tolist(), compiled.agent_count]
        self.count = len(self._ends) - 1

    @cached_property
    def _owners(self) -> tuple[Ints, Ints]:
        """Of each entry of z and each row. What reads constants alone goes with the first agent."""
        private = self._model.private
        owners = connectivity.all_owners(private, self._model.owner)
        return np.maximum(owners, 0), np.maximum(connectivity.row_owners(private.rows, owners), 0)

    def cut(self, index: int) -> Shard:
        model, forms, agents = self._model, self._split, range(*self._ends[index : index + 2])
        entries, rows, variables = (
            (each >= agents.start) & (each < agents.stop) for each in (*self._owners, model.owner)
        )
        keys, places = np.flatnonzero(variables), np.flatnonzero(forms.agents_part(variables))
        part = model.private.part(model.private.cost * entries, np.flatnonzero(rows), keys)
        private = part.program
        new = np.full(len(forms.agent_vars), -1)
        new[places] = np.arange(len(places))
        ours: slice | Ints = slice(keys[0], keys[-1] + 1) if is_range(keys) else keys
        linear = linear_program(private.lower, private.upper, forms.linear_cost[places])
        # A shard travels as plain arrays, without the declarations and their names.
        compiled = replace(
            submodel(model, private, linear, Scales.of(model, ours)),
            layout=Layout(Declaration(), np.array([0, len(keys)]), np.array([0])),
            families=[FamilyRecord("", model.agent_count, None, 0)],
            origin=_NONE,
            folded=Folded(_NONE, _NONE, np.zeros(0), _NONE > 0, _NONE > 0),
        )
        copy = keys - (model.count - len(model.copied))
        return Shard(
            index,
            compiled,
            renumbered(forms.matrix, new, len(places)),
            keys,
            agents,
            model.agent_count,
            len(forms.agent_vars),
            agents.start,
            places if len(forms.provider_vars) else None,
            (
                np.flatnonzero(copy >= 0),
                np.searchsorted(forms.provider_vars, model.copied[copy[copy >= 0]]),
            ),
            (part.rows, part.layers),
        )


class NotPartitionable(BaseException):
    """Why a spec cannot be read in parts. It is no error, and no handler of errors may take it."""
