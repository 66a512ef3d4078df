"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from nummodel.errors import InputError
from nummodel.files import cells
from nummodel.files.layout import Layout, Row, tabulate
from nummodel.files.limits import MOST_CELLS
from nummodel.files.table import Table

# Ties go to the earlier one, since commas also occur inside numbers.
_DELIMITERS = "\t;,|"


def read_delimited(text: str, source: str, layout: Layout) -> Table:
    delimiter = layout.delimiter
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = delimiter or _delimiter(text)
    if text.count(delimiter) + text.count("\n") > MOST_CELLS:
        raise InputError(f"{source}: it is past the limit of {MOST_CELLS:,} cells")
    return tabulate(_rows(text, source, delimiter), source, layout, delimiter)


def _reader(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _rows(text: str, source: str, delimiter: str) -> Iterator[Row]:
    # Spaces after a closing quote are harmless, but the strict reader refuses them.
    text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|$)', '"', text)
    line = 0
    try:
        for line, row in enumerate(_reader(text, delimiter, strict=True), start=1):
            yield line, row
    except csv.Error as error:
        raise InputError(f"{source}, row {line + 1}: check the quotation marks ({error})") from None


def _delimiter(text: str) -> str:
    """The one that splits the most of the first rows into equally many cells."""
    start = text[:1_000_000]
    scores = {}
    for delimiter in _DELIMITERS:
        try:
            rows = list(islice(filter(any, _reader(start, delimiter, strict=False)), 200))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths and not (delimiter == "," and _one_column_with_commas(rows)):
            scores[delimiter] = max(widths.values())
    # With a single column there is no delimiter, and nothing to say what a comma means.
    return max(scores, key=scores.__getitem__, default="\t")


def _one_column_with_commas(rows: list[list[str]]) -> bool:
    """A lone header over such cells as `1,5`."""
    lines = [",".join(row).strip() for row in rows]
    first = next((i for i, line in enumerate(lines) if cells.is_number(line)), 0)
    return first > 0 and len(rows[first - 1]) == 1 and all(map(cells.is_number, lines[first:]))
