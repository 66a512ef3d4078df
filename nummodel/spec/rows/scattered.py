"""A result's arrays that stay with the workers, and are gathered only when asked for."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.result import Labels, Named
from nummodel.runtime.crews.crew import Crew


@dataclass(frozen=True)
class ScatteredArray:
    """Its entries are those of its segments, each of which has rows in every shard in turn."""

    shape: tuple[int, ...]
    labels: Labels
    segments: list[tuple[str, str, tuple[int, ...]]]  # the arguments of `RowsShard.part`; a shape

    def __repr__(self) -> str:
        return f"<an array of shape {self.shape}, on the workers>"


class Scattered:
    def __init__(
        self,
        crew: Crew,
        shards: int,
        values: dict[str, ScatteredArray],
        prices: dict[str, ScatteredArray],
    ) -> None:
        self.crew, self.shards, self.values, self.prices = crew, shards, values, prices
        crew.stay([("part", *segment[:2]) for each in self._all() for segment in each.segments])

    def _all(self) -> list[ScatteredArray]:
        return [*self.values.values(), *self.prices.values()]

    def gathered(self, array: ScatteredArray) -> Floats:
        parts = [part for each in array.segments for part in self.crew.fetch("part", *each[:2])]
        return np.concatenate([part.ravel() for part in parts]).reshape(array.shape)


class _Lazy(Mapping[str, Floats]):
    def __init__(self, arrays: dict[str, Any], scattered: Scattered) -> None:
        self._arrays, self._scattered = arrays, scattered

    def __getitem__(self, name: str) -> Floats:
        if isinstance(self._arrays[name], ScatteredArray):
            self._arrays[name] = self._scattered.gathered(self._arrays[name])
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return repr(self._arrays)


def with_scattered(named: Named, arrays: dict[str, ScatteredArray], scattered: Scattered) -> Named:
    joined: Any = copy(named)
    joined._arrays = _Lazy(dict(named) | arrays, scattered)
    joined._labels = named._labels | {name: each.labels for name, each in arrays.items()}
    joined._by_id = None  # a variable of the model, should it be built later, is known by name
    return joined
