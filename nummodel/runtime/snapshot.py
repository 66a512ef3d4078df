"""Declared state as plain data, and back into a freshly built object of the same kind.

A class lists its state in `__state__`, and inherits what its bases list. This module alone knows
the names on disk. No class is ever looked up by a name in the data.
"""

from collections import deque
from collections.abc import Mapping
from functools import cache
from typing import Any, cast

import numpy as np

from nummodel.algorithms.accelerated_dual import AcceleratedDual
from nummodel.algorithms.gradient_tracking import GradientTracking
from nummodel.algorithms.newton import Newton
from nummodel.algorithms.protocol import Growing
from nummodel.errors import InputError
from nummodel.files.archive import Content

# Where format 1 has another name for an attribute.
STORED_AS: dict[type, dict[str, str]] = {
    Newton: {
        "complementarity": "gap",
        "dual_residual": "residual",
        "primal_residual": "unbalanced",
        "price_step": "change",
    },
    AcceleratedDual: {"before_momentum": "settled", "damping": "trust"},
}
# Attributes that early files lack. They keep their first value.
_OPTIONAL: set[tuple[type, str]] = {
    *((Newton, name) for name in ("warm", "border", "refined", "least_mu")),
    (GradientTracking, "error"),
}
# What a run is given rather than what it has come to.
_GIVEN = frozenset({"options", "provider"})


def to_plain(value: object) -> object:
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


def from_plain(plain: object) -> Any:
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


def _is_object(value: object) -> bool:
    return hasattr(value, "__dict__") and not isinstance(value, np.ndarray | dict | list)


@cache
def _declared(kind: Any) -> dict[str, str]:
    """From each declared attribute of a class to its name on disk."""
    names = {
        name: name for base in reversed(kind.__mro__) for name in getattr(base, "__state__", ())
    }
    return names | {
        a: stored for base in kind.__mro__ for a, stored in STORED_AS.get(base, {}).items()
    }


def _names(owner: object) -> dict[str, str]:
    """A user's own class declares nothing, so all that its instance holds is state."""
    names = _declared(cast(Any, type(owner)))
    if type(owner).__module__.startswith("nummodel."):
        return names
    own = (name for name, value in vars(owner).items() if not (name in _GIVEN or callable(value)))
    return names | {name: name for name in own}


def capture(owner: object) -> Content:
    """Arrays are not copied, so the snapshot must be written before the run goes on."""
    saved = {}
    for name, stored in _names(owner).items():
        if name in vars(owner):  # a default of the class is not state
            value = getattr(owner, name)
            try:
                saved[stored] = {"object": capture(value)} if _is_object(value) else to_plain(value)
            except TypeError as error:
                place = f"{type(owner).__name__}.{name}"
                raise InputError(f"{place} cannot be kept in a checkpoint: {error}") from None
    return saved


def restore(owner: object, snapshot: Content) -> None:
    """Bring an object that was built like the captured one to where that one was."""
    kind, names = type(owner), _names(owner)
    for name, stored in names.items():
        needed = hasattr(owner, name) and not hasattr(kind, name) and (kind, name) not in _OPTIONAL
        if needed and stored not in snapshot:
            raise ValueError(f"it lacks {kind.__name__}.{stored}")
    attribute = {stored: name for name, stored in names.items()}
    plain, nested = {}, {}
    for stored, value in snapshot.items():
        name = attribute.get(stored, stored)
        undeclared = stored not in attribute and kind.__module__.startswith("nummodel.")
        if undeclared or name in _GIVEN or callable(getattr(owner, name, None)):
            raise ValueError(f"{stored} is no part of a {kind.__name__}'s state")
        if isinstance(value, dict) and "object" in value:
            nested[name] = value["object"]
        else:
            plain[name] = from_plain(value)
    _assign(owner, plain)
    if isinstance(owner, Growing):
        owner.regrow(nested)
        _assign(owner, plain)
    for name, inner in nested.items():
        if not _is_object(part := getattr(owner, name, None)):
            raise ValueError(f"a new {kind.__name__} has no {name} to restore")
        restore(part, inner)


def _assign(owner: object, values: Mapping[str, object]) -> None:
    for name, value in values.items():
        object.__setattr__(owner, name, value)  # a survey is frozen
