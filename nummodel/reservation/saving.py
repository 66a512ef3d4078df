"""Folders of results, and tables with a row for each period and tenant."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.files.writing import write_csv


def make_folder(path: str | os.PathLike[str]) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder: {error.strerror or error}") from None
    return Path(path)


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    write_csv(path, list(columns), zip(*map(_cells, columns.values()), strict=True))


def write_long(
    path: Path, times: Sequence[str], tenants: Sequence[str], arrays: Mapping[str, Floats]
) -> None:
    def rows() -> Iterator[Sequence[Any]]:
        for period, time in enumerate(times):
            figures = (_cells(array[period]) for array in arrays.values())
            yield from zip([time] * len(tenants), tenants, *figures, strict=True)

    write_csv(path, ["time", "tenant", *arrays], rows())


def _cells(column: Any) -> Sequence[Any]:
    """A value that was not measured is an empty cell."""
    if not isinstance(column, np.ndarray):
        return column
    return np.where(np.isnan(column), "", column.astype(object)).tolist()
