"""The entry points for tables and arrays, which choose a reader by the file."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError, NummodelError, listed, unknown
from nummodel.files.delimited import read_delimited
from nummodel.files.layout import Layout
from nummodel.files.limits import MOST_FILE_BYTES, check_entries
from nummodel.files.records import json_table, parse_json
from nummodel.files.table import Table
from nummodel.files.text import check_archive, check_file, decode, kind_of, read_bytes
from nummodel.files.workbook import read_workbook

NUMPY_KINDS = (".npy", ".npz")


def read_table(path: str | os.PathLike[str], layout: Layout | None = None) -> Table:
    """A CSV, TSV, xlsx, JSON or JSON Lines file, gzipped or not."""
    path, layout = Path(path), layout or Layout()
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, path, layout)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as plain xlsx or CSV")
    text, kind = decode(content, path, layout.encoding), kind_of(path)
    if kind in (".json", ".jsonl", ".ndjson"):
        return json_table(parse_json(text, path, lines=kind != ".json"), str(path), layout)
    return read_delimited(text, str(path), layout)


def read_numbers(
    path: str | os.PathLike[str], *, missing: float | None = None, wanted: tuple[str, ...] = ()
) -> tuple[list[str], Floats]:
    """The header and the cells of a table of numbers. Errors name file, row and column.

    `missing` fills empty cells. `wanted` lists headers that help to tell their row from a title.
    """
    table = read_table(path, Layout(wanted=wanted))
    if table.header is None:
        raise InputError(f"{table.source}: its first row must name the columns")
    columns = [table.numbers(column, missing) for column in range(len(table.columns))]
    return table.header, np.column_stack(columns)


def read_array(path: str | os.PathLike[str], name: str | None = None, usual: str = "") -> Any:
    """A NumPy array, or a matrix saved by SciPy. Nothing is unpickled.

    In an archive, `name` picks the array; without it, the only one or the one called `usual`.
    """
    path = Path(path)
    check_file(path, MOST_FILE_BYTES)
    try:
        if not zipfile.is_zipfile(path):
            if name is not None:
                raise InputError(f"{path}: it holds a single array, with no column {name!r}")
            mapped = np.lib.format.open_memmap(path, mode="r")
            check_entries(mapped.shape)
            return np.array(mapped)
        # Given a path, NumPy leaves a damaged archive open.
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as archive:
            check_archive(archive.zip, path, MOST_FILE_BYTES)
            if {"format", "shape", "data"} <= set(archive.files):
                return _sparse(path)
            if name is None and len(archive.files) != 1 and usual not in archive.files:
                held = listed(archive.files) or "nothing"
                raise InputError(f'{path}: it holds {held}; choose one with column = "..."')
            name = name or (usual if usual in archive.files else archive.files[0])
            if name not in archive.files:
                raise InputError(f"{path}: {unknown('array', name, archive.files)}")
            return np.asarray(archive[name])
    except NummodelError:
        raise
    except Exception as error:  # a damaged file fails in the zip, header or array reader
        cause = f"not a readable NumPy file of plain numbers ({error!s:.200})"
        raise InputError(f"{path}: {cause}") from None


def _sparse(path: Path) -> Any:
    import scipy.sparse as sp

    matrix = sp.load_npz(path)
    check_entries((max(matrix.shape),))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy's kernels trust the indices
    return sp.csr_array(matrix)
