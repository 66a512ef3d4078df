"""Arrays by name, with labels along their axes."""

from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol, Self, runtime_checkable

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError, NummodelError, UnknownNameError, unknown

if TYPE_CHECKING:
    import pandas as pd

# For each axis of an array: the names along it, or None where it is only numbered.
Labels = tuple[Sequence[str] | None, ...]


@runtime_checkable
class RemoteArray(Protocol):
    """An array that stays with the workers until it is asked for."""

    def gathered(self) -> Floats: ...


class Named(Mapping[Any, Floats]):
    """Arrays by name. The CVXPY variable or constraint works as a key too.

    `by_id` has the arrays by CVXPY's ids, which do not outlive a process. After loading or
    unpickling, a key is known by its own name, unless that is one of the `repeated` ones.
    """

    def __init__(
        self,
        kind: str,
        arrays: Mapping[str, Floats | RemoteArray],
        labels: Mapping[str, Labels] | None = None,
        by_id: Mapping[int, Floats] | None = None,
        repeated: frozenset[str] = frozenset(),
    ) -> None:
        self._kind, self._arrays, self._labels = kind, dict(arrays), dict(labels or {})
        self._by_id, self._repeated = by_id, repeated

    def __getitem__(self, key: object) -> Floats:
        name = key if isinstance(key, str) else None
        if (identity := getattr(key, "id", None)) is not None:
            if self._by_id is None:
                name = getattr(key, "label", None) if self._kind == "constraint" else str(key)
            elif identity in self._by_id:
                return self._by_id[identity]
            if name in self._repeated:
                raise UnknownNameError(
                    f"several {self._kind}s are named {name!r}, and this result was copied from "
                    f"its model; look it up by one of {', '.join(self)}"
                )
        if name is None or name not in self._arrays:
            raise UnknownNameError(unknown(self._kind, str(key), self._arrays))
        array = self._arrays[name]
        if not isinstance(array, np.ndarray) and isinstance(array, RemoteArray):
            array = self._arrays[name] = array.gathered()
        return array

    def __contains__(self, key: object) -> bool:
        return key in self._arrays if isinstance(key, str) else super().__contains__(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return repr(self._arrays)

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self._kind, dict(self), self._labels, None, self._repeated)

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
        return pandas_module().concat(frames, axis=1)

    def _frame(self, key: object) -> "pd.DataFrame":
        pandas, values = pandas_module(), self[key]
        name = next((name for name, each in self._arrays.items() if each is values), str(key))
        axes = [
            pandas.RangeIndex(length) if names is None else pandas.Index(list(names))
            for names, length in zip(self.labels(name), values.shape, strict=True)
        ]
        if values.ndim < 2:
            return pandas.DataFrame({name: values.flatten()}, index=axes[0] if axes else None)
        columns = axes[1] if values.ndim == 2 else pandas.MultiIndex.from_product(axes[1:])
        return pandas.DataFrame(values.reshape(len(values), -1), axes[0], columns, copy=True)


def pandas_module() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise NummodelError("frames need pandas: pip install pandas") from None
    return pandas


def extended(
    named: Named, arrays: Mapping[str, RemoteArray], labels: Mapping[str, Labels]
) -> Named:
    """With further arrays. A variable of the model, if that is built later, is known by name."""
    return Named(named._kind, {**named._arrays, **arrays}, {**named._labels, **labels})


def packed_labels(arrays: Mapping[str, Floats]) -> dict[str, list[list[str] | None]]:
    if not isinstance(arrays, Named):
        return {}
    return {
        name: [None if axis is None else list(map(str, axis)) for axis in arrays.labels(name)]
        for name in arrays
    }


def packed_named(named: Named) -> dict[str, object]:
    packed = {"arrays": dict(named), "labels": packed_labels(named)}
    return {**packed, "repeated": sorted(named._repeated)} if named._repeated else {**packed}


def unpacked_named(
    kind: str,
    arrays: Mapping[str, object],
    labels: Mapping[str, Sequence[list[str] | None]],
    repeated: Sequence[str] = (),
) -> Named:
    """From an archive, which may be damaged."""
    checked = {name: stored_numbers(array) for name, array in arrays.items()}
    for name, axes in labels.items():
        for names, length in zip(axes, checked[name].shape, strict=True):
            if names is not None and len(names) != length:
                raise ValueError(f"the labels of {name} do not fit it")
    return Named(
        kind,
        checked,
        {name: tuple(axes) for name, axes in labels.items()},
        None,
        frozenset(repeated),
    )


def stored_numbers(array: object) -> Floats:
    if not isinstance(array, np.ndarray):
        raise ValueError("something else stands where an array belongs")
    return array
