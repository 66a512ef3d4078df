"""Seeded random data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError
from nummodel.files.limits import check_entries
from nummodel.spec.operators import spread
from nummodel.spec.schema import RandomData
from nummodel.spec.values import Axis, Value, as_axis, as_integer, as_value

# The parameters of each distribution, with their defaults. None: it must be given.
_PARAMETERS: dict[str, dict[str, float | None]] = {
    "uniform": {"low": 0, "high": 1},
    "normal": {"mean": 0, "sigma": 1},
    "lognormal": {"mean": 0, "sigma": 1},
    "exponential": {"mean": 1},
    "integers": {"low": 0, "high": None},
    "bernoulli": {"p": 0.5},
    "incidence": {"per_column": None},
}


def draw(entry: RandomData, stream: np.random.Generator, evaluate: Callable[[Any], Any]) -> Value:
    defaults = _PARAMETERS[entry.random]
    if stray := entry.model_fields_set - {"random", "size", *defaults}:
        raise InputError(f"{entry.random} takes {' and '.join(defaults)}, not {min(stray)}")
    given = defaults | entry.model_dump(include=set(defaults), exclude_none=True)
    if absent := [name for name, value in given.items() if value is None]:
        raise InputError(f"{entry.random} needs {absent[0]}")
    parameters = [as_value(evaluate(value)) for value in given.values()]
    sizes = [
        evaluate(size) for size in (entry.size if isinstance(entry.size, list) else [entry.size])
    ]
    shape = tuple(as_axis(size, "size").length for size in sizes)
    axes = tuple(size if isinstance(size, Axis) else None for size in sizes)
    if len(shape) > 2 or not all(parameter.is_data for parameter in parameters):
        raise InputError("random data has at most two axes, and reads no variable")
    if entry.random == "incidence":
        return Value(_incidence(stream, shape, as_integer(parameters[0], "per_column")), axes)
    check_entries(shape)
    (_, *arrays), axes = spread([Value(np.broadcast_to(0.0, shape), axes), *parameters])
    shape = np.broadcast_shapes(shape, *(array.shape for array in arrays))
    try:
        return Value(np.asarray(_sample(stream, entry.random, arrays, shape), dtype=float), axes)
    except (ValueError, OverflowError) as error:
        raise InputError(f"these parameters do not suit {entry.random}: {error}") from None


def _sample(stream: Any, kind: str, parameters: list[Any], shape: tuple[int, ...]) -> Any:
    if kind == "bernoulli":
        return stream.binomial(1, parameters[0], shape)
    if kind == "integers":
        if not all((np.abs(end) < 2**53).all() and (end % 1 == 0).all() for end in parameters):
            raise ValueError("low and high must be whole numbers")
        return stream.integers(*(end.astype(np.int64) for end in parameters), shape, endpoint=True)
    return getattr(stream, kind)(*parameters, shape)


def _incidence(stream: np.random.Generator, shape: tuple[int, ...], ones: int) -> Any:
    """A sparse matrix with that many ones in each column, in distinct rows."""
    if len(shape) != 2 or not 1 <= ones <= min(shape[0], 100):
        raise InputError(
            "incidence needs two sizes, and per_column from 1 to the rows (at most 100)"
        )
    rows, columns = shape
    check_entries((columns, ones))
    chosen = np.empty((columns, ones), dtype=np.int64)
    # Floyd's sampling without replacement, for all columns at once.
    for k, last in enumerate(range(rows - ones, rows)):
        picks = stream.integers(0, last, columns, endpoint=True)
        chosen[:, k] = np.where((chosen[:, :k] == picks[:, None]).any(axis=1), last, picks)
    where = chosen.ravel(), np.repeat(np.arange(columns), ones)
    return sp.csr_array((np.ones(chosen.size), where), shape=shape)
