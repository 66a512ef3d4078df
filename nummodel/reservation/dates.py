"""A column of times, as people and programs spell them."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.files import cells
from nummodel.files.text import notes
from nummodel.reservation.extra import library

DAY = 86_400.0
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = 25_569  # 1970, in a spreadsheet's count of days
_YEAR_LAST = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d),?(.*)")
_YEAR_FIRST = re.compile(r"(\d{4}) ?[/.年-] ?(\d{1,2}) ?[/.月-] ?(\d{1,2})(?!\d)日?(.*)")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(\d{4}|\d{6})?")


@dataclass(frozen=True)
class Clock:
    """Each row's time: seconds since 1970 if `dated`, and else a plain count."""

    ticks: Floats
    dated: bool = True
    zoned: bool = False

    def label(self, tick: float) -> str:
        if not self.dated:
            return f"{tick:.12g}"
        moment = _EPOCH + timedelta(seconds=round(tick, 3))
        precision = "auto" if moment.second or moment.microsecond else "minutes"
        return moment.isoformat(" ", precision) + ("Z" if self.zoned else "")


def is_date(text: str) -> bool:
    """Whether a cell that is not a number spells a date."""
    digits = sum(map(str.isdigit, text))
    return digits >= 3 and any(_moment(text, day_first) for day_first in (False, True))


def read_clock(texts: Sequence[str], place: Callable[[int], str]) -> Clock:
    """`place` names a row in messages."""
    if "" in texts:
        raise InputError(f"{place(texts.index(''))}: the time is missing")
    if all(map(_COMPACT.fullmatch, texts)):
        texts = [f"{text[:8]}T{text[8:] or '00'}" for text in texts]
    elif cells.is_number(texts[0]):
        return _counted(texts, place)
    orders = (True, False) if any(map(_YEAR_LAST.fullmatch, texts)) else (False,)
    readings = {order: [_moment(text, order) for text in texts] for order in orders}
    clocks = {
        order: _clock([moment for moment in moments if moment], place)
        for order, moments in readings.items()
        if all(moments)
    }
    if not clocks:
        row = max(moments.index(None) for moments in readings.values())
        raise InputError(
            f"{place(row)}: {texts[row][:60]!r} is not a time like the others; "
            "write times as 2024-03-01 14:05"
        )
    return _settled(clocks, texts, place) if len(clocks) > 1 else clocks.popitem()[1]


def _settled(clocks: dict[bool, Clock], texts: Sequence[str], place: Callable[[int], str]) -> Clock:
    """Day or month first? Read the wrong way, consecutive days lie a month apart."""
    spans = {day_first: np.ptp(clock.ticks) for day_first, clock in clocks.items()}
    day_first = spans[True] < spans[False] or (spans[True] == spans[False] and "." in texts[0][:3])
    clock = clocks[bool(day_first)]
    if not np.array_equal(clocks[True].ticks, clocks[False].ticks):
        notes.warning("%s: %r is read as %s", place(-1), texts[-1], clock.label(clock.ticks[-1]))
    return clock


def _moment(text: str, day_first: bool) -> datetime | None:
    if len(text) > 60:
        return None
    if found := _YEAR_LAST.fullmatch(text):
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        year = int(found[4])
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        text = f"{year}-{month:0>2}-{day:0>2}{found[5]}"
    elif found := _YEAR_FIRST.fullmatch(text):
        text = f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}{found[4]}"
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    parse = library("dateutil.parser").parse
    with suppress(ValueError, OverflowError):
        if found:  # or dateutil would swap an impossible month with the day
            datetime.fromisoformat(text[:10])
        # Two defaults show whether the text itself gives the year and the month.
        first, second = (
            parse(text, default=datetime(*default, 1), tzinfos=lambda name, offset: offset)
            for default in ((2000, 1), (2004, 3))
        )
        return first if first == second else None
    return None


def _clock(moments: list[datetime], place: Callable[[int], str]) -> Clock:
    zoned = [moment.tzinfo is not None for moment in moments]
    if len(set(zoned)) > 1:
        row = zoned.index(not zoned[0])
        raise InputError(f"{place(row)}: some times have a time zone and some do not")
    ticks = [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]
    return Clock(np.array(ticks), zoned=zoned[0])


def _counted(texts: Sequence[str], place: Callable[[int], str]) -> Clock:
    """Unix time in any unit, a spreadsheet's days, or the periods' numbers."""
    mark = "," if cells.proven_marks(texts) == {","} else "."
    ticks = np.array([cells.number(text, mark) for text in texts], dtype=float)
    if not np.isfinite(ticks).all():
        row = int(np.argmin(np.isfinite(ticks)))
        raise InputError(f"{place(row)}: {texts[row][:60]!r} is not a time like the others")
    for unit in (1.0, 1e3, 1e6, 1e9):
        if ticks.min() >= 3e8 * unit and ticks.max() < 5e9 * unit:
            return Clock(ticks / unit, zoned=True)
    if ticks.min() >= 30_000 and ticks.max() < 70_000 and (ticks % 1).any():
        return Clock(np.round((ticks - _SPREADSHEET_EPOCH) * DAY))
    return Clock(ticks, dated=False)
