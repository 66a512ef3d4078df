"""Tables of results, and the folder or file that they go to."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.files.writing import write_csv

Rows = tuple[list[str], Iterable[Sequence[Any]]]


def save(path: str | os.PathLike[str], **tables: Rows) -> None:
    """A .csv file takes the first table, and a folder takes each under its name."""
    path = Path(path)
    if path.suffix.lower() == ".csv":
        write_csv(path, *next(iter(tables.values())))
        return
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a folder: {error.strerror or error}") from None
    for name, table in tables.items():
        write_csv(path / f"{name}.csv", *table)


def by_columns(columns: Mapping[str, object]) -> Rows:
    return list(columns), zip(*map(_cells, columns.values()), strict=True)


def by_period_and_tenant(
    times: Sequence[str], tenants: Sequence[str], arrays: Mapping[str, Floats]
) -> Rows:
    def rows() -> Iterator[Sequence[Any]]:
        for period, time in enumerate(times):
            figures = (_cells(array[period]) for array in arrays.values())
            yield from zip([time] * len(tenants), tenants, *figures, strict=True)

    return ["time", "tenant", *arrays], rows()


def _cells(column: Any) -> Sequence[Any]:
    """A value that was not measured is an empty cell."""
    if not isinstance(column, np.ndarray):
        return column
    return np.where(np.isnan(column), "", column.astype(object)).tolist()
