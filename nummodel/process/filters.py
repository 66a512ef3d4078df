"""Warning filters that hold in the calling thread alone.

`warnings.catch_warnings` swaps one list for the whole process, so two threads that use it can leave
a filter behind for good, and each hides the other's warnings meanwhile.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from typing import Literal

from nummodel.process.settings import SharedSetting

Action = Literal["ignore", "error"]


@contextmanager
def filtered(action: Action, category: type = Warning, message: str = "") -> Iterator[None]:
    """`warnings.filterwarnings`, for this block."""
    active, entry = _filter(action, category, message)
    token = active.set(True)
    try:
        with entry:
            yield
    finally:
        active.reset(token)


@cache
def _filter(action: Action, category: type, message: str) -> tuple[ContextVar[bool], SharedSetting]:
    """A filter whose category has subclasses only where the variable is set."""
    active = ContextVar("active", default=False)

    class WhereActive(type):
        def __subclasscheck__(cls, other: type) -> bool:
            return active.get() and issubclass(other, category)

    class Filtered(Warning, metaclass=WhereActive):
        pass

    return active, SharedSetting(partial(_listed, action, Filtered, message))


@contextmanager
def _listed(action: Action, category: type[Warning], message: str) -> Iterator[None]:
    warnings.filterwarnings(action, message, category)
    original = warnings.filters
    try:
        yield
    finally:
        # Another thread's `catch_warnings` may have put a copy in the list's place.
        for filters in (original, warnings.filters):
            for entry in [each for each in filters if each[2] is category]:
                with suppress(ValueError):
                    filters.remove(entry)  # type: ignore[attr-defined]
