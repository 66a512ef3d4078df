"""Reading a point that someone else made."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled
from nummodel.errors import InputError, unknown


def read_point(
    compiled: Compiled, arrays: Mapping[Any, Any], fill: Floats, place: str, complete: bool = True
) -> Floats:
    """Arrays by variable or by name, as one vector. `fill` gives whatever they leave out."""
    records, starts = compiled.layout.declared.variables, compiled.layout.variable_starts
    places: dict[Any, int] = {record.name: index for index, record in enumerate(records)}
    names = list(places)
    by_id = {record.variable.id: index for index, record in enumerate(records)}
    x, missing = fill.copy(), set(range(len(records)))
    for key, value in arrays.items():
        index = places.get(key) if isinstance(key, str) else by_id.get(getattr(key, "id", None))
        if index is None:
            raise InputError(f"{place}: {unknown('variable', str(key), names)}")
        name, shape = records[index].name, records[index].variable.shape
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{place}: {name} must be an array of numbers") from None
        if array.shape != shape and not (array.size == 1 == np.prod(shape)):
            raise InputError(f"{place}: {name} has shape {array.shape}, but the model's is {shape}")
        x[starts[index] : starts[index + 1]] = array.ravel()
        missing.discard(index)
    if complete and missing:
        raise InputError(f"{place}: there is no value for the variable {names[min(missing)]!r}")
    return compiled.tied(x)
