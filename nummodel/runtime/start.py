"""Where a run starts: from the data alone, an earlier result, or the user's arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nummodel.algorithms.protocol import Message
from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.ir.compiled import Compiled
from nummodel.ir.layout import price_sign
from nummodel.ir.program import Dual
from nummodel.ir.reading import read_point
from nummodel.result import Result, warm_start
from nummodel.result.named import Labels, Named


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
    arrays = _carried_values(compiled, start.values) if isinstance(start, Result) else start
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
    same = all(np.shape(array) == start.values[name].shape for name, array in arrays.items())
    if same and _shapes(dual) == _shapes(blank):
        return Start(x, dual, warm.algorithms)
    return Start(x, _carried_prices(compiled, x, start.prices))


def _carried(old: Named, name: str, labels: Labels, fill: Floats) -> Floats:
    """An earlier array on this model's axes: by name where both have names, or else by position."""
    array, places = old[name], []
    if array.ndim != fill.ndim:
        raise InputError(f"start: {name} has shape {array.shape}, but the model's is {fill.shape}")
    for theirs, ours, had, has in zip(
        old.labels(name), labels, array.shape, fill.shape, strict=True
    ):
        known = {label: at for at, label in enumerate(theirs or ())}
        pairs = [(known[label], at) for at, label in enumerate(ours or ()) if label in known]
        places.append(np.transpose(pairs) if pairs else [np.arange(min(had, has))] * 2)
    carried = np.array(fill)
    carried[np.ix_(*(to for _, to in places))] = array[np.ix_(*(at for at, _ in places))]
    return carried


def _carried_values(compiled: Compiled, old: Named) -> Mapping[str, Floats]:
    """Agents that are new start where they would have without it."""
    records = [record for record in compiled.layout.declared.variables if record.name in old]
    fills = compiled.layout.arrays(compiled.nominal_point)
    return {r.name: _carried(old, r.name, r.labels, fills[r.name]) for r in records} or old


def _carried_prices(compiled: Compiled, x: Floats, old: Named) -> Dual | None:
    """A dual of the shared program, from the prices of its constraints."""
    layout, shared = compiled.layout, compiled.shared
    rows = np.zeros(layout.constraint_starts[-1] + 1)
    for record, part in zip(
        layout.declared.constraints, layout.constraint_arrays(rows), strict=True
    ):
        if record.name in old and old[record.name].ndim == part.ndim:
            part[...] = price_sign(record) * _carried(old, record.name, record.labels, part)
    origin = np.minimum(compiled.origin[len(compiled.private.limit) :], len(rows) - 1)
    dual = Dual(rows[origin], shared.slopes(shared.at(x)))
    finite = all(np.isfinite(each).all() for each in (dual.multipliers, *dual.slopes))
    return dual if finite and rows.any() else None


def _shapes(dual: Dual) -> list[int]:
    return [len(array) for array in (dual.multipliers, *dual.slopes)]
