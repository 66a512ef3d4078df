"""A model in the one form that every solver, algorithm and check works on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nummodel.arrays import Floats, Ints, Mask, is_range, pointers, reduce_runs
from nummodel.compiler import links, presolve, whole
from nummodel.compiler.analysis import analyse
from nummodel.compiler.bounds import Folded, fold_domains, fold_rows
from nummodel.compiler.least_norm import least_norm
from nummodel.compiler.ownership import Assignment
from nummodel.compiler.program import Dual, Program
from nummodel.compiler.ranges import spans, widened
from nummodel.compiler.sizes import least_sizes, typical_sizes
from nummodel.compiler.whole import Layout
from nummodel.errors import ModelError
from nummodel.model.declaration import Declaration, FamilyRecord

# Past this many entries, the objective is not projected along the equalities.
_MOST_PROJECTED = 50_000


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
    span: NDArray[np.float32]  # the width of each variable's implied range
    size: Floats
    priceless: Ints  # central rows that pin a variable where its utility is infinitely steep
    infeasible: str | None  # why, if that is plain before solving
    # In the provider's part of a sharded model, the leading variables are sums over the shards.
    # This is the number of terms in each.
    summands: Floats = field(default_factory=lambda: np.zeros(0))
    # Derived structures that later solves of the same data can reuse.
    cache: dict[Any, Any] = field(default_factory=dict)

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
    def held(self) -> Mask:
        """The variables that belong to an agent."""
        return self.owner >= 0

    @cached_property
    def least_size(self) -> Floats:
        return least_sizes(self.central, self.size, self.layout.variable_starts)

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
        return self.central.push_forward(self.least_size, slopes)

    @cached_property
    def first_agent(self) -> int:
        return int(self.owner.min(initial=self.owner.max(), where=self.held))

    @cached_property
    def agent_sums(self) -> tuple[sp.csc_array, sp.csc_array]:
        """Matrices that sum by agent, from `first_agent` on: over the private z, and its rows."""
        owners = links.all_owners(self.private, self.owner)
        count = int(self.owner.max()) - self.first_agent + 1

        def summing(owners: Ints) -> sp.csc_array:
            owned = owners >= 0
            starts = np.arange(len(owners) + 1) if owned.all() else pointers(owned * 1)
            agents = (owners[owned] - self.first_agent).astype(np.int32)
            parts = np.ones(len(agents)), agents, starts.astype(np.int32)
            return sp.csc_array(parts, shape=(count, len(owners)))

        return summing(owners), summing(links.row_owners(self.private.rows, owners))

    @cached_property
    def linear_weight(self) -> Floats:
        """The size of each variable's linear utility plus that of its linear cost."""
        sides = self.private.cost[: self.count], self.shared.cost[: self.count]
        present = [np.abs(side) if side.min() < 0 else side for side in sides if side.any()]
        return sum(present[1:], present[0]) if present else sides[0]

    @cached_property
    def net_weight(self) -> Floats:
        """The size of the linear objective's part that no multiple of the equalities cancels."""
        central, size = self.central, self.size
        cost = central.cost[: self.count] * size
        if central.entries > _MOST_PROJECTED or not (cost.any() and central.equal.any()):
            return self.linear_weight
        rows = central.rows[np.flatnonzero(central.equal)][:, : self.count] @ sp.diags_array(size)
        return np.abs(cost - least_norm(sp.csr_array(rows))(rows @ cost)) / size

    @cached_property
    def bounded_at_zero(self) -> bool:
        """Whether zero is a bound of every variable, so that `abs(x)` is a distance from one."""
        central = self.central
        return bool(((central.lower == 0) | (central.upper == 0))[self.linked :].all())

    @cached_property
    def modest_point(self) -> Floats:
        """`middle`, shrunk to the least sizes."""
        if self.least_size is self.size:
            return self.middle
        return np.clip(self.middle * (self.least_size / self.size), *self.box)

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

    @cached_property
    def middle(self) -> Floats:
        """A point of typical size within the bounds, at which to scale and to start."""
        lower, upper = self.box
        guess = self.size
        if not lower.any() and (guess <= upper / 1.5).all():
            return self.tied(guess)
        guess = np.where(upper <= 0, -guess, guess)
        with np.errstate(invalid="ignore"):
            margin = np.minimum(self.size, upper - lower) / 2
        inner = np.clip(guess, lower + margin, upper - margin)
        if self.private.layers and not np.array_equal(inner, guess):
            # Well inside the bounds, unless the objective is far steeper there.
            outer = np.clip(guess, lower + margin / 1e3, upper - margin / 1e3)
            steep, mild = (np.abs(self.private.gradient(x)) for x in (inner, outer))
            inner = np.where(steep / 10 <= mild, inner, outer)
        return self.tied(inner)


def join_duals(private: Dual, shared: Dual) -> Dual:
    return Dual(np.r_[private.multipliers, shared.multipliers], private.slopes + shared.slopes)


# Data near the largest float overflows to infinity, which serves as well for a bound or a size.
@np.errstate(over="ignore")
def compile_model(
    declared: Declaration, analysis: Callable[[whole.Whole], Assignment] = analyse
) -> Compiled:
    lifted = whole.lift(declared)
    if not np.isfinite(lifted.constant):
        raise ModelError("the objective's constant terms add up to more than a float can hold")
    assigned = analysis(lifted)
    costs = assigned.private_cost, assigned.shared_cost

    def presolved(program: Program) -> tuple[presolve.Findings, Folded]:
        program, folded = fold_rows(program, assigned.private_rows)
        arguments = costs, folded, lifted.layout, assigned.copied
        return presolve.examine(fold_domains(program), *arguments), folded

    found, folded = presolved(assigned.program)
    if found.infeasible and (cleaned := presolve.without_noise(assigned.program)) is not None:
        found, folded = presolved(cleaned)
    program = found.program
    kept = (np.diff(program.rows.indptr) > 0) & (program.limit < np.inf)
    kept[folded.rows] = False
    sides = [
        np.flatnonzero(kept & side) for side in (assigned.private_rows, ~assigned.private_rows)
    ]
    private, shared = (
        program.part(cost, rows).program for cost, rows in zip(found.costs, sides, strict=True)
    )
    origin = np.concatenate(sides)
    unmoved = len(origin) == len(kept) and is_range(origin) and private.width == program.width
    central = private.joined(shared, program.rows if unmoved and not shared.layers else None)
    if found.infeasible:
        size = np.ones(program.count)
    else:
        size = typical_sizes(central, found.ranges.bounds, lifted.layout.variable_starts)
        size[program.count - len(assigned.copied) :] = size[assigned.copied]
    return Compiled(
        layout=lifted.layout,
        families=assigned.families,
        owner=assigned.owner,
        private=private,
        shared=shared,
        central=central,
        constant=lifted.constant,
        origin=origin,
        folded=folded,
        copied=assigned.copied,
        box=widened(program, found.ranges.bounds),
        span=spans(program, found.ranges),
        size=size,
        priceless=np.flatnonzero(np.isin(origin, found.priceless)),
        infeasible=found.infeasible,
    )
