"""What the runtime asks of a model that can be declared a range of agents at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import cvxpy as cp

from nummodel.arrays import Floats
from nummodel.model.declaration import Declaration

Totals = dict[str, Any]
# By the text of a sum over the agents: its constant, and which of its entries read a variable.
Sums = dict[str, tuple[Floats, Floats]]


class SharedSum(Protocol):
    """A sum over the agents that a shared formula reads."""

    @property
    def text(self) -> str: ...

    @property
    def expression(self) -> cp.Expression: ...

    @property
    def variable(self) -> cp.Variable:
        """What stands for it in the shared model."""


@dataclass(frozen=True, eq=False)
class Declared:
    agents: Declaration
    shared: Declaration
    sums: Sequence[SharedSum]


class Reader(Protocol):
    """It travels to the workers by pickle."""

    @property
    def agents(self) -> int: ...

    @property
    def content(self) -> object:
        """Plain data that all ranks must have alike."""

    def declare(
        self, rows: range, totals: Totals, sums: Sums, cache: dict[str, Any]
    ) -> Declared | Totals:
        """These agents' model, or else their part of totals over all agents that it needs first."""

    def checksums(self, index: int, shards: int) -> tuple[int, ...]:
        """Of one share of the data files. They add up."""

    def identity(self, checksums: tuple[int, ...]) -> str: ...
