"""`Plan`: what each side solves under one algorithm."""

from typing import Any

import cvxpy as cp

from nummodel.algorithms import registry
from nummodel.compiler import lowering
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.split import split
from nummodel.display import Displayed
from nummodel.errors import InputError, unknown


class Plan(Displayed):
    """Made by `Model.compile`. It keeps the data as it was at that moment."""

    def __init__(self, compiled: Compiled, algorithm: str) -> None:
        self.algorithm = algorithm
        self._compiled, self._kind = compiled, registry.find(algorithm)
        self._split = split(compiled, self._kind.selector)

    def __repr__(self) -> str:
        return f"Plan({self.algorithm!r})"

    def agent(self, family: Any, index: int | str) -> cp.Problem | None:
        """One agent's step, or None where that is a formula.

        The Parameters, `price` or else `target` and `penalty`, have an entry for each resource
        that the agent touches. `family` is a family or its name, and `index` a place or a name.
        """
        families = {record.name: record for record in self._compiled.families}
        name = getattr(family, "name", family)
        if not isinstance(name, str) or name not in families:
            raise InputError(unknown("family", name, families))
        record = families[name]
        if isinstance(index, str):
            if index not in (record.names or ()):
                raise InputError(unknown("agent", index, record.names or ()))
            index = list(record.names or ()).index(index)
        if not -record.count <= index < record.count:
            raise InputError(f"{name!r} has {record.count:,} agents, so there is no agent {index}")
        agent, kind = record.first + index % record.count, self._kind.agent_problem
        if kind is None or not (self._compiled.owner == agent).any():
            return None
        return lowering.agent_problem(self._compiled, self._split, agent, kind)

    def provider(self) -> cp.Problem | None:
        """The provider's step over `y`, or None where that is a formula."""
        kind = self._kind.provider_problem
        return (
            None if kind is None else lowering.provider_problem(self._compiled, self._split, kind)
        )
