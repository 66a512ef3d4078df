"""An engine keeps one object on each worker, calls functions of them all, and adds up the replies.

It moves arrays, and knows no algorithm.
"""

import atexit
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import NummodelError
from nummodel.kernels import clock
from nummodel.process import interrupts

W = TypeVar("W")
R = TypeVar("R")
A = ParamSpec("A")
# A function and its arguments, after the worker's object.
Call = tuple[Any, ...]
# For each worker's index: what builds its object, then the arguments. None leaves it idle.
Recipe = Callable[[int], Call | None]


class ClusterLostError(NummodelError):
    """The workers are gone, and cannot be replaced."""


@dataclass(frozen=True)
class Most:
    """A part of a reply of which the largest counts, and not the sum."""

    value: float | Floats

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
    if is_dataclass(one) and not hasattr(one, "__add__"):
        names = [each.name for each in fields(one)]
        return replace(one, **{n: merged(getattr(one, n), getattr(other, n)) for n in names})  # type: ignore[type-var]
    with np.errstate(all="ignore"):
        return one + other


@dataclass(frozen=True)
class Successor(Generic[R]):
    """A function's reply, with the object that the worker is to keep from now on."""

    kept: object
    reply: R


class Host:
    """What one worker keeps."""

    def __init__(self, recipe: Call | None = None) -> None:
        self.kept: object = recipe and recipe[0](*recipe[1:])

    def perform(self, calls: Sequence[Call]) -> tuple[Any, ...] | None:
        if self.kept is None:
            return None
        replies = []
        with np.errstate(all="ignore"):
            for function, *arguments in calls:
                if isinstance(reply := function(self.kept, *arguments), Successor):
                    self.kept, reply = reply.kept, reply.reply
                replies.append(reply)
        return tuple(replies)


def relayed(error: BaseException, place: str) -> Exception:
    """A worker's error, as the others are to raise it."""
    if isinstance(error, NummodelError):
        return type(error)(f"{place}: {error}" if place else str(error))
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    return NummodelError(f"{place}: {cause}" if place else cause)


class Engine(ABC):
    size = 1
    # Whether this process is the one that writes what is common to all.
    leads = True
    # Whether a lost shard is rebuilt, so that its state is worth keeping.
    replaces = False

    def __init__(self) -> None:
        self._deferred: list[Call] = []
        self._prefetched: list[Call] = []
        self._known: dict[Call, object] = {}
        self.stays: list[Call] = []

    @abstractmethod
    def start(self, recipe: Recipe) -> None:
        """Build the shards."""

    @abstractmethod
    def _exchange(self, calls: list[Call]) -> tuple[Any, ...]:
        """One round trip: every shard's replies to these calls, merged."""

    def _ask(self, call: Call) -> Any:
        deferred = self._deferred
        prefetched = [each for each in dict.fromkeys(self._prefetched) if each not in self._known]
        self._deferred, self._prefetched = [], []
        replies = self._exchange([*deferred, call, *prefetched])[len(deferred) :]
        self._known.update(zip(prefetched, replies[1:], strict=True))
        return replies[0]

    def allreduce(
        self, function: Callable[Concatenate[W, A], R], *args: A.args, **_: A.kwargs
    ) -> R:
        """Call a function on every worker, and add up the replies."""
        return cast(R, self._ask((function, *args)))

    def advance(
        self, function: Callable[Concatenate[W, A], Successor[R]], *args: A.args, **_: A.kwargs
    ) -> R:
        """As `allreduce`, for a function that replaces what the workers keep."""
        return cast(R, self._ask((function, *args)))

    def query(self, function: Callable[Concatenate[W, A], R], *args: A.args, **_: A.kwargs) -> R:
        """As `allreduce`, for a call that changes nothing, and that a rebuilt worker may skip."""
        return cast(R, self._query((function, *args)))

    def _query(self, call: Call) -> object:
        return self._ask(call)

    def defer(
        self, function: Callable[Concatenate[W, A], None], *args: A.args, **_: A.kwargs
    ) -> None:
        """A call that needs no reply, and can wait for the next exchange."""
        self._deferred.append((function, *args))

    def cached(self, function: Callable[Concatenate[W, A], R], *args: A.args, **_: A.kwargs) -> R:
        """As `allreduce`, for a call whose reply does not change, with hashable arguments."""
        if (call := (function, *args)) not in self._known:
            self._prefetched = [each for each in self._prefetched if each != call]
            self._known[call] = self._ask(call)
        return cast(R, self._known[call])

    def prefetch(
        self, function: Callable[Concatenate[W, A], R], *args: A.args, **_: A.kwargs
    ) -> None:
        """Let a call that `cached` is likely to make ride behind the next one."""
        self._prefetched.append((function, *args))

    def forget(self) -> None:
        self._known, self._prefetched = {}, []

    def now(self) -> float:
        """A clock that reads the same in every process that drives the run."""
        return clock.now()

    def is_interrupted(self) -> bool:
        """Whether an interrupt is pending. All the processes that drive the run agree on it."""
        return interrupts.is_pending()

    def anyone(self, wish: bool) -> bool:
        """Whether any process that drives the run has this wish."""
        return wish

    def alike(self, value: str) -> bool:
        """Whether every process that drives the run has this value."""
        return True

    def leaders(self, value: R) -> R:
        """The value of the process that leads."""
        return value

    def stay(self, calls: list[Call]) -> None:
        """Keep the shards after the run, so that these calls can be fetched."""
        self.stays = calls

    def fetch(self, call: Call) -> list[Floats]:
        """One of the calls that stay, after the run, by any one of the processes that drove it."""
        return cast(list[Floats], self._query(call))

    def mark_started(self) -> None:
        """The calls so far have built the shards, and no saved state stands in for them."""
        return

    def wants_saving(self) -> bool:
        """Whether rebuilding a lost shard from its last saved state would now take too long."""
        return False

    def saved(self, rebuilding: Callable[[Any], list[Call]], saving: Call | None) -> None:
        """From now on, rebuild a lost shard by these calls, given its own reply to `saving`."""
        raise NotImplementedError


class LocalEngine(Engine):
    """One worker in this process, called directly."""

    def start(self, recipe: Recipe) -> None:
        self.host = Host(recipe(0))

    def _exchange(self, calls: list[Call]) -> tuple[Any, ...]:
        return self.host.perform(calls) or ()

    def _ask(self, call: Call) -> Any:
        return call[0](self.host.kept, *call[1:])


@atexit.register
def abort_after_a_lone_error() -> None:
    """An MPI rank that dies of an uncaught error would wait for the others, and they for it."""
    library, error = sys.modules.get("mpi4py.MPI"), getattr(sys, "last_value", None)
    if library is None or error is None or known_everywhere(error):
        return
    if library.Is_initialized() and not library.Is_finalized() and library.COMM_WORLD.size > 1:
        sys.stdout.flush()
        library.COMM_WORLD.Abort(1)


def mark_known_everywhere(error: BaseException) -> None:
    """Note on an error that every MPI rank has it, so that none need announce it or abort."""
    error.on_every_rank = True  # type: ignore[attr-defined]


def known_everywhere(error: BaseException) -> bool:
    return hasattr(error, "on_every_rank")
