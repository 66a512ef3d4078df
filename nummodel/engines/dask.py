"""Dask: the provider runs in the client's process, and each shard is an actor on a worker.

A shard's state follows from the calls that it was given. So a lost one is rebuilt from its recipe,
its last saved state and a journal of the calls since, and the run never notices.
"""

import pickle
import shutil
import tempfile
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from distributed import Actor, get_worker

from nummodel.arrays import Floats
from nummodel.engines.engine import Call, ClusterLostError, Engine, Host, Recipe, merged, relayed
from nummodel.errors import InputError, NummodelError
from nummodel.kernels import clock
from nummodel.kernels.jit import sharing

# Seconds to wait for a cluster to have any worker, and for a dead one to be restarted.
_FOR_ANY_WORKER, _FOR_A_FRESH_WORKER = 60.0, 10.0
_MOST_LOSSES_IN_A_ROW = 3
# Saving may take this share of the time, and the journal this many bytes.
_SAVING_SHARE, _LEAST_BETWEEN_SAVES, _MOST_JOURNAL = 0.02, 5.0, 2**28


def _packed(content: object) -> bytes:
    """Bytes cannot change in the journal, and unpack to arrays that are aligned and writable."""
    return pickle.dumps(content, pickle.HIGHEST_PROTOCOL)


class WorkerActor:
    """The actor. It returns its errors, so that one which is raised means a lost worker."""

    def __init__(self) -> None:
        self.host = Host()
        self._cores = get_worker().state.nthreads

    def start(self, recipe: bytes) -> bytes:
        return self._guarded(self._build, recipe)

    def _build(self, call: Call) -> None:
        self.host = Host(call)

    def perform(self, calls: bytes) -> bytes:
        return self._guarded(self.host.perform, calls)

    def _guarded(self, work: Callable[[Any], Any], content: bytes) -> bytes:
        """The reply, and the seconds of it that went into compiling kernels."""
        behind = time.perf_counter() - clock.now()
        try:
            with sharing(self._cores):
                reply = work(pickle.loads(content))
        except Exception as error:
            reply = relayed(error, "")
        return _packed((reply, time.perf_counter() - clock.now() - behind))


class Indexed(Protocol):
    index: int


def _spill(kept: Indexed, folder: Path, calls: list[Call]) -> None:
    for number, (function, *arguments) in enumerate(calls):
        np.save(folder / f"{number}-{kept.index}.npy", *function(kept, *arguments))


class _Lost(Exception):
    pass


@dataclass(eq=False)
class Replica:
    """One shard: where it lives, and what would rebuild it."""

    index: int
    address: str
    future: Any = None
    actor: Any = None
    journal: list[bytes] = field(default_factory=list)
    pending: Any = None  # the reply to the journal's last entry, until it is collected
    owes: bool = False  # whether it has yet to be
    compiling: float = 0.0  # seconds in all
    late: Any = None  # such a reply, if it had to make way for a call to all shards


class DaskEngine(Engine):
    replaces = True

    def __init__(self, client: Any) -> None:
        super().__init__()
        if client.asynchronous or client.status != "running":
            raise InputError("engine must be a Dask Client that is open, and not asynchronous")
        self._client = client
        self._addresses = self._wait_for_workers(lambda found: True)
        self.size = len(self._addresses)
        self.replicas: list[Replica] = []
        self.replacements = self._founding = 0
        self._spilled: Path | None = None
        self._saved_at, self._saving_took, self._journal_bytes = time.monotonic(), 0.0, 0

    @contextmanager
    def _scheduler(self) -> Iterator[Any]:
        """The client, for a call that can only fail if the scheduler is gone."""
        try:
            yield self._client
        except Exception as error:  # Dask's own depends on how far the closing has got
            raise ClusterLostError("the Dask cluster closed, or cannot be reached") from error

    def _workers(self) -> list[str]:
        with self._scheduler() as client:
            return sorted(client.nthreads())

    def _wait_for_workers(self, content: Callable[[list[str]], bool]) -> list[str]:
        began = time.monotonic()
        while True:
            found, waited = self._workers(), time.monotonic() - began
            if found and (content(found) or waited > _FOR_A_FRESH_WORKER):
                return found
            if waited > _FOR_ANY_WORKER:
                raise ClusterLostError(f"the Dask cluster has had no worker for {waited:.0f} s")
            time.sleep(0.05)

    def start(self, recipe: Recipe) -> None:
        self.shut_down()
        self._recipe = recipe
        for index, address in enumerate(self._addresses):
            if (call := recipe(index)) is not None:
                self.replicas.append(replica := Replica(index, address))
                self._place(replica)
                with suppress(_Lost):
                    replica.actor = self._actor(replica)
                    replica.pending = replica.actor.start(_packed(call))
        for replica in self.replicas:
            self.collect(replica)

    def shut_down(self) -> None:
        for replica in self.replicas:
            self._release(replica)
        self.replicas = []

    def _place(self, replica: Replica) -> None:
        replica.actor = replica.pending = None
        with self._scheduler() as client:
            replica.future = client.submit(
                WorkerActor, actor=True, workers=[replica.address], pure=False
            )

    def _release(self, replica: Replica) -> None:
        with suppress(Exception):  # the cluster may be gone
            replica.future.cancel()
        replica.future = replica.actor = replica.pending = None

    def _actor(self, replica: Replica) -> Any:
        self._awaited(replica, replica.future)
        # The handle that arrives talks through the default client, which need not be ours.
        with self._scheduler() as client, client.as_current():
            return Actor(WorkerActor, replica.address, replica.future.key)

    def _awaited(self, replica: Replica, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=1.0)
            except TimeoutError:
                if replica.address not in self._workers():
                    raise _Lost("it has left the cluster") from None
            except ImportError as error:
                raise InputError(f"every Dask worker needs nummodel installed: {error}") from None
            except Exception as error:
                raise _Lost(f"{type(error).__name__}: {error}") from None

    def _reply(self, replica: Replica, future: object) -> Any:
        if future is None:
            raise _Lost("it could not be reached")
        reply, compiling = pickle.loads(self._awaited(replica, future))
        replica.compiling += compiling
        if isinstance(reply, Exception):
            raise reply
        return reply

    def send(self, replica: Replica, calls: bytes) -> None:
        replica.journal.append(calls)
        replica.pending, replica.owes = None, True
        with suppress(Exception):  # `collect` then finds it lost
            replica.pending = replica.actor.perform(calls)

    def collect(self, replica: Replica) -> Any:
        """The reply to what was last sent, from a new worker if need be."""
        losses = 0
        while True:
            try:
                reply = self._rebuilt(replica) if losses else self._reply(replica, replica.pending)
            except _Lost as loss:
                if (losses := losses + 1) > _MOST_LOSSES_IN_A_ROW:
                    raise ClusterLostError(
                        f"shard {replica.index} lost its worker {losses} times in a row ({loss}); "
                        "it may need more memory than a worker has"
                    ) from None
            else:
                replica.pending, replica.owes = None, False
                return reply

    def _rebuilt(self, replica: Replica) -> Any:
        self._release(replica)
        taken = Counter(each.address for each in self.replicas)
        found = self._wait_for_workers(lambda found: not set(found) <= set(taken))
        replica.address = min(
            found, key=lambda address: (address == replica.address, taken[address])
        )
        self._place(replica)
        actor = self._actor(replica)
        reply = self._reply(replica, actor.start(_packed(self._recipe(replica.index))))
        for calls in replica.journal:
            reply = self._reply(replica, actor.perform(calls))
        replica.actor, self.replacements = actor, self.replacements + 1
        return reply

    def packed(self, calls: list[Call]) -> bytes:
        content = _packed(calls)
        self._journal_bytes += len(content)
        return content

    def _each(self, calls: list[Call]) -> list[Any]:
        content = self.packed(calls)
        for replica in self.replicas:
            if replica.owes:  # from an asynchronous or an interrupted round
                replica.late = self.collect(replica)
            self.send(replica, content)
        return [self.collect(replica) for replica in self.replicas]

    def _exchange(self, calls: list[Call]) -> tuple[Any, ...]:
        return reduce(merged, self._each(calls))

    def _query(self, call: Call) -> object:
        if self._deferred:
            self._exchange(self._deferred)
            self._deferred = []
        (reply,) = self._exchange([call])
        for replica in self.replicas:
            replica.journal.pop()
        return reply

    def fetch(self, call: Call) -> list[Floats]:
        if self._spilled is not None:
            number = self.stays.index(call)
            return [
                np.load(self._spilled / f"{number}-{replica.index}.npy")
                for replica in self.replicas
            ]
        if self._client.status != "running":
            raise NummodelError("this array is on the workers, and their client has been closed")
        return super().fetch(call)

    def spill(self) -> None:
        """Before a cluster on this machine is closed: have what may be fetched put in files."""
        folder = tempfile.mkdtemp(prefix="nummodel-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.query(_spill, Path(folder), self.stays)
        self._spilled = Path(folder)
        for replica in self.replicas:
            self._release(replica)

    def now(self) -> float:
        """It stands still while the workers compile kernels, as the local clock does."""
        return clock.now() - max((replica.compiling for replica in self.replicas), default=0.0)

    def mark_started(self) -> None:
        self._founding = len(self.replicas[0].journal)

    def wants_saving(self) -> bool:
        wait = max(_LEAST_BETWEEN_SAVES, self._saving_took / _SAVING_SHARE)
        return time.monotonic() - self._saved_at > wait or self._journal_bytes > _MOST_JOURNAL

    def saved(self, rebuilding: Callable[[Any], list[Call]], saving: Call | None) -> None:
        began = time.monotonic()
        states = self._each([saving]) if saving else [[None]] * len(self.replicas)
        for replica, state in zip(self.replicas, states, strict=True):
            replica.journal[self._founding :] = [_packed(rebuilding(state[0]))]
        self._saved_at, self._journal_bytes = time.monotonic(), 0
        self._saving_took = self._saved_at - began


@contextmanager
def connected_engine(client: object) -> Iterator[DaskEngine]:
    engine = DaskEngine(client)
    try:
        yield engine
    finally:
        # Actors that stay are released with the result that holds the engine.
        if not engine.stays:
            engine.shut_down()
