"""Finding the table in a grid of cells: past titles and empty rows, under its header."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from nummodel.errors import InputError
from nummodel.files import cells
from nummodel.files.asides import without_asides
from nummodel.files.limits import MOST_CELLS
from nummodel.files.table import Table
from nummodel.files.text import folded
from nummodel.files.writing import unguarded

Row = tuple[int, Sequence[str]]  # its number in the file, and its cells

_TOP = 100  # the header is among this many first rows


@dataclass(frozen=True)
class Layout:
    """What the user settled about a file. Whatever is left as None is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    skip: int | None = None
    header: bool | None = None
    wanted: tuple[str, ...] = ()  # headers that will be asked for, which help to find their row


def tabulate(grid: Iterable[Row], source: str, layout: Layout, delimiter: str = "") -> Table:
    rows = _filled(grid, source, layout.skip or 0)
    if not rows:
        raise InputError(f"{source}: it holds no table")
    named = next((i for i, row in enumerate(rows[:_TOP]) if _names_all(row, layout.wanted)), None)
    if layout.skip is None:
        rows = rows[_title_rows(rows) if named is None else named :]
    headed = layout.header
    if headed is None:
        headed = named is not None or _has_header(rows, source)
    if headed and len(rows) == 1:
        raise InputError(f"{source}: it has a header and no rows")
    width = max(len(row) for _, row in rows)
    if width * len(rows) > MOST_CELLS:
        raise InputError(f"{source}: it is past the limit of {MOST_CELLS:,} cells")
    if headed and width > len(rows[0][1]):
        line, row = next(row for row in rows if len(row[1]) > len(rows[0][1]))
        raise InputError(
            f"{source}, row {line}: {len(row)} cells under a header of {len(rows[0][1])}; "
            "name every column, and quote any cell that holds the delimiter"
        )
    columns = [column for column in zip_longest(*(r for _, r in rows), fillvalue="") if any(column)]
    header = [unguarded(column[0]) for column in columns] if headed else None
    body: list[Sequence[str]] = [column[headed:] for column in columns]
    lines = [line for line, _ in rows[headed:]]
    return without_asides(Table(source, header, body, lines, delimiter, layout.decimal))


def _filled(grid: Iterable[Row], source: str, skip: int) -> list[Row]:
    """The rows that hold anything, trimmed."""
    rows: list[Row] = []
    count = 0
    for line, raw in grid:
        count += len(raw) or 1
        if count > MOST_CELLS:
            raise InputError(f"{source}: it is past the limit of {MOST_CELLS:,} cells")
        row = list(map(str.strip, raw))
        while row and not row[-1]:
            row.pop()
        if row and line > skip:
            rows.append((line, tuple(row)))
    return rows


def _names_all(row: Row, wanted: Sequence[str]) -> bool:
    return bool(wanted) and set(map(folded, wanted)) <= set(map(folded, row[1]))


def _title_rows(rows: list[Row]) -> int:
    """How many rows stand above the table."""
    top = rows[:_TOP]
    widths = Counter(len(row) for _, row in top[len(top) // 2 :])
    width = max(widths, key=lambda length: (widths[length], length))
    for index, (line, row) in enumerate(top[:-1]):
        filled = [cell for cell in row if cell]
        next_line, below = top[index + 1]
        if not cells.is_text(filled[0]):
            return index
        if len(row) < width or (len(filled) == 1 and width > 2):
            # A short row of data is no title: something that can be a header must follow.
            if len(filled) == 1 or any(_all_text(later) for _, later in top[index + 1 :]):
                continue
            return index
        numbers_follow = any(map(cells.is_number, top[-1][1]))
        set_apart = next_line > line + 1 or (width == 1 and " " in filled[0])
        if not (set_apart and numbers_follow and _all_text(below)):
            return index
    return len(top) - 1 if len(rows) == len(top) else 0


def _all_text(row: Sequence[str]) -> bool:
    return all(cells.is_text(cell) for cell in row if cell)


def _has_header(rows: list[Row], source: str) -> bool:
    line, first = rows[0]
    below = [row for _, row in rows[1:_TOP]]
    numeric = [
        index
        for index in range(len(first))
        if any(cells.is_number(row[index]) for row in below if index < len(row))
    ]
    if _all_text(first) or any(cells.is_text(first[index]) for index in numeric):
        return True
    if not first[0] and all(row[0] for row in below) and below:
        # An empty corner, over row names or over the numbers 0, 1, ... that pandas writes.
        return 0 not in numeric or all(row[0].isdigit() for row in below)
    if not any(map(cells.is_text, first)):
        return False
    raise InputError(
        f"{source}, row {line}: this could be a header or data; "
        "give the columns names that are not numbers, or set header = true or false in the spec"
    )
