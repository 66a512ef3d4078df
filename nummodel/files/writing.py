"""Writing files whole or not at all, and CSV that is safe to open in a spreadsheet."""

import csv
import errno
import io
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from nummodel.errors import InputError

# Text that only looks guarded gets an apostrophe too, or it would not read back.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r\n])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once the block has ended well."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A pipe or a device, such as /dev/stdout, must not be replaced.
            with open(path, "wb") as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".nummodel-{secrets.token_hex(6)}.tmp")
        try:
            with open(draft, "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


def check_writable(path: Path | None, flag: str) -> None:
    """Refuse a path that `atomic` could not write. `flag` is how the user gave it."""
    if path is None:
        return
    if not os.path.isdir(path.parent):
        raise InputError(f"{flag} {path}: there is no folder {str(path.parent)!r}")
    if os.path.isdir(path):
        raise InputError(f"{flag} {path}: it is a folder")
    if os.path.exists(path) and not os.path.isfile(path):
        return  # a pipe or a device
    try:
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with suppress(FileNotFoundError):
            os.stat(path)  # fails on a name that is too long
    except OSError as error:
        raise _unwritable(f"{flag} {path}", error) from None
    check_folder(Path(os.path.realpath(path)).parent, f"{flag} {path}")


def check_folder(folder: Path, target: str) -> None:
    """Refuse the `target` if this folder takes no new file."""
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"0")
    except OSError as error:
        raise _unwritable(target, error) from None


def _unwritable(target: object, error: OSError) -> InputError:
    return InputError(f"{target}: cannot be written: {error.strerror or error}")


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write text as UTF-8, or bytes as they are."""
    with atomic(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a table. Numbers keep every digit, and text cannot become a formula."""
    with atomic(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(map(inert, header))
        writer.writerows(map(inert, row) for row in rows)
        text.detach()


def inert(cell: object) -> Any:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return "'" + cell
    return cell


def unguarded(text: str) -> str:
    """The text that `write_csv` was given for this cell."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text
