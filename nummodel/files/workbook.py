"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from nummodel.errors import InputError, NummodelError, listed, unknown
from nummodel.files.layout import Layout, Row, tabulate
from nummodel.files.limits import MOST_TEXT_BYTES
from nummodel.files.table import Table
from nummodel.files.text import check_archive, folded


def read_workbook(content: bytes, path: Path, layout: Layout) -> Table:
    import openpyxl

    try:
        check_archive(zipfile.ZipFile(io.BytesIO(content)), path, MOST_TEXT_BYTES)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _chosen(book.worksheets, path, layout)
            return tabulate(_rows(sheet), f"{path}, sheet {sheet.title!r}", layout)
    except NummodelError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from None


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


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield line, [cell_text(cell) for cell in row]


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
