"""The plain records behind a `Model`: what was declared, by whom and where."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from nummodel.arrays import Mask
from nummodel.errors import ModelError
from nummodel.result.named import Labels

# The most entries that a model's variables may have in all.
MOST_ENTRIES = 200_000_000


@dataclass(eq=False)
class FamilyRecord:
    name: str
    count: int
    names: Sequence[str] | None
    first: int  # the model-wide number of its first agent

    def agent_name(self, index: int) -> str:
        return f"{self.name}[{self.names[index] if self.names else index}]"


@dataclass(eq=False)
class VariableRecord:
    name: str
    variable: cp.Variable
    family: FamilyRecord | None  # None: common to all
    labels: Labels
    lower: Any = None
    upper: Any = None
    place: str = ""


@dataclass(eq=False)
class TermRecord:
    """A utility of a family or, with no family, a coupled cost."""

    expression: cp.Expression
    family: FamilyRecord | None
    place: str


@dataclass(eq=False)
class ConstraintRecord:
    """A private constraint of a family or, with no family, a shared one."""

    name: str
    constraint: cp.Constraint  # as the user holds it
    expression: cp.Expression  # <= 0 or == 0
    equal: bool
    family: FamilyRecord | None
    labels: Labels
    place: str


@dataclass(eq=False)
class UnlistedPairs:
    """The entries of a variable whose coefficient is 0 only because a table does not list it."""

    table: str
    variable: VariableRecord
    entries: Mask


@dataclass(eq=False)
class Declaration:
    name: str = ""
    families: list[FamilyRecord] = field(default_factory=list)
    variables: list[VariableRecord] = field(default_factory=list)
    terms: list[TermRecord] = field(default_factory=list)
    constraints: list[ConstraintRecord] = field(default_factory=list)
    minimize: bool = False
    # Set for a plain CVXPY problem, whose agents are to be found.
    source: cp.Problem | None = None
    shared_ids: frozenset[int] | None = None  # the constraints that the user named as coupling
    # Where the next declarations come from, such as a spec's file and key. Errors start with it.
    place: str = ""
    # A spec's own words, by CVXPY id: each named formula, and the data that a step reads.
    formula_names: dict[int, str] = field(default_factory=dict)
    data_names: dict[int, list[tuple[str, Any]]] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)  # a spec's entries, by name
    unlisted: list[UnlistedPairs] = field(default_factory=list)
    # For a model that may also be run without being built: what a checkpoint knows it by.
    digest: Callable[["Declaration"], str | None] | None = None
    _names: set[str] = field(default_factory=set)
    _numbers: dict[str, int] = field(default_factory=dict)

    def at(self, what: str) -> str:
        """The place that an error about `what` should name."""
        return self.place or what

    def claim(self, name: object, kind: str) -> str:
        """Reserve the name of a variable or a constraint."""
        where = self.at(f"{kind} {name!r}")
        if not isinstance(name, str) or not name:
            raise ModelError(f"{where}: a {kind}'s name must be a non-empty string")
        if name == "cost" and kind == "constraint":
            raise ModelError(f"{where}: the name 'cost' is reserved for the coupled cost's price")
        if name in self._names:
            raise ModelError(f"{where}: the name {name!r} is already used in this model")
        self._names.add(name)
        return name

    def free_name(self, wanted: str | None = None, reserved: bool = False) -> str:
        """The name wanted, numbered if it is taken; or the next free one of c0, c1, ..."""
        if wanted and wanted not in self._names and not (reserved and wanted == "cost"):
            return wanted
        stem = f"{wanted}_" if wanted else "c"
        number = self._numbers.get(stem, 2 if wanted else 0)
        while f"{stem}{number}" in self._names:
            number += 1
        self._numbers[stem] = number
        return f"{stem}{number}"

    @property
    def revision(self) -> tuple[int, ...]:
        """Changes with every declaration."""
        return len(self.families), len(self.variables), len(self.terms), len(self.constraints)


def entry_name(name: str, shape: tuple[int, ...], labels: Labels, flat: int) -> str:
    """Such as `rate[long]` or `x[2,0]`."""
    if not shape:
        return name
    index = map(int, np.unravel_index(flat, shape))
    axes = labels or (None,) * len(shape)
    parts = [str(names[i] if names else i) for names, i in zip(axes, index, strict=True)]
    return f"{name}[{','.join(parts)}]"
