"""`Model` and its families of agents."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp

from nummodel.model import declare
from nummodel.model.declaration import Declaration, FamilyRecord


class Family:
    """Agents of one kind. Made by `Model.agents`."""

    def __init__(self, declared: Declaration, record: FamilyRecord) -> None:
        self._declared = declared
        self._record = record

    @property
    def name(self) -> str:
        return self._record.name

    def __len__(self) -> int:
        return self._record.count

    def __repr__(self) -> str:
        return f"Family({self.name!r}, {len(self)})"

    def variable(
        self, name: str, size: Any = None, *, lower: Any = None, upper: Any = None
    ) -> cp.Variable:
        """A variable with a row per agent. `size` is the length of a row, or its entries' names."""
        return declare.add_variable(self._declared, self._record, name, size, lower, upper)

    def utility(self, expression: cp.Expression) -> None:
        """Add a concave utility: an entry per agent, or their sum."""
        declare.add_term(self._declared, self._record, expression)

    def require(self, constraint: cp.Constraint) -> cp.Constraint:
        """Add a private constraint, each row of which reads one agent."""
        declare.add_constraint(self._declared, self._record, constraint)
        return constraint


class Model:
    """Agents with utilities, tied together by shared constraints and coupled costs."""

    def __init__(self, name: str = "") -> None:
        self._declared = Declaration(name)

    @property
    def name(self) -> str:
        return self._declared.name

    def __repr__(self) -> str:
        return f"Model({self.name!r})"

    def agents(self, name: str, count_or_names: int | Iterable[str]) -> Family:
        """Declare a family of agents, by their number or their names."""
        return Family(self._declared, declare.add_family(self._declared, name, count_or_names))

    def variable(
        self, name: str, size: Any = None, *, lower: Any = None, upper: Any = None
    ) -> cp.Variable:
        """A variable common to all agents: any utility may read it."""
        return declare.add_variable(self._declared, None, name, size, lower, upper)

    def require(
        self,
        constraint: cp.Constraint,
        name: str | None = None,
        *,
        labels: Iterable[str] | None = None,
    ) -> cp.Constraint:
        """Add a shared constraint. `labels` names its rows in results and messages."""
        declare.add_constraint(self._declared, None, constraint, name, labels)
        return constraint

    def cost(self, expression: cp.Expression) -> None:
        """Add a convex coupled cost. The entries of an array are summed."""
        declare.add_term(self._declared, None, expression)

    def to_cvxpy(self) -> cp.Problem:
        """The centralized problem, as declared."""
        return declare.central_problem(self._declared)
