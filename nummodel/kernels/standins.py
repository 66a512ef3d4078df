"""Compiled stand-ins for scalar agents and their provider, so that a rule can be compiled as it is.

A `Side` answers the few methods of `algorithms.protocol` that a first-order step rule calls.
"""

import hashlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import types
from numba.experimental import structref
from numba.extending import overload_method

from nummodel.arrays import Floats, Ints
from nummodel.kernels.cache import sources_of
from nummodel.kernels.jit import kernel
from nummodel.kernels.scalar import Tapes, derivatives

_OPTIONS = {
    "jit_options": {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
}


@structref.register
class SideType(types.StructRef):
    pass


class Side(structref.StructRefProxy):
    """A sum of convex functions of one variable each, and a matrix A by rows."""


structref.define_proxy(Side, SideType, ["tapes", "linear", "slots", "starts", "columns", "weights"])


@kernel
def side(
    tapes: Tapes, linear: Floats, slots: Floats, starts: Ints, columns: Ints, weights: Floats
) -> Side:
    return Side(tapes, linear, slots, starts, columns, weights)


def _slopes(self: Any, x: Floats) -> Floats:
    tapes, slots, slopes = self.tapes, self.slots, self.linear.copy()
    if len(tapes.code):
        for j in range(len(x)):
            slopes[j] += derivatives(tapes, j, x[j], slots)[0]
    return slopes


def _value(self: Any, x: Floats) -> float:
    """The tapes must mark every node as inner, or a logarithm's value is left out."""
    tapes, linear, slots, total = self.tapes, self.linear, self.slots, 0.0
    for j in range(len(x)):
        total += linear[j] * x[j]
        derivatives(tapes, j, x[j], slots)
        for node in range(tapes.nodes[j], tapes.nodes[j + 1]):
            if tapes.cost[node] != 0:
                total += tapes.cost[node] * slots[node - tapes.nodes[j] + 1, 0]
    return total


def _gradient(self: Any, x: Floats) -> Floats:
    return -self.marginal_cost(x)


def _utilities(self: Any, x: Floats) -> Floats:
    """Only their sum is right."""
    return np.full(1, -self.cost(x))


def _load(self: Any, x: Floats) -> Floats:
    starts, columns, weights = self.starts, self.columns, self.weights
    load = np.empty(len(starts) - 1)
    for row in range(len(load)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += weights[entry] * x[columns[entry]]
        load[row] = total
    return load


def _charge(self: Any, price: Floats) -> Floats:
    starts, columns, weights = self.starts, self.columns, self.weights
    charge = np.zeros(len(self.linear))
    for row in range(len(price)):
        if price[row] != 0:
            for entry in range(starts[row], starts[row + 1]):
                charge[columns[entry]] += weights[entry] * price[row]
    return charge


def _project(self: Any, x: Floats, weight: Floats) -> Floats:
    """Scalar agents have only bounds, to which the rule clips x itself."""
    return x


def _teach(name: str, method: Callable[..., Any]) -> None:
    overload_method(SideType, name, **_OPTIONS)(wraps(method)(lambda *_: method))


_teach("marginal_cost", _slopes)
_teach("cost", _value)
_teach("gradient", _gradient)
_teach("utilities", _utilities)
_teach("load", _load)
_teach("charge", _charge)
_teach("project", _project)


@cache
def compiled(rule: Any) -> Any:
    """The cache's folder is named after the rule's file, and its entry after all the code here."""
    twin = FunctionType(rule.__code__, rule.__globals__)
    digest = hashlib.sha256(sources_of(Path(__file__))).hexdigest()[:16]
    twin.__qualname__ = f"{rule.__name__}_{digest}"
    return kernel(twin)
