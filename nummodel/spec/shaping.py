"""The functions of a formula that build arrays, join them and change their shape."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError
from nummodel.files.limits import check_entries
from nummodel.spec import operators
from nummodel.spec.alignment import follow, meet
from nummodel.spec.values import (
    Axis,
    Value,
    as_axis,
    as_data,
    as_integer,
    as_number,
    as_value,
    dense,
    plain,
)


def stack(name: str) -> Callable[..., Value]:
    def function(parts: object) -> Value:
        if not isinstance(parts, list) or not parts:
            raise InputError(f"{name} takes one list, such as {name}([a, b])")
        values = [as_value(part) for part in parts]
        kept = None
        if all(value.ndim == 2 or (value.ndim and name == "vstack") for value in values):
            sides = [value.ndim - 1 if name == "vstack" else 0 for value in values]
            values = meet(values, sides)
            kept = values[0].axes[sides[0]]
        if all(sp.issparse(value.array) for value in values):
            array = getattr(sp, name)([value.array for value in values], format="csr")
        else:
            check_entries((sum(int(np.prod(value.shape)) for value in values),))
            library = np if all(value.is_data for value in values) else cp
            array = getattr(library, name)([dense(value.array) for value in values])
        return Value(array, (None, kept) if name == "vstack" else (kept, None)[: array.ndim])

    return function


def reshape(x: object, shape: object, order: object = None) -> Value:
    lengths = shape if isinstance(shape, list) else [shape]
    if len(lengths) > 2:
        raise InputError("arrays have at most two axes")
    new = tuple(n.length if isinstance(n, Axis) else as_integer(n, "a length") for n in lengths)
    x = as_value(x)
    # NumPy's default is by rows and CVXPY's by columns, so neither is safe to assume.
    if order is None and any(len(s) == 2 and 1 not in s for s in (x.shape, new)):
        raise InputError("add order='C' to go row by row, or order='F' to go column by column")
    array = dense(x.array).reshape(new, order=order or "C")
    return Value(array, tuple(n if isinstance(n, Axis) else None for n in lengths))


def filled(number: float) -> Callable[..., Value]:
    def function(size: object, columns: object = None) -> Value:
        lengths = size if isinstance(size, list) else [size] + [columns] * (columns is not None)
        if len(lengths) > 2:
            raise InputError("arrays have at most two axes")
        shape = tuple(as_axis(length, "a length").length for length in lengths)
        check_entries(shape)
        axes = tuple(length if isinstance(length, Axis) else None for length in lengths)
        return Value(np.full(shape, number), axes)

    return function


def linspace(start: object, stop: object, count: object) -> Value:
    ends = [as_number(end, "an end of linspace") for end in (start, stop)]
    numbers = np.linspace(ends[0], ends[1], as_axis(count, "the count").length)
    return Value(numbers, (count if isinstance(count, Axis) else None,))


def arange(count: object) -> Value:
    numbers = np.arange(float(as_axis(count, "the count").length))
    return Value(numbers, (count if isinstance(count, Axis) else None,))


def diag(x: object) -> Value:
    x = as_value(x)
    if x.ndim == 2:
        x = follow(x, 1, x.along(0))
        return Value(x.array.diagonal() if x.is_data else cp.diag(x.array), x.axes[:1])
    if x.is_data:
        return Value(sp.diags_array(dense(x.array), format="csr"), x.axes * 2)
    check_entries(x.shape * 2)
    return Value(cp.diag(x.array), x.axes * 2)


def outer(a: object, b: object) -> Value:
    column = operators.indexed(as_value(a), [slice(None), None])
    return operators.multiply(column, operators.indexed(as_value(b), [None]))


def kron(a: object, b: object) -> Value:
    a, b = as_value(a), as_value(b)
    if a.is_data and b.is_data and a.ndim == b.ndim == 2:
        check_entries((a.array.size, b.array.size))
        for lengths in zip(a.shape, b.shape, strict=True):
            check_entries(lengths)
        return plain(sp.kron(a.array, b.array))
    check_entries(a.shape + b.shape)
    return plain((np if a.is_data and b.is_data else cp).kron(dense(a.array), dense(b.array)))


def cov(rows: object) -> Value:
    """The sample covariance of the columns, from a row for each observation."""
    rows = as_data(rows, "cov")
    if rows.ndim != 2 or rows.shape[0] < 2:
        raise InputError("cov needs a matrix with a row for each of at least two observations")
    numbers = dense(rows.array)
    centred = Value((numbers - numbers.mean(axis=0)) / np.sqrt(len(numbers) - 1), rows.axes)
    return operators.matmul(operators.transpose(centred), centred)


def side(dimension: int) -> Callable[..., Axis]:
    def function(x: object) -> Axis:
        if isinstance(x, Axis) and dimension == 0:
            return x
        if (x := as_value(x)).ndim <= dimension:
            raise InputError(f"shape {x.shape} has no {('rows', 'columns')[dimension]}")
        return x.along(dimension)

    return function
