"""Numbers as people spell them: decimal commas, thousands separators and the like."""

import re
from collections.abc import Iterable

_GAPS = " \u00a0\u202f\u2009'\u2019"
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"


def _grammar(point: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{separator}{_GAPS}][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{separator}][0-9]{{2}})+[{separator}][0-9]{{3}}"
    whole = f"{grouped}|{lakhs}|[0-9]+" if separator == "," else f"{grouped}|[0-9]+"
    digits = rf"(?:(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+){_EXPONENT}"
    return re.compile(rf"[+\-\u2212]?(?:{digits}|(?i:inf|infinity))")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("\u2212", "-", "," + _GAPS),
    ",": str.maketrans("\u2212,", "-.", "." + _GAPS),
}
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.,+-"}
_DECORATED = re.compile(r"[-(]?[$€£¥] ?-?[\d.,]+\)?|-?[\d.,]+ ?[%$€£¥]|\([\d.,]+\)")
_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none"})

# What `float` reads just as the grammar with a decimal point does, a cell to a line.
PLAIN = re.compile(r"[0-9.eE+\-\n]*")


def number(cell: str, decimal: str) -> float | None:
    """The value of a cell under the given decimal mark, or None if it has none."""
    if not cell.isascii():
        cell = cell.translate(_FULL_WIDTH)
    if _GRAMMARS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return None


def is_number(cell: str) -> bool:
    return any(number(cell, mark) is not None for mark in _GRAMMARS)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    """Whether the cell reads as a name, and not as a number, a sum of money or a gap."""
    return not (is_missing(cell) or is_number(cell) or _DECORATED.fullmatch(cell))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    marks = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks
