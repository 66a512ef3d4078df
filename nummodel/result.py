"""What a solve returns."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.display import Displayed
from nummodel.errors import InputError, NummodelError, UnknownNameError, unknown

if TYPE_CHECKING:
    import pandas as pd

# For each axis of an array: the names along it, or None where it is only numbered.
Labels = tuple[Sequence[str] | None, ...]


class Named(Mapping[Any, Floats]):
    """Arrays by name. The CVXPY variable or constraint works as a key too."""

    def __init__(
        self,
        kind: str,
        arrays: Mapping[str, Floats],
        labels: Mapping[str, Labels] | None = None,
        by_id: Mapping[int, Floats] | None = None,
    ) -> None:
        self._kind = kind
        self._arrays = dict(arrays)
        self._labels = dict(labels or {})
        self._by_id = by_id

    def __getitem__(self, key: Any) -> Floats:
        if isinstance(key, str) and key in self._arrays:
            return self._arrays[key]
        if (identity := getattr(key, "id", None)) is not None:
            if self._by_id is not None and identity in self._by_id:
                return self._by_id[identity]
            # Ids do not outlive a process, so loaded arrays know a variable by its name.
            if self._by_id is None and str(key) in self._arrays:
                return self._arrays[str(key)]
        raise UnknownNameError(unknown(self._kind, str(key), self._arrays))

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return repr(self._arrays)

    def labels(self, name: str) -> Labels:
        """The names along each axis of an array; None for an axis that is only numbered."""
        return self._labels.get(name) or (None,) * self[name].ndim

    def to_frame(self, name: str | None = None) -> "pd.DataFrame":
        """One array as a labelled pandas frame or, with no name, all of them side by side.

        A vector is a column under its own name. Beside other arrays, a matrix has a column
        `x[label]` for each of its own.
        """
        names = list(self) if name is None else [name]
        frames = [self._frame(each) for each in names]
        if len(frames) == 1:
            return frames[0]
        if not frames or not all(frame.index.equals(frames[0].index) for frame in frames):
            choice = f"name one of {', '.join(names)}" if names else "there are none"
            raise InputError(f"the {self._kind}s do not share their rows; {choice}")
        for each, frame in zip(names, frames, strict=True):
            if self[each].ndim > 1:
                frame.columns = [f"{each}[{column}]" for column in frame.columns]
        return _pandas().concat(frames, axis=1)

    def _frame(self, key: Any) -> "pd.DataFrame":
        pandas, values = _pandas(), self[key]
        name = next((name for name, each in self._arrays.items() if each is values), key)
        axes = [
            pandas.RangeIndex(length) if names is None else pandas.Index(list(names))
            for names, length in zip(self.labels(name), values.shape, strict=True)
        ]
        if values.ndim < 2:
            return pandas.DataFrame({name: values.flatten()}, index=axes[0] if axes else None)
        columns = axes[1] if values.ndim == 2 else pandas.MultiIndex.from_product(axes[1:])
        return pandas.DataFrame(values.reshape(len(values), -1), axes[0], columns, copy=True)


def _pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise NummodelError("frames need pandas: pip install pandas") from None
    return pandas


def _storing() -> Any:
    from nummodel import _storing

    return _storing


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
        return _pandas().DataFrame(self._columns()).set_index("round")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the trace to a file, whole or not at all."""
        _storing().save_trace(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Trace":
        """Read what `Trace.save` wrote, in this release or an earlier one."""
        return _storing().load_trace(path)

    def _columns(self) -> dict[str, Floats]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}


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


@dataclass(frozen=True, eq=False)
class Result(Displayed):
    """The best point of a solve, with its certificate.

    `status` is "optimal" only for a feasible point whose `gap` is within the tolerance.
    `result["rate"]` is a variable's value and `result.prices["links"]` a constraint's price.
    `slack` is each shared row's unused share of its own size: 0 where the row binds.
    """

    status: str
    message: str
    algorithm: str
    value: float
    bound: float
    gap: float
    scale: float
    violation: float
    values: Named
    prices: Named
    slack: Named
    rounds: int = 0
    messages: int = 0
    numbers: int = 0
    seconds: float = 0.0
    trace: Trace = field(default_factory=Trace)
    # What a warm start or a theorem check needs from the run. Internal.
    _memory: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, variable: Any) -> Floats:
        return self.values[variable]

    def to_frame(self, name: str | None = None) -> "pd.DataFrame":
        """A variable as a pandas frame with a row for each agent; by default, all variables."""
        return self.values.to_frame(name)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its trace to a file, whole or not at all."""
        _storing().save_result(self, path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read what `Result.save` wrote, in this release or an earlier one. No code is run."""
        return _storing().load_result(path)

    @property
    def _has_point(self) -> bool:
        return self.status not in ("infeasible", "unbounded")

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status!r}, algorithm={self.algorithm!r}, "
            f"value={self.value:.8g}, gap={self.gap:.1e}, violation={self.violation:.1e}, "
            f"rounds={self.rounds})"
        )

    def __str__(self) -> str:
        return (
            f"{self.status} ({self.algorithm}, {self.rounds:,} rounds): value {self.value:.8g}, "
            f"gap {self.gap:.1e}, violation {self.violation:.1e}\n{self.message}"
        )
