"""`--out` for a result that stays with the workers.

Each writes its own rows beside the target. The parts are then joined, a buffer at a time, into the
file that one process would have written.
"""

import json
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.files.writing import atomic, write_csv
from nummodel.ir.slots import PRICE
from nummodel.report import records, saving
from nummodel.result import Result, has_point
from nummodel.result.named import Labels, Named
from nummodel.runtime.rows.remote import Scattered, ScatteredArray, scattered_part
from nummodel.runtime.rows.worker import Answer

_ROWS_AT_A_TIME = 20_000


def without_agents(result: Result) -> Result:
    """The result less whatever would have to be gathered."""
    if (scattered := scattered_part(result)) is None:
        return result
    names = [name for name in result.prices if name not in scattered.prices]
    labels = {name: result.prices.labels(name) for name in names}
    prices = Named("constraint", {name: result.prices[name] for name in names}, labels)
    return replace(result, values=Named("variable", {}), prices=prices)


def save_arrays(result: Result, path: Path) -> None:
    """A plain NumPy archive, with each variable under its name and each price after "price:"."""
    with atomic(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        _add_arrays(archive, result)


def _add_arrays(archive: zipfile.ZipFile, result: Result) -> None:
    for prefix, arrays in (("", result.values), (PRICE, result.prices)):
        for name in arrays if has_point(result) else ():
            with archive.open(f"{prefix}{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(arrays[name]))


def save(result: Result, scattered: Scattered, path: Path) -> None:
    """Under MPI every rank must call it."""
    engine, style = scattered.engine, path.suffix.lower()
    arrays = scattered.values | {PRICE + name: each for name, each in scattered.prices.items()}
    folder = engine.leaders(path.absolute().with_name(f".nummodel-{secrets.token_hex(6)}.parts"))
    try:
        engine.query(_write_parts, folder, style, arrays)
        if engine.leads:
            parts = _Parts(folder, scattered.shards, arrays)
            with atomic(path) as stream:
                _JOINERS[style](stream, without_agents(result), parts)
    finally:
        if engine.leads:
            shutil.rmtree(folder, ignore_errors=True)


def _write_parts(
    shard: Answer, folder: Path, style: str, arrays: dict[str, ScatteredArray]
) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder.parent}: a worker cannot write: {error.strerror}") from None
    for number, (name, array) in enumerate(arrays.items()):
        before = 0
        for place, (kind, variable, shape) in enumerate(array.segments):
            (rows,), first = shard.part(kind, variable), shard.rows.start
            if len(array.segments) > 1:
                rows, first = rows.ravel(), before + first * (rows.size // len(rows))
                before += int(np.prod(shape))
            path = folder / f"{number}-{place}-{shard.index}"
            if style == ".csv":
                write_csv(path, (), _listed(name, rows, first, array.labels))
                continue
            with atomic(path) as stream:
                for start, chunk in _chunks(rows):
                    text = b"" if style == ".npz" else b", " * (first + start > 0)
                    stream.write(text + (chunk.tobytes() if style == ".npz" else _as_json(chunk)))


def _chunks(rows: Floats) -> Iterator[tuple[int, Floats]]:
    return ((at, rows[at : at + _ROWS_AT_A_TIME]) for at in range(0, len(rows), _ROWS_AT_A_TIME))


def _as_json(chunk: Floats) -> bytes:
    return json.dumps(np.where(np.isfinite(chunk), chunk, np.array(None)).tolist())[1:-1].encode()


def _listed(name: str, rows: Floats, first: int, labels: Labels) -> Iterator[tuple[Any, ...]]:
    columns = [""] if rows.ndim == 1 else labels[1] or list(map(str, range(rows.shape[1])))
    for start, chunk in _chunks(rows.reshape(len(rows), -1)):
        for row, values in enumerate(chunk.tolist(), first + start):
            for column, value in zip(columns, values, strict=True):
                yield name, row, column, value


class _Parts:
    def __init__(self, folder: Path, shards: int, arrays: dict[str, ScatteredArray]) -> None:
        self.folder, self._shards, self.arrays = folder, shards, arrays

    def pour(self, name: str, into: IO[bytes], skip_lines: int = 0) -> None:
        number = list(self.arrays).index(name)
        for place in range(len(self.arrays[name].segments)):
            for index in range(self._shards):
                if not (path := self.folder / f"{number}-{place}-{index}").exists():
                    raise InputError(f"{self.folder.parent}: the workers do not share this folder")
                _pour(path, into, skip_lines)


def _pour(path: Path, into: IO[bytes], skip_lines: int) -> None:
    with open(path, "rb") as part:
        for _ in range(skip_lines):
            part.readline()
        shutil.copyfileobj(part, into, 2**20)
    os.unlink(path)


def _join_archive(stream: IO[bytes], rest: Result, parts: _Parts) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        _add_arrays(archive, rest)
        for name, array in parts.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                about = {"descr": np.dtype(float).str, "fortran_order": False, "shape": array.shape}
                npy.write_array_header_1_0(member, about)
                parts.pour(name, member)


def _join_table(stream: IO[bytes], rest: Result, parts: _Parts) -> None:
    saving.save(rest, small := parts.folder / "rest.csv")
    header, _, rows = small.read_bytes().partition(b"\n")
    stream.write(header + b"\n")
    for name in parts.arrays:
        if not name.startswith(PRICE):
            parts.pour(name, stream, skip_lines=1)
    stream.write(rows)
    if PRICE + "cost" in parts.arrays:
        parts.pour(PRICE + "cost", stream, skip_lines=1)


def _join_record(stream: IO[bytes], rest: Result, parts: _Parts) -> None:
    record, mark, names = json.loads(records.as_json(rest)), secrets.token_hex(8), [*parts.arrays]
    for number, (name, array) in enumerate(parts.arrays.items()):
        kind, key = ("prices", "cost") if name == PRICE + "cost" else ("values", name)
        record[kind][key] = f"{mark}{number}"
        record["labels"][kind][key] = [axis and list(axis) for axis in array.labels]
    first, *others = re.split(f'"{mark}(\\d+)"', json.dumps(record) + "\n")
    stream.write(first.encode())
    for digits, text in zip(others[::2], others[1::2], strict=True):
        stream.write(b"[")
        parts.pour(names[int(digits)], stream)
        stream.write(b"]" + text.encode())


_JOINERS = {".npz": _join_archive, ".csv": _join_table, ".json": _join_record}
