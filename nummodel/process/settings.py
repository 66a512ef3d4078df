"""Process-wide settings that any number of threads may need at once."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack

from nummodel.process.forks import ForkSafeLock

_lock = ForkSafeLock()


class SharedSetting:
    """A context manager around another, which the first thread in enters and the last out exits.

    If each thread saved and restored the setting itself, the last could restore another's change.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change, self._undo, self._users = change, ExitStack(), 0

    def __enter__(self) -> None:
        with _lock():
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with _lock():
            self._users -= 1
            if not self._users:
                self._undo.close()
