"""Where a run starts: from the data alone, an earlier result, or the user's arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled
from nummodel.compiler.program import Dual
from nummodel.errors import InputError
from nummodel.result import Result
from nummodel.verifier.candidates import read_point


@dataclass(frozen=True, eq=False)
class Start:
    x: Floats
    shared: Dual | None = None
    memory: Mapping[str, Any] = field(default_factory=dict)


def read_start(compiled: Compiled, start: Any) -> Start:
    if start is None:
        return Start(compiled.middle)
    if not isinstance(start, Result | Mapping):
        raise InputError("start must be a Result, or a mapping from variable names to arrays")
    arrays = start.values if isinstance(start, Result) else start
    x = read_point(compiled, arrays, compiled.middle, "start", complete=False)
    if not np.isfinite(x).all():
        raise InputError(
            f"start: {compiled.column_name(int(np.argmin(np.isfinite(x))))} is not finite"
        )
    if not isinstance(start, Result) or not np.isfinite(start.bound):
        return Start(x)
    dual = start._memory["certificate"].dual_bound.dual
    if _shapes(dual) != _shapes(compiled.central.blank_dual()):
        return Start(x)
    return Start(x, compiled.split_dual(dual)[1], start._memory.get("algorithms", {}))


def _shapes(dual: Dual) -> list[int]:
    return [len(array) for array in (dual.multipliers, *dual.slopes)]
