"""How kernels are compiled, and spread over the cores."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from nummodel.kernels.cache import cache_for, files_of

# Full fastmath would break the tests for infinity and NaN.
_FLAGS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}}
# Below this many array entries, handing work to a thread costs more than it saves.
_WORTH_A_THREAD = 20_000
_INTERPRETED_ENTRIES, _INTERPRETED_SECONDS = 5000, 0.3
_share = ContextVar("share", default=0)


def kernel(function: Callable[..., Any], **flags: Any) -> Any:
    """Compile on first call, and keep the result on disk wherever that is possible."""
    compiled = numba.njit(**{**_FLAGS, "no_cfunc_wrapper": True, **flags})(function)
    compiled._cache = cache_for(function)  # Numba has no public way to choose a cache
    return compiled


def light(function: Callable[..., Any]) -> Any:
    """A kernel that the interpreter runs on small arrays, until that has cost enough to compile it.

    Its arithmetic is strict, so both ways give the same bits. It may call no other kernel.
    """
    compiled = kernel(function, fastmath=False)
    spent = np.inf if files_of(function) else 0.0

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal spent
        if spent > _INTERPRETED_SECONDS or max(map(np.size, arguments)) > _INTERPRETED_ENTRIES:
            spent = np.inf
            return compiled(*arguments)
        started = time.perf_counter()
        with np.errstate(all="ignore"):
            found = function(*arguments)
        spent += time.perf_counter() - started
        return found

    return call


def hot(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, so that threads do not fight over reference counts."""
    return kernel(function, _nrt=False)


def _piece(**flags: Any) -> Callable[[Callable[..., Any]], Any]:
    """Pieces are called by kernels only, which spares compiling their wrappers."""
    return numba.njit(
        **{**_FLAGS, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **flags}
    )


# Parts of kernels, none of which allocates. An `inlined` one costs nothing to call.
piece = _piece()
inlined = _piece(forceinline=True)
# One whose sums may be taken in any order, and so several at a time.
summing = _piece(forceinline=True, fastmath={"contract", "nsz", "reassoc"})
# One that returns a `view`, which Numba allows only with reference counts switched on.
slicing = _piece(forceinline=True, _nrt=True)


@intrinsic
def view(context: Any, array: Any, start: Any, length: Any) -> Any:
    """`array[start : start + length]`, unchecked and uncounted. Empty if the array is."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        make = target.make_array(array)
        whole, part = make(target, builder, arguments[0]), make(target, builder)
        empty = builder.icmp_signed("==", whole.nitems, whole.nitems.type(0))
        shape = [builder.select(empty, whole.nitems, arguments[2])]
        data = builder.gep(whole.data, [arguments[1]])
        populate_array(part, data, shape, [whole.itemsize], whole.itemsize, meminfo=None)
        return part._getvalue()

    return array(array, numba.intp, numba.intp), generate


@contextmanager
def sharing(cores: int) -> Iterator[None]:
    """A block that has only so many cores, as other workers use the rest."""
    token = _share.set(cores)
    try:
        yield
    finally:
        _share.reset(token)


def thread_count() -> int:
    """The cores that this process may use, or NUMMODEL_THREADS."""
    wanted = os.environ.get("NUMMODEL_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _share.get() or min(cores or 1, 16)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child must not wait on its parent's threads."""
    return ThreadPoolExecutor(max_workers=64, thread_name_prefix="nummodel")


def parallel_for(run: Callable[..., Any], count: int, work: int, *arguments: Any) -> list[Any]:
    """Call `run(first, last, *arguments)` on consecutive parts of range(count), a core each."""
    parts = min(thread_count(), count) if work >= _WORTH_A_THREAD else 1
    if parts <= 1:
        return [run(0, count, *arguments)]
    cuts = [count * part // parts for part in range(parts + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(run, cuts[p], cuts[p + 1], *arguments) for p in range(1, parts)]
    return [run(0, cuts[1], *arguments), *(future.result() for future in others)]
