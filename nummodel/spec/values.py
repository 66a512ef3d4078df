"""What a formula evaluates to: numbers or an expression, and what lies along each axis."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Ints
from nummodel.errors import InputError, listed
from nummodel.files.cells import as_id
from nummodel.files.limits import MOST_ENTRIES, check_entries
from nummodel.files.text import folded


@dataclass(eq=False)
class Axis:
    """The agents, resources or rows of a file that run along an axis."""

    title: str
    length: int
    names: tuple[str, ...] | None = None
    declared: bool = False  # it belongs to a variable, so data must follow it
    # For an axis declared by a count: the first named rows that were laid along it.
    first_met: "Axis | None" = None
    # For the agents of one worker: how many there are on all workers.
    whole: int | None = None
    # The header of a column of whole numbers that were taken for names, and may be no such thing.
    numbered_by: str | None = None

    @property
    def total(self) -> int:
        return self.whole or self.length

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names or ())}

    @cached_property
    def _folded(self) -> dict[str, int]:
        keys = [as_id(folded(name)) for name in self.names or ()]
        counts = Counter(keys)
        return {key: i for i, key in enumerate(keys) if counts[key] == 1}

    @property
    def unique(self) -> bool:
        return len(self._exact) == self.length

    def find(self, name: str) -> int | None:
        found = self._exact.get(name)
        return self._folded.get(as_id(folded(name))) if found is None else found

    def order_for(self, other: "Axis") -> Ints | None:
        """The positions here of the other's names, if both hold the same names."""
        if self.names is None or other.names is None or self.length != other.length:
            return None
        if self.names == other.names:
            return np.arange(self.length)
        if self.find(other.names[0]) is None:
            return None
        order = [self.find(name) for name in other.names]
        return np.array(order) if None not in order and len(set(order)) == self.length else None

    def may_go_by_position(self, other: "Axis") -> bool:
        """Whether numbers that were taken for names may be something else than the other's."""
        if self.length != other.length or not (self.numbered_by or other.numbered_by):
            return False
        if self._counts_up and other._counts_up:
            return True
        common = sum(other.find(name) is not None for name in self._exact)
        return self.numbered_by != other.numbered_by and 2 * common <= self.length

    @property
    def _counts_up(self) -> bool:
        starts = [tuple(map(str, range(first, first + self.length))) for first in (0, 1)]
        return self.names in starts

    def mismatch(self, other: "Axis") -> InputError:
        """Why the names here cannot be matched with the other's."""
        faults = []
        for one, two in ((self, other), (other, self)):
            if not one.unique:
                twice = Counter(one.names).most_common(1)[0][0]
                faults.append(f"{twice!r} repeats in {one.title}")
            if alone := [repr(name) for name in one.names or () if two.find(name) is None]:
                faults.append(f"only {one.title} have {listed(alone, most=3)}")
        if self.title.startswith("the rows of") and all(other.find(n) is None for n in self._exact):
            faults.append(
                "index = ... picks the column of names, and index = false takes file order"
            )
        return InputError(f"{self.title} do not match {other.title} by name: {'; '.join(faults)}")


@dataclass(frozen=True)
class LongTable:
    """A data entry that lists only some of its pairs."""

    name: str
    forbids: bool  # the others


@dataclass(frozen=True, eq=False)
class Value:
    array: Any  # a NumPy array, a sparse matrix or a CVXPY expression
    axes: tuple[Axis | None, ...]
    # For each long table that it comes from: nonzero at the entries whose pair is listed there.
    listed: Mapping[LongTable, Any] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def is_data(self) -> bool:
        return not isinstance(self.array, cp.Expression)

    def along(self, dimension: int) -> Axis:
        return self.axes[dimension] or Axis("the entries", self.shape[dimension])

    def taken(self, dimension: int, order: Any, axis: Axis | None) -> "Value":
        """The entries at `order` along one dimension, which then follow `axis`."""
        axes = (*self.axes[:dimension], axis, *self.axes[dimension + 1 :])
        if np.array_equal(order, np.arange(self.shape[dimension])):
            return Value(self.array, axes, self.listed)
        key = (slice(None),) * dimension + (order,)
        return Value(self.array[key], axes, {t: mask[key] for t, mask in self.listed.items()})


def plain(array: Any) -> Value:
    """A value with nothing known about its axes."""
    if sp.issparse(array):
        array = sp.csr_array(array) if array.ndim == 2 else array.toarray()
    elif not isinstance(array, cp.Expression):
        array = np.asarray(array)
    return Value(array, (None,) * array.ndim)


def dense(array: Any) -> Any:
    """Floats for data, whether sparse or a mask; an expression stays as it is."""
    if sp.issparse(array):
        check_entries(array.shape)
        return array.toarray()
    return array if isinstance(array, cp.Expression) else np.asarray(array, dtype=float)


def named_axis(title: str, names: Sequence[object]) -> Axis:
    return Axis(title, len(names), tuple(map(str, names)))


def as_value(item: object) -> Value:
    if isinstance(item, Value):
        return item
    if isinstance(item, Axis):
        if item.names is None:
            return plain(float(item.total))
        raise InputError(f"{item.title} are names, not numbers; len(...) gives their number")
    raise InputError(f"expected numbers, not {item!r}")


def as_data(item: object, function: str) -> Value:
    if not (value := as_value(item)).is_data:
        raise InputError(f"{function} works on data only, and not on a variable")
    return value


def as_number(item: object, what: str) -> float:
    value = as_value(item)
    if not value.is_data or value.ndim:
        raise InputError(f"{what} must be one plain number")
    return float(value.array)


def as_integer(item: object, what: str) -> int:
    number = as_number(item, what)
    if not number.is_integer():
        raise InputError(f"{what} must be a whole number, not {number:g}")
    return int(number)


def as_axis(item: object, what: str) -> Axis:
    """From names or from a count."""
    if isinstance(item, Axis):
        return item
    length = as_integer(item, what)
    if not 1 <= length <= MOST_ENTRIES:
        raise InputError(f"{what} must be from 1 to {MOST_ENTRIES:,}, not {length:,.12g}")
    return Axis("the entries", length)
