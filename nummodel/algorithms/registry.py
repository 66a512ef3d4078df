"""The algorithms by name, and the checking of their options."""

import dataclasses
from collections.abc import Mapping
from numbers import Real
from typing import Any

from nummodel.algorithms import admm, fast, networks, pricing
from nummodel.algorithms.protocol import Algorithm
from nummodel.errors import InputError, unknown

ALGORITHMS: dict[str, type[Algorithm]] = {
    **admm.ALGORITHMS,
    **pricing.ALGORITHMS,
    **networks.ALGORITHMS,
    **fast.ALGORITHMS,
}


def find(name: str) -> type[Algorithm]:
    if not isinstance(name, str) or name not in ALGORITHMS:
        raise InputError(unknown("algorithm", name, ["auto", *ALGORITHMS]))
    return ALGORITHMS[name]


def option_names(name: str) -> set[str]:
    return set() if name == "auto" else {f.name for f in dataclasses.fields(find(name).Options)}


def parse_options(name: str, given: Mapping[str, Any]) -> Any:
    """An option declared as a float must be a positive number."""
    kind = find(name).Options
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for option, value in given.items():
        if option not in fields:
            raise InputError(f"{name}: {unknown('option', option, fields)}")
        positive = isinstance(value, Real) and 0 < float(value) < float("inf")
        if fields[option].type in (float, float | None) and value is not None and not positive:
            raise InputError(f"{name}: {option} must be a positive number, not {value!r}")
    return kind(**given)
