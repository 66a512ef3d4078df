"""What `--out FILE.xlsx` writes: a sheet for each variable, then the prices and a summary."""

import re
from collections.abc import Iterator, Sequence
from itertools import count, product
from math import prod
from pathlib import Path

import numpy as np

from nummodel.errors import InputError
from nummodel.files.workbook import write_workbook
from nummodel.model.declaration import Declaration
from nummodel.report.usage import usage_of
from nummodel.result import Result, has_point
from nummodel.result.named import Named
from nummodel.verification.iterate_files import PRICES, SUMMARY

# Of a sheet, with its header.
MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
_FIGURES = (
    "status",
    "message",
    "value",
    "bound",
    "gap",
    "violation",
    "algorithm",
    "rounds",
    "seconds",
)
Rows = Iterator[Sequence[object]]


def check_fits(declared: Declaration, path: Path) -> None:
    shapes = {record.name: record.variable.shape for record in declared.variables}
    shapes[PRICES] = (sum(r.expression.size for r in declared.constraints if not r.family),)
    for name, shape in shapes.items():
        if prod(shape[:1]) >= MOST_ROWS or prod(shape[1:]) >= MOST_COLUMNS:
            raise InputError(
                f"--out {path}: {name} has shape {shape}, and a sheet holds {MOST_ROWS:,} rows "
                f"and {MOST_COLUMNS:,} columns; write a .csv or .npz"
            )


def save(declared: Declaration, result: Result, path: Path) -> None:
    taken, sheets = {PRICES, SUMMARY}, []
    for name in result.values if has_point(result) else ():
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", name)
        titles = (f"{stem[:27]} {turn}" if turn > 1 else stem[:31] for turn in count(1))
        title = next(title for title in titles if title.lower() not in taken)
        taken.add(title.lower())
        sheets.append((title, _variable_rows(result.values, name)))
    summary = [("model", declared.name), *((name, getattr(result, name)) for name in _FIGURES)]
    write_workbook(path, [*sheets, (PRICES, _price_rows(declared, result)), (SUMMARY, summary)])


def _axes(arrays: Named, name: str) -> list[Sequence[object]]:
    pairs = zip(arrays.labels(name), arrays[name].shape, strict=True)
    return [names or range(length) for names, length in pairs]


def _variable_rows(values: Named, name: str) -> Rows:
    rows, *others = _axes(values, name) or [[None]]
    if others:
        columns = (
            others[0] if len(others) == 1 else [",".join(map(str, at)) for at in product(*others)]
        )
        yield [name, *columns]
    else:
        yield ["agent", name]
    for label, numbers in zip(rows, values[name].reshape(len(rows), -1), strict=True):
        yield [label, *numbers.tolist()]


def _price_rows(declared: Declaration, result: Result) -> Rows:
    yield ["constraint", "row", "column", "price", "use", "limit", "slack"]
    usage = usage_of(declared, result) if has_point(result) else {}
    for name, prices in result.prices.items() if has_point(result) else ():
        # The coupled cost has a price for each entry that it reads, which may be too many.
        if prices.size >= MOST_ROWS // 2 and name not in usage:
            continue
        known = vars(usage[name]).values() if name in usage else ()
        figures = np.column_stack([np.ravel(each) for each in (prices, *known)]).tolist()
        for at, numbers in zip(product(*_axes(result.prices, name)), figures, strict=True):
            yield [name, *(*at, None, None)[:2], *numbers]
