"""What `--start` reads: any file that `--out` or `Result.save` wrote, with no model at hand."""

import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.errors import InputError
from nummodel.files.layout import Layout
from nummodel.files.reading import read_array, read_table
from nummodel.files.records import parse_json
from nummodel.files.text import kind_of, read_text, to_be_written
from nummodel.files.writing import unguarded
from nummodel.ir.slots import LISTING, PRICE
from nummodel.result import Result
from nummodel.result.named import Labels, Named
from nummodel.verification.iterate_files import Entry, answer_entries

Arrays = dict[str, tuple[Any, Labels]]


def read_start(path: Path) -> Result:
    # It is read whole before the run, so the new answer may take its place.
    token = to_be_written.set(())
    try:
        return _read(path)
    except (
        KeyError,
        TypeError,
        ValueError,
        AttributeError,
        IndexError,
        OverflowError,
        zipfile.BadZipFile,
        NotImplementedError,
        OSError,
    ) as error:
        raise InputError(f"{path}: not an answer as nummodel writes it ({error!s:.100})") from None
    finally:
        to_be_written.reset(token)


def _read(path: Path) -> Result:
    if kind_of(path) == ".xlsx":
        arrays = _from_entries(answer_entries(path) or ())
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
            if axis and (len(axis) != length or not all(isinstance(each, str) for each in axis)):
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
