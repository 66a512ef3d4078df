"""The rows of a sheet that are no data: units, footnotes, subtotals, totals and averages."""

import re
from collections.abc import Iterator

import numpy as np

from nummodel.arrays import Floats
from nummodel.files import cells
from nummodel.files.table import Table
from nummodel.files.text import folded, note_once

# A row that adds up is named in a warning. With one of these words it is also left out.
_SUMMARY = re.compile(
    r"(?<![^\s(])(?:(?:sub-? ?)?tota(?:ls?|le|al)|sum|all|overall|average|avg|mean|gesamt\w*"
    r"|\w*summe|durchschnitt|mittelwert|somme|moyenne|suma|promedio|итого|всего|合计|合計|总计)"
    r"(?![^\s:)])",
    re.IGNORECASE,
)
_UNITS = re.compile(r"(?:units?|text|name):?|[(\[].*[)\]]")
_REMARK = re.compile(r"[^\w('\"]|\S[^:]*:(?:\s|$)|(?:\S+\s+){3}\S")
# A larger table is searched only if a row is called a summary.
_MOST_SEARCHED = 50_000


def without_asides(table: Table) -> Table:
    if table.header is None or len(table.columns) < 2 or len(table) < 2:
        return table
    for find in (_units, _footnotes, _summaries):
        if found := dict(find(table)):
            for row, what in found.items():
                note_once(f"{table.source}, row {table.lines[row]}: {what}, left out")
            table = table.take([row for row in range(len(table)) if row not in found])
    return table


def _row(table: Table, row: int) -> list[str]:
    return [column[row] for column in table.columns]


def _units(table: Table) -> Iterator[tuple[int, str]]:
    """A first row with no name and no number, above numbers."""
    first, second = _row(table, 0), _row(table, 1)
    names = [a for a, b in zip(first, second, strict=True) if cells.is_text(b)]
    units = [a for a, b in zip(first, second, strict=True) if cells.is_number(b)]
    unnamed = all(cells.is_missing(a) or _UNITS.fullmatch(folded(a)) for a in names[:1])
    headed = any(map(cells.is_text, units)) or (units and not first[0])
    if unnamed and headed and not any(map(cells.is_number, first)):
        yield 0, "a row of units"


def _footnotes(table: Table) -> Iterator[tuple[int, str]]:
    """Last rows of one cell, which read as a remark or stand apart from the table."""
    end = len(table)
    while end > 1 and len(texts := list(filter(None, _row(table, end - 1)))) == 1:
        if not cells.is_text(texts[0]):
            break
        end -= 1
    apart = False
    for row in range(end, len(table)):
        text = "".join(_row(table, row))
        if (
            apart := apart
            or table.lines[row] > table.lines[row - 1] + 1
            or bool(_REMARK.match(text))
        ):
            yield row, f"the remark {text[:60]!r}"
        else:
            place = f"{table.source}, row {table.lines[row]}"
            note_once(f"{place}: it holds only {text[:60]!r}; delete it if it is a remark")


def _summaries(table: Table) -> Iterator[tuple[int, str]]:
    """Rows whose numbers are the sums or means of the rows above, or of all others."""
    count = len(table)
    labelling = [c for c in range(len(table.columns)) if c == 0 or table.holds_text(c)][:2]
    called = any(_SUMMARY.search("\n".join(table.columns[c])) for c in labelling)
    if count < 3 or (count * len(table.columns) > _MOST_SEARCHED and not called):
        return
    figures = [c for c in range(len(table.columns)) if not table.holds_text(c)]
    labels = [
        " ".join(filter(cells.is_text, row))
        for row in zip(*(table.columns[c] for c in labelling), strict=True)
    ]
    if not figures or not (any(labels) or not table.columns[0][-1]):
        return
    numbers = np.column_stack([table.guessed(column) for column in figures])
    numbers[np.isinf(numbers)] = np.nan
    plain, first = np.array([not _SUMMARY.search(label) for label in labels]), 0
    ends = {*range(min(count, 50)), count - 1}
    for row in sorted(ends | {*np.flatnonzero(~plain)[:1000].tolist()}):
        worded, last = not plain[row], row == count - 1
        if not (labels[row] or (last and not table.columns[0][row])):
            continue
        others = plain & (np.arange(count) != row)
        blocks = [numbers[first:row][others[first:row]]]
        blocks += [numbers[others]] if worded or last or row == 0 else []
        found = (_aggregate(numbers[row], block, worded, last) for block in blocks)
        kind = next(filter(None, found), None)
        place = f"{table.source}, row {table.lines[row]}"
        if kind and (worded or not labels[row]):
            yield row, f"a row of {kind}s" + f" ({labels[row]!r})" * bool(labels[row])
        elif kind:
            advice = "it is read as data, so delete it if it is a summary"
            note_once(f"{place}: {labels[row]!r} holds the {kind}s of other rows; {advice}")
        elif _SUMMARY.fullmatch(labels[row]):
            note_once(f"{place}: {labels[row]!r} does not add up, and is read as data")
        if kind:
            plain[row], first = False, row + 1


@np.errstate(all="ignore")
def _aggregate(row: Floats, block: Floats, worded: bool, last: bool) -> str | None:
    """Whether the row is the block's "total" or "average", beyond what chance explains."""
    given = np.isfinite(row) & (row != 0) & np.isfinite(block).any(axis=0)
    if len(block) < 2 - worded or not given.any():
        return None
    row, block = row[given], block[:, given]
    total, mean = np.nansum(block, axis=0), np.nanmean(block, axis=0)
    # A sheet shows its figures rounded.
    shown = np.select([row.round(digits) == row for digits in range(4)], 10.0 ** -np.arange(4), 0)
    room = np.minimum(shown / 2, (0.05 if worded else 1e-3) * np.abs(row)) + 1e-9 * np.abs(row)
    sums = np.abs(total - row) <= np.maximum(room, worded * 1e-3 * np.abs(row))
    means = np.abs(mean - row) <= room
    kind = "total" if sums.sum() >= means.sum() else "average"
    if worded:
        telling = sums | (means & (np.nanmax(block, axis=0) > np.nanmin(block, axis=0)))
        enough = 2 * (sums | means).sum() >= len(row) + (len(block) < 2)
        return kind if enough and telling.sum() > (len(block) < 2) else None
    # Equal steps, as in 1, 2, 3, add up by themselves, and equal entries have their own mean.
    uneven = np.abs(np.diff(np.vstack([block, row]), 2, axis=0)).max(axis=0) > 1e-9 * np.abs(row)
    evidence = np.count_nonzero(uneven & (sums if kind == "total" else means))
    needed = 1 if last and (kind == "total" or (row != row.round()).any()) else 2
    return kind if (sums | means).all() and evidence >= needed and (last or sums.all()) else None
