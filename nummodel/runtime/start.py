"""Where a run starts: from the data alone, an earlier result, or the user's arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.ir.compiled import Compiled
from nummodel.ir.program import Dual
from nummodel.ir.reading import read_point
from nummodel.result import Result, warm_start


@dataclass(frozen=True, eq=False)
class Start:
    x: Floats
    shared: Dual | None = None
    memory: Mapping[str, Message] = field(default_factory=dict)


def read_start(compiled: Compiled, start: object) -> Start:
    if start is None:
        return Start(compiled.nominal_point)
    if not isinstance(start, Result | Mapping):
        raise InputError("start must be a Result, or a mapping from variable names to arrays")
    arrays = start.values if isinstance(start, Result) else start
    x = read_point(compiled, arrays, compiled.nominal_point, "start", complete=False)
    if not np.isfinite(x).all():
        raise InputError(
            f"start: {compiled.column_name(int(np.argmin(np.isfinite(x))))} is not finite"
        )
    if not isinstance(start, Result) or not np.isfinite(start.bound):
        return Start(x)
    warm, blank = warm_start(start), compiled.shared.blank_dual()
    dual = Dual(warm.multipliers, list(warm.slopes))
    if _shapes(dual) == _shapes(compiled.central.blank_dual()):
        dual = compiled.split_dual(dual)[1]
    return Start(x, dual, warm.algorithms) if _shapes(dual) == _shapes(blank) else Start(x)


def _shapes(dual: Dual) -> list[int]:
    return [len(array) for array in (dual.multipliers, *dual.slopes)]
