"""Reading a table of demand, and laying its rows on an even grid of periods."""

import os
import re
from collections.abc import Callable, Sequence

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError
from nummodel.files import cells
from nummodel.files.delimited import read_delimited
from nummodel.files.layout import Layout
from nummodel.files.reading import read_table
from nummodel.files.table import Table
from nummodel.files.text import folded, notes
from nummodel.reservation.dates import DAY, Clock, is_date, read_clock
from nummodel.reservation.demand import MOST_DEMAND, Demand
from nummodel.reservation.filters import ratio

_TIME_TITLE = re.compile(r"(time|date|datetime|timestamp|period|epoch|ts|t)([^a-z].*)?")
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d.*")
_FIGURE = re.compile(r"\W*\d")
_JITTER = 0.25  # of a step
_MOST_CLASHES = 0.1  # of the periods


def as_demand(source: object) -> Demand:
    return source if isinstance(source, Demand) else read_demand(source)


def read_demand(source: object, *, season: int | None = None) -> Demand:
    """A file or a pandas frame, with the times in a column or the index, and a column a tenant.

    The step comes from the times, and so does the season unless it is given.
    """
    if isinstance(source, str | os.PathLike):
        table = read_table(source)
    elif hasattr(source, "to_csv"):
        table = read_delimited(source.to_csv(), "the frame", Layout(header=True, delimiter=","))
    else:
        raise InputError("demand must be a path, a pandas frame, or Demand(values) for an array")
    if table.header is None:
        raise InputError(f"{table.source}: its first row must name the time and the tenants")
    timing = _time_columns(table, table.header)
    texts = [" ".join(row) for row in zip(*(table.columns[each] for each in timing), strict=True)]

    def place(row: int) -> str:
        return table.place(row, timing[0])

    clock = read_clock(texts, place)
    tenants = _tenant_columns(table, table.header, timing)
    period, step = _periods(clock, place)
    values = _on_grid(np.column_stack(list(tenants.values())), period, place)
    known, first = np.unique(period, return_index=True)
    ticks = np.interp(np.arange(len(values)), known, clock.ticks[first])
    if gaps := int(np.isnan(values).sum()):
        notes.warning(
            "%s: %d missing values (%d whole periods); the last known ones stand in for them",
            *(table.source, gaps, np.isnan(values).all(axis=1).sum()),
        )
    if season is None and clock.dated:
        season = _season(step)
    return Demand(values, list(tenants), [clock.label(tick) for tick in ticks.tolist()], season)


def _time_columns(table: Table, header: list[str]) -> list[int]:
    """One column, or that of the date and that of the time of day."""
    tops = [column[0] for column in table.columns]
    dated = [i for i, top in enumerate(tops) if cells.is_text(top) and is_date(top)]
    if dated:
        hours = [i for i, top in enumerate(tops) if _TIME_OF_DAY.fullmatch(top)]
        return dated[:1] + ([] if ":" in tops[dated[0]] else hours[:1])
    titled = [i for i, title in enumerate(header) if _TIME_TITLE.fullmatch(title.lower())]
    if titled:
        return titled[:1]
    if cells.is_number(tops[0]):
        steps = np.diff(table.numbers(0, missing=np.nan))
        if len(steps) and (steps > 0).all() and np.isclose(steps, steps.min(), 0.01).mean() > 0.5:
            return [0]
    raise InputError(
        f"{table.source}: no column holds times; add one called 'time', "
        "with cells like 2024-03-01 14:05 or the periods' numbers"
    )


def _tenant_columns(table: Table, header: list[str], timing: list[int]) -> dict[str, Floats]:
    tenants: dict[str, Floats] = {}
    for column, name in enumerate(header):
        if column in timing or (column == 0 and folded(name) in ("", "index", "unnamed: 0")):
            continue
        if _is_remarks(table.columns[column]):
            notes.warning("%s: column %r holds text, and is left out", table.source, name)
            continue
        if not name:
            raise InputError(f"{table.source}: column {column + 1} has no tenant's name")
        table.find(name)  # refuses a repeated name
        tenants[name] = values = table.numbers(column, missing=np.nan)
        if (wrong := np.flatnonzero((values < 0) | (values > MOST_DEMAND))).size:
            raise InputError(
                f"{table.place(wrong[0], column)}: {values[wrong[0]]:g} cannot be a demand; "
                "leave the cell empty if it was not measured"
            )
    if not tenants:
        raise InputError(f"{table.source}: it has times, but no column of demand")
    for name in [name for name in tenants if folded(name) in ("total", "sum", "grand total")]:
        others = np.nansum([each for key, each in tenants.items() if key != name], axis=0)
        if np.nansum(np.abs(tenants[name] - others)) < 1e-2 * np.sum(others):
            notes.warning("%s: column %r sums the others, and is left out", table.source, name)
            del tenants[name]
    return tenants


def _is_remarks(texts: Sequence[str]) -> bool:
    """Words alone. A figure with its unit, or among words, is a demand that needs mending."""
    return not any(map(_FIGURE.match, texts)) and any(map(cells.is_text, texts))


def _periods(clock: Clock, place: Callable[[int], str]) -> tuple[Ints, float]:
    """Each row's period, and the step. Rounding each interval lets months and slow clocks pass."""
    ticks, first, position = np.unique(clock.ticks, return_index=True, return_inverse=True)
    if len(ticks) < 2:
        raise InputError(f"{place(0)}: the table has only one time, which is too short a history")
    intervals = np.diff(ticks)
    step = float(np.quantile(intervals, 0.5, method="lower"))
    counts = np.round(intervals / step)
    if (
        uneven := np.flatnonzero(np.abs(intervals / step - counts) > _JITTER * counts.clip(1))
    ).size:
        late, unit = uneven[0], " s" if clock.dated else ""
        raise InputError(
            f"{place(first[late + 1])}: this time is {intervals[late]:g}{unit} after the one "
            f"before, but the step is {step:g}{unit}; resample the table to one step"
        )
    if counts.sum() > 2 * len(ticks):
        widest = int(np.argmax(counts))
        raise InputError(
            f"{place(first[widest + 1])}: over half of the periods are missing; the widest gap "
            f"is from {clock.label(ticks[widest])} to {clock.label(ticks[widest + 1])}"
        )
    period = np.concatenate([[0], np.cumsum(counts)]).astype(int)
    return period[position], float(np.ptp(ticks) / period[-1])


def _on_grid(rows: Floats, period: Ints, place: Callable[[int], str]) -> Floats:
    """A row for each period: empty in a gap, and the mean where a time repeats."""
    shape = (period.max() + 1, rows.shape[1])
    total, count = np.zeros(shape), np.zeros(shape)
    np.add.at(total, period, np.nan_to_num(rows))
    np.add.at(count, period, ~np.isnan(rows))
    values = np.where(count > 0, ratio(total, count), np.nan)
    clashing = np.flatnonzero((np.abs(rows - values[period]) > 1e-12 * rows).any(axis=1))
    if clashes := len(set(period[clashing])):
        if clashes > _MOST_CLASHES * len(values):
            raise InputError(
                f"{place(clashing[0])}: this time and {clashes - 1:,} more repeat with other "
                "values; give each period one row, with its date and its time of day, "
                "and each tenant a column"
            )
        notes.warning(
            "%s: repeated times with other values are averaged (%d)", place(clashing[0]), clashes
        )
    return values


def _season(step: float) -> int | None:
    """The periods in a day or, failing that, in a week or a year."""
    for cycle in (DAY, 7 * DAY, 365.25 * DAY):
        count = round(cycle / step)
        if count >= 2 and abs(cycle / step - count) < 0.01 * count:
            return count
    return None
