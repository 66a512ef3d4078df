"""A run's progress, round by round."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from nummodel.arrays import Floats
from nummodel.files.archive import Content, open_archive, write_archive
from nummodel.result.named import packed_labels, pandas_module, stored_numbers, unpacked_named

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    "round",
    "value",
    "bound",
    "gap",
    "violation",
    "dual_value",
    "messages",
    "numbers",
    "seconds",
)


def _no_rows() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Trace:
    """A run's progress: arrays with one entry for each round that was judged.

    `bound` is the best so far, and `dual_value` the bound at that round's own prices (NaN where
    it was not computed). `messages`, `numbers` and `seconds` are running totals. With
    `record=True`, `iterates` holds each round's arrays by name, and `prices` the algorithm's own
    prices, one for each resource.
    """

    round: Floats = field(default_factory=_no_rows)
    value: Floats = field(default_factory=_no_rows)
    bound: Floats = field(default_factory=_no_rows)
    gap: Floats = field(default_factory=_no_rows)
    violation: Floats = field(default_factory=_no_rows)
    dual_value: Floats = field(default_factory=_no_rows)
    messages: Floats = field(default_factory=_no_rows)
    numbers: Floats = field(default_factory=_no_rows)
    seconds: Floats = field(default_factory=_no_rows)
    iterates: Sequence[Mapping[str, Floats]] = ()
    prices: Sequence[Floats] = ()

    def __len__(self) -> int:
        return len(self.round)

    def to_frame(self) -> "pd.DataFrame":
        """The figures as a pandas frame, with a row for each round."""
        return pandas_module().DataFrame(columns_of(self)).set_index("round")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the trace to a file, whole or not at all."""
        write_archive(path, "trace", packed_trace(self))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Trace":
        """Read what `Trace.save` wrote, in this release or an earlier one."""
        with open_archive(path, "trace") as content:
            return unpacked_trace(content)


@dataclass(frozen=True)
class Progress:
    """What a `callback` receives after each judged round. Returning True stops the run."""

    algorithm: str
    round: int
    value: float
    bound: float
    gap: float
    violation: float
    seconds: float


def columns_of(trace: Trace) -> dict[str, Floats]:
    return {name: getattr(trace, name) for name in COLUMNS}


def packed_trace(trace: Trace) -> Content:
    first: Mapping[str, Floats] = trace.iterates[0] if len(trace.iterates) else {}
    return {
        "columns": columns_of(trace),
        "iterates": {name: [np.asarray(each[name]) for each in trace.iterates] for name in first},
        "labels": packed_labels(first),
        "prices": list(trace.prices),
    }


def unpacked_trace(content: Content) -> Trace:
    columns = {name: stored_numbers(content["columns"][name]) for name in COLUMNS}
    if len({column.shape for column in columns.values()}) > 1 or columns["round"].ndim != 1:
        raise ValueError("the trace's columns differ in length")
    names, rounds = content["iterates"], zip(*content["iterates"].values(), strict=True)
    iterates = [
        unpacked_named("variable", dict(zip(names, arrays, strict=True)), content["labels"])
        for arrays in rounds
    ]
    return Trace(**columns, iterates=iterates, prices=list(map(stored_numbers, content["prices"])))
