"""A crew holds one shard a worker. Asking it calls a method of every shard, and adds up replies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nummodel.errors import NummodelError
from nummodel.kernels import clock

# A method's name, then its arguments.
Call = tuple[Any, ...]
# For each worker's index: what builds its shard, then the arguments. None leaves it idle.
Recipe = Callable[[int], Call | None]


@dataclass(frozen=True)
class Most:
    """A part of a reply of which the largest counts, and not the sum."""

    value: Any

    def __add__(self, other: "Most") -> "Most":
        return Most(np.maximum(self.value, other.value))


def merged(one: Any, other: Any) -> Any:
    """Two replies as one. Numbers add up, lists are joined, and None has nothing to say."""
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, dict):
        return {key: merged(one.get(key), other.get(key)) for key in one | other}
    if isinstance(one, tuple):
        return tuple(map(merged, one, other))
    with np.errstate(all="ignore"):
        return one + other


def perform(shard: Any, calls: Sequence[Call]) -> tuple[Any, ...] | None:
    if shard is None:
        return None
    with np.errstate(all="ignore"):
        return tuple(getattr(shard, method)(*arguments) for method, *arguments in calls)


def relayed(error: BaseException, place: str) -> Exception:
    """A worker's error, as the others are to raise it."""
    if isinstance(error, NummodelError):
        return type(error)(f"{place}: {error}" if place else str(error))
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    return NummodelError(f"{place}: {cause}" if place else cause)


class Crew(ABC):
    size = 1
    # Whether this process is the one that writes what is common to all.
    leads = True
    # Whether a lost shard is rebuilt, so that its state is worth keeping.
    replaces = False

    def __init__(self) -> None:
        self._told: list[Call] = []
        self._foreseen: list[Call] = []
        self._known: dict[Call, Any] = {}
        self.stays: list[Call] = []

    @abstractmethod
    def hire(self, recipe: Recipe) -> None:
        """Build the shards."""

    @abstractmethod
    def _exchange(self, calls: list[Call]) -> tuple[Any, ...]:
        """One round trip: every shard's replies to these calls, merged."""

    def ask(self, *call: Any) -> Any:
        told = self._told
        foreseen = [each for each in dict.fromkeys(self._foreseen) if each not in self._known]
        self._told, self._foreseen = [], []
        replies = self._exchange([*told, call, *foreseen])[len(told) :]
        self._known.update(zip(foreseen, replies[1:], strict=True))
        return replies[0]

    def ask_once(self, *call: Any) -> Any:
        """As `ask`, for a call that changes no shard, and that a rebuilt one need not repeat."""
        return self.ask(*call)

    def tell(self, *call: Any) -> None:
        """A call that needs no reply, and can wait for the next exchange."""
        self._told.append(call)

    def recall(self, *call: Any) -> Any:
        """As `ask`, for a call whose reply does not change. Its arguments must be hashable."""
        if call not in self._known:
            self._foreseen = [each for each in self._foreseen if each != call]
            self._known[call] = self.ask(*call)
        return self._known[call]

    def foresee(self, *call: Any) -> None:
        """Let a call that is likely to be recalled ride behind the next one."""
        self._foreseen.append(call)

    def forget(self) -> None:
        self._known, self._foreseen = {}, []

    def now(self) -> float:
        """A clock that reads the same in every process that drives the run."""
        return clock.now()

    def anyone(self, wish: bool) -> bool:
        """Whether any process that drives the run has this wish."""
        return wish

    def alike(self, value: str) -> bool:
        """Whether every process that drives the run has this value."""
        return True

    def leaders(self, value: Any) -> Any:
        """The value of the process that leads."""
        return value

    def stay(self, calls: list[Call]) -> None:
        """Keep the shards after the run, so that these calls can be fetched."""
        self.stays = calls

    def fetch(self, *call: Any) -> Any:
        """As `ask_once`, after the run, by any one of the processes that drove it."""
        return self.ask_once(*call)

    def founded(self) -> None:
        """The calls so far have built the shards, and no saved state stands in for them."""
        return

    def wants_saving(self) -> bool:
        """Whether rebuilding a lost shard from its last saved state would now take too long."""
        return False

    def saved(self, rebuilding: Callable[[Any], list[Call]], saving: Call | None) -> None:
        """From now on, rebuild a lost shard by these calls, given its own reply to `saving`."""
        raise NotImplementedError
