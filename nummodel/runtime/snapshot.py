"""An object's state as plain data, and back into a freshly built object of the same kind.

No class is ever looked up by a name in the data. An object that comes into being in mid-run is
built by the code that built it the first time; see `_regrow`.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from nummodel.algorithms.pricing.chaotic import ChaoticPricing
from nummodel.algorithms.pricing.cutting_plane import CuttingPlane
from nummodel.algorithms.protocol import Survey
from nummodel.errors import InputError

# Attribute names are part of the stored format. Whoever renames one enters it here as
# "Class.new": "old", and whoever adds one as "Class.new": None, which keeps its first value.
# The frozen checkpoints among the tests fail until that is done.
FORMER_NAMES: dict[str, str | None] = {"Newton.warm": None}

# What a run is given rather than what it has come to, besides functions and the provider.
_GIVEN = frozenset({"options", "provider", "traders", "partners"})
_SURVEYED = "load", "users", "quantity", "worth", "price", "rng"


def to_plain(value: Any) -> Any:
    """A value as archive content. Every dictionary in it has one key, which says what it is."""
    if isinstance(value, np.number | np.bool_):
        # NumPy's scalars overflow and divide by zero quietly, where Python's raise.
        return {"scalar": [value.dtype.name, value.item()]}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value
    if isinstance(value, np.random.Generator):
        return {"generator": value.bit_generator.state}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: to_plain(each) for key, each in value.items()}}
    if type(value) is tuple:
        return {"tuple": [to_plain(each) for each in value]}
    if isinstance(value, deque):
        return {"deque": [to_plain(list(value)), value.maxlen]}
    if not isinstance(value, list):
        raise TypeError(f"it holds a {type(value).__name__}")
    if all(type(each) is tuple and each for each in value) and len(set(map(len, value))) == 1:
        # By column, a log's many small arrays are stored as a few large ones.
        return {"columns": [to_plain(list(column)) for column in zip(*value, strict=True)]}
    return [to_plain(each) for each in value]


def from_plain(plain: Any) -> Any:
    if isinstance(plain, list):
        return [from_plain(each) for each in plain]
    if not isinstance(plain, dict):
        return plain
    ((kind, content),) = plain.items()
    if kind == "scalar":
        return np.array(content[1], dtype=content[0])[()]
    if kind == "generator":
        generator = np.random.default_rng()
        generator.bit_generator.state = content
        return generator
    if kind == "dict":
        return {key: from_plain(each) for key, each in content.items()}
    if kind == "tuple":
        return tuple(from_plain(content))
    if kind == "deque":
        return deque(from_plain(content[0]), content[1])
    if kind == "columns":
        return list(zip(*from_plain(content), strict=True))
    raise ValueError(f"it holds a {kind[:40]} where a plain value belongs")


def _is_object(value: Any) -> bool:
    return hasattr(value, "__dict__") and not isinstance(value, np.ndarray | dict | list)


def _state_of(owner: Any, leave: tuple[Any, ...]) -> dict[str, Any]:
    if isinstance(owner, Survey):
        return {name: getattr(owner, name) for name in _SURVEYED}
    return {
        name: value
        for name, value in vars(owner).items()
        if name not in _GIVEN and not callable(value) and not any(value is each for each in leave)
    }


def capture(owner: Any, *leave: Any) -> dict[str, Any]:
    """The attributes of an object and of those that it holds, but for the objects to `leave`.

    Arrays are not copied, so the snapshot must be written before the run goes on.
    """
    saved = {}
    for name, value in _state_of(owner, leave).items():
        try:
            saved[name] = (
                {"object": capture(value, *leave)} if _is_object(value) else to_plain(value)
            )
        except TypeError as error:
            place = f"{type(owner).__name__}.{name}"
            raise InputError(f"{place} cannot be kept in a checkpoint: {error}") from None
    return saved


def restore(owner: Any, snapshot: Mapping[str, Any], *leave: Any) -> None:
    """Bring an object that was built like the captured one to where that one was."""
    saved = _under_present_names(owner, snapshot, _state_of(owner, leave))
    nested = {n: v["object"] for n, v in saved.items() if isinstance(v, dict) and "object" in v}
    plain = {name: from_plain(value) for name, value in saved.items() if name not in nested}
    for name in saved:
        if name in _GIVEN or callable(getattr(owner, name, None)):
            raise ValueError(f"{name} is no part of a {type(owner).__name__}'s state")
    vars(owner).update(plain)
    _regrow(owner, nested)
    vars(owner).update(plain)
    for name, inner in nested.items():
        if not _is_object(held := getattr(owner, name, None)):
            raise ValueError(f"a new {type(owner).__name__} has no {name} to restore")
        restore(held, inner, *leave)


def _under_present_names(
    owner: Any, snapshot: Mapping[str, Any], expected: Mapping[str, Any]
) -> dict[str, Any]:
    saved, added, kinds = dict(snapshot), set(), [kind.__name__ for kind in type(owner).__mro__]
    for place, former in FORMER_NAMES.items():
        kind, _, name = place.partition(".")
        if kind in kinds and name not in saved:
            if former is None:
                added.add(name)
            elif former in saved:
                saved[name] = saved.pop(former)
    if lacking := sorted(expected.keys() - saved.keys() - added):
        raise ValueError(f"it lacks {kinds[0]}.{lacking[0]}")
    return saved


def _regrow(owner: Any, nested: Mapping[str, Any]) -> None:
    """Take again the step at which an algorithm built one of its parts."""
    if isinstance(owner, ChaoticPricing) and owner.fell_back:
        owner._fall_back()
    if isinstance(owner, CuttingPlane) and "search" in nested:
        owner._start_search()
