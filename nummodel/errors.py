"""The errors that nummodel raises on purpose, and help with wording them."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

# A damaged file may hold a single word of any length, and messages quote what they refuse.
_LONG_WORD = re.compile(r"(\S{100})\S{200,}(\S{40})")


class NummodelError(Exception):
    """The base of every error raised on purpose."""

    def __str__(self) -> str:
        return _LONG_WORD.sub(r"\1...\2", Exception.__str__(self))


class ModelError(NummodelError):
    """A declaration that cannot be solved as written."""


class NotFiniteError(ModelError):
    """A coefficient that is infinite or NaN."""


class InputError(NummodelError):
    """A file, an argument or an option that cannot be used."""


class NotApplicableError(NummodelError):
    """An algorithm was asked to run on a model that it cannot solve."""


class UnknownNameError(NummodelError, KeyError):
    """A lookup by a name that does not exist."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that there is no such `kind`, and suggest the nearest name."""
    names = list(known)
    if nearest := get_close_matches(str(name), names[:10_000], n=1):
        return f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?"
    if not names:
        return f"unknown {kind} {name!r}; there are none"
    return f"unknown {kind} {name!r}; choose from {listed(names, most=20)}"


def listed(items: Sequence[str], most: int = 6, total: int | None = None) -> str:
    """Join items for a message, counting those past the first few."""
    rest = (len(items) if total is None else total) - min(most, len(items))
    return ", ".join(items[:most]) + (f" and {rest:,} more" if rest > 0 else "")
