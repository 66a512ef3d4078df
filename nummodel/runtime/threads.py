"""Keeping the linear algebra library to one thread during a solve.

Its idle threads spin, and take the cores from the kernels: on two cores, a solve of a quarter of a
second has taken forty.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's own copy, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from nummodel.process.forks import ForkSafeLock

_lock = ForkSafeLock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A library that is at one thread is left alone, or another solve's limit would be restored.

    It is no `SharedSetting`, as threadpoolctl needs the thread that sets a limit to lift it.
    """
    limit = ExitStack()
    try:
        with _lock():
            paths = [each["filepath"] for each in _controller().info() if each["num_threads"] != 1]
            limit.enter_context(_controller().select(filepath=paths).limit(limits=1))
        yield
    finally:
        with _lock():
            limit.close()
