"""How a notebook shows the public objects."""

from collections.abc import Callable
from typing import ClassVar


class Displayed:
    # Rendering sits above every class that it shows, so the package's front supplies it.
    _render: ClassVar[Callable[[object], str]]

    def _repr_html_(self) -> str:
        return Displayed._render(self)


def render_with(render: Callable[[object], str]) -> None:
    Displayed._render = render
