"""A spec as two models: some of the agents, and the shared formulas over stand-ins for sums."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.api.model import Family, Model, declaration_of
from nummodel.arrays import Floats
from nummodel.ir.partition import NotPartitionable
from nummodel.model import nodes
from nummodel.spec.building import Builder
from nummodel.spec.rows.scope import RowsScope, Source
from nummodel.spec.values import Axis


@dataclass(frozen=True, eq=False)
class Sum:
    """`expression` sums over one worker's agents, and `variable` stands for the sum over all."""

    text: str
    expression: cp.Expression
    variable: cp.Variable


class RowsBuilder(Builder):
    """`shapes` gives, by a sum's text, its constant part and which entries read any variable."""

    def __init__(
        self, source: Source, scope: RowsScope, shapes: dict[str, tuple[Floats, Floats]]
    ) -> None:
        super().__init__(source.document, scope)
        self._rows, self._shapes = scope.formulas, shapes
        self._rows.summed = self._stand_in
        self.shared = Model(self.model.name)
        self._stand_ins = self.shared.agents("sums", 1)
        self.sums: dict[str, Sum] = {}
        self._read_by_shared: set[int] = set()

    @property
    def shared_sums(self) -> list[Sum]:
        return [each for each in self.sums.values() if each.variable.id in self._read_by_shared]

    def build(self) -> Model:
        model, rows = super().build(), self._rows.rows
        # Messages then name an agent by its place among all.
        numbers: Any = rows
        declaration_of(model).families[0].names = numbers
        for record in declaration_of(model).variables:
            record.labels = (numbers, *record.labels[1:])
        for each in declaration_of(model).constraints:
            if each.expression.shape[:1] == (len(rows),):
                each.labels = (numbers, *each.labels[1:])
        return model

    def _declare(self, owner: str, way: str, entry: object, title: str) -> Axis:
        found, agents = super()._declare(owner, way, entry, title), self._rows.axis
        as_long = self._scope.axis(entry, way).total == agents.total
        if way not in ("count", "names"):
            if as_long:
                raise NotPartitionable(f"{title} are as many as the agents")
            return found
        if found.names or not as_long:
            raise NotPartitionable("the count of agents depends on their data")
        self._axes[owner] = agents
        return agents

    def _stand_in(self, text: str, expression: cp.Expression) -> cp.Expression:
        if text not in self.sums:
            if self._sums_in(expression):
                raise NotPartitionable(f"`{text}` holds another sum over the agents")
            variable = self._stand_ins.variable(f"sum {len(self.sums)}", expression.size)
            self.sums[text] = Sum(text, expression, variable)
        total = self.sums[text].variable
        if text in self._shapes:
            constant, used = self._shapes[text]
            total = cp.multiply(used[None], total) + constant[None]
        return cp.reshape(total, expression.shape, order="C")

    def _sums_in(self, formula: object) -> list[Sum]:
        read = {variable.id for variable in getattr(formula, "variables", list)()}
        return [each for each in self.sums.values() if each.variable.id in read]

    def _utility(self, family: Family, utility: Any) -> None:
        """A utility that is written as a total becomes this worker's part of that."""
        if sums := self._sums_in(utility):
            if len(sums) < len(utility.variables()) or not utility.is_affine() or utility.size > 1:
                raise NotPartitionable("a utility is more than a sum over the agents")
            at_zero = nodes.evaluate(
                utility, {s.variable.id: np.zeros(s.variable.shape) for s in sums}
            )
            parts = {
                id(each.variable): cp.reshape(each.expression, each.variable.shape, order="C")
                for each in sums
            }
            utility = utility.tree_copy(parts) - (at_zero if self._rows.rows.start else 0.0)
        elif self._rows.rows.start and np.size(utility) == 1:
            return  # a constant, which the first worker counts
        family.utility(utility)

    def _shared_part(self, formula: object) -> Model:
        sums = self._sums_in(formula)
        if len(sums) < len(getattr(formula, "variables", list)()):
            raise NotPartitionable("a shared formula reads agents one by one, and not through sums")
        for each in sums:
            if not each.expression.is_affine():
                raise NotPartitionable(f"the shared sum `{each.text}` is not linear")
            self._read_by_shared.add(each.variable.id)
        return self.shared
