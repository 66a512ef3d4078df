"""The names of entries, such as `x[2,0]`, `rate[long]` and `price:links[1]`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError, unknown
from nummodel.files.text import folded
from nummodel.model.declaration import entry_name
from nummodel.result.named import Labels

PRICE, COPIES, ROUND = "price:", "copies:", "round"
# The header of a table with a row for each entry of one point.
LISTING = ("name", "row", "column", "value")
# What programs log beside their iterates. It is ignored, unless a variable has the name.
_LOGGED = frozenset(
    {"objective", "value", "welfare", "bound", "gap", "violation", "residual", "time", "seconds"}
)


def loosely(text: str) -> str:
    """Without case, or spaces around the marks that a name is built with."""
    text = folded(text)
    for mark in ",:[]":
        text = text.replace(f" {mark}", mark).replace(f"{mark} ", mark)
    return text


@dataclass(frozen=True, eq=False)
class Axis:
    length: int
    names: Sequence[str] | None

    @cached_property
    def _by_name(self) -> dict[str, int]:
        exact = {str(name): index for index, name in enumerate(self.names or ())}
        loose: dict[str, int] = {}
        for name, index in exact.items():
            key = loosely(name)
            loose[key] = -1 if key in loose else index
        return loose | exact

    def named(self, token: str) -> int:
        """The place of a label, or -1."""
        if self.names is None:
            return -1
        return (
            self._by_name[token]
            if token in self._by_name
            else self._by_name.get(loosely(token), -1)
        )

    def numbered(self, token: str) -> int:
        """The place that a number from 0 stands for, or -1."""
        token = token.strip()
        fits = token.isascii() and token.isdigit() and len(token) < 19 and int(token) < self.length
        return int(token) if fits else -1

    def places(self, tokens: Sequence[str]) -> Ints:
        """Each token's place, or -1. Labels that look like numbers win unless only numbers fit."""
        named = np.array([self.named(token) for token in tokens], dtype=int)
        if (named >= 0).all():
            return named
        numbered = np.array([self.numbered(token) for token in tokens], dtype=int)
        return numbered if (numbered >= 0).all() else np.where(named >= 0, named, numbered)

    def misfit(self, token: str) -> str:
        if self.names is not None and not token.strip().lstrip("-").isdigit():
            return unknown("label", token, map(str, self.names))
        return f"{token!r} is not a position from 0 to {self.length - 1}"


@dataclass(frozen=True, eq=False)
class Slot:
    """An array that a candidate may give: a variable, or a constraint's prices."""

    name: str
    shape: tuple[int, ...]
    labels: Labels

    @property
    def size(self) -> int:
        return prod(self.shape)

    @cached_property
    def axes(self) -> list[Axis]:
        return list(map(Axis, self.shape, self.labels or (None,) * len(self.shape)))

    def entry(self, flat: int) -> str:
        return entry_name(self.name, self.shape, self.labels, flat)

    def order(self, indices: Sequence[str | None], titles: Sequence[str], place: str) -> Ints:
        """For each entry, which of the indices names it. An index is the text within brackets."""
        if self.size == 1 and len(indices) == 1 and indices[0] in (None, "" if self.shape else "0"):
            return np.zeros(1, dtype=int)
        tokens = [
            self._tokens(index, f"{place} {title!r}")
            for index, title in zip(indices, titles, strict=True)
        ]
        flat = np.zeros(len(indices), dtype=int)
        for axis, along in zip(self.axes, zip(*tokens, strict=True), strict=True):
            if (places := axis.places(along)).min() < 0:
                bad = int(np.argmin(places))
                raise InputError(f"{place} {titles[bad]!r}: {axis.misfit(along[bad])}")
            flat = flat * axis.length + places
        counts = np.bincount(flat, minlength=self.size)
        if counts.max() > 1:
            first, second = np.flatnonzero(flat == counts.argmax())[:2]
            raise InputError(f"{place} {titles[second]!r} is the same entry as {titles[first]!r}")
        if counts.min() == 0:
            others = np.count_nonzero(counts == 0) - 1
            more = f", and so are {others:,} more" if others else ""
            raise InputError(f"{place} {self.entry(int(counts.argmin()))!r} is missing{more}")
        return np.argsort(flat)

    def _tokens(self, index: str | None, place: str) -> list[str]:
        """A label may itself hold commas."""
        parts, count = [] if index is None else index.split(","), len(self.shape)
        if len(parts) == count:
            return parts
        if count == 1 and parts and self.axes[0].named(str(index)) >= 0:
            return [str(index)]
        if count == 2:
            cuts = [[",".join(parts[:i]), ",".join(parts[i:])] for i in range(1, len(parts))]
            fitting = [
                cut
                for cut in cuts
                if all(a.places([t])[0] >= 0 for a, t in zip(self.axes, cut, strict=True))
            ]
            if len(fitting) == 1:
                return fitting[0]
        raise InputError(
            f"{place}: {self.name} has shape {self.shape}, so an entry reads like {self.entry(0)}"
        )

    def array(self, value: Any, place: str, labels: Labels = ()) -> Floats:
        """Numbers in the model's order. pandas objects and mappings are matched by label."""
        if hasattr(value, "unstack") and value.ndim == 1 and value.index.nlevels == 2:
            value = value.unstack()
        if isinstance(value, dict) and self.shape:
            rows = Slot(self.name, self.shape[1:], self.labels[1:])
            value, labels = [rows.array(row, place) for row in value.values()], (list(value),)
        elif hasattr(value, "axes") and hasattr(value, "to_numpy"):
            labels = tuple(axis.tolist() for axis in value.axes)
            if value.shape[1:] == (1,) and len(self.shape) == 1:
                value, labels = value.iloc[:, 0], labels[:1]
        array = self.numbers(value, place)
        if array.size == 1 == self.size and array.shape != self.shape:
            return array.reshape(self.shape)
        if array.ndim == len(self.shape):
            for dimension, (axis, own) in enumerate(zip(self.axes, labels, strict=False)):
                if own is not None and own is not axis.names:
                    if not 0 < len(own) == array.shape[dimension]:
                        counts = f"{array.shape[dimension]:,} entries and {len(own):,} labels"
                        raise InputError(f"{place}: {self.name} has {counts}")
                    array = array.take(self._matched(axis, own, place), axis=dimension)
        if array.shape != self.shape:
            shapes = f"has shape {array.shape}, but the model's is {self.shape}"
            raise InputError(f"{place}: {self.name} {shapes}")
        return array

    def numbers(self, value: Any, place: str) -> Floats:
        """A copy, since a generator may go on to change its array."""
        try:
            if value is not None and not np.iscomplexobj(value):
                return np.array(
                    value.toarray() if hasattr(value, "toarray") else value, dtype=float
                )
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(f"{place}: {self.name} must be an array of numbers")

    def _matched(self, axis: Axis, labels: Sequence[object], place: str) -> Ints:
        tokens = list(map(str, labels))
        if axis.names is None and (axis.places(tokens) < 0).any():
            return np.arange(len(tokens))  # the model has no names to match these with
        line = Slot(self.name, (axis.length,), (axis.names,))
        return line.order(tokens, [f"{self.name}[{t}]" for t in tokens], f"{place}: the entry")


@dataclass(frozen=True, eq=False)
class Copies(Slot):
    """Each node's own copy of an array, along a first axis of any length.

    `nodes` keeps the names that were last read along it.
    """

    nodes: list[str] = field(default_factory=list)

    @staticmethod
    def of(slot: Slot) -> "Copies":
        return Copies(COPIES + slot.name, (-1, *slot.shape), (None, *slot.labels))

    def _among(self, names: Sequence[object]) -> Slot:
        self.nodes[:] = map(str, names)
        return Slot(self.name, (len(names), *self.shape[1:]), (tuple(self.nodes), *self.labels[1:]))

    def order(self, indices: Sequence[str | None], titles: Sequence[str], place: str) -> Ints:
        names = dict.fromkeys((index or "").partition(",")[0].strip() for index in indices)
        numbered = all(name.isdecimal() and len(name) < 19 for name in names)
        return self._among(sorted(names, key=int) if numbered else list(names)).order(
            indices, titles, place
        )

    def array(self, value: Any, place: str, labels: Labels = ()) -> Floats:
        if isinstance(value, dict) or hasattr(value, "to_numpy"):
            names = list(value if isinstance(value, dict) else value.index)
        else:
            value = self.numbers(value, place)
            if (
                len(value := np.atleast_1d(value))
                and value.shape[1:] == ()
                and self.shape[1:] == (1,)
            ):
                value = value[:, None]
            names = list(range(len(value)))
        if not names or (isinstance(value, np.ndarray) and value.shape[1:] != self.shape[1:]):
            wanted = ", ".join(["nodes", *map(str, self.shape[1:])])
            raise InputError(
                f"{place}: {self.name} has shape {np.shape(value)}, and not ({wanted})"
            )
        return self._among(names).array(value, place)


class Slots:
    """Finds the slot that a name or an entry's name belongs to."""

    def __init__(self, slots: Sequence[Slot]) -> None:
        slots = [*map(Copies.of, slots), *slots]
        self.by_name = {slot.name: slot for slot in slots}
        self._all, self._names = list(slots), Axis(len(slots), [slot.name for slot in slots])

    def find(self, title: str) -> tuple[Slot, str | None] | None:
        """The slot, and the text within brackets if there is any."""
        if title in self.by_name:
            return self.by_name[title], None
        title = title.strip()
        if title.endswith("]"):
            for cut in (i for i, character in enumerate(title) if character == "["):
                if (found := self._names.named(title[:cut])) >= 0:
                    return self._all[found], title[cut + 1 : -1].replace("][", ",")
        return (self._all[found], None) if (found := self._names.named(title)) >= 0 else None

    def is_logged(self, title: object) -> bool:
        return isinstance(title, str) and self.find(title) is None and loosely(title) in _LOGGED

    def misfit(self, title: str) -> str:
        stem, priced = title.partition("[")[0].strip(), loosely(title).startswith(PRICE)
        copied = loosely(title).startswith(COPIES)
        known = [
            n
            for n in self.by_name
            if (n.startswith(PRICE), n.startswith(COPIES)) == (priced, copied)
        ]
        if stem in known:
            return "its bracket is not closed"
        return unknown("price" if priced else "variable", stem, known)

    def columns(self, titles: Sequence[str], place: str) -> dict[str, Ints]:
        """For each slot that the titles name, which of them holds each entry, in its shape."""
        groups: dict[Slot, list[tuple[int, str | None]]] = {}
        for column, title in enumerate(titles):
            if (found := self.find(title)) is None:
                raise InputError(f"{place} {title!r}: {self.misfit(title)}")
            groups.setdefault(found[0], []).append((column, found[1]))
        chosen = {}
        for slot, group in groups.items():
            own = [column for column, _ in group]
            order = slot.order([index for _, index in group], [titles[c] for c in own], place)
            chosen[slot.name] = np.array(own)[order].reshape(slot.shape)
        return chosen
