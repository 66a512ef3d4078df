"""The names of a spec, each evaluated when it is first needed."""

import hashlib
import keyword
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.errors import InputError, NummodelError, unknown
from nummodel.spec.amending import UnknownLabelError, amended
from nummodel.spec.draws import draw
from nummodel.spec.formulas import Evaluator
from nummodel.spec.inline import inline
from nummodel.spec.overrides import Amended
from nummodel.spec.schema import Document, FileData, RandomData
from nummodel.spec.tables import Files
from nummodel.spec.values import Axis, Value, as_axis, as_integer, plain

_CONSTANTS = {"inf": np.inf, "pi": np.pi, "seed": 0.0}


class PlacedError(InputError):
    """A fault that already names its file and key."""


class Scope:
    def __init__(self, document: Document, source: str, folder: Path) -> None:
        self.source = source
        self.files = Files(folder, self.evaluate, document)
        self.formulas = Evaluator(self.lookup)
        self._entries: dict[str, tuple[str, Any]] = {}  # by name: its key, and what was written
        self._values: dict[str, Any] = {}
        self._fixed: dict[str, Any] = {}
        self._pending: list[str] = []
        for section, entries in (("data", document.data), ("formulas", document.formulas)):
            for name, entry in entries.items():
                with self.at(f"{section}.{name}"):
                    self._claim(name)
                self._entries[name] = f"{section}.{name}", entry

    @contextmanager
    def at(self, key: str) -> Iterator[str]:
        """Make the errors of a block name the file and this key."""
        place = f"{self.source}: {key}"
        try:
            yield place
        except NummodelError as error:
            if isinstance(error, PlacedError) or str(error).startswith(place):
                raise
            raise PlacedError(f"{place}: {error}") from None
        except MemoryError:
            raise PlacedError(f"{place}: there is not enough memory for it") from None

    def _claim(self, name: str) -> None:
        if not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(
                f"a formula could not use the name {name!r}; "
                "use letters, digits and _, and no reserved word"
            )
        if self.knows(name):
            raise InputError(f"the name {name!r} is already used in this spec")

    def knows(self, name: str) -> bool:
        return name in self._entries or name in self._fixed

    def define(self, name: str, value: object) -> None:
        self._claim(name)
        self._fixed[name] = value

    def lookup(self, name: str) -> Any:
        if name in self._fixed:
            return self._fixed[name]
        if name not in self._entries:
            if name in _CONSTANTS:
                return plain(_CONSTANTS[name])
            raise InputError(unknown("name", name, [*self._entries, *self._fixed]))
        if name not in self._values:
            key, entry = self._entries[name]
            with self.at(key):
                if name in self._pending:
                    circle = [*self._pending[self._pending.index(name) :], name]
                    raise InputError(f"it is defined by itself: {' -> '.join(circle)}")
                if len(self._pending) >= 50:
                    raise InputError("it is defined through more than 50 other names")
                self._pending.append(name)
                try:
                    self._values[name] = self.evaluate(entry, name)
                finally:
                    self._pending.pop()
        return self._values[name]

    def evaluate(self, entry: object, name: str = "") -> Any:
        """The value of whatever may stand as data: a formula, a file, a draw or plain numbers."""
        if isinstance(entry, str):
            return self.formulas.value(entry)
        if isinstance(entry, Amended):
            value = self._amended(entry, name)
        elif isinstance(entry, RandomData):
            value = draw(entry, self.stream(name), self.evaluate)
        elif isinstance(entry, FileData):
            value = self.files.value(entry, name)
        else:
            value = inline(entry, name)
        self.formulas.count(value)
        return self.in_declared_order(value)

    def _amended(self, entry: Amended, name: str) -> Any:
        earlier = entry.old if isinstance(entry.old, Amended) else Amended.source(entry)
        try:
            old = self.evaluate(earlier, name)
        except NummodelError:
            if entry.index is not None or isinstance(entry.new, str):
                raise
            old = None  # a plain list wanted only its names
        try:
            return amended(entry, name, old, self.lookup, self.files.declared)
        except UnknownLabelError:
            if self.files.adopted:
                raise
            return old

    def reached(self, text: str) -> dict[str, Any]:
        """The entries that a formula reads, directly or through others, and were evaluated."""
        found, waiting = {}, re.findall(r"\w+", text)
        while waiting:
            if (name := waiting.pop()) in self._values and name not in found:
                found[name], written = self._values[name], self._entries[name][1]
                waiting += re.findall(r"\w+", written) if isinstance(written, str) else []
        return found

    def data(self) -> dict[str, Any]:
        """The numbers of each entry that has been evaluated."""
        values = (self._values | self._fixed).items()
        return {name: v.array for name, v in values if isinstance(v, Value) and v.is_data}

    def stream(self, name: str) -> np.random.Generator:
        """It depends on the seed and the entry's name alone, so no other entry can shift it."""
        if (seed := as_integer(self.lookup("seed"), "seed")) < 0:
            raise InputError("seed must be at least 0")
        digest = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16])
        return np.random.default_rng([seed, digest])

    def axis(self, entry: object, what: str) -> Axis:
        """A count or names, where a column or a list of numbers stands for names too."""
        if isinstance(entry, str) and entry.strip() in self._entries:
            key, written = self._entries[entry.strip()]
            if isinstance(written, Amended) and written.index is None:
                written = written.new
            if isinstance(written, FileData | list):
                with self.at(key):
                    axis = self.axis(written, what)
                if isinstance(written, FileData) and (
                    written.columns or written.column is not None
                ):
                    self._fixed[entry.strip()] = (
                        axis  # these columns are names wherever they are used
                    )
                return axis
        if isinstance(entry, FileData):
            return self.files.names(entry, what)
        if isinstance(entry, list) and all(type(name) in (int, str) for name in entry):
            if what != "names" and any(type(name) is int for name in entry):
                raise InputError(f"{what} is one whole number, or a list of names in quotes")
            entry = list(map(str, entry))
        return as_axis(self.evaluate(entry, what), what)

    def adopt(self, axes: list[Axis]) -> None:
        """From now on, put named data in the model's order as soon as it is read.

        Data without names follows the model's order, and may meet named data before any variable.
        """
        self.files.declared = [axis for axis in axes if axis.names]
        self.files.adopted = True
        self._values = {
            name: value
            for name, value in self._values.items()
            if isinstance(value, Value)
            and not any(axis and axis.names for axis in value.axes)
            and not isinstance(self._entries[name][1], str | FileData | Amended)
        }

    def in_declared_order(self, value: Any) -> Any:
        for dimension, own in enumerate(value.axes if isinstance(value, Value) else ()):
            if own is None or any(own.names == axis.names for axis in self.files.declared):
                continue
            for axis in self.files.declared:
                if (order := own.order_for(axis)) is not None:
                    value = value.taken(dimension, order, replace(own, names=axis.names))
                    break
        return value

    def check_all(self) -> None:
        """Evaluate the entries that nothing has used, so that their faults show too."""
        for name in self._entries:
            self.lookup(name)
