"""What a solve is asked to do."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from nummodel.algorithms import registry
from nummodel.engines import choice
from nummodel.errors import InputError
from nummodel.result.trace import Progress
from nummodel.runtime.faults import Network


@dataclass(frozen=True)
class Display:
    """A callback that shows any rounds, and asks for none."""

    show: Callable[[Progress], None]

    def __call__(self, progress: Progress) -> None:
        self.show(progress)


@dataclass(frozen=True)
class Request:
    """The arguments of `Model.solve`."""

    algorithm: str = "auto"
    tol: float = 1e-4
    max_rounds: int | None = None
    time_limit: float | None = None
    start: object = None
    record: bool = False
    network: Network | None = None
    engine: object = "local"
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[Progress], object] | None = None
    seed: int = 0
    force: bool = False
    options: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        engine = choice.kind_of(self.engine)
        check_tolerance(self.tol)
        rounds = self.max_rounds
        if rounds is not None and not (isinstance(rounds, Integral) and rounds >= 1):
            raise InputError(f"max_rounds must be a whole number from 1 up, not {rounds!r}")
        check_time_limit(self.time_limit)
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise InputError(f"seed must be a whole number from 0 up, not {self.seed!r}")
        if self.callback is not None and not callable(self.callback):
            raise InputError("callback must be a function of one argument")
        if self.network is not None and not isinstance(self.network, Network):
            raise InputError("network must be a nummodel.Network")
        if self.network and self.network.asynchronous and engine != "dask":
            raise InputError("an asynchronous run needs the dask engine")
        if self.algorithm != "auto":
            registry.parse_options(self.algorithm, self.options)
        elif self.options:
            name = next(iter(self.options))
            raise InputError(f"auto: unknown option {name!r}; name the algorithm that takes it")

    @property
    def needs_rounds(self) -> bool:
        """Whether it asks for a distributed run, and not just for the answer."""
        watched = self.callback is not None and not isinstance(self.callback, Display)
        given = any(each is not None for each in (self.network, self.max_rounds, self.checkpoint))
        return self.algorithm != "auto" or self.engine != "local" or self.record or watched or given

    def arguments(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def common_settings(self) -> dict[str, object]:
        """What all the ranks of a job must ask alike."""
        ours = {"callback": None, "time_limit": None, "checkpoint": self.checkpoint is not None}
        return self.arguments() | ours


def check_tolerance(tol: object) -> None:
    if not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}")


def check_time_limit(seconds: object) -> None:
    if seconds is not None and not (isinstance(seconds, Real) and float(seconds) >= 0):
        raise InputError(f"time_limit must be a number of seconds, not {seconds!r}")
