"""Writing an emitted folder, without harm to anything in it that is the user's.

Each file carries a checksum of itself. Only a file whose checksum still holds is ever replaced.
"""

import io
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from nummodel.errors import InputError, listed
from nummodel.files.writing import write_atomic

_STAMP = b"# Written by nummodel emit, which will not replace it once it is edited. Checksum %08x\n"
_LENGTH = len(_STAMP % 0)
# What an earlier emit may have left, and this one may not need.
_EARLIER = ("data.npz", "method/*.py", "support/*.py", "support/setup.npz")


def script(text: str) -> bytes:
    return _STAMP % zlib.crc32(body := text.encode()) + body


def archive(arrays: Mapping[str, object]) -> bytes:
    """An .npz file, with the stamp as the archive's comment, which comes last."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        zipped.comment = _STAMP % 0
        for name, value in arrays.items():
            parts = {name: value}
            if sp.issparse(value):
                matrix = sp.csr_array(value)
                parts = {
                    f"{name}.{part}": getattr(matrix, part)
                    for part in ("data", "indices", "indptr")
                }
            for key, array in parts.items():
                with zipped.open(f"{key}.npy", "w", force_zip64=True) as member:
                    np.save(member, np.asarray(array), allow_pickle=False)
    body = stream.getvalue()[:-_LENGTH]
    return body + _STAMP % zlib.crc32(body)


def _untouched(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    content = path.read_bytes()
    if path.suffix == ".py":
        return content[:_LENGTH] == _STAMP % zlib.crc32(content[_LENGTH:])
    return content[-_LENGTH:] == _STAMP % zlib.crc32(content[:-_LENGTH])


def target(folder: object) -> Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder) or "\0" in str(folder):
        raise InputError(f"emit needs the path of a folder, not {folder!r}")
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder}: it is not a folder")
    return Path(folder)


def write(folder: Path, files: Mapping[str, bytes]) -> None:
    try:
        theirs = [n for n in files if os.path.lexists(folder / n) and not _untouched(folder / n)]
        if theirs:
            raise InputError(
                f"{folder}: emit would replace {listed(sorted(theirs))}, which it did not "
                "write or which you have edited; choose another folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_atomic(folder / name, content)
        for path in [path for pattern in _EARLIER for path in folder.glob(pattern)]:
            linked = path.parent != folder and path.parent.is_symlink()
            if path.name not in files and not linked and _untouched(path):
                path.unlink()
                if path.parent != folder and not any(path.parent.iterdir()):
                    path.parent.rmdir()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
