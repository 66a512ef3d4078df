"""Arithmetic, comparison and indexing: by NumPy on data alone, and otherwise by CVXPY."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError, unknown
from nummodel.files.limits import check_entries
from nummodel.spec.alignment import entrywise, follow, meet
from nummodel.spec.values import Axis, Value, dense, plain

MOST_MULTIPLICATIONS = 10**11  # in one matrix product


def spread(values: Sequence[Value]) -> tuple[list[Any], tuple[Axis | None, ...]]:
    """The dense operands of an entrywise function, and the axes of its result."""
    fitted, shape, axes = entrywise(values)
    arrays = [dense(value.array) for value in fitted]
    if not all(value.is_data for value in fitted):
        # CVXPY's own broadcasting of a constant costs far more than NumPy's.
        arrays = [
            np.broadcast_to(array, shape) if value.is_data and value.ndim else array
            for array, value in zip(arrays, fitted, strict=True)
        ]
    return arrays, axes


def apply(on_data: Callable[..., Any], on_variables: Any, *values: Value) -> Value:
    arrays, axes = spread(values)
    function = on_data if all(value.is_data for value in values) else on_variables
    return Value(plain(function(*arrays)).array, axes)


def _additive(function: Callable[[Any, Any], Any]) -> Callable[[Value, Value], Value]:
    def combine(left: Value, right: Value) -> Value:
        if sp.issparse(left.array) and sp.issparse(right.array) and left.shape == right.shape:
            (left, right), _, axes = entrywise([left, right])
            return Value(function(left.array, right.array), axes)
        return apply(function, function, left, right)

    return combine


add, subtract = _additive(operator.add), _additive(operator.sub)


def negate(value: Value) -> Value:
    array = value.array if sp.issparse(value.array) else dense(value.array)
    return Value(plain(-array).array, value.axes)


def multiply(left: Value, right: Value) -> Value:
    if left.is_data and right.is_data and (sp.issparse(left.array) or sp.issparse(right.array)):
        fitted, _, axes = entrywise([left, right])
        matrix, other = sorted((v.array for v in fitted), key=sp.issparse, reverse=True)
        return Value(sp.csr_array(matrix.multiply(other)), axes)
    if left.array is right.array and not left.is_data:
        return Value(cp.square(left.array), left.axes)
    return apply(np.multiply, cp.multiply, left, right)


def divide(left: Value, right: Value) -> Value:
    if right.is_data:
        if (dense(right.array) == 0).any():
            raise InputError("it divides by zero")
        if sp.issparse(left.array):
            return multiply(left, Value(np.asarray(1 / dense(right.array)), right.axes))
    elif left.is_data and right.array.is_nonneg():
        return multiply(left, Value(cp.inv_pos(right.array), right.axes))
    return apply(np.divide, operator.truediv, left, right)


def power(base: Value, exponent: Value) -> Value:
    if not exponent.is_data:
        if not base.is_data or (dense(base.array) <= 0).any():
            raise InputError("a variable exponent needs a base of positive numbers")
        scaled = multiply(Value(np.asarray(np.log(dense(base.array))), base.axes), exponent)
        return Value(cp.exp(scaled.array), scaled.axes)
    if base.is_data:
        if sp.issparse(base.array) and not exponent.ndim and exponent.array > 0:
            return Value(base.array.power(float(exponent.array)), base.axes)
        return apply(np.power, None, base, exponent)
    if exponent.ndim:
        raise InputError("a variable takes one exponent; alpha_fair takes an alpha for each agent")
    p = float(exponent.array)
    if p == 1:
        return base
    # CVXPY's default rounds the exponent to a fraction. These it holds exactly, in simpler cones.
    return Value(cp.power(base.array, p, approx=p in (-1, 0.5, 2)), base.axes)


def matmul(left: Value, right: Value) -> Value:
    if not (left.ndim in (1, 2) and right.ndim in (1, 2)):
        raise InputError("@ needs a vector or a matrix on each side; use * for a single number")
    left, right = meet([left, right], [left.ndim - 1, 0])
    a, b = (v.array if sp.issparse(v.array) else dense(v.array) for v in (left, right))
    shape = left.shape[:-1] + right.shape[1:]
    if sp.issparse(a) and sp.issparse(b):
        check_entries((int(np.diff(b.indptr)[a.indices].sum()),))
    else:
        check_entries(shape)
        work = np.prod(shape, dtype=float) * left.shape[-1]
        if work > MOST_MULTIPLICATIONS and not (sp.issparse(a) or sp.issparse(b)):
            raise InputError(f"the product of shapes {left.shape} and {right.shape} is too large")
    if sp.issparse(a) and not right.is_data:
        a = cp.Constant(a)
    return Value(plain(a @ b).array, left.axes[:-1] + right.axes[1:])


def transpose(value: Value) -> Value:
    return Value(plain(value.array.T).array, value.axes[::-1]) if value.ndim > 1 else value


def indexed(value: Value, keys: Sequence[object]) -> Value:
    """Each key picks along its own axis: a position, a name, a slice, a list or a mask."""
    if sum(key is not None for key in keys) > value.ndim:
        raise InputError(f"too many indices for shape {value.shape}")
    dimension = 0
    for key in keys:
        before, after = value.axes[:dimension], value.axes[dimension + 1 :]
        if key is None:
            if value.ndim >= 2:
                raise InputError("arrays have at most two axes")
            shape = (*value.shape[:dimension], 1, *value.shape[dimension:])
            axes = (*before, None, *value.axes[dimension:])
            value = Value(dense(value.array).reshape(shape, order="C"), axes)
        elif key != slice(None):
            axis = value.along(dimension)
            chosen = _positions(key, axis)
            if not chosen.size:
                raise InputError(f"the index selects none of {axis.length:,} entries")
            check_entries((chosen.size, *value.shape[:dimension], *value.shape[dimension + 1 :]))
            pick = key if isinstance(key, slice) else chosen if chosen.ndim else int(chosen)
            array = plain(value.array[(slice(None),) * dimension + (pick,)]).array
            if not chosen.ndim:
                value = Value(array, before + after)
                continue
            value = Value(array, (*before, _picked_axis(key, axis, chosen), *after))
        dimension += 1
    return value


def _picked_axis(key: Any, axis: Axis, chosen: Any) -> Axis | None:
    if isinstance(key, Axis):
        return key
    if isinstance(key, Value) and key.array.dtype != bool and key.axes[0] is not None:
        return key.axes[0]  # a lookup, such as price[site] with a site for each agent
    if isinstance(key, Value) and key.array.dtype == bool and axis.names is not None:
        return Axis(axis.title, len(chosen), tuple(axis.names[i] for i in chosen))
    # What is picked by position stays so, or x[1:] - x[:-1] would be matched by name.
    return None


def _positions(key: object, axis: Axis) -> Any:
    if isinstance(key, slice):
        for end in (key.start, key.stop):
            if end is not None and abs(end) > axis.length:
                raise InputError(f"the slice reaches {end:,}, past {axis.length:,} entries")
        if key.step is not None and abs(key.step) >= 2**31:
            raise InputError(f"a step of {key.step:.3g} is past {axis.length:,} entries")
        return np.arange(*key.indices(axis.length))
    if isinstance(key, str | Axis):
        names = [key] if isinstance(key, str) else key.names or ()
        found = [axis.find(name) for name in names]
        if None in found:
            raise InputError(unknown("name", names[found.index(None)], axis.names or ()))
        return np.array(found[0] if isinstance(key, str) else found)
    if not isinstance(key, Value) or not key.is_data or key.ndim > 1:
        raise InputError("an index is a position, a name, a slice, a list or a mask")
    if key.array.dtype == bool and key.ndim:
        return np.flatnonzero(follow(key, 0, axis).array)
    numbers = dense(key.array)
    wrong = (numbers != np.round(numbers)) | (numbers < -axis.length) | (numbers >= axis.length)
    if wrong.any():
        raise InputError(f"{numbers[wrong][0]:g} is not a position from 0 to {axis.length - 1:,}")
    return numbers.astype(int)
