"""The clock of a solve, and its time limit.

The clock stands still while kernels are compiled, so that a first run is not cut short. Work stops
at the limit, and has a grace of half a second plus 5% in which to certify what it has.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from math import inf
from typing import Any, TypeVar

from numba.core import event

from nummodel.process import interrupts
from nummodel.process.forks import ForkSafeLock

T = TypeVar("T")
ABANDONABLE = "nummodel solver"  # the name of its threads


class _Compiling(event.Listener):
    """Stops the clock while any thread holds Numba's compiler lock, or waits for it."""

    def __init__(self) -> None:
        self._lock, self._depth = ForkSafeLock(), 0
        # The seconds lost so far, and the time at which the clock stopped. One value, to be atomic.
        self._state = 0.0, inf

    def now(self) -> float:
        lost, stopped = self._state
        return min(time.perf_counter(), stopped) - lost

    def on_start(self, _: Any) -> None:
        with self._lock():
            self._depth += 1
            if self._depth == 1:
                self._state = self._state[0], time.perf_counter()

    def on_end(self, _: Any) -> None:
        with self._lock():
            if self._depth == 1:
                self._state = time.perf_counter() - self.now(), inf
            # A compilation that began before this module was imported ends without a start.
            self._depth = max(self._depth - 1, 0)


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


class _BetweenPasses(event.Listener):
    """Raises an interrupt that is waiting, where the compiler expects exceptions."""

    def on_start(self, _: Any) -> None:
        interrupts.check()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:run_pass", _BetweenPasses())


class _Announcer(event.Listener):
    def __init__(self, tell: Callable[[bool], None]) -> None:
        self._tell, self._depth = tell, 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        self._tell(True)

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        self._tell(self._depth > 0)


def announcing(tell: Callable[[bool], None]) -> AbstractContextManager[object]:
    """`tell` hears whether a kernel is being compiled. Loading one from the cache is silent."""
    return event.install_listener("numba:compile", _Announcer(tell))


def now() -> float:
    return _compiling.now()


class OutOfTime(BaseException):
    """The grace is over. It is no error, and no handler of errors may take it."""


@dataclass(frozen=True)
class _Limit:
    end: float = inf
    end_of_grace: float = inf
    raises: bool = False


_limit = ContextVar("limit", default=_Limit())  # noqa: B039  (it is frozen)


@contextmanager
def limited(seconds: float | None, raises: bool = True) -> Iterator[None]:
    """The earliest of nested limits holds. Ranks that must stay in step may not raise."""
    end, limit = inf if seconds is None else now() + seconds, _limit.get()
    if seconds is not None and end < limit.end:
        limit = _Limit(end, end + 0.5 + 0.05 * seconds, raises)
    token = _limit.set(limit)
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def lifted(wanted: bool = True) -> Iterator[None]:
    """With no limit for a while, if `wanted`."""
    token = _limit.set(_Limit() if wanted else _limit.get())
    try:
        yield
    finally:
        _limit.reset(token)


def left(grace: float = 0.0) -> float:
    """Seconds until the limit, plus this share of the grace. It may be negative."""
    limit = _limit.get()
    return inf if limit.end == inf else limit.end + grace * (limit.end_of_grace - limit.end) - now()


def check() -> None:
    """Raise an interrupt that had to wait, or `OutOfTime`."""
    interrupts.check()
    if _limit.get().raises and left(grace=1.0) < 0:
        raise OutOfTime


def abandonable(work: Callable[[], T]) -> T:
    """`work()`, which cannot watch the clock. It is left to end alone once the grace is over."""
    check()
    if not _limit.get().raises:
        return work()
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    # Not a daemon: a solver that returns while Python shuts down aborts the process.
    threading.Thread(target=copy_context().run, args=[run], name=ABANDONABLE).start()
    if not wait([outcome], min(max(left(grace=1.0), 0.0), threading.TIMEOUT_MAX)).done:
        raise OutOfTime
    return outcome.result()
