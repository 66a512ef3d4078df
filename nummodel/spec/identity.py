"""What a checkpoint knows a large spec by, whether it is read whole or in rows."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nummodel.errors import InputError
from nummodel.runtime.fingerprint import fingerprint

_BLOCK = 2**20
_NO_PART_OF_THE_MODEL = frozenset({"name", "description", "solve", "expected"})


def _model_part(raw: dict[str, Any]) -> dict[str, Any]:
    return {key: raw[key] for key in sorted(raw.keys() - _NO_PART_OF_THE_MODEL)}


def _files(item: object) -> Iterator[str]:
    if isinstance(item, dict):
        if isinstance(item.get("file"), str):
            yield item["file"]
        for key in sorted(item):
            yield from _files(item[key])


def _without_paths(item: object) -> Any:
    if not isinstance(item, dict):
        return item
    return {
        k: None if k == "file" and isinstance(v, str) else _without_paths(v)
        for k, v in item.items()
    }


def checksums(raw: dict[str, Any], folder: Path, part: int = 0, parts: int = 1) -> tuple[int, ...]:
    """For each data file, of one part of its blocks. The parts' sums do not depend on the cut."""
    sums = []
    for name in _files(_model_part(raw)):
        try:
            with open(folder / name, "rb") as stream:
                blocks = -(-stream.seek(0, 2) // _BLOCK)
                ours = range(blocks * part // parts, blocks * (part + 1) // parts)
                stream.seek(ours.start * _BLOCK)
                digests = (hashlib.sha256(b"%d " % block + stream.read(_BLOCK)) for block in ours)
                sums.append(sum(int.from_bytes(each.digest()) for each in digests))
        except OSError as error:
            raise InputError(f"{folder / name}: cannot be read: {error.strerror}") from None
    return tuple(sums)


def identity(raw: dict[str, Any], sums: tuple[int, ...]) -> str:
    return fingerprint(_without_paths(_model_part(raw)), list(map(hex, sums)))


def stamps(raw: dict[str, Any], folder: Path) -> list[Any]:
    """They change when a data file does."""
    paths = [folder / name for name in _files(_model_part(raw))]
    return [path.exists() and (path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
