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
_UNIT = "[%$€£¥₹]"
_DECORATED = re.compile(
    rf"(?P<sign>[-\u2212(]?)\s?(?:(?P<before>{_UNIT})\s?)?"
    rf"(?P<digits>[-+\u2212]?[\d.,][\d.,{_GAPS}]*?)\s?(?P<after>{_UNIT})?\)?"
)
_MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none"})

# Stands for a workbook's formula that has no saved value.
UNCALCULATED = "\0uncalculated"

# What `float` reads just as the grammar with a decimal point does, a cell to a line.
PLAIN = re.compile(r"[0-9.eE+\-\n]*")


def undecorated(cell: str) -> tuple[str, str]:
    """A cell's signed digits, and its per cent or currency sign if it has one."""
    found = _DECORATED.fullmatch(cell)
    if not found or bool(found["before"]) == bool(found["after"]):
        return cell, ""
    if (found["sign"] == "(") != cell.endswith(")"):
        return cell, ""
    return "-" * bool(found["sign"]) + found["digits"], found["before"] or found["after"]


def number(cell: str, decimal: str) -> float | None:
    """The value of a cell under the given decimal mark, or None if it has none. 30% is 0.3."""
    if not cell.isascii():
        cell = cell.translate(_FULL_WIDTH)
    if _GRAMMARS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    digits, unit = undecorated(cell)
    if unit and _GRAMMARS[decimal].fullmatch(digits):
        return float(digits.translate(_TO_PYTHON[decimal]) + "e-2" * (unit == "%"))
    return None


def is_number(cell: str) -> bool:
    return any(number(cell, mark) is not None for mark in _GRAMMARS)


def as_id(cell: str) -> str:
    """A whole number in plain digits, however it was saved: 307 for 307.0. Other text stays."""
    if cell.isdecimal() or not cell[:1].isdigit() or undecorated(cell)[1]:
        return cell
    values = (number(cell, mark) for mark in _GRAMMARS)
    whole = next((each for each in values if each is not None), None)
    return str(int(whole)) if whole is not None and whole.is_integer() and whole < 1e15 else cell


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    """Whether the cell reads as a name, and not as a number, a sum of money or a gap."""
    if is_missing(cell) or is_number(cell) or cell == UNCALCULATED:
        return False
    return not (undecorated(cell)[1] or re.fullmatch(r"\([\d.,]+\)", cell))


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    marks = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in _GRAMMARS if number(cell, mark) is not None]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks
