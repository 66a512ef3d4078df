"""How kernels are compiled, cached and spread over the cores."""

import hashlib
import inspect
import os
import re
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

# Full fastmath would break the tests for infinity and NaN.
_FLAGS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}}
# Below this many array entries, handing work to a thread costs more than it saves.
_WORTH_A_THREAD = 20_000
_INTERPRETED_ENTRIES, _INTERPRETED_SECONDS = 5000, 0.3
_decorating = threading.Lock()


def sources_of(path: Path) -> bytes:
    text = path.read_bytes()
    siblings = re.findall(rb"^from nummodel\.kernels\.(\w+) import", text, re.MULTILINE)
    return text + b"".join(sources_of(path.with_name(f"{name.decode()}.py")) for name in siblings)


@cache
def _cache_folder(source: str) -> str | None:
    """A folder named after all the code that a kernel can call, so that it cannot go stale."""
    digest = hashlib.sha256(sources_of(Path(source)) + numba.__version__.encode()).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), Path(home) / "nummodel"):
        if root is None:
            continue
        folder = Path(root) / f"{Path(source).stem}-{digest}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def kernel(function: Callable[..., Any], **flags: Any) -> Any:
    """Compile on first call, and keep the result on disk wherever that is possible."""
    folder = _cache_folder(inspect.getfile(function))
    with _decorating:
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
        try:
            flags |= {"cache": folder is not None, "no_cfunc_wrapper": True}
            return numba.njit(**{**_FLAGS, **flags})(function)
        finally:
            numba.config.CACHE_DIR = theirs


def light(function: Callable[..., Any]) -> Any:
    """A kernel that the interpreter runs on small arrays, until that has cost enough to compile it.

    Its arithmetic is strict, so both ways give the same bits. It may call no other kernel.
    """
    compiled, folder = kernel(function, fastmath=False), _cache_folder(inspect.getfile(function))
    cached = folder is not None and any(Path(folder).rglob(f"*.{function.__name__}-*.nbi"))
    spent = np.inf if cached else 0.0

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


def thread_count() -> int:
    """The cores that this process may use, or NUMMODEL_THREADS."""
    wanted = os.environ.get("NUMMODEL_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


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
