"""The files in `templates/`: Python with conditional lines and places for values.

`#if a !b c|d` keeps the lines up to its `#else` or `#end` if a holds, b does not, and c or d does.
`#include name` stands for another template, and `$name` for a value.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from importlib.resources import files


@cache
def text_of(name: str) -> str:
    return (files(__package__) / "templates" / f"{name}.txt").read_text(encoding="utf-8")


def render(name: str, conditions: Collection[str], values: Mapping[str, str]) -> str:
    """Values go in last and in one pass, so nothing in a user's text is read as a directive."""
    text = "\n".join(_lines(name, conditions))
    return re.sub(r"\$(\w+)", lambda found: values[found[1]], text) + "\n"


def _lines(name: str, conditions: Collection[str]) -> Iterator[str]:
    kept: list[bool] = []
    for line in text_of(name).splitlines():
        match line.split():
            case ["#if", *tests]:
                kept.append(all(_holds(test, conditions) for test in tests))
            case ["#else"]:
                kept[-1] = not kept[-1]
            case ["#end"]:
                kept.pop()
            case ["#include", other] if all(kept):
                yield from _lines(other, conditions)
            case _ if all(kept):
                yield line


def _holds(test: str, conditions: Collection[str]) -> bool:
    return any((word.lstrip("!") in conditions) != word.startswith("!") for word in test.split("|"))
