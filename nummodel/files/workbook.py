"""Excel workbooks."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from nummodel.errors import InputError, NummodelError, listed, unknown
from nummodel.files.cells import UNCALCULATED
from nummodel.files.layout import Layout, Row, tabulate
from nummodel.files.limits import MOST_TEXT_BYTES
from nummodel.files.table import Table
from nummodel.files.text import check_archive, folded
from nummodel.files.writing import atomic
from nummodel.process.filters import filtered


@contextmanager
def opened(content: bytes, path: Path) -> Iterator[Any]:
    """The workbook with its saved values. Any fault within the block names the file."""
    import openpyxl

    try:
        check_archive(zipfile.ZipFile(io.BytesIO(content)), path, MOST_TEXT_BYTES)
        with filtered("ignore"):  # of styles and extensions that it skips
            yield openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except NummodelError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from None


def read_workbook(content: bytes, path: Path, layout: Layout) -> Table:
    with opened(content, path) as book:
        sheet = _chosen(book.worksheets, path, layout)
        rows = _rows(sheet, _uncalculated(content, sheet))
        return tabulate(rows, f"{path}, sheet {sheet.title!r}", layout)


def _chosen(sheets: list[Any], path: Path, layout: Layout) -> Any:
    if layout.sheet is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(layout.sheet):
                return sheet
        raise InputError(f"{path}: {unknown('sheet', layout.sheet, [s.title for s in sheets])}")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tables = [sheet for sheet in visible if _has_table(sheet, layout.wanted)]
    if len(tables) > 1:
        names = listed([repr(sheet.title) for sheet in tables])
        raise InputError(f'{path}: the sheets {names} all hold data; choose one with sheet = "..."')
    return (tables or visible)[0]


def _has_table(sheet: Any, wanted: tuple[str, ...]) -> bool:
    """Whether the first rows hold the wanted headers or, with none wanted, any number."""
    sheet.reset_dimensions()
    for row in sheet.iter_rows(max_row=100, values_only=True):
        if wanted and set(map(folded, wanted)) <= {folded(cell_text(cell)) for cell in row}:
            return True
        if not wanted and any(re.match(r"-?\d", cell_text(cell)) for cell in row):
            return True
    return False


def _rows(sheet: Any, uncalculated: dict[int, list[int]]) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        texts = [cell_text(cell) for cell in row]
        for column in uncalculated.get(line, ()):
            texts[column] = UNCALCULATED
        yield line, texts


def _uncalculated(content: bytes, sheet: Any) -> dict[int, list[int]]:
    """By row, the columns of formulas with no saved value.

    A library that writes formulas saves none, or else 0 for each and a request to calculate.
    """
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        if not any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in sheets):
            return {}
        asked = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
            for name in archive.namelist()
            if name.endswith("workbook.xml")
        )
    written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[sheet.title]
    written.reset_dimensions()
    sheet.reset_dimensions()
    formulas = [
        (line, column, saved)
        for line, rows in enumerate(zip(written.rows, sheet.rows, strict=True), start=1)
        for column, (cell, saved) in enumerate(zip(*rows, strict=True))
        if cell.data_type == "f"
    ]
    placeholders = asked and not any(saved.value for _, _, saved in formulas)
    found: dict[int, list[int]] = {}
    for line, column, saved in formulas:
        # A formula that gave empty text is marked as a string.
        if placeholders or (saved.value is None and saved.data_type == "n"):
            found.setdefault(line, []).append(column)
    return found


def write_workbook(path: Path, sheets: Iterable[tuple[str, Iterable[Sequence[object]]]]) -> None:
    """Sheets by title, each with a header row. Text stays text, and NaN is an empty cell."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    def cell(sheet: Any, value: object, bold: bool) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            value = None if math.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type, text.font = "s", Font(bold=bold)
        return text

    book = openpyxl.Workbook(write_only=True)
    with atomic(path) as stream:
        for title, rows in sheets:
            sheet = book.create_sheet(title)
            sheet.freeze_panes, sheet.column_dimensions["A"].width = "B2", 22
            for line, row in enumerate(rows):
                sheet.append([cell(sheet, value, line == 0) for value in row])
        book.save(stream)


def cell_text(value: object) -> str:
    """A typed cell as text that reads back as the same value."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        # A fourth decimal shows that the point does not separate thousands.
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds" if value.second else "minutes")
    return str(value)
