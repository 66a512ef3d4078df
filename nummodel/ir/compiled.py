"""A model in the one form that every solver, algorithm and check works on."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nummodel.arrays import Floats, Ints, Mask, pointers, reduce_runs
from nummodel.ir import connectivity
from nummodel.ir.folding import Folded
from nummodel.ir.layout import Layout
from nummodel.ir.program import Dual, Program
from nummodel.model.declaration import FamilyRecord

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Compiled:
    """Minimize the `private` program plus the `shared` one, over the same variables.

    The private program falls apart by agent: it holds minus the utilities. The shared one holds
    the coupled costs and constraints. Welfare is minus the sum, and minus `constant`.
    """

    layout: Layout
    families: list[FamilyRecord]
    owner: Ints  # each variable's agent; negative for the provider's own
    private: Program
    shared: Program
    central: Program  # the two joined, private first
    constant: float
    origin: Ints  # for each central row, its place among the declared and implied rows
    folded: Folded  # the private rows that became bounds
    copied: Ints
    box: tuple[Floats, Floats]  # holds every feasible x
    span: NDArray[np.float32]  # the width of each variable's implied range, or its extent if less
    # Guesses from the data: each variable's typical size, one that errs on the small side, and a
    # point of that size within the bounds. They precondition solvers, and enter no bound.
    x_scale: Floats
    least_scale: Floats
    nominal_point: Floats
    net_cost: Floats | None  # abs(linear cost projected along the equalities), if that was done
    priceless: Ints  # central rows that pin a variable where its utility is infinitely steep
    infeasible: str | None  # why, if that is plain before solving
    # In the provider's part of a sharded model, the leading variables are sums over the shards.
    # This is the number of terms in each.
    summands: Floats = field(default_factory=lambda: np.zeros(0))
    cache: dict[Hashable, object] = field(default_factory=dict)
    token: object = field(default_factory=object)  # tells this compilation from any other

    @property
    def count(self) -> int:
        return self.central.count

    @property
    def agent_count(self) -> int:
        return sum(family.count for family in self.families)

    @property
    def has_helpers(self) -> bool:
        return self.count > self.layout.count + len(self.copied)

    @cached_property
    def is_agent_var(self) -> Mask:
        """The variables that belong to an agent."""
        return self.owner >= 0

    @property
    def linked(self) -> int:
        return len(self.summands)

    @cached_property
    def row_terms(self) -> Floats:
        """The number of terms in each central row."""
        rows, terms = self.central.rows, np.diff(self.central.rows.indptr).astype(float)
        if self.linked:
            more = np.r_[self.summands - 1, np.zeros(self.central.width - self.linked)]
            terms += reduce_runs(np.add, more[rows.indices], rows.indptr, 0.0)
        return terms

    @cached_property
    def typical_change(self) -> Floats:
        """How far each entry of z moves, to first order, when x moves by its least sizes."""
        slopes = self.central.slopes(self.central.at(self.modest_point))
        return self.central.abs_jvp(self.least_scale, slopes)

    @cached_property
    def first_agent(self) -> int:
        return int(self.owner.min(initial=self.owner.max(), where=self.is_agent_var))

    @cached_property
    def agent_sums(self) -> tuple[sp.csc_array, sp.csc_array]:
        """Matrices that sum by agent, from `first_agent` on: over the private z, and its rows."""
        owners = connectivity.all_owners(self.private, self.owner)
        count = int(self.owner.max()) - self.first_agent + 1

        def summing(owners: Ints) -> sp.csc_array:
            owned = owners >= 0
            starts = np.arange(len(owners) + 1) if owned.all() else pointers(owned * 1)
            agents = (owners[owned] - self.first_agent).astype(np.int32)
            parts = np.ones(len(agents)), agents, starts.astype(np.int32)
            return sp.csc_array(parts, shape=(count, len(owners)))

        return summing(owners), summing(connectivity.row_owners(self.private.rows, owners))

    @cached_property
    def linear_weight(self) -> Floats:
        """The size of each variable's linear utility plus that of its linear cost."""
        sides = self.private.cost[: self.count], self.shared.cost[: self.count]
        present = [np.abs(side) if side.min() < 0 else side for side in sides if side.any()]
        return sum(present[1:], present[0]) if present else sides[0]

    @property
    def net_weight(self) -> Floats:
        return self.linear_weight if self.net_cost is None else self.net_cost

    @cached_property
    def bounded_at_zero(self) -> bool:
        """Whether zero is a bound of every variable, so that `abs(x)` is a distance from one."""
        central = self.central
        return bool(((central.lower == 0) | (central.upper == 0))[self.linked :].all())

    @cached_property
    def modest_point(self) -> Floats:
        """`nominal_point`, shrunk to the least sizes."""
        if self.least_scale is self.x_scale:
            return self.nominal_point
        return np.clip(self.nominal_point * (self.least_scale / self.x_scale), *self.box)

    def objective(self, value: float) -> float:
        """A value of the programs in the user's own sense."""
        total = value + self.constant
        return (total if self.layout.declared.minimize else -total) + 0.0

    def tied(self, x: Floats) -> Floats:
        """x with every copy of a common variable set to that variable."""
        if not len(self.copied):
            return x
        return np.r_[x[: self.count - len(self.copied)], x[self.copied]]

    def agent_name(self, agent: int) -> str:
        if self.layout.declared.source is not None:
            return f"the agent of {self.column_name(int(np.argmax(self.owner == agent)))}"
        family = next(family for family in reversed(self.families) if family.first <= agent)
        return family.agent_name(agent - family.first)

    @property
    def agent_numbers(self) -> dict[str, int]:
        """By an agent's own name, and by that with its family's."""
        return {
            name: family.first + index
            for family in self.families
            for index, own in enumerate(family.names or ())
            for name in (own, family.agent_name(index))
        }

    def column_name(self, column: int) -> str:
        copy = column - (self.count - len(self.copied))
        return self.layout.column_name(int(self.copied[copy]) if copy >= 0 else column)

    def row_name(self, row: int) -> str:
        """The name of a central row."""
        tie = row - (len(self.origin) - len(self.copied))
        if tie >= 0:
            return f"the agreement on {self.layout.column_name(int(self.copied[tie]))}"
        return self.layout.row_name(int(self.origin[row]))

    def split_dual(self, dual: Dual) -> tuple[Dual, Dual]:
        rows, layers = len(self.private.limit), len(self.private.layers)
        return (
            Dual(dual.multipliers[:rows], dual.slopes[:layers]),
            Dual(dual.multipliers[rows:], dual.slopes[layers:]),
        )

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """A derived structure that later solves of the same data can reuse."""
        if key not in self.cache:
            self.cache[key] = compute()
        return cast(T, self.cache[key])


def join_duals(private: Dual, shared: Dual) -> Dual:
    return Dual(np.r_[private.multipliers, shared.multipliers], private.slopes + shared.slopes)


def shared_constraints(compiled: Compiled) -> list[int]:
    """The places of the shared constraints among all that were declared."""
    records = compiled.layout.declared.constraints
    if compiled.layout.declared.source is None:
        return [index for index, record in enumerate(records) if record.family is None]
    rows = compiled.origin[len(compiled.private.limit) :]
    holders = np.searchsorted(compiled.layout.constraint_starts, rows, side="right") - 1
    return np.flatnonzero(np.bincount(holders, minlength=len(records))[: len(records)]).tolist()
