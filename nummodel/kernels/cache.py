"""Compiled kernels on disk. A fault there costs a compilation, and nothing more."""

import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, NullCache

from nummodel.process.forks import ForkSafeLock

_configuring = ForkSafeLock()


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


def files_of(function: Callable[..., Any]) -> list[Path]:
    """A kernel's index files and machine code."""
    folder = _cache_folder(inspect.getfile(function))
    return list(Path(folder).rglob(f"*.{function.__name__}-*.nb[ic]")) if folder else []


class _TolerantCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            self._discard()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self._discard()

    def _discard(self) -> None:
        """All of the files, or a new index could name the code of another signature."""
        with suppress(OSError):
            for path in files_of(self._py_func):
                path.unlink(missing_ok=True)


def cache_for(function: Callable[..., Any]) -> Any:
    """What Numba's `cache=True` would give, but in our folder."""
    if (folder := _cache_folder(inspect.getfile(function))) is None:
        return NullCache()
    with _configuring():
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            return _TolerantCache(function)
        except (OSError, RuntimeError):  # the folder can no longer be written
            return NullCache()
        finally:
            numba.config.CACHE_DIR = theirs
