"""A result's arrays that stay with the workers, and are gathered only when asked for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats
from nummodel.engines.engine import Call, Engine
from nummodel.result import Result, remote_part
from nummodel.result.named import Labels, Named, extended
from nummodel.runtime.rows.worker import Answer


@dataclass(frozen=True)
class ScatteredArray:
    """Its entries are those of its segments, each of which has rows in every shard in turn."""

    shape: tuple[int, ...]
    labels: Labels
    segments: list[tuple[str, str, tuple[int, ...]]]  # the arguments of `Answer.part`; a shape

    @property
    def calls(self) -> list[Call]:
        return [(Answer.part, kind, name) for kind, name, _ in self.segments]


@dataclass(frozen=True)
class _OnWorkers:
    """Implements `named.RemoteArray`."""

    engine: Engine
    array: ScatteredArray

    def gathered(self) -> Floats:
        parts = [part.ravel() for call in self.array.calls for part in self.engine.fetch(call)]
        return np.concatenate(parts).reshape(self.array.shape)

    def __repr__(self) -> str:
        return f"<an array of shape {self.array.shape}, on the workers>"


@dataclass(frozen=True, eq=False)
class Scattered:
    engine: Engine
    shards: int
    values: dict[str, ScatteredArray]
    prices: dict[str, ScatteredArray]

    def added_to(self, named: Named, arrays: Mapping[str, ScatteredArray]) -> Named:
        remote = {name: _OnWorkers(self.engine, each) for name, each in arrays.items()}
        return extended(named, remote, {name: each.labels for name, each in arrays.items()})


def scattered_part(result: Result) -> Scattered | None:
    return part if isinstance(part := remote_part(result), Scattered) else None
