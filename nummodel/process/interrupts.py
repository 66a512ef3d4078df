"""Ctrl-C, raised as `KeyboardInterrupt` only where that is safe.

Python raises it in whatever Python code runs next. If native code called that, as Numba, LLVM and
Clarabel do, the exception is lost or becomes another. So there it stays pending until a `check`.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import inf
from traceback import walk_stack
from types import FrameType
from typing import Literal, TypeVar

from nummodel.process.forks import ForkSafeLock

# Signals within this many seconds count as one: a launcher may forward what its group also got.
_REPEATS = 0.5
_CALLED_BY_NATIVE_CODE = ("numba.", "llvmlite.")

# Why an interrupt must wait:
# "callback": native code is calling Python. It is raised by the next `check`.
# "writing": a round is yet to be saved, or the answer printed. A second interrupt does not wait.
# "ranks": all MPI ranks must stop at the same exchange, so none raises it alone.
Reason = Literal["callback", "writing", "ranks"]

T = TypeVar("T")
_swapping = ForkSafeLock()


@dataclass
class _State:
    pending: bool = False
    received: float = -inf
    reasons: list[Reason] = field(default_factory=list)

    def receive(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() - self.received < _REPEATS:
            return
        waits_for = set(self.reasons) - ({"writing"} if self.pending else set())
        self.pending, self.received = True, time.monotonic()
        if not waits_for and not _is_called_by_native_code(frame):
            self.pending = False
            raise KeyboardInterrupt


_state: ContextVar[_State | None] = ContextVar("interrupts", default=None)


def _is_called_by_native_code(frame: FrameType | None) -> bool:
    modules = (str(each.f_globals.get("__name__")) for each, _ in walk_stack(frame))
    return any(name.startswith(_CALLED_BY_NATIVE_CODE) for name in modules)


@contextmanager
def handled(*signals: signal.Signals) -> Iterator[None]:
    """Handle these signals in the block, and SIGINT unless the program has its own use for it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signals += (signal.SIGINT,)
    state = _state.get() or _State()
    with ExitStack() as undo:
        undo.callback(_state.reset, _state.set(state))
        for number in set(signals):
            if signal.getsignal(number) is not None:  # one set outside Python cannot be put back
                undo.callback(signal.signal, number, signal.signal(number, state.receive))
        yield
        check()


@contextmanager
def deferred(reason: Reason) -> Iterator[None]:
    reasons = (_state.get() or _State()).reasons
    reasons.append(reason)
    try:
        yield
    finally:
        reasons.remove(reason)


def is_deferred(reason: Reason) -> bool:
    return (state := _state.get()) is not None and reason in state.reasons


def is_pending() -> bool:
    return (state := _state.get()) is not None and state.pending


def is_due() -> bool:
    """Whether `check` would raise."""
    return is_pending() and not (is_deferred("writing") or is_deferred("ranks"))


def check() -> None:
    if is_due():
        raise taken()


def taken() -> KeyboardInterrupt:
    """The exception to raise for an interrupt, which is then no longer pending."""
    if state := _state.get():
        state.pending, state.received = False, time.monotonic()
    return KeyboardInterrupt()


def relayed(solve: Callable[[], T], was_interrupted: Callable[[T], bool]) -> T:
    """Call a solver that swaps in its own SIGINT handler, as OSQP and SCS do.

    Two at once would lose Python's handler, so they take turns. A signal that one takes is raised
    again for that handler, and the solve is repeated unless that ends it.
    """
    while True:
        with _swapping():
            found = solve()
        if not was_interrupted(found):
            return found
        signal.raise_signal(signal.SIGINT)
        check()
