"""JSON, and the shapes that tables take in it."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nummodel.errors import InputError
from nummodel.files.layout import Layout, tabulate
from nummodel.files.limits import MOST_CELLS
from nummodel.files.table import Table
from nummodel.files.text import folded
from nummodel.files.workbook import cell_text


def parse_json(text: str, path: Path, lines: bool = False) -> Any:
    """One JSON value or, with `lines`, the list of those on each line."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(mapping := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {key!r} repeats")
        return mapping

    values = []
    for before, part in enumerate(text.split("\n") if lines else [text]):
        try:
            if part.strip() or not lines:
                values.append(json.loads(part, object_pairs_hook=unique))
        except json.JSONDecodeError as error:
            place = f"{path}, line {before + error.lineno}, column {error.colno}"
            raise InputError(f"{place}: not valid JSON: {error.msg}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{path}: it nests too deeply, or a number is too long") from None
    return values if lines else values[0]


def json_table(value: Any, source: str, layout: Layout) -> Table:
    """From a list of numbers, rows or records, or a mapping to numbers, columns or records."""
    if isinstance(value, dict) and {"columns", "data"} <= value.keys() and _all(value, list):
        header, rows = value["columns"], value["data"]
        if "index" in value and _all(rows, list) and len(value["index"]) == len(rows):
            header = ["", *header]
            rows = [[name, *row] for name, row in zip(value["index"], rows, strict=True)]
        return _table(header, rows, source, layout)
    if _all(value, dict):
        records = list(value.values()) if isinstance(value, dict) else value
        keys = list(dict.fromkeys(key for record in records for key in record))
        if len(keys) * len(records) > MOST_CELLS:
            raise InputError(f"{source}: it is past the limit of {MOST_CELLS:,} cells")
        if isinstance(value, list):
            return _table(keys, [[r.get(key) for key in keys] for r in records], source, layout)
        if layout.wanted and set(map(folded, layout.wanted)) <= set(map(folded, value)):
            rows = [[key, *(record.get(key) for record in records)] for key in keys]
            return _table(["", *value], rows, source, layout)
        rows = [[name, *(record.get(key) for key in keys)] for name, record in value.items()]
        return _table(["", *keys], rows, source, layout)
    if isinstance(value, dict) and _all(value, list):
        if len({len(column) for column in value.values()}) > 1:
            raise InputError(f"{source}: its lists differ in length, so they are not a table")
        rows = [list(row) for row in zip(*value.values(), strict=True)]
        return _table(list(value), rows, source, layout)
    if isinstance(value, dict):
        return _table(["", "value"], [list(pair) for pair in value.items()], source, layout)
    if _all(value, list) and any(isinstance(cell, str) for cell in value[0]):
        grid = ((line, list(map(cell_text, row))) for line, row in enumerate(value, start=1))
        return tabulate(grid, source, layout)
    if not isinstance(value, list):
        raise InputError(f"{source}: it holds neither a list nor a mapping")
    return _table(None, value if _all(value, list) else [[cell] for cell in value], source, layout)


def _all(value: Any, kind: type) -> bool:
    items = value.values() if isinstance(value, dict) else value
    return isinstance(value, dict | list) and bool(value) and all(type(i) is kind for i in items)


def _table(header: list[Any] | None, rows: list[Any], source: str, layout: Layout) -> Table:
    if not _all(rows, list) or not rows[0]:
        raise InputError(f"{source}: it holds no table")
    width = len(rows[0] if header is None else header)
    for line, row in enumerate(rows, start=1):
        if len(row) != width:
            raise InputError(f"{source}, row {line}: {len(row)} cells where {width} are expected")
    columns: list[Sequence[str]] = [
        [cell_text(cell).strip() for cell in column] for column in zip(*rows, strict=True)
    ]
    titles = None if header is None else [cell_text(title).strip() for title in header]
    return Table(source, titles, columns, range(1, len(rows) + 1), decimal=layout.decimal)
