"""Forked children, which have their parent's locks and thread pools but not its threads."""

import os
import threading
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

_FIRST_PROCESS = os.getpid()
_PF_FORKNOEXEC = 0x40


def is_forked() -> bool:
    """Whether a solver's thread pool may be a parent's, and so would never answer."""
    return os.getpid() != _FIRST_PROCESS or _forked_before_import()


@cache
def _forked_before_import() -> bool:
    """By Linux's process flags. The parent may have used a solver without this package."""
    try:
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
        return bool(int(flags) & _PF_FORKNOEXEC)
    except (OSError, IndexError, ValueError):
        return False


class ForkSafeLock:
    """A reentrant lock that is free in a forked child."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.RLock()

    def __call__(self) -> AbstractContextManager[object]:
        return self._lock
