"""A spec's names as one worker sees them, and the count of agents before any data is read."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.ir.partition import NotPartitionable
from nummodel.spec.draws import draw
from nummodel.spec.inline import inline
from nummodel.spec.rows.arrays import stored_array
from nummodel.spec.rows.formulas import RowsEvaluator, has_rows
from nummodel.spec.schema import Document, FileData, RandomData, validated
from nummodel.spec.scope import Scope
from nummodel.spec.values import Value, as_axis, plain

# With fewer agents than this, reading a spec whole costs nothing worth saving.
FEWEST_AGENTS = 50_000


@dataclass(frozen=True)
class Source:
    """A spec as plain data, which is what travels to a worker."""

    raw: dict[str, Any]
    shown: str
    folder: Path
    agents: int

    @cached_property
    def document(self) -> Document:
        return validated(Document, self.raw)


class Outline(Scope):
    """Large arrays have their shape, and no content."""

    def __init__(self, document: Document, source: str, folder: Path) -> None:
        super().__init__(document, source, folder)
        self.formulas.count = lambda result: None  # type: ignore[method-assign]

    def evaluate(self, entry: object, name: str = "") -> Any:
        shape: tuple[int, ...] = ()
        if isinstance(entry, FileData) and (found := stored_array(self.files.folder, entry, name)):
            shape = found.shape[:1] if isinstance(entry.column, int) else found.shape
        elif isinstance(entry, FileData):
            raise NotPartitionable("the agents are counted in a table")
        elif isinstance(entry, RandomData):
            sizes = entry.size if isinstance(entry.size, list) else [entry.size]
            axes = [as_axis(self.evaluate(size), "size") for size in sizes]
            shape = () if any(axis.names for axis in axes) else tuple(a.length for a in axes)
        if max(shape, default=0) < FEWEST_AGENTS:
            return super().evaluate(entry, name)
        return plain(np.broadcast_to(1.0, shape))


class RowsScope(Scope):
    """`read` keeps what came from files and draws, for the next attempt at the same spec."""

    formulas: RowsEvaluator

    def __init__(
        self, source: Source, rows: range, totals: dict[str, Any], read: dict[str, Any]
    ) -> None:
        super().__init__(source.document, source.shown, source.folder)
        self.formulas = RowsEvaluator(self.lookup, rows, source.agents, totals)
        self._read = read

    def evaluate(self, entry: object, name: str = "") -> Any:
        if not isinstance(entry, FileData | RandomData):
            return self.formulas.cut(super().evaluate(entry, name))
        if (key := f"{name} {entry.model_dump_json()}") not in self._read:
            value = self._stored(entry, name) if isinstance(entry, FileData) else None
            if isinstance(entry, RandomData):
                value = draw(entry, self.stream(name), self._for_draws)
            elif value is None:
                value = super().evaluate(entry, name)
            value = self.formulas.cut(self.in_declared_order(value))
            if not has_rows(value) or any(axis and axis.names for axis in value.axes):
                return value  # its order may change yet
            self._read[key] = value
        known = self._read[key]
        axes = tuple(self.formulas.axis if has_rows(axis) else axis for axis in known.axes)
        return Value(known.array, axes)

    def _for_draws(self, entry: object) -> Any:
        if has_rows(value := self.formulas.whole(self.evaluate(entry))):
            raise NotPartitionable("a random draw has a parameter for each agent")
        return value

    def _stored(self, entry: FileData, name: str) -> Value | None:
        """Our rows of a NumPy file that has one for each agent."""
        axis, found = self.formulas.axis, stored_array(self.files.folder, entry, name)
        if found is None or found.shape.count(axis.total) != 1:
            return None
        dimension = found.shape.index(axis.total)
        if isinstance(entry.column, int) and (dimension or len(found.shape) < 2):
            return None
        try:
            array = found.part(dimension, self.formulas.rows)
        except Exception as error:  # the ordinary reader has the words for a damaged file
            raise NotPartitionable(f"{found.path} cannot be read in parts ({error})") from None
        if isinstance(entry.column, int):
            if not 0 <= entry.column < array.shape[1]:
                return None
            array = array[:, entry.column]
        if entry.missing is not None and array.dtype.kind == "f":
            array = np.where(np.isnan(array), entry.missing, array)
        numbers = inline(array, name).array  # type: ignore[union-attr]
        return Value(numbers, tuple(axis if d == dimension else None for d in range(array.ndim)))
