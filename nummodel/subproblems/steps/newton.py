"""What `newton` asks of each side: its part of the interior-point method.

Agents that are a diagonal plus a few dense forms have a kernel of their own, which is two to three
times quicker on them. All others are factored by their sparsity patterns.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.compiler.border import AgentsPart, Division, divided, flattened
from nummodel.files.archive import Content
from nummodel.files.keyed import Keyed, Pick
from nummodel.ir.compiled import Compiled
from nummodel.ir.partition import Shard
from nummodel.ir.program import Dual, absolute
from nummodel.ir.sharing import SharingForm
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.interior import Interior
from nummodel.subproblems.kkt.side import SparseInterior
from nummodel.subproblems.provider import LocalProvider, price_range
from nummodel.subproblems.solver import BlockSolver

_NONE = np.zeros(0, dtype=np.int64)
# A simple provider with up to this many resources keeps them all.
FEW_RESOURCES = 200


@dataclass(frozen=True, eq=False)
class Plan:
    """What all shards must do alike: their kernel, and the part of the shared program they take."""

    sparse: bool = False
    part: AgentsPart | None = None


class Agents(LocalAgents):
    def __init__(self, compiled: Compiled, split: SharingForm, conic: bool = False) -> None:
        super().__init__(compiled, split, conic)
        # Implied bounds never bind, and would only double the barrier's work.
        lower, upper = (
            split.agents_part(b) for b in (compiled.private.lower, compiled.private.upper)
        )
        self._declared = replace(self.program, lower=lower, upper=upper)
        self._middle = split.agents_part(compiled.nominal_point)
        self._interior: Interior | SparseInterior | None = None
        self._plan = Plan()

    def follow(self, plan: object, shard: Shard) -> None:
        assert isinstance(plan, Plan)
        self._plan = plan
        if plan.part is not None:
            self._taken, self._columns = plan.part.cut(shard.agents)

    def begin(self, worth: Floats, objective_scale: float, near: Floats, depth: float) -> None:
        """At a depth of 1 the start is the middle, and not `near`."""
        self._interior, start = None, near if depth < 1 else self._middle
        program, matrix, size, typical = (
            self._declared,
            self.matrix,
            self.size,
            objective_scale / len(self.size),
        )
        if not self._plan.sparse:
            self._interior = Interior(program, self.program.blocks, matrix, size, start)
            self._interior.begin(worth, 1.0, typical, depth)
            return
        charge, common = absolute(matrix).T @ worth, _NONE
        if (part := self._plan.part) is not None:
            added = self._columns[len(size) :]
            free = np.full(len(added), np.inf)
            program = program.with_variables(-free, free).joined(self._taken.program)
            matrix, common = (
                part.matrix[:, self._columns],
                np.arange(program.count - part.common, program.count),
            )
            size, start = np.r_[size, part.size[added]], np.r_[start, part.start[added]]
            charge = np.r_[charge, np.zeros(len(added))]
        self._interior = SparseInterior(program, matrix, size, start, common)
        self._interior.begin(charge, 1.0, typical, depth)

    @property
    def interior(self) -> Interior | SparseInterior:
        assert self._interior is not None
        return self._interior

    @property
    def x(self) -> Floats:
        return self.interior.x[: len(self.size)]

    def shared_dual(self) -> Floats | None:
        """These agents' entries of the dual of the part taken, with zeros for all others'."""
        if self._plan.part is None:
            return None
        dual, whole = self.interior.dual(), self._plan.part.program.blank_dual()
        rows, layers = len(self._declared.limit), len(self._declared.layers)
        self._taken.scatter(Dual(dual.multipliers[rows:], dual.slopes[layers:]), whole)
        return flattened(whole)

    def capture(self, keys: Ints) -> dict[str, Keyed]:
        return {} if self._interior is None else self._interior.capture(keys)

    def restore(self, keys: Ints, pick: Pick) -> None:
        self.begin(np.ones(self.matrix.shape[0]), 1.0, self.size, 1.0)
        self.interior.restore(keys, pick)

    def offered_dual(self) -> Dual | None:
        if self._interior is None:
            return None
        self._interior.make_room()
        dual, program = self._interior.dual(), self._declared
        return Dual(dual.multipliers[: len(program.limit)], dual.slopes[: len(program.layers)])


class Provider(LocalProvider):
    """The provider is one more group of blocks, whose use of the resources is minus y."""

    _interior: Interior | SparseInterior | None = None
    _division: Division | None = None
    _plan, _simple = Plan(), True

    def plan(self, holds: Callable[[str], bool], edition: int) -> Plan:
        self._simple = holds("simple provider")
        if edition == 1 and self._simple and holds("few forms"):
            return self._plan
        # A provider that is given sums alone cannot tell whose they are.
        if not (self._compiled.linked or (self._simple and self.count <= FEW_RESOURCES)):
            self._division = divided(self._compiled)
        part = self._division.agents if self._division else None
        self._plan = Plan(part is not None or not holds("dense agents"), part)
        return self._plan

    @property
    def refines(self) -> bool:
        """Whether both sides can clear their linear residuals with the factors at hand."""
        return self._plan.sparse

    @property
    def is_divided(self) -> bool:
        return self._division is not None

    @property
    def resources(self) -> int:
        """How many prices lead the border."""
        return self._division.agents.matrix.shape[0] if self._division else self.count

    def begin(
        self, worth: Floats, objective_scale: float, load: Floats, share: float, depth: float
    ) -> Interior | SparseInterior:
        """Also sets `border_scale`: each resource's quantity, and each common variable's size."""
        program, size, count, common = self.program, self.size, self.resources, _NONE
        own = self.own if depth < 1 else self._compiled.nominal_point[self._split.provider_vars]
        if division := self._division:
            part, program, own = division.agents, division.provider, division.start
            size, load = (
                np.r_[absolute(part.matrix) @ part.size, division.size],
                part.matrix @ part.start,
            )
            worth, common = (
                objective_scale / max(count, 1) / size[:count],
                count + np.arange(part.common),
            )
        self.border_scale, self.border_worth, open_sides = (
            size[: count + len(common)],
            worth,
            np.full(count, np.inf),
        )
        lower, upper = (
            np.r_[-open_sides, program.lower[count:]],
            np.r_[open_sides, program.upper[count:]],
        )
        self._solver = solver = BlockSolver(replace(program, lower=lower, upper=upper), size)
        matrix, start = -sp.eye_array(count, program.count, format="csr"), np.r_[load, own]
        typical = objective_scale / program.count
        if self._simple and not self._plan.sparse:
            self._interior = Interior(solver.program, solver.blocks, matrix, size, start)
            self._interior.begin(worth, share, typical, depth)
        else:
            bordered = division is not None or not self._simple
            self._interior = SparseInterior(solver.program, matrix, size, start, common, bordered)
            self._interior.begin(np.r_[worth, np.zeros(len(own))], share, typical, depth)
        self._read_own()
        return self._interior

    def first_border(self, share: float) -> Floats:
        """Prices of the sign that they must have, at a share of their typical size."""
        assert self._interior is not None
        program = self._division.provider if self._division else self.program
        least, most = price_range(program, count := self.resources)
        prices = share * self.border_worth * (np.sign(least) + np.sign(most))
        return np.r_[prices, self._interior.x[count : len(self.border_scale)]]

    def _read_own(self) -> None:
        assert self._interior is not None
        own = self._interior.x[self.resources :]
        self.own = own[self._division.own] if self._division else own

    def prices(self, border: Floats, theirs: Floats | None, gradient: Floats) -> Floats:
        """On the model's own forms, given the agents' `shared_dual` and their side's `load`."""
        self._read_own()
        if self._division is None or theirs is None:
            return border
        assert self._interior is not None
        pull = np.zeros(self._solver.program.count)
        pull[: len(border)] = np.r_[-border[: self.resources], gradient[self.resources :]]
        ours = self._solver.unfolded(self._interior.dual(), pull)
        self._shared = self._division.shared_dual(theirs, ours)
        return self.price_of(self._shared)

    def capture(self) -> Content:
        assert self._interior is not None
        tables = self._interior.capture(np.arange(len(self._interior.x)))
        return super().capture() | {"interior": {k: dict(t.arrays) for k, t in tables.items()}}

    def restore(self, saved: Content) -> None:
        """Its own variables come back with the iterate."""
        assert self._interior is not None
        keys = np.arange(len(self._interior.x))
        self._interior.restore(keys, lambda name, _: saved["interior"][name])

    def explain(self, price: Floats, near: Floats) -> Dual:
        if self._division:
            return self._shared
        if self._interior is None or self.is_box:
            return super().explain(price, near)
        return self._solver.unfolded(self._interior.dual(), self._padded(-price))
