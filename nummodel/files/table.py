"""A table of text cells, which turns into numbers or names a column at a time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError, unknown
from nummodel.files import cells
from nummodel.files.text import folded, notes
from nummodel.files.writing import unguarded

# Enough rows to tell what a column holds. Every cell is still checked when it is read.
SAMPLE = 1000


@dataclass(eq=False)
class Table:
    source: str
    header: list[str] | None
    columns: list[Sequence[str]]
    lines: Sequence[int]  # each row's number in the file, from 1
    delimiter: str = ""  # empty where the format has typed numbers
    decimal: str | None = None  # as the user settled it
    _read: dict[tuple[int, float | None], Floats] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int | None:
        """The column under this header, whatever its case and spacing."""
        header = self.header or []
        found = [i for i, title in enumerate(header) if title == name] or [
            i for i, title in enumerate(header) if folded(title) == folded(name)
        ]
        if len(found) > 1:
            both = f"columns {found[0] + 1} and {found[1] + 1}"
            raise InputError(f"{self.source}: {both} are both called {name!r}")
        return found[0] if found else None

    def position(self, column: str | int) -> int:
        """Where a column is, given its header or its position from 0."""
        if isinstance(column, int):
            if not 0 <= column < len(self.columns):
                last = len(self.columns) - 1
                raise InputError(f"{self.source}: no column {column}; they run from 0 to {last}")
            return column
        if (found := self.find(column)) is None:
            raise InputError(f"{self.source}: {unknown('column', column, self.header or [])}")
        return found

    def place(self, row: int, column: int) -> str:
        title = repr(self.header[column]) if self.header and self.header[column] else column + 1
        return f"{self.source}, row {self.lines[row]}, column {title}"

    def holds_text(self, column: int) -> bool:
        filled = [cell for cell in self.columns[column][:SAMPLE] if not cells.is_missing(cell)]
        return 2 * sum(map(cells.is_text, filled)) > len(filled)

    def names(self, columns: Sequence[int]) -> tuple[str, ...]:
        """A name for each row. Several columns are joined by a slash."""
        for column in columns:
            if "" in self.columns[column]:
                row = self.columns[column].index("")
                raise InputError(f"{self.place(row, column)}: the name is missing")
            self._check_calculated(column)
        parts = (map(unguarded, self.columns[column]) for column in columns)
        return tuple(map("/".join, zip(*parts, strict=True)))

    def take(self, rows: Sequence[int]) -> "Table":
        columns: list[Sequence[str]] = [[column[row] for row in rows] for column in self.columns]
        lines = [self.lines[row] for row in rows]
        part = Table(self.source, self.header, columns, lines, self.delimiter, self.decimal)
        part.__dict__["_marks"] = self._marks
        return part

    def numbers(self, column: int, missing: float | None = None, advice: str = "") -> Floats:
        """A column's values. A gap is an error, which ends in `advice`, unless `missing` is set."""
        if (column, missing) not in self._read:
            self._read[column, missing] = self._numbers(column, missing, advice)
        return self._read[column, missing]

    def _numbers(self, column: int, missing: float | None, advice: str) -> Floats:
        texts = self.columns[column]
        dotted = self.decimal == "." or (
            self.decimal is None and self.delimiter != ";" and "," not in self._marks
        )
        if dotted and cells.PLAIN.fullmatch("\n".join(texts)):
            with suppress(ValueError):
                return np.array(texts, dtype=float)
        self._check_calculated(column)
        self._check_units(column)
        decimal = self.decimal or self._decimal_mark(column)
        values = np.empty(len(texts))
        for row, text in enumerate(texts):
            value = cells.number(text, decimal)
            if value is None and cells.is_missing(text):
                if missing is None:
                    holds = f"holds {text!r}" if text else "is empty"
                    raise InputError(f"{self.place(row, column)}: the cell {holds}{advice}")
                value = missing
            if value is None:
                under = f" with {decimal!r} as the decimal mark" if cells.is_number(text) else ""
                raise InputError(f"{self.place(row, column)}: {text[:60]!r} is not a number{under}")
            values[row] = value
        return values

    def _check_calculated(self, column: int) -> None:
        if cells.UNCALCULATED in self.columns[column]:
            place = self.place(self.columns[column].index(cells.UNCALCULATED), column)
            raise InputError(
                f"{place}: its formula was never calculated, so the workbook holds no value for "
                "it; open the workbook in a spreadsheet program, and save it again"
            )

    def _check_units(self, column: int) -> None:
        """A column has one currency. Among percentages, a bare 25 could be 25 or 0.25."""
        texts = self.columns[column]
        units = [cells.undecorated(text)[1] for text in texts]
        if not (first := next(filter(None, units), "")):
            return
        for row, (text, unit) in enumerate(zip(texts, units, strict=True)):
            bare = first == "%" and not unit and abs(cells.number(text, self._mark) or 0) > 1
            if bare or unit not in ("", first):
                other = texts[units.index(first)]
                raise InputError(
                    f"{self.place(row, column)}: {text!r} stands in a column with {other!r}; "
                    "write all its cells in one unit"
                )

    @property
    def _mark(self) -> str:
        return self.decimal or ("," if self._marks == {","} else ".")

    def guessed(self, column: int) -> Floats:
        """A column's values with no check, and NaN for any cell that is no number."""
        found = (cells.number(text, self._mark) for text in self.columns[column])
        return np.array([np.nan if each is None else each for each in found])

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table proves to be in use."""
        return cells.proven_marks(cell for column in self.columns for cell in column[:SAMPLE])

    def _decimal_mark(self, column: int) -> str:
        texts = self.columns[column]
        if marks := cells.proven_marks(texts) or (self._marks if len(self._marks) == 1 else None):
            return "," if marks == {","} or (len(marks) > 1 and self.delimiter == ";") else "."
        for row, text in enumerate(texts):
            as_point, as_comma = cells.number(text, "."), cells.number(text, ",")
            if as_point == as_comma or ("." in text and self.delimiter != ";"):
                continue
            if self.delimiter == ",":
                notes.warning("%s: %r is read as %g", self.place(row, column), text, as_point)
                break
            raise InputError(
                f"{self.place(row, column)}: {text!r} could mean {as_point:g} or {as_comma:g}; "
                'save it without thousands separators, or set decimal = "." or "," in the spec'
            )
        return "."
