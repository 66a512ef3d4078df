"""The value of a data entry that was changed in part, scaled, or given as a plain list."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError, unknown
from nummodel.spec.alignment import follow
from nummodel.spec.formulas import Evaluator
from nummodel.spec.inline import inline
from nummodel.spec.overrides import Amended
from nummodel.spec.values import Axis, Value, as_data, as_value, dense, plain

_PART = "_part_"


class UnknownLabelError(InputError):
    """An index that the model's own names may yet explain."""


def amended(
    entry: Amended, name: str, old: Any, lookup: Callable[[str], Any], declared: Sequence[Axis]
) -> Any:
    """`old` is the value that is replaced, and `declared` are the model's named axes."""
    if entry.index is None and not isinstance(entry.new, str):
        new = inline(entry.new, name)
        fits = isinstance(old, Value) and isinstance(new, Value) and new.shape == old.shape
        return Value(as_value(new).array, old.axes) if fits else new
    known = {name: old}

    def look(word: str) -> Any:
        """A bare name in brackets, as in `capacity[AMS]`, is that name."""
        try:
            return known[word] if word in known else lookup(word)
        except InputError:
            if any(axis and axis.find(word) is not None for axis in getattr(old, "axes", ())):
                return word
            raise

    if entry.index is None:
        return Evaluator(look).value(entry.new)
    whole = _with_names(as_data(old, f"{name}[...]"), entry.index, declared)
    key = _key(whole, entry.index)
    numbers = np.array(dense(whole.array))
    kept = tuple(axis for axis, each in zip(whole.axes, key, strict=True) if each == slice(None))
    listed = {table: np.array(dense(marks)) for table, marks in whole.listed.items()}
    known[_PART] = Value(
        np.asarray(numbers[key]), kept, {t: np.array(m[key]) for t, m in listed.items()}
    )
    if isinstance(entry.new, str):
        written = rf"\b{name}\s*\[\s*{re.escape(entry.index.strip())}\s*\]"
        new = Evaluator(look).value(re.sub(written, _PART, entry.new))
    else:
        new = inline(entry.new, name)
    new = as_data(new, f"{name}[...]")
    numbers[key] = _part(new, whole, key, known[_PART])
    # A number lists its pair. A formula of an unlisted pair's old value does not.
    for table, marks in listed.items():
        own = Value(new.listed[table], new.axes) if table in new.listed else plain(1.0)
        marks[key] = _part(own, whole, key, known[_PART])
    return Value(sp.csr_array(numbers) if sp.issparse(whole.array) else numbers, whole.axes, listed)


def _part(new: Value, whole: Value, key: tuple[Any, ...], part: Value) -> Any:
    """A formula of the whole old value gives its own entries at the same place."""
    if new.ndim not in (0, part.ndim, whole.ndim):
        raise InputError(f"{new.shape} numbers cannot replace {part.shape or 'one'}")
    like = part if new.ndim == part.ndim else whole
    for dimension in range(new.ndim):
        new = follow(new, dimension, like.along(dimension))
    return dense(new.array)[key if new.ndim > part.ndim else ()]


def _bare(token: str) -> str:
    token = token.strip()
    return token[1:-1] if len(token) > 1 and token[0] == token[-1] in "'\"" else token


def _tokens(value: Value, index: str) -> list[str]:
    """A name may itself hold commas."""
    if value.ndim < 2 or value.along(0).find(_bare(index)) is not None:
        return [_bare(index)]
    cuts = [at for at, character in enumerate(index) if character == ","]
    pairs = [[_bare(index[:at]), _bare(index[at + 1 :])] for at in cuts]
    named = [pair for pair in pairs if value.along(0).find(pair[0]) is not None]
    return (named or pairs or [[_bare(index)]])[0]


def _with_names(value: Value, index: str, declared: Sequence[Axis]) -> Value:
    """Data without names is in the model's order, and one number stands for all entries."""
    axes = list(value.axes) or [None]
    for dimension, token in enumerate(_tokens(value, index)):
        own = axes[dimension]
        if (own and own.names) or token == ":":
            continue
        fitting = {
            axis.names: axis
            for axis in declared
            if axis.find(token) is not None and value.shape[dimension:][:1] in ((), (axis.length,))
        }
        if len(fitting) == 1:
            (axes[dimension],) = fitting.values()
    if value.ndim:
        return Value(value.array, tuple(axes), value.listed)
    if axes[0] is None:
        raise UnknownLabelError(
            f"it is one number, and no one list of the model's names has {index!r}"
        )
    return Value(np.full(axes[0].length, float(value.array)), (axes[0],))


def _key(value: Value, index: str) -> tuple[Any, ...]:
    """A name wins over a position."""
    key: list[Any] = [slice(None)] * value.ndim
    for dimension, token in enumerate(_tokens(value, index)):
        axis = value.along(dimension)
        if (found := axis.find(token)) is not None:
            key[dimension] = found
        elif re.fullmatch(r"-?[0-9]{1,18}", token) and -axis.length <= int(token) < axis.length:
            key[dimension] = int(token)
        elif axis.names and token != ":":
            raise UnknownLabelError(unknown("name", token, axis.names))
        elif token != ":":
            last = axis.length - 1
            raise UnknownLabelError(f"{token!r} is no name, and no position from 0 to {last:,}")
    return tuple(key)
