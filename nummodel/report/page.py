"""A page of text, tables, mathematics and figures, as HTML that needs nothing else."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

from nummodel.export.sections import Section as Mathematics
from nummodel.report.grid import Table
from nummodel.report.text import printable
from nummodel.verification.findings import PASSING

_TONES = {
    **dict.fromkeys((*PASSING, "held"), "good"),
    **dict.fromkeys(("infeasible", "unbounded", "diverged", "broken"), "bad"),
    **dict.fromkeys(("not applicable", ""), "plain"),
}


@dataclass(frozen=True)
class Figure:
    """`draw` is called with `ax=`, as a plot is. If it refuses, the page says why instead."""

    draw: Callable[..., object]
    caption: str


Part = str | Table | Figure | Mathematics


@dataclass(frozen=True)
class Section:
    """A string is a paragraph. A section with no parts is left out; a folded one opens on click."""

    title: str
    parts: Sequence[Part]
    folded: bool = False


@dataclass(frozen=True)
class Page:
    """`facts` are the few named figures beside the verdict. Every string is plain text."""

    title: str
    verdict: str = ""
    message: str = ""
    facts: Sequence[tuple[str, str]] = ()
    sections: Sequence[Section] = ()
    description: str = ""
    command: str = ""
    seed: int | None = None


def as_document(page: Page) -> str:
    return _rendered("document.html", page, versions=_versions())


def as_fragment(page: Page) -> str:
    """For a notebook, whose own colours and fonts it keeps."""
    return _rendered("fragment.html", page)


def _rendered(template: str, page: Page, **more: object) -> str:
    from nummodel.report.svg import drawn

    numbers = count(1)
    filled = _environment().get_template(template)
    return filled.render(page=page, drawn=lambda figure: drawn(figure.draw, next(numbers)), **more)


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nummodel.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["text"] = lambda text: printable(str(text), lines=True)
    environment.filters["tone"] = lambda word: _TONES.get(word.rstrip("*"), "short")
    environment.tests["table"] = lambda part: isinstance(part, Table)
    environment.tests["figure"] = lambda part: isinstance(part, Figure)
    return environment


def _versions() -> str:
    from importlib.metadata import PackageNotFoundError, version

    found = []
    for name in ("nummodel", "CVXPY", "Clarabel", "NumPy"):
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}")
    return ", ".join(found)
