"""What `--start` reads: any file that `--out` or `Result.save` wrote, with no model at hand."""

import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.errors import InputError
from nummodel.files.layout import Layout
from nummodel.files.reading import read_array, read_table
from nummodel.files.records import parse_json
from nummodel.files.text import kind_of, read_bytes, read_text, to_be_written
from nummodel.files.workbook import opened
from nummodel.files.writing import unguarded
from nummodel.ir.slots import LISTING, PRICE
from nummodel.report.workbook import PRICES, SUMMARY
from nummodel.result import Result
from nummodel.result.named import Labels, Named

Arrays = dict[str, tuple[Any, Labels]]
Entry = tuple[str, str, str, float]  # as `LISTING`


def read_start(path: Path) -> Result:
    # It is read whole before the run, so the new answer may take its place.
    token = to_be_written.set(())
    try:
        return _read(path)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{path}: not an answer as nummodel writes it ({error!s:.100})") from None
    finally:
        to_be_written.reset(token)


def _read(path: Path) -> Result:
    if kind_of(path) == ".xlsx":
        arrays = _from_entries(_workbook_entries(path))
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if not all(name.endswith(".npy") for name in members):
            return Result.load(path)
        found = {name[:-4]: read_array(path, name[:-4]) for name in members}
        arrays = {name: (array, (None,) * array.ndim) for name, array in found.items()}
    elif kind_of(path) == ".json":
        record = parse_json(read_text(path), path)
        arrays = {
            prefix + name: (array, tuple(record["labels"][kind][name]))
            for kind, prefix in (("values", ""), ("prices", PRICE))
            for name, array in record[kind].items()
        }
    else:
        table = read_table(path, Layout(wanted=LISTING))
        *names, value = map(table.position, LISTING)
        texts = (map(unguarded, table.columns[column]) for column in names)
        arrays = _from_entries(zip(*texts, table.numbers(value, np.nan), strict=True))
    values, prices = (_named(arrays, priced) for priced in (False, True))
    if not values:
        raise InputError(f"{path}: it holds no allocation to start from")
    return Result("stopped", "", "", np.nan, 0.0, np.inf, 1.0, np.nan, values, prices, prices)


def _named(arrays: Arrays, priced: bool) -> Named:
    ours = {n.removeprefix(PRICE): a for n, a in arrays.items() if n.startswith(PRICE) == priced}
    numbers = {name: np.array(array, dtype=float) for name, (array, _) in ours.items()}
    for name, (_, labels) in ours.items():
        for axis, length in zip(labels, numbers[name].shape, strict=True):
            if axis and len(axis) != length:
                raise ValueError(f"the labels of {name} do not fit it")
    kind = "constraint" if priced else "variable"
    return Named(kind, numbers, {name: labels for name, (_, labels) in ours.items()})


def _from_entries(entries: Iterable[Entry]) -> Arrays:
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry[0], []).append(entry)
    arrays: Arrays = {}
    for name, group in groups.items():
        _, *sides, values = zip(*group, strict=True)
        axes = [list(dict.fromkeys(side)) for side in sides if any(side)]
        arrays[name] = np.reshape(values, [len(axis) for axis in axes]), tuple(axes)
    return arrays


def _workbook_entries(path: Path) -> list[Entry]:
    def text(cell: object) -> str:
        return "" if cell is None else str(cell)

    entries: list[Entry] = []
    with opened(read_bytes(path), path) as book:
        for sheet in book.worksheets:
            header, *rows = list[Sequence[Any]](sheet.iter_rows(values_only=True))
            if sheet.title == PRICES:
                entries += [(PRICE + r[0], text(r[1]), text(r[2]), float(r[3])) for r in rows]
            elif sheet.title != SUMMARY:
                # A matrix has its name in the corner, and a vector above its one column.
                name, columns = (
                    (header[0], header[1:]) if header[0] != "agent" else (header[1], [""])
                )
                entries += [
                    (name, text(row[0]), text(column), float(value))
                    for row in rows
                    for column, value in zip(columns, row[1:], strict=True)
                ]
    return entries
