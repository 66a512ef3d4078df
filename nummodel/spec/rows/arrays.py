"""Reading some rows or columns of a NumPy file, and nothing else of it."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from nummodel.files.limits import check_entries
from nummodel.spec.schema import FileData

_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}


@dataclass(frozen=True)
class StoredArray:
    path: Path
    member: str | None  # of an archive
    shape: tuple[int, ...]
    by_columns: bool
    dtype: Any
    start: int

    def part(self, dimension: int, chosen: range) -> Any:
        shape = (*self.shape[:dimension], len(chosen), *self.shape[dimension + 1 :])
        check_entries(shape)
        stored = self.shape[::-1] if self.by_columns else self.shape
        axis = len(stored) - 1 - dimension if self.by_columns else dimension
        outer, inner = math.prod(stored[:axis]), math.prod(stored[axis + 1 :])
        found = np.empty((outer, len(chosen) * inner), self.dtype)
        with _opened(self.path, self.member) as stream:
            for index, run in enumerate(found):
                first = (index * stored[axis] + chosen.start) * inner
                stream.seek(self.start + first * self.dtype.itemsize)
                if stream.readinto(run.view(np.uint8)) != run.nbytes:  # type: ignore[attr-defined]
                    raise OSError(f"{self.path} is cut short")
        return found.reshape(shape[::-1]).T if self.by_columns else found.reshape(shape)


@contextmanager
def _opened(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    if member is None:
        with open(path, "rb") as stream:
            yield stream
        return
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        yield stream


def stored_array(folder: Path, entry: FileData, name: str) -> StoredArray | None:
    """From the header alone. None for all that the ordinary reader must take, or explain."""
    path, member = folder / entry.file, None
    plain = entry.model_fields_set <= {"file", "column", "missing"}
    if not (plain and path.suffix.lower() in (".npy", ".npz") and path.is_file()):
        return None
    wanted = entry.column if isinstance(entry.column, str) else None
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                held = archive.namelist()
            member = held[0] if len(held) == 1 and not wanted else f"{wanted or name}.npy"
        elif wanted:
            return None
        with _opened(path, member) as stream:
            shape, by_columns, dtype = _HEADERS[npy.read_magic(stream)](stream)
            found = StoredArray(path, member, shape, by_columns, dtype, stream.tell())
    except Exception:  # a damaged file fails in the zip or the header reader
        return None
    return found if dtype.kind in "biuf" and len(shape) in (1, 2) else None
