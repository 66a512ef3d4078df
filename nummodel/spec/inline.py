"""Data given in the spec itself, or as Python objects."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError
from nummodel.files.limits import check_entries
from nummodel.spec.alignment import meet
from nummodel.spec.values import Axis, Value, named_axis, plain


def inline(item: Any, name: str) -> Value | Axis:
    """Numbers, a list of names, a table by name, a pandas object or a CVXPY Parameter."""
    if isinstance(item, cp.Parameter):
        return plain(item)
    if type(item).__module__.partition(".")[0] == "pandas":
        return _from_pandas(item, name)
    if isinstance(item, Mapping):
        return _by_name(item, name)
    if sp.issparse(item):
        value = plain(item.astype(float))
        _check_numbers(value.array.data if value.ndim == 2 else value.array, ())
        return value
    try:
        array = np.asarray(item) if not np.ma.is_masked(item) else item.astype(float).filled(np.nan)
    except ValueError:
        raise InputError("its rows differ in length") from None
    if array.ndim == 1 and array.size and array.dtype.kind in "UO":
        if all(isinstance(entry, str) for entry in item):
            return named_axis(f"the names in {name}", list(item))
        if array.dtype.kind == "U":
            raise InputError("it mixes text and numbers")
    return _numbers(array, (None,) * array.ndim)


def _numbers(array: Any, axes: tuple[Axis | None, ...]) -> Value:
    try:
        if array.dtype.kind not in "biufO":
            raise TypeError
        check_entries(array.shape)
        numbers = array.astype(bool if array.dtype == bool else float)
    except (TypeError, ValueError, OverflowError):
        raise InputError("it must hold real numbers only") from None
    if numbers.ndim > 2 or not numbers.size:
        raise InputError(f"give a number, a vector or a matrix, not shape {numbers.shape}")
    _check_numbers(numbers, axes)
    return Value(numbers, axes)


def _check_numbers(numbers: Any, axes: tuple[Axis | None, ...]) -> None:
    if (gaps := np.isnan(numbers)).any():
        first = zip(np.argwhere(gaps)[0], axes, strict=False)
        where = ", ".join(axis.names[i] if axis and axis.names else str(i) for i, axis in first)
        raise InputError("it holds NaN" + (f" at [{where}]" if where else ""))


def _by_name(item: Mapping[Any, Any], name: str) -> Value:
    if texts := [key for key, entry in item.items() if isinstance(entry, str)]:
        raise InputError(
            f"{texts[0]!r} holds text; a table here has the key 'file' or 'random', "
            "or else holds a number for each name"
        )
    rows = [inline(entry, f"{name}.{key}") for key, entry in item.items()]
    values = [row for row in rows if isinstance(row, Value) and row.is_data]
    if len(values) < len(rows) or {value.ndim for value in values} not in ({0}, {1}):
        raise InputError("give a number for each name, or a row for each name")
    if values[0].ndim:
        values = meet(values, [0] * len(values))
    axes = (named_axis(f"the names in {name}", list(item)), *values[0].axes)
    return Value(np.array([value.array for value in values], dtype=float), axes)


def _from_pandas(item: Any, name: str) -> Value | Axis:
    import pandas as pd

    if not isinstance(item, pd.Series | pd.DataFrame):
        return inline(list(item), name)
    if isinstance(item, pd.Series) and all(isinstance(entry, str) for entry in item):
        return inline(list(item), name)
    if isinstance(item, pd.DataFrame):
        texts = [key for key in item if not pd.api.types.is_numeric_dtype(item[key])]
        if len(texts) == 1 and item.index.name is None and item.index.dtype.kind == "i":
            item = item.set_index(texts[0])
            item = item.iloc[:, 0] if item.shape[1] == 1 else item
    axes = []
    for side, index in zip(("rows", "columns"), item.axes, strict=False):
        title = f"the {side} of {name}"
        if index.name is None and index.equals(pd.RangeIndex(len(index))):
            axes.append(Axis(title, len(index)))
        else:
            names = ["/".join(map(str, key)) if isinstance(key, tuple) else key for key in index]
            axes.append(named_axis(title, names))
    try:
        return _numbers(item.to_numpy(dtype=float, na_value=np.nan), tuple(axes))
    except (TypeError, ValueError):
        raise InputError("it must hold real numbers only; put names in its index") from None
