"""How operands meet: by name where both have names, and never along an axis left to chance."""

from collections.abc import Sequence

import numpy as np

from nummodel.errors import InputError, listed
from nummodel.files.limits import check_entries
from nummodel.files.text import note_once
from nummodel.spec.values import Axis, Value, dense


def _rank(axis: Axis | None) -> int:
    """The axis of higher rank sets the order."""
    if axis is None:
        return 0
    return 1 + (axis.names is not None) * (1 if axis.numbered_by else 2) + 3 * axis.declared


def follow(value: Value, dimension: int, leader: Axis) -> Value:
    """The value with one dimension laid along `leader`."""
    own, length = value.axes[dimension], value.shape[dimension]
    if own is leader:
        return value
    if leader.whole or (own and own.whole):
        raise InputError("the agents meet an axis of another length")
    if own is not None and own.names is not None and leader.names is not None:
        if (order := own.order_for(leader)) is not None:
            return value.taken(dimension, order, leader)
        if not own.may_go_by_position(leader):
            raise own.mismatch(leader)
        note_once(
            f"{own.title} ({listed(own.names, 3)}) are matched to {leader.title} "
            f"({listed(leader.names, 3)}) by position; index = ... picks a column of names"
        )
    if length != leader.length:
        title = own.title if own else "the entries"
        raise InputError(f"{title} number {length:,}, but {leader.title} number {leader.length:,}")
    if own is not None and own.names is not None and leader.declared:
        _check_same_order(own, leader)
    return value.taken(dimension, np.arange(length), leader)


def _check_same_order(own: Axis, counted: Axis) -> None:
    """Rows go to counted agents in file order, so two files must not disagree on that order."""
    first = counted.first_met = counted.first_met or own
    order = own.order_for(first)
    if order is not None and (order != np.arange(own.length)).any():
        raise InputError(
            f"{own.title} and {first.title} hold the same names in different orders; "
            f"give {counted.title} names, so that both are matched to them"
        )


def meet(values: Sequence[Value], dimensions: Sequence[int]) -> list[Value]:
    """Lay the given dimension of each value along the same axis."""
    axes = [value.axes[dimension] for value, dimension in zip(values, dimensions, strict=True)]
    if (leader := max(axes, key=_rank)) is not None:
        return [
            follow(v, dimension, leader) for v, dimension in zip(values, dimensions, strict=True)
        ]
    if len({v.shape[dimension] for v, dimension in zip(values, dimensions, strict=True)}) > 1:
        raise InputError(f"shapes {' and '.join(str(v.shape) for v in values)} do not fit")
    return list(values)


def entrywise(
    values: Sequence[Value],
) -> tuple[list[Value], tuple[int, ...], tuple[Axis | None, ...]]:
    """Operands that NumPy's rules combine as the user meant, and the result's shape and axes."""
    widest = max(values, key=lambda value: (value.ndim, np.prod(value.shape, dtype=float)))
    fitted = [v if v.ndim in (0, widest.ndim) else _as_row_or_column(v, widest) for v in values]
    shape, axes = [], []
    for dimension in range(widest.ndim):
        full = [i for i, v in enumerate(fitted) if v.ndim and not _stretches(v, dimension)]
        if full:
            met = meet([fitted[i] for i in full], [dimension] * len(full))
            for i, value in zip(full, met, strict=True):
                fitted[i] = value
        shape.append(fitted[full[0]].shape[dimension] if full else 1)
        axes.append(fitted[full[0]].axes[dimension] if full else None)
    if all(value.ndim and value.shape != tuple(shape) for value in fitted):
        check_entries(tuple(shape))
    return fitted, tuple(shape), tuple(axes)


def _stretches(value: Value, dimension: int) -> bool:
    """Only an axis made for it does: a file or a list with one row does not fit three agents."""
    return value.ndim > 1 and value.shape[dimension] == 1 and value.axes[dimension] is None


def _as_row_or_column(vector: Value, matrix: Value) -> Value:
    if (vector.ndim, matrix.ndim) != (1, 2):
        raise InputError(f"shapes {vector.shape} and {matrix.shape} do not fit")
    own = vector.axes[0]
    same = [d for d in (0, 1) if own is not None and matrix.axes[d] is own]
    alike = [d for d in (0, 1) if own and own.order_for(matrix.along(d)) is not None]
    fitting = same or alike or [d for d in (0, 1) if matrix.shape[d] == vector.shape[0]]
    shapes = f"a vector of length {vector.shape[0]:,} and a matrix of shape {matrix.shape}"
    if not fitting and 1 not in matrix.shape:
        raise InputError(f"{shapes} do not fit")
    if len(fitting) != 1 or _stretches(matrix, 1 - fitting[0]):
        raise InputError(
            f"{shapes} could broadcast in more than one way; "
            "write v[:, None] for an entry a row, or v[None, :] for an entry a column"
        )
    array = dense(vector.array)
    if fitting == [0]:
        return Value(array.reshape((-1, 1), order="C"), (own, None))
    return Value(array.reshape((1, -1), order="C"), (None, own))
