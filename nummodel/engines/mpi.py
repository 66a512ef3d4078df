"""MPI: every rank holds a shard and a copy of the provider, and an exchange is one allreduce.

That allreduce is the only call in which a rank waits. So one that fails, or leaves, always knows
where the others are, and joins them there with its bad news.
"""

import atexit
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any
from weakref import WeakValueDictionary

from nummodel.arrays import Floats
from nummodel.engines.engine import (
    Call,
    Engine,
    Host,
    R,
    Recipe,
    abort_after_a_lone_error,
    known_everywhere,
    mark_known_everywhere,
    merged,
    relayed,
)
from nummodel.errors import InputError, NummodelError
from nummodel.kernels import clock
from nummodel.kernels.jit import sharing, thread_count
from nummodel.process import interrupts

_LEAVING = "exit"
# How launchers tell a process the size of its job.
_JOB_SIZES = "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"


@dataclass(frozen=True)
class _Note:
    """What ranks bring to an allreduce. `topics` says what they take it to be about."""

    topics: frozenset[str]
    content: Any = None
    failure: tuple[int, Exception] | None = None
    interrupted: bool = False
    time: float = 0.0
    # What ranks want to fetch after a run: the rank, the engine's number and the call.
    wanted: tuple[tuple[int, int, Call], ...] = ()

    def __add__(self, later: "_Note") -> "_Note":
        topics = self.topics | later.topics
        return _Note(
            topics,
            merged(self.content, later.content) if len(topics) == 1 else None,
            self.failure or later.failure,
            self.interrupted or later.interrupted,
            self.time,
            self.wanted + later.wanted,
        )


class _World:
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"the mpi engine finds no MPI library ({str(error).splitlines()[0]}): "
                "load your site's MPI, or pip install mpich"
            ) from None
        self._mpi, self._ranks = MPI, MPI.COMM_WORLD.Dup()
        self.rank, self.size = self._ranks.rank, self._ranks.size
        if self.size == 1 and any(os.environ.get(name, "1") != "1" for name in _JOB_SIZES):
            raise InputError(
                "this mpiexec belongs to another MPI than the one that mpi4py loaded, so each rank "
                "would run alone; use the mpiexec beside python, or pip uninstall mpich"
            )
        node = self._ranks.Split_type(MPI.COMM_TYPE_SHARED)
        self.neighbours = node.size
        node.Free()
        self.interrupted, self.time = False, 0.0
        # The crews whose results are still held, and the last one even if its result is not.
        self.staying: WeakValueDictionary[int, MpiEngine] = WeakValueDictionary()
        self.last: MpiEngine | None = None
        atexit.register(self._leave)

    def _meet(self, topic: str, content: object = None, error: Exception | None = None) -> _Note:
        failure = None if error is None else (self.rank, error)
        ours = _Note(frozenset([topic]), content, failure, interrupts.is_pending(), clock.now())
        while (note := self._ranks.allreduce(ours)).wanted:
            self._serve(note)
        return note

    def fetch(self, engine: int, call: Call) -> list[Any]:
        """Other ranks need not ask too. They answer when they next meet, or as they exit."""
        asking = _Note(frozenset(["fetch"]), wanted=((self.rank, engine, call),))
        return self._serve(self._ranks.allreduce(asking))

    def _serve(self, note: _Note) -> list[Any]:
        found: list[Any] = []
        for rank, number, call in note.wanted:
            engine = self.staying.get(number)
            part = engine and (engine.host.perform([call]) or (None,))
            found += self._ranks.gather(part, rank) or []
        return found

    def reduce(self, topic: str, content: object = None) -> Any:
        note = self._meet(topic, content)
        self.time, self.interrupted = note.time, note.interrupted
        if note.failure:
            error: BaseException = relayed(note.failure[1], f"rank {note.failure[0]}")
        elif _LEAVING in note.topics:
            error = NummodelError("another rank has exited in the middle of the job")
        elif len(note.topics) > 1:
            error = NummodelError("the ranks are out of step; all must make the same calls")
        elif note.interrupted and not interrupts.is_deferred("writing"):
            error = interrupts.taken()
        else:
            return note.content
        mark_known_everywhere(error)
        raise error

    def announce(self, error: BaseException) -> None:
        if not known_everywhere(error):
            mark_known_everywhere(error)
            self._meet("failure", error=relayed(error, ""))

    def _leave(self) -> None:
        if self._mpi.Is_finalized() or self.size == 1:
            return
        abort_after_a_lone_error()
        while self._meet(_LEAVING).topics != {_LEAVING}:
            pass


@cache
def world() -> _World:
    return _World()


def leads() -> bool:
    """Whether this is rank 0, or MPI has not started."""
    return not world.cache_info().currsize or world().rank == 0


@contextmanager
def together() -> Iterator[None]:
    ranks = world()
    try:
        yield
    except BaseException as error:
        ranks.announce(error)
        raise
    ranks.reduce("end")


class MpiEngine(Engine):
    def __init__(self) -> None:
        super().__init__()
        self._world, self._number = world(), 0
        self.host = Host()
        self.size, self.leads = self._world.size, self._world.rank == 0

    def start(self, recipe: Recipe) -> None:
        self.host = Host()  # the old shard's memory goes first
        self.host = Host(recipe(self._world.rank))

    def _exchange(self, calls: list[Call]) -> tuple[Any, ...]:
        topic = " ".join(call[0].__name__ for call in calls)
        return self._world.reduce(topic, self.host.perform(calls))

    def stay(self, calls: list[Call]) -> None:
        ranks = self._world
        self._number = ranks.last._number + 1 if ranks.last else 0
        ranks.last = ranks.staying[self._number] = self

    def fetch(self, call: Call) -> list[Floats]:
        parts = self._world.fetch(self._number, call)
        if any(part is None for part in parts):
            raise NummodelError("another rank no longer holds its part of this result")
        return reduce(merged, parts)[0]

    def now(self) -> float:
        """Rank 0's, as it rode along with the last exchange."""
        return self._world.time

    def is_interrupted(self) -> bool:
        """As of the last exchange."""
        return self._world.interrupted

    def anyone(self, wish: bool) -> bool:
        return bool(self._world.reduce("anyone", int(wish)))

    def alike(self, value: str) -> bool:
        return len(self._world.reduce("alike", {value: 1})) == 1

    def leaders(self, value: R) -> R:
        return self._world.reduce("leaders", [value] if self.leads else [])[0]


@contextmanager
def connected_engine() -> Iterator[MpiEngine]:
    ranks = world()
    cores = max(1, min(thread_count(), (os.cpu_count() or 1) // ranks.neighbours))
    # Ctrl-C reaches the ranks at different moments, and all must stop at the same exchange.
    with (
        interrupts.handled(signal.SIGINT),
        interrupts.deferred("ranks"),
        together(),
        sharing(cores),
    ):
        ranks.reduce("begin")
        yield MpiEngine()
