"""Which column of a table names its rows, before the model's own names are known."""

import re
from collections.abc import Iterable

from nummodel.files.cells import as_id
from nummodel.files.table import SAMPLE, Table
from nummodel.files.text import folded

# Where a whole table is read as a matrix, these headers keep a first column of numbers out of it.
_NAMING = re.compile(
    r"|unnamed: 0|(.*[ _])?(id|name)|index|label|agent|user|job|flow|tenant|link|node|site|source"
)


def key_columns(table: Table, read: Iterable[int]) -> list[int]:
    """Those that could name the rows: of distinct texts, or distinct whole numbers not `read`."""
    taken = set(read)
    return [
        column
        for column, cells in enumerate(table.columns)
        if (
            table.holds_text(column)
            or (column not in taken and table.header and whole(table, column))
        )
        and not (column == 0 and is_counter(table))
        and "" not in cells
        and len(set(cells)) == len(cells)
    ]


def best_matched(
    table: Table, keys: list[int], elsewhere: Iterable[set[str]], families: Iterable[str]
) -> int | None:
    """The key that holds most of the names in other data, or else has a family's name."""
    cells = {column: set(map(folded, table.columns[column])) for column in keys}
    shares = dict.fromkeys(keys, 0.0)
    for names in elsewhere:
        for column, ours in cells.items():
            share = len(ours & names) / max(len(ours), len(names))
            # Numbers overlap by chance, and texts do not.
            if share > (0.5 if table.holds_text(column) else 0.999):
                shares[column] = max(shares[column], share)
    stems = {folded(name).removesuffix("s") for name in families}

    def evidence(column: int) -> tuple[float, bool]:
        title = folded(table.header[column]).removesuffix("s") if table.header else None
        return shares[column], title in stems and (table.holds_text(column) or not texts)

    texts = any(map(table.holds_text, keys))
    best = max(keys, key=lambda column: (*evidence(column), table.holds_text(column)))
    return best if any(evidence(best)) else None


def whole(table: Table, column: int) -> bool:
    return all(as_id(cell).isdecimal() for cell in table.columns[column])


def counts_up(table: Table, column: int) -> bool:
    start = list(table.columns[column][:SAMPLE])
    return any(start == list(map(str, range(first, first + len(start)))) for first in (0, 1))


def looks_like_ids(table: Table, columns: list[int]) -> bool:
    """Whether the first has distinct whole numbers that rise, or stand beside fractions."""
    cells = table.columns[columns[0]]
    if not whole(table, columns[0]) or len(set(cells)) < max(len(cells), 3):
        return counts_up(table, columns[0])
    rising = list(cells) == sorted(cells, key=lambda cell: (len(cell), cell))
    return rising or not any(whole(table, column) for column in columns[1:])


def is_counter(table: Table) -> bool:
    """Whether the first column is the untitled 0, 1, ... of pandas, or the 1, 2, ... of R."""
    untitled = table.header is not None and folded(table.header[0]) in ("", "unnamed: 0")
    return untitled and len(table.columns) > 1 and counts_up(table, 0)


def usual_columns(table: Table, whole_numbers_too: bool) -> list[int]:
    """The first column of text and, while its names repeat, the columns after it."""
    count = len(table.columns)
    first = next((column for column in range(count) if table.holds_text(column)), None)
    if first != 0 and table.header and count > 1:
        square = count == len(table) + 1 and set(table.header[1:]) == set(table.columns[0])
        titled = _NAMING.fullmatch(folded(table.header[0])) and not is_counter(table)
        if square or (titled and (first is None or whole(table, 0))):
            return [0]
    if first is None:
        return []
    columns = [first]
    for column in range(first + 1, count + 1):
        if len(set(zip(*(table.columns[c] for c in columns), strict=True))) == len(table):
            return columns
        numbered = column < count and whole(table, column)
        if column == count or not (table.holds_text(column) or (numbered and whole_numbers_too)):
            break
        columns.append(column)
    return [first]
