"""The one stored format: a zip of NumPy arrays and a JSON header that says where each belongs.

The content is a tree of dictionaries, lists, arrays, text and numbers. Nothing is pickled.
"""

import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from nummodel.arrays import Ints
from nummodel.errors import InputError, NummodelError
from nummodel.files.limits import MOST_ARCHIVE_BYTES, MOST_HEADER_BYTES
from nummodel.files.text import check_archive, check_file
from nummodel.files.writing import atomic

FORMAT = 1
_HEADER = "nummodel.json"
_ZIP, _NAME_AT = b"PK\x03\x04", 30
_CHUNK = 2**20  # entries read at a time
_NUMERIC = "biuf"


# What an archive holds: plain values and arrays, nested under names.
Content = dict[str, Any]


def write_archive(path: str | os.PathLike[str], kind: str, content: Mapping[str, object]) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a {kind} is saved to a path, not to {type(path).__name__}")
    packer = _Packer()
    header = {"format": FORMAT, "kind": kind, "content": packer.pack(content)}
    text = json.dumps(header, allow_nan=False, separators=(",", ":"))
    if len(text) > MOST_HEADER_BYTES or packer.bytes + len(text) > MOST_ARCHIVE_BYTES:
        raise InputError(f"{path}: this {kind} is too large to be read back, and was not written")
    with atomic(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for index, (shape, pieces) in enumerate(packer.members):
            with archive.open(zipfile.ZipInfo(f"{index}.npy"), "w", force_zip64=True) as member:
                about = {"descr": pieces[0].dtype.str, "fortran_order": False, "shape": shape}
                npy.write_array_header_1_0(member, about)
                for piece in pieces:
                    member.write(np.ascontiguousarray(piece).ravel().data)


class _Packer:
    """Turns a tree into JSON. An object with one key that starts with "$" is not a dictionary."""

    def __init__(self) -> None:
        self.members: list[tuple[tuple[int, ...], Sequence[NDArray[Any]]]] = []
        self.bytes = 0
        self._seen: dict[int, int] = {}

    def pack(self, value: object) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"$float": str(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray):
            if id(value) not in self._seen:
                self._seen[id(value)] = self._add(value.shape, [value])
            return {"$array": self._seen[id(value)]}
        if isinstance(value, Mapping):
            if not all(isinstance(key, str) for key in value):
                raise TypeError("only text can be a stored dictionary's key")
            packed = {key: self.pack(each) for key, each in value.items()}
            return {"$dict": packed} if _tag(packed) else packed
        if not isinstance(value, list):
            raise TypeError(f"a {type(value).__name__} cannot be stored")
        if len(value) > 1 and all(isinstance(each, np.ndarray) for each in value):
            shape, dtype = value[0].shape, value[0].dtype
            if value[0].size and all((each.shape, each.dtype) == (shape, dtype) for each in value):
                return {"$rows": self._add((len(value), *shape), value)}
        return [each if type(each) is str else self.pack(each) for each in value]

    def _add(self, shape: tuple[int, ...], pieces: Sequence[NDArray[Any]]) -> int:
        if pieces[0].dtype.kind not in _NUMERIC:
            raise TypeError(f"an array of {pieces[0].dtype} cannot be stored")
        self.members.append((shape, pieces))
        self.bytes += math.prod(shape) * pieces[0].itemsize
        return len(self.members) - 1


def _tag(packed: Mapping[str, object]) -> str | None:
    return next(iter(packed)) if len(packed) == 1 and next(iter(packed)).startswith("$") else None


@dataclass(frozen=True)
class Stored:
    """An array that is still in its file."""

    archive: zipfile.ZipFile
    name: str

    def read(self) -> NDArray[Any]:
        with self._opened() as (member, shape, dtype):
            flat = np.empty(math.prod(shape), dtype.newbyteorder("="))
            for first, chunk in _chunks(member, len(flat), 1, dtype):
                flat[first : first + len(chunk)] = chunk[:, 0]
            return flat.reshape(shape)

    def kind(self) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """Its shape and type."""
        with self._opened() as (_, shape, dtype):
            return shape, dtype.newbyteorder("=")

    def take(self, rows: Ints) -> NDArray[Any]:
        """Some rows, given in rising order, without ever holding the rest."""
        with self._opened() as (member, shape, dtype):
            if len(rows) and rows[-1] >= shape[0]:
                raise ValueError(f"{self.name} is too short")
            width = math.prod(shape[1:])
            taken = np.empty((len(rows), width), dtype.newbyteorder("="))
            for first, chunk in _chunks(member, shape[0], width, dtype):
                here = slice(*np.searchsorted(rows, [first, first + len(chunk)]))
                taken[here] = chunk[rows[here] - first]
            return taken.reshape(len(rows), *shape[1:])

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], tuple[int, ...], np.dtype[Any]]]:
        with self.archive.open(self.name) as member:
            npy.read_magic(member)
            shape, by_columns, dtype = npy.read_array_header_1_0(member)
            if by_columns or dtype.kind not in _NUMERIC:
                raise ValueError(f"{self.name} does not hold plain numbers")
            # Checked first, so that a false header claims no memory.
            left = self.archive.getinfo(self.name).file_size - member.tell()
            if math.prod(shape) * dtype.itemsize != left:
                raise ValueError(f"{self.name} is not as long as it says")
            yield member, shape, dtype


def _chunks(
    member: IO[bytes], rows: int, width: int, dtype: Any
) -> Iterator[tuple[int, NDArray[Any]]]:
    """Reading to the end makes the zip reader check the member's checksum."""
    step = max(_CHUNK // max(width, 1), 1)
    for first in range(0, rows if width else 0, step):
        count = min(step, rows - first)
        content = member.read(count * width * dtype.itemsize)
        yield first, np.frombuffer(content, dtype).reshape(count, width)


def is_archive(path: str | os.PathLike[str]) -> bool:
    """Whether a file starts as ours do, with the header as the zip's first member."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as stream:
        start = stream.read(_NAME_AT + len(_HEADER))
    return start.startswith(_ZIP) and start[_NAME_AT:] == _HEADER.encode()


@contextmanager
def open_archive(
    path: str | os.PathLike[str], kind: str, lazy: bool = False
) -> Iterator[dict[str, Any]]:
    """The content; if `lazy`, with a `Stored` for each array.

    Content that the block fails to make sense of is reported as damage too.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a {kind} is read from a path, not from {type(path).__name__}")
    path = Path(path)
    check_file(path, MOST_ARCHIVE_BYTES)
    with damage_reported(path, kind), open(path, "rb") as stream:
        empty = not stream.read(1)
        if not zipfile.is_zipfile(stream):
            fault = "is cut short" if is_archive(path) else "is empty" if empty else None
            fault = f"the {kind} {fault}" if fault else f"not a {kind} saved by nummodel"
            raise InputError(f"{path}: {fault}")
        with zipfile.ZipFile(stream) as archive:
            yield _Unpacker(archive, lazy).unpack(_header(archive, path, kind)["content"])


@contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except NummodelError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{path}: the {kind} does not fit in memory") from None
    except Exception as error:  # damage may show in the zip, the header, an array or their use
        cause = f"it lacks {error}" if type(error) is KeyError else error
        raise InputError(f"{path}: the {kind} is damaged ({cause})") from None


def _header(archive: zipfile.ZipFile, path: Path, kind: str) -> dict[str, Any]:
    if _HEADER not in archive.namelist():
        raise InputError(f"{path}: not a {kind} saved by nummodel")
    check_archive(archive, path, MOST_ARCHIVE_BYTES)
    if archive.getinfo(_HEADER).file_size > MOST_HEADER_BYTES:
        raise InputError(f"{path}: its header is past the limit of {MOST_HEADER_BYTES:,} bytes")
    header = json.loads(archive.read(_HEADER))
    if type(header["format"]) is not int or header["format"] < 1:
        raise ValueError("its format has no number")
    if header["format"] > FORMAT:
        raise InputError(
            f"{path}: it has format {header['format']}, and this release of nummodel reads up to "
            f"{FORMAT}; upgrade to open it"
        )
    if header["kind"] != kind:
        raise InputError(f"{path}: it holds a {str(header['kind'])[:40]}, not a {kind}")
    return header


class _Unpacker:
    def __init__(self, archive: zipfile.ZipFile, lazy: bool) -> None:
        self._archive, self._lazy = archive, lazy
        self._read: dict[int, NDArray[Any]] = {}

    def unpack(self, packed: object) -> Any:
        if isinstance(packed, list):
            return [self.unpack(each) for each in packed]
        if not isinstance(packed, dict):
            return packed
        tag = _tag(packed)
        if tag is None or tag == "$dict":
            return {
                key: self.unpack(each) for key, each in (packed[tag] if tag else packed).items()
            }
        if tag == "$float":
            return float(packed[tag])
        if tag not in ("$array", "$rows"):
            raise ValueError(f"{tag[:40]} has no meaning")
        index = int(packed[tag])
        stored = Stored(self._archive, f"{index}.npy")
        if self._lazy and tag == "$array":
            return stored
        if index not in self._read:
            self._read[index] = stored.read()
        array = self._read[index]
        if tag == "$array":
            return array
        if not array.size:
            raise ValueError(f"{stored.name} has no rows")
        return [array[row, ...] for row in range(len(array))]


def loaded(content: object) -> Any:
    """A part of a lazy archive's content, with its arrays read."""
    if isinstance(content, dict):
        return {key: loaded(each) for key, each in content.items()}
    if isinstance(content, list):
        return [loaded(each) for each in content]
    return content.read() if isinstance(content, Stored) else content
