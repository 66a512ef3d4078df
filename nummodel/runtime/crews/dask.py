"""Dask: the provider runs in the client's process, and each shard is an actor on a worker.

A shard's state follows from the calls that it was given. So a lost one is rebuilt from its recipe,
its last saved state and a journal of the calls since, and the run never notices.
"""

import os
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
from typing import Any

import numpy as np
from distributed import Actor, get_worker

from nummodel.errors import InputError, NummodelError
from nummodel.kernels import clock
from nummodel.runtime.crews.crew import Call, Crew, Recipe, merged, perform, relayed

# Seconds to wait for a cluster to have any worker, and for a dead one to be restarted.
_FOR_ANY_WORKER, _FOR_A_FRESH_WORKER = 60.0, 10.0
_MOST_LOSSES_IN_A_ROW = 3
# Saving may take this share of the time, and the journal this many bytes.
_SAVING_SHARE, _LEAST_BETWEEN_SAVES, _MOST_JOURNAL = 0.02, 5.0, 2**28


def _packed(content: Any) -> bytes:
    """Bytes cannot change in the journal, and unpack to arrays that are aligned and writable."""
    return pickle.dumps(content, pickle.HIGHEST_PROTOCOL)


class Host:
    """The actor. It returns its errors, so that one which is raised means a lost worker."""

    def __init__(self) -> None:
        self.shard: Any = None
        os.environ.setdefault("NUMMODEL_THREADS", str(get_worker().state.nthreads))

    def hire(self, recipe: bytes) -> bytes:
        return self._guarded(self._build, recipe)

    def _build(self, call: Call) -> None:
        self.shard = call[0](*call[1:])

    def perform(self, calls: bytes) -> bytes:
        return self._guarded(lambda unpacked: perform(self.shard, unpacked), calls)

    def _guarded(self, work: Callable[[Any], Any], content: bytes) -> bytes:
        """The reply, and the seconds of it that went into compiling kernels."""
        behind = time.perf_counter() - clock.now()
        try:
            reply = work(pickle.loads(content))
        except Exception as error:
            reply = relayed(error, "")
        return _packed((reply, time.perf_counter() - clock.now() - behind))


def _spill(shard: Any, folder: Path, calls: list[Call]) -> None:
    for number, (array,) in enumerate(perform(shard, calls) or ()):
        np.save(folder / f"{number}-{shard.index}.npy", array)


class _Lost(Exception):
    pass


@dataclass(eq=False)
class Post:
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


class Workers(Crew):
    replaces = True

    def __init__(self, client: Any) -> None:
        super().__init__()
        if client.asynchronous or client.status != "running":
            raise InputError("engine must be a Dask Client that is open, and not asynchronous")
        self._client = client
        self._addresses = self._wait_for_workers(lambda found: True)
        self.size = len(self._addresses)
        self.posts: list[Post] = []
        self.replacements = self._founding = 0
        self._spilled: Path | None = None
        self._saved_at, self._saving_took, self._journal_bytes = time.monotonic(), 0.0, 0

    def _wait_for_workers(self, content: Callable[[list[str]], bool]) -> list[str]:
        began = time.monotonic()
        while True:
            found, waited = sorted(self._client.nthreads()), time.monotonic() - began
            if found and (content(found) or waited > _FOR_A_FRESH_WORKER):
                return found
            if waited > _FOR_ANY_WORKER:
                raise NummodelError(f"the Dask cluster has had no worker for {waited:.0f} s")
            time.sleep(0.05)

    def hire(self, recipe: Recipe) -> None:
        self.dismiss()
        self._recipe = recipe
        for index, address in enumerate(self._addresses):
            if (call := recipe(index)) is not None:
                self.posts.append(post := Post(index, address))
                self._place(post)
                with suppress(_Lost):
                    post.actor = self._actor(post)
                    post.pending = post.actor.hire(_packed(call))
        for post in self.posts:
            self.collect(post)

    def dismiss(self) -> None:
        for post in self.posts:
            self._release(post)
        self.posts = []

    def _place(self, post: Post) -> None:
        post.actor = post.pending = None
        post.future = self._client.submit(Host, actor=True, workers=[post.address], pure=False)

    def _release(self, post: Post) -> None:
        with suppress(Exception):  # the cluster may be gone
            post.future.cancel()
        post.future = post.actor = post.pending = None

    def _actor(self, post: Post) -> Any:
        self._awaited(post, post.future)
        # The handle that arrives talks through the default client, which need not be ours.
        with self._client.as_current():
            return Actor(Host, post.address, post.future.key)

    def _awaited(self, post: Post, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=1.0)
            except TimeoutError:
                if post.address not in self._client.nthreads():
                    raise _Lost("it has left the cluster") from None
            except ImportError as error:
                raise InputError(f"every Dask worker needs nummodel installed: {error}") from None
            except Exception as error:
                raise _Lost(f"{type(error).__name__}: {error}") from None

    def _reply(self, post: Post, future: Any) -> Any:
        if future is None:
            raise _Lost("it could not be reached")
        reply, compiling = pickle.loads(self._awaited(post, future))
        post.compiling += compiling
        if isinstance(reply, Exception):
            raise reply
        return reply

    def send(self, post: Post, calls: bytes) -> None:
        post.journal.append(calls)
        post.pending, post.owes = None, True
        with suppress(Exception):  # `collect` then finds it lost
            post.pending = post.actor.perform(calls)

    def collect(self, post: Post) -> Any:
        """The reply to what was last sent, from a new worker if need be."""
        losses = 0
        while True:
            try:
                reply = self._rebuilt(post) if losses else self._reply(post, post.pending)
            except _Lost as loss:
                if (losses := losses + 1) > _MOST_LOSSES_IN_A_ROW:
                    raise NummodelError(
                        f"shard {post.index} lost its worker {losses} times in a row ({loss}); "
                        "it may need more memory than a worker has"
                    ) from None
            else:
                post.pending, post.owes = None, False
                return reply

    def _rebuilt(self, post: Post) -> Any:
        self._release(post)
        taken = Counter(each.address for each in self.posts)
        found = self._wait_for_workers(lambda found: not set(found) <= set(taken))
        post.address = min(found, key=lambda address: (address == post.address, taken[address]))
        self._place(post)
        actor = self._actor(post)
        reply = self._reply(post, actor.hire(_packed(self._recipe(post.index))))
        for calls in post.journal:
            reply = self._reply(post, actor.perform(calls))
        post.actor, self.replacements = actor, self.replacements + 1
        return reply

    def packed(self, calls: list[Call]) -> bytes:
        content = _packed(calls)
        self._journal_bytes += len(content)
        return content

    def _each(self, calls: list[Call]) -> list[Any]:
        content = self.packed(calls)
        for post in self.posts:
            if post.owes:  # from an asynchronous or an interrupted round
                post.late = self.collect(post)
            self.send(post, content)
        return [self.collect(post) for post in self.posts]

    def _exchange(self, calls: list[Call]) -> tuple[Any, ...]:
        return reduce(merged, self._each(calls))

    def ask_once(self, *call: Any) -> Any:
        if self._told:
            self._exchange(self._told)
            self._told = []
        (reply,) = self._exchange([call])
        for post in self.posts:
            post.journal.pop()
        return reply

    def fetch(self, *call: Any) -> Any:
        if self._spilled is not None:
            number = self.stays.index(call)
            return [np.load(self._spilled / f"{number}-{post.index}.npy") for post in self.posts]
        if self._client.status != "running":
            raise NummodelError("this array is on the workers, and their client has been closed")
        return self.ask_once(*call)

    def spill(self) -> None:
        """Before a cluster on this machine is closed: have what may be fetched put in files."""
        folder = tempfile.mkdtemp(prefix="nummodel-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.ask_once("apply", _spill, Path(folder), self.stays)
        self._spilled = Path(folder)
        for post in self.posts:
            self._release(post)

    def now(self) -> float:
        """It stands still while the workers compile kernels, as the local clock does."""
        return clock.now() - max((post.compiling for post in self.posts), default=0.0)

    def founded(self) -> None:
        self._founding = len(self.posts[0].journal)

    def wants_saving(self) -> bool:
        wait = max(_LEAST_BETWEEN_SAVES, self._saving_took / _SAVING_SHARE)
        return time.monotonic() - self._saved_at > wait or self._journal_bytes > _MOST_JOURNAL

    def saved(self, rebuilding: Callable[[Any], list[Call]], saving: Call | None) -> None:
        began = time.monotonic()
        states = self._each([saving]) if saving else [[None]] * len(self.posts)
        for post, state in zip(self.posts, states, strict=True):
            post.journal[self._founding :] = [_packed(rebuilding(state[0]))]
        self._saved_at, self._journal_bytes = time.monotonic(), 0
        self._saving_took = self._saved_at - began


@contextmanager
def assembled(client: Any) -> Iterator[Workers]:
    crew = Workers(client)
    try:
        yield crew
    finally:
        # Actors that stay are released with the result that holds the crew.
        if not crew.stays:
            crew.dismiss()
