"""The shard that a worker builds from its own rows of a spec."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.api.spread.coupling import Coupling, Unfit, reach
from nummodel.arrays import Floats
from nummodel.certificate.audit import Audit, as_declared
from nummodel.certificate.terms import Regret, Terms
from nummodel.compiler import facts, whole
from nummodel.compiler.compiled import compile_model
from nummodel.compiler.program import Program
from nummodel.errors import NummodelError
from nummodel.model import nodes
from nummodel.model.declaration import ConstraintRecord
from nummodel.runtime.pieces import Piece
from nummodel.spec.identity import checksums
from nummodel.spec.rows.building import RowsBuilder
from nummodel.spec.rows.formulas import Needed
from nummodel.spec.rows.scope import RowsScope, Source
from nummodel.verifier import outcome
from nummodel.verifier.sharded.shard import JudgedShard, Name


def _or_unfit(step: Callable[..., dict[str, Any]]) -> Callable[..., dict[str, Any]]:
    """A fault is left to the reading of the whole spec, which knows its right place."""

    @wraps(step)
    def guarded(*arguments: Any) -> dict[str, Any]:
        try:
            return step(*arguments)
        except (Unfit, NummodelError) as reason:
            return {"unfit": [str(reason)]}

    return guarded


class RowsShard(JudgedShard):
    """It becomes a shard through `read`, `couple` and `settle`, between which sums are taken."""

    def __init__(self, source: Source, index: int, rows: range) -> None:
        self._source, self._index, self.rows = source, index, rows
        self._read: dict[str, Any] = {}

    @_or_unfit
    def read(self, totals: dict[str, Any]) -> dict[str, Any]:
        scope = RowsScope(self._source, self.rows, totals, self._read)
        builder = RowsBuilder(self._source, scope, {})
        try:
            self._declared = builder.build()._declared
        except Needed as part:
            return {"needed": part.args[0]}
        self._sums, self._read = builder.shared_sums, {}
        self._declared.data_names = {}  # they would keep every array of the spec alive
        records = [
            ConstraintRecord("", None, each.expression, False, None, (), "") for each in self._sums
        ]
        lifted = whole.lift(replace(self._declared, terms=[], constraints=records))
        if lifted.program.width > lifted.layout.count:
            raise Unfit("a shared sum is not plainly linear")
        self._matrix = lifted.program.rows
        self._matrix.eliminate_zeros()
        constants, used = (
            lifted.layout.constraint_arrays(each)
            for each in (0.0 - lifted.program.limit, 1.0 * np.diff(self._matrix.indptr))
        )
        parts = zip(self._sums, constants, used, strict=True)
        return {"sums": {each.text: (a.ravel(), b.ravel()) for each, a, b in parts}}

    def checksums(self, shards: int) -> tuple[int, ...]:
        return checksums(self._source.raw, self._source.folder, self._index, shards)

    @_or_unfit
    def couple(self, of_sums: sp.csr_array, posted: Floats) -> dict[str, Any]:
        """The shared program reads the forms `of_sums @ sums`, and costs `posted @ sums`."""
        matrix, alone = self._matrix, compile_model(self._declared)
        same = of_sums.shape[0] == len(posted) and not (of_sums - sp.eye_array(len(posted))).nnz
        forms = matrix if same else sp.csr_array(of_sums @ matrix)
        forms.eliminate_zeros()
        forms.sort_indices()
        self._coupling = Coupling(alone, forms, matrix.T @ posted)
        del self._matrix
        return {"reach": self._coupling.reach, "used": np.diff(forms.indptr).astype(float)}

    @_or_unfit
    def settle(self, provider: Program, allowed: Floats, coupled: dict[str, Any]) -> dict[str, Any]:
        rows, agents, forms = self.rows, self._source.agents, self._coupling.forms
        compiled = self._coupling.compiled(provider, allowed, coupled["reach"], coupled["used"])
        del self._coupling
        starts = compiled.layout.variable_starts // len(rows)
        keys: Any = np.arange(compiled.count)
        for start, width, part in zip(
            starts, np.diff(starts), compiled.layout.arrays(keys).values(), strict=False
        ):
            part += start * (agents - len(rows)) + width * rows.start
        piece = Piece(self._index, compiled, forms, keys, rows, agents, int(starts[-1]) * agents)
        super().__init__(piece)
        self._provider = provider
        return {
            "reach": reach(forms, *compiled.box),
            "constant": compiled.constant,
            "entries": compiled.central.entries + forms.nnz,
        }

    def why_not(self, fact: str) -> list[str]:
        split = self.piece.split(self._provider, False)
        cache = {("split", False): split, ("split", None): split}
        reason = facts.why_not(replace(self.compiled, shared=self._provider, cache=cache), fact)
        return [reason] if reason else []

    def audit(self, point: Name, bound: Name, regret: Regret) -> dict[str, Any]:
        """By the user's own expressions, with words for what this shard has to answer for."""
        compiled, candidate = self.compiled, self.points[point]
        found, arrays = Audit.of(as_declared(candidate)), compiled.layout.arrays(candidate.x)
        values = {each.variable.id: arrays[each.name] for each in self._declared.variables}
        worst, agent = candidate.worst + found.violation, regret.agent - self.rows.start
        return {
            "audit": found,
            "sums": {each.text: nodes.evaluate(each.expression, values) for each in self._sums},
            "violations": [(worst.share, worst.describe(compiled))] if worst.share else [],
            "regret": outcome.describe_regret(compiled, replace(regret, agent=agent))
            if regret.agent in self.rows
            else "",
            "open sides": [outcome.describe_open_side(compiled, self.bounds[bound])],
        }

    def terms(self, point: Name, bound: Name, shared: Any) -> tuple[Terms, Floats, Floats]:
        """With the agents numbered among all."""
        terms, *sums = super().terms(point, bound, shared)
        regret = replace(terms.regret, agent=terms.regret.agent + self.rows.start)
        return replace(terms, regret=regret), sums[0], sums[1]

    def retire(self, point: Name, on_forms: Floats, costly: Floats) -> dict[str, int]:
        """Keep only the answer and the marginal cost. Gives the variables that the cost reads."""
        compiled, forms = self.compiled, self.piece.forms
        posted, arrays = compiled.shared.cost, compiled.layout.arrays
        read = arrays((posted != 0) | (self._magnitudes.T @ costly > 0))
        slope = posted + forms.T @ on_forms if on_forms.any() else posted
        answer = {"values": arrays(self.points[point].x), "cost": arrays(slope)}
        self.__dict__ = {"answer": answer, "rows": self.rows, "index": self._index}
        return {name: int(each.any()) for name, each in read.items()}

    def part(self, kind: str, name: str) -> list[Floats]:
        return [vars(self)["answer"][kind][name]]
