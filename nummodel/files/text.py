"""From a path to bytes and to text, whatever the packing and the encoding."""

import codecs
import gzip
import io
import logging
import os
import stat
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from nummodel.errors import InputError
from nummodel.files.limits import MOST_TEXT_BYTES

notes = logging.getLogger("nummodel")
# The files that the running command will write, each with its flag. None may also be read.
to_be_written: ContextVar[tuple[tuple[Path, str], ...]] = ContextVar("to_be_written", default=())

_noted: ContextVar[set[str] | None] = ContextVar("noted", default=None)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


@contextmanager
def noting_once() -> Iterator[None]:
    """Within the block, `note_once` repeats nothing."""
    token = _noted.set(set() if (seen := _noted.get()) is None else seen)
    try:
        yield
    finally:
        _noted.reset(token)


def note_once(text: str) -> None:
    if text not in (seen := set() if (kept := _noted.get()) is None else kept):
        seen.add(text)
        notes.warning("%s", text)


def kind_of(path: Path) -> str:
    """The suffix that tells the format, such as ".csv" for `Demand.CSV.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def check_file(path: Path, most: int) -> None:
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: not a regular file")
    for target, flag in to_be_written.get():
        if os.path.exists(target) and os.path.samefile(target, path):
            raise InputError(f"{path} is an input, and {flag} would write over it")
    if status.st_size > most:
        raise InputError(f"{path}: {status.st_size:,} bytes are past the limit of {most:,}")


def read_bytes(path: Path, most: int = MOST_TEXT_BYTES) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    check_file(path, most)
    try:
        content = path.read_bytes()
        if not content.startswith(b"\x1f\x8b"):
            return content
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            # Measured first, so that a file past the limit never fills the memory.
            if stream.seek(most + 1) > most:
                raise InputError(f"{path}: it unpacks to more than the limit of {most:,} bytes")
            stream.seek(0)
            return stream.read()
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip file is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def check_archive(archive: zipfile.ZipFile, path: Path, most: int) -> None:
    if sum(member.file_size for member in archive.infolist()) > most:
        raise InputError(f"{path}: it unpacks to more than the limit of {most:,} bytes")


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """Text with Unix line ends. A byte-order mark wins over `encoding`."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if encoding is None and (start := content[:2000]).count(0) > len(start) / 8:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"{path}: not text in {encoding}: {error}") from None
        # Only the stray bytes, since a file may have been edited in both encodings.
        text = content.decode("utf-8", errors="surrogateescape").translate(_WINDOWS)
        notes.warning("%s: not UTF-8, so read as Windows-1252; encoding = ... sets another", path)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: not a text file; line {line} holds a NUL character")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, encoding: str | None = None, most: int = MOST_TEXT_BYTES) -> str:
    return decode(read_bytes(path, most), path, encoding)


def folded(name: str) -> str:
    """A name without the differences that people do not see or mean: case and spacing."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", name).replace("\u200b", "").replace("\ufeff", "")
    return " ".join(name.casefold().split())
