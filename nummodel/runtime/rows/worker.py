"""A worker that builds its shard from its own rows, runs it, and keeps its part of the answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats
from nummodel.certificate.audit import Audit, as_declared
from nummodel.certificate.terms import Regret
from nummodel.compiler import canonical, properties
from nummodel.compiler.pipeline import compile_model
from nummodel.engines.engine import Successor
from nummodel.errors import NummodelError
from nummodel.ir.partition import NotPartitionable, Shard
from nummodel.ir.program import Program
from nummodel.model import nodes
from nummodel.model.declaration import ConstraintRecord
from nummodel.runtime import results
from nummodel.runtime.coupling import SharedRanges, form_range
from nummodel.runtime.rows.reader import Declared, Reader, Sums, Totals
from nummodel.runtime.worker import Name, Worker

R = TypeVar("R")
Range = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Reading:
    """Either the totals that are needed first, or the shared sums."""

    needed: Totals | None = None
    sums: Sums | None = None


@dataclass(frozen=True, eq=False)
class Unfit:
    """A fault is left to the reading of the whole spec, which knows its right place."""

    reason: str

    def __add__(self, other: object) -> "Unfit":
        return self


def _attempt(step: Callable[[], R]) -> tuple[R | None, Unfit | None]:
    try:
        return step(), None
    except (NotPartitionable, NummodelError) as reason:
        return None, Unfit(str(reason))


class ShardBuilder:
    """It becomes a worker through `read`, `couple` and `settle`, between which sums are taken."""

    def __init__(self, reader: Reader, index: int, rows: range) -> None:
        self._reader, self._index, self._rows = reader, index, rows
        self._cache: dict[str, Any] = {}

    def read(self, totals: Totals) -> tuple[Reading | None, Unfit | None]:
        return _attempt(lambda: self._read(totals))

    def _read(self, totals: Totals) -> Reading:
        declared = self._reader.declare(self._rows, totals, {}, self._cache)
        if not isinstance(declared, Declared):
            return Reading(needed=declared)
        self._declared, self._cache = declared, {}
        records = [
            ConstraintRecord("", None, each.expression, False, None, (), "")
            for each in declared.sums
        ]
        lifted = canonical.canonicalize(replace(declared.agents, terms=[], constraints=records))
        if lifted.program.width > lifted.layout.count:
            raise NotPartitionable("a shared sum is not plainly linear")
        self._matrix = lifted.program.rows
        self._matrix.eliminate_zeros()
        constants = lifted.layout.constraint_arrays(0.0 - lifted.program.limit)
        used = lifted.layout.constraint_arrays(1.0 * np.diff(self._matrix.indptr))
        parts = zip(declared.sums, constants, used, strict=True)
        return Reading(sums={each.text: (a.ravel(), b.ravel()) for each, a, b in parts})

    def couple(
        self, of_sums: sp.csr_array, cost: Floats
    ) -> tuple[tuple[Range, Floats] | None, Unfit | None]:
        """The shared program reads the forms `of_sums @ sums`, and costs `cost @ sums`.

        Gives the range of the forms, and their numbers of terms.
        """
        return _attempt(lambda: self._couple(of_sums, cost))

    def _couple(self, of_sums: sp.csr_array, cost: Floats) -> tuple[Range, Floats]:
        matrix, alone = self._matrix, compile_model(self._declared.agents)
        same = of_sums.shape[0] == len(cost) and not (of_sums - sp.eye_array(len(cost))).nnz
        forms = matrix if same else sp.csr_array(of_sums @ matrix)
        forms.eliminate_zeros()
        forms.sort_indices()
        self._ranges = SharedRanges(alone, forms, matrix.T @ cost)
        del self._matrix
        return self._ranges.form_range, np.diff(forms.indptr).astype(float)

    def settle(
        self, provider: Program, allowed: Floats, range_of_all: Range, used: Floats
    ) -> Successor[tuple[tuple[Range, float, int] | None, Unfit | None]]:
        """Gives the range of the forms, the objective's constant and the number of entries."""
        compiled, unfit = _attempt(
            lambda: self._ranges.compiled(provider, allowed, range_of_all, used)
        )
        if compiled is None:
            return Successor(self, (None, unfit))
        rows, agents, forms = self._rows, self._reader.agents, self._ranges.forms
        starts, keys = compiled.layout.variable_starts // len(rows), np.arange(compiled.count)
        ends = compiled.layout.variable_starts
        for start, width, first, last in zip(starts, np.diff(starts), ends, ends[1:], strict=False):
            keys[first:last] += start * (agents - len(rows)) + width * rows.start
        shard = Shard(self._index, compiled, forms, keys, rows, agents, int(starts[-1]) * agents)
        found = (
            form_range(forms, *compiled.box),
            compiled.constant,
            compiled.central.entries + forms.nnz,
        )
        return Successor(RowsWorker(shard, self._reader, self._declared, provider), (found, None))


@dataclass(frozen=True, eq=False)
class ShardAudit:
    """A shard's audit, with words for what it has to answer for."""

    audit: Audit
    sums: dict[str, Floats]
    violations: list[tuple[float, str]]
    regret: str
    open_sides: list[str]


@dataclass(frozen=True, eq=False)
class Answer:
    """All that a worker keeps after the run: its rows of the "values" and the marginal "cost"."""

    index: int
    rows: range
    arrays: dict[str, dict[str, Floats]]

    def part(self, kind: str, name: str) -> list[Floats]:
        return [self.arrays[kind][name]]


class RowsWorker(Worker):
    def __init__(self, shard: Shard, reader: Reader, declared: Declared, provider: Program) -> None:
        super().__init__(shard)
        self._reader, self._declared, self._provider = reader, declared, provider

    def checksums(self, shards: int) -> tuple[int, ...]:
        return self._reader.checksums(self.shard.index, shards)

    def why_not(self, name: str) -> list[str]:
        form = self.shard.split(False, self._provider)
        model = replace(
            self.compiled,
            shared=self._provider,
            cache={("split", False): form, ("split", None): form},
        )
        reason = properties.why_not(model, name)
        return [reason] if reason else []

    def audit(self, point: Name, bound: Name, regret: Regret) -> ShardAudit:
        """By the user's own expressions."""
        compiled, candidate, agents = self.compiled, self.points[point], self.shard.agents
        found, arrays = Audit.of(as_declared(candidate)), compiled.layout.arrays(candidate.x)
        values = {each.variable.id: arrays[each.name] for each in self._declared.agents.variables}
        worst, ours = (
            candidate.worst + found.violation,
            replace(regret, agent=regret.agent - agents.start),
        )
        return ShardAudit(
            found,
            {each.text: nodes.evaluate(each.expression, values) for each in self._declared.sums},
            [(worst.share, worst.describe(compiled))] if worst.share else [],
            results.describe_regret(compiled, ours) if regret.agent in agents else "",
            [results.describe_open_side(compiled, self.bounds[bound])],
        )

    def retire(self, point: Name, on_forms: Floats, costly: Floats) -> Successor[dict[str, int]]:
        """Keep only the answer and the marginal cost. Gives the variables that the cost reads."""
        shard, linear, arrays = self.shard, self.compiled.shared.cost, self.compiled.layout.arrays
        read = arrays((linear != 0) | (self._magnitudes.T @ costly > 0))
        slope = linear + shard.forms.T @ on_forms if on_forms.any() else linear
        kept = {"values": arrays(self.points[point].x), "cost": arrays(slope)}
        return Successor(
            Answer(shard.index, shard.agents, kept),
            {name: int(each.any()) for name, each in read.items()},
        )
