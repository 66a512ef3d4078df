"""Arithmetic on eight numbers at a time, as single vector instructions.

Each argument is an array and a position in it, counted in whole vectors. Nothing is checked.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FAST = ("contract",)


def _addresses(target: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    found = []
    for at in range(0, len(arguments), 2):
        data = target.make_array(signature.args[at])(target, builder, arguments[at]).data
        place = target.cast(builder, arguments[at + 1], signature.args[at + 1], numba.intp)
        first = builder.gep(data, [builder.mul(place, place.type(WIDTH))])
        found.append(builder.bitcast(first, _VECTOR.as_pointer()))
    return found


def _generator(formula: Callable[..., Any]) -> Callable[..., None]:
    """Stores `formula(builder, *vectors)` in the first of them."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> None:
        addresses = _addresses(target, builder, signature, arguments)
        vectors = [builder.load(each, align=8, typ=_VECTOR) for each in addresses]
        builder.store(formula(builder, *vectors), addresses[0], align=8)

    return generate


@intrinsic
def clear(context: Any, out: Any, i: Any) -> Any:
    return numba.void(out, i), _generator(lambda builder, old: _VECTOR([0.0] * WIDTH))


@intrinsic
def assign(context: Any, out: Any, i: Any, a: Any, j: Any) -> Any:
    return numba.void(out, i, a, j), _generator(lambda builder, old, new: new)


@intrinsic
def assign_product(context: Any, out: Any, i: Any, a: Any, j: Any, b: Any, k: Any) -> Any:
    return numba.void(out, i, a, j, b, k), _generator(lambda builder, old, x, y: builder.fmul(x, y))


@intrinsic
def subtract_product(context: Any, out: Any, i: Any, a: Any, j: Any, b: Any, k: Any) -> Any:
    def formula(builder: Any, old: Any, x: Any, y: Any) -> Any:
        return builder.fsub(old, builder.fmul(x, y, flags=_FAST), flags=_FAST)

    return numba.void(out, i, a, j, b, k), _generator(formula)
