"""Results and traces to and from the archive format."""

import os
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.files.archive import open_archive, write_archive
from nummodel.result import Named, Result, Trace

_FIGURES: dict[str, type] = {
    **dict.fromkeys(("status", "message", "algorithm"), str),
    **dict.fromkeys(("value", "bound", "gap", "scale", "violation", "seconds"), float),
    **dict.fromkeys(("rounds", "messages", "numbers"), int),
}
_NAMED = {"values": "variable", "prices": "constraint", "slack": "constraint"}


def save_trace(trace: Trace, path: str | os.PathLike[str]) -> None:
    write_archive(path, "trace", _packed_trace(trace))


def load_trace(path: str | os.PathLike[str]) -> Trace:
    with open_archive(path, "trace") as content:
        return _trace(content)


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    content = {name: getattr(result, name) for name in _FIGURES}
    content |= {name: _packed_named(getattr(result, name)) for name in _NAMED}
    content |= {"trace": _packed_trace(result.trace), "memory": _packed_memory(result._memory)}
    write_archive(path, "result", content)


def load_result(path: str | os.PathLike[str]) -> Result:
    with open_archive(path, "result") as content:
        fields = {name: kind(content[name]) for name, kind in _FIGURES.items()}
        fields |= {name: _named(kind, **content[name]) for name, kind in _NAMED.items()}
        return Result(**fields, trace=_trace(content["trace"]), _memory=_memory(content["memory"]))


def _labels(arrays: Mapping[str, Floats]) -> dict[str, Any]:
    if not isinstance(arrays, Named):
        return {}
    return {
        name: [None if axis is None else list(map(str, axis)) for axis in arrays.labels(name)]
        for name in arrays
    }


def _packed_named(named: Named) -> dict[str, Any]:
    return {"arrays": {name: np.asarray(named[name]) for name in named}, "labels": _labels(named)}


def _named(kind: str, arrays: Mapping[str, Any], labels: Mapping[str, Any]) -> Named:
    arrays = {name: _numbers(array) for name, array in arrays.items()}
    for name, axes in labels.items():
        for names, length in zip(axes, arrays[name].shape, strict=True):
            if names is not None and len(names) != length:
                raise ValueError(f"the labels of {name} do not fit it")
    return Named(kind, arrays, {name: tuple(axes) for name, axes in labels.items()})


def _numbers(array: Any) -> Floats:
    if not isinstance(array, np.ndarray):
        raise ValueError("something else stands where an array belongs")
    return array


def _packed_trace(trace: Trace) -> dict[str, Any]:
    first: Mapping[str, Floats] = trace.iterates[0] if len(trace.iterates) else {}
    return {
        "columns": trace._columns(),
        "iterates": {name: [np.asarray(each[name]) for each in trace.iterates] for name in first},
        "labels": _labels(first),
        "prices": list(trace.prices),
    }


def _trace(content: Mapping[str, Any]) -> Trace:
    columns = {name: _numbers(content["columns"][name]) for name in Trace()._columns()}
    if len({column.shape for column in columns.values()}) > 1 or columns["round"].ndim != 1:
        raise ValueError("the trace's columns differ in length")
    names, rounds = content["iterates"], zip(*content["iterates"].values(), strict=True)
    iterates = [
        _named("variable", dict(zip(names, arrays, strict=True)), content["labels"])
        for arrays in rounds
    ]
    return Trace(**columns, iterates=iterates, prices=list(map(_numbers, content["prices"])))


def _packed_memory(memory: Mapping[str, Any]) -> dict[str, Any]:
    """What a warm start needs, and where an exchange began. The run itself is not kept."""
    packed = {"algorithms": memory.get("algorithms", {}), "endowment": memory.get("endowment")}
    if "certificate" in memory:
        dual = memory["certificate"].dual_bound.dual
        packed |= {"multipliers": dual.multipliers, "slopes": list(dual.slopes)}
    if "exchange" in memory:
        umpire = memory["exchange"][1]
        packed["endowment"] = umpire.compiled.layout.arrays(umpire.endowment)
    return packed


def _memory(packed: Mapping[str, Any]) -> dict[str, Any]:
    """With no model at hand, the certificate is only its dual, which a warm start reads."""
    dual = SimpleNamespace(
        multipliers=_numbers(packed.get("multipliers", np.zeros(0))),
        slopes=list(map(_numbers, packed.get("slopes", []))),
    )
    return {
        "certificate": SimpleNamespace(dual_bound=SimpleNamespace(dual=dual)),
        "algorithms": {name: dict(kept) for name, kept in packed["algorithms"].items()},
        "endowment": packed["endowment"],
    }
