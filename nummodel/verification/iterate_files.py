"""Iterates from a file: a table, JSON, JSON Lines or NumPy, or what `solve --out` wrote."""

import os
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.files.cells import is_number
from nummodel.files.layout import Layout
from nummodel.files.reading import NUMPY_KINDS, read_array, read_table
from nummodel.files.records import parse_json
from nummodel.files.table import Table
from nummodel.files.text import kind_of, read_bytes, read_text
from nummodel.files.workbook import opened
from nummodel.files.writing import unguarded
from nummodel.ir.reading import Iterate, Reader, in_order, whole_number
from nummodel.ir.slots import COPIES, LISTING, PRICE, ROUND, loosely
from nummodel.result.named import Named

FORMAT = 1
# The last two sheets of an answer's workbook.
PRICES, SUMMARY = "prices", "summary"
Entry = tuple[str, str, str, float]  # as `LISTING`
# How languages print a number that has blown up.
_NOT_A_NUMBER = frozenset({"nan", "-nan", "+nan", "nan(ind)", "-nan(ind)"})


def read_file(reader: Reader, source: str | os.PathLike[str]) -> list[Iterate]:
    path = Path(source)
    kind, place = kind_of(path), str(path)
    if kind in NUMPY_KINDS:
        return reader.read(_unversioned(reader, _numpy(path), place), place)
    if kind == ".xlsx" and (entries := answer_entries(path)):
        return [_from_entries(reader, entries, place)]
    if kind not in (".json", ".jsonl", ".ndjson"):
        return _from_table(reader, _table(path))
    content = parse_json(read_text(path), path, lines=kind != ".json")
    if isinstance(content, list):
        content = [_flattened(reader, each, place) for each in content]
    return reader.read(_flattened(reader, content, place), place)


def _table(path: Path) -> Table:
    table = read_table(path, Layout(wanted=(ROUND,)))
    # In a listing, the word may be the name of a variable or an agent, in a row with its value.
    if any(map(is_number, table.header or ())):
        return read_table(path, Layout(wanted=LISTING))
    return table


def _numpy(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return read_array(path)  # a single array, or else this says what is wrong
    if names == ["arr_0"]:
        return read_array(path)
    return {name: read_array(path, name) for name in names}


def _unversioned(reader: Reader, record: object, place: str) -> Any:
    if not isinstance(record, dict) or "format" not in record or "format" in reader.slots.by_name:
        return record
    if (version := whole_number(record["format"], f"{place}: format")) != FORMAT:
        raise InputError(f"{place}: this nummodel reads format {FORMAT}, not {version}")
    return {key: value for key, value in record.items() if key != "format"}


def _flattened(reader: Reader, record: object, place: str) -> Any:
    """A JSON object that holds `values` and `prices`, such as a result, as a plain mapping."""
    record = _unversioned(reader, record, place)
    if not isinstance(record, dict):
        return record
    record = {key: np.nan if value is None else value for key, value in record.items()}
    nested = {
        key: value
        for key, value in record.items()
        if key in ("values", "prices") and isinstance(value, dict)
        if "status" in record or key not in reader.slots.by_name
    }
    if "status" in record and "values" in nested:
        flat = {}
    else:
        flat = {key: value for key, value in record.items() if key not in nested}
    for key, arrays in nested.items():
        labels = _labels(record, key, place)
        filled = {name: np.array(np.nan) if each is None else each for name, each in arrays.items()}
        given = Named("array", filled, {name: labels.get(name, (None,)) for name in filled})
        flat |= reader.arrays(given, place, PRICE if key == "prices" else "")
    return flat


def _labels(record: dict[str, Any], key: str, place: str) -> dict[str, Any]:
    try:
        found = record.get("labels", {}).get(key, {})
        return {
            name: tuple(axis and list(axis) for axis in axes) or (None,)
            for name, axes in found.items()
        }
    except (AttributeError, TypeError):
        raise InputError(f"{place}: its labels are not as nummodel writes them") from None


def _from_table(reader: Reader, table: Table) -> list[Iterate]:
    if table.header is None:
        example = f"{ROUND},{reader.variables[0].entry(0)},..."
        raise InputError(f"{table.source}: its first row must name the columns, as in {example}")
    if sorted(map(loosely, table.header)) == sorted(LISTING):
        return [_from_listing(reader, table)]
    # NumPy's `savetxt` writes its header as a remark.
    first, *others = table.header
    table = _rejoined(replace(table, header=[first.removeprefix("#").lstrip(), *others]))
    header, round_column = table.header or [], table.find(ROUND)
    kept = [i for i in range(len(header)) if i != round_column and not _is_aside(reader, table, i)]
    if round_column is None and len(table) > 1:
        raise InputError(f"{table.source}: the column {ROUND!r} is missing")
    columns = reader.slots.columns([header[i] for i in kept], f"{table.source}: the column")
    for slot in reader.variables:
        if slot.name not in columns and COPIES + slot.name not in columns:
            raise InputError(f"{table.source}: the column {slot.entry(0)!r} is missing")
    rounds: list[Any] = [None]
    if round_column is not None:
        numbers = enumerate(table.numbers(round_column))
        rounds = [whole_number(number, table.place(row, round_column)) for row, number in numbers]
    # Only the last round's prices are judged, so the others may be left empty.
    last = max(range(len(rounds)), key=lambda row: rounds[row] or 0)
    priced = {
        c
        for name in columns
        if name.removeprefix(COPIES).startswith(PRICE)
        for c in columns[name].flat
    }
    cells = np.column_stack(
        [_numbers(table, column, last if i in priced else None) for i, column in enumerate(kept)]
    )
    iterates = [
        reader.iterate(round, {name: row[each] for name, each in columns.items()}, table.source)
        for round, row in zip(rounds, cells, strict=True)
    ]
    return in_order(iterates, table.source)


def _is_aside(reader: Reader, table: Table, column: int) -> bool:
    """Whether a column holds remarks, a logged figure, or the row numbers of pandas and R."""
    title = (table.header or [])[column]
    if "[" in title or reader.slots.find(title):
        return False
    return reader.slots.is_logged(title) or table.holds_text(column) or (not title and column == 0)


def _from_listing(reader: Reader, table: Table) -> Iterate:
    name, row, column, value = map(table.position, LISTING)
    texts = (map(unguarded, table.columns[each]) for each in (name, row, column))
    return _from_entries(reader, zip(*texts, _numbers(table, value), strict=True), table.source)


def _from_entries(reader: Reader, entries: Iterable[Entry], place: str) -> Iterate:
    titles, values = [], []
    for stem, row, column, value in entries:
        index = row, column
        titles.append(f"{stem}[{','.join(filter(None, index))}]" if any(index) else stem)
        values.append(value)
    rows, numbers = reader.slots.columns(titles, f"{place}: the entry"), np.array(values)
    return reader.iterate(None, {key: numbers[each] for key, each in rows.items()}, place)


def _rejoined(table: Table) -> Table:
    """Mend a header in which `x[2,0]` was written without quotes, and so fell in two."""
    titles: list[str] = []
    for title in table.header or ():
        if titles and titles[-1].count("[") > titles[-1].count("]"):
            titles[-1] += f",{title}"
        else:
            titles.append(title)
    if any(any(column) for column in table.columns[len(titles) :]):
        return table
    return replace(table, header=titles, columns=table.columns[: len(titles)])


def _numbers(table: Table, column: int, needed: int | None = None) -> Floats:
    """NaN is a value, where a run blew up. A gap is an error, in any row or in the one needed."""
    texts = table.columns[column]
    if any(len(text) > 3 and text.lower() in _NOT_A_NUMBER for text in texts):
        table.columns[column] = texts = ["nan" if t.lower() in _NOT_A_NUMBER else t for t in texts]
    values = table.numbers(column, missing=np.nan)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if texts[row].lower() != "nan" and needed in (None, row):
            holds = f"holds {texts[row]!r}" if texts[row] else "is empty"
            raise InputError(f"{table.place(row, column)}: the cell {holds}")
    return values


def answer_entries(path: Path) -> list[Entry] | None:
    """Those of a workbook that `solve --out` wrote. None for any other."""

    def text(cell: object) -> str:
        return "" if cell is None else str(cell)

    entries: list[Entry] = []
    with opened(read_bytes(path), path) as book:
        if book.sheetnames[-2:] != [PRICES, SUMMARY]:
            return None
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
