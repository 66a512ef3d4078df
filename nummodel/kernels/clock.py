"""A clock that stands still while kernels are compiled, so that a first run is not cut short."""

import threading
import time
from typing import Any

from numba.core import event


class _Compiling(event.Listener):
    def __init__(self) -> None:
        self._local = threading.local()
        self.seconds = 0.0

    def on_start(self, _: Any) -> None:
        self._local.starts = [*getattr(self._local, "starts", []), time.perf_counter()]

    def on_end(self, _: Any) -> None:
        started = self._local.starts.pop()
        # Only the outermost of the main thread: the others run inside it, or wait beside it.
        if not self._local.starts and not threading.current_thread().name.startswith("nummodel"):
            self.seconds += time.perf_counter() - started


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


def now() -> float:
    return time.perf_counter() - _compiling.seconds
