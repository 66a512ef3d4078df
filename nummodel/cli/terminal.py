"""Standard output, standard error and exit codes."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from nummodel.errors import NummodelError
from nummodel.report.text import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

DONE, SHORT, BAD_INPUT = range(3)
# A pipe has no edge to wrap at.
_PIPE_WIDTH = 10_000


def console(stderr: bool = False) -> "Console":
    """A console on which users' text stays text."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def show(parts: "list[RenderableType]") -> None:
    """Print the parts with an empty line between them."""
    screen = console()
    with screen.capture() as drawn:
        for part in parts:
            screen.print(part)
            screen.print()
    typer.echo("\n".join(line.rstrip() for line in drawn.get().rstrip().split("\n")))


def finish(passed: bool) -> NoReturn:
    raise typer.Exit(DONE if passed else SHORT)


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with one message in place of a traceback for whatever the user can mend."""

    @wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            return command(**arguments)
        except NummodelError as error:
            message, code = f"error: {error}", BAD_INPUT
        except MemoryError:
            message, code = "error: the problem does not fit in this machine's memory", BAD_INPUT
        except KeyboardInterrupt:
            message, code = "interrupted, with no result to show", SHORT
        console(stderr=True).print(printable(message, lines=True), soft_wrap=True)
        raise typer.Exit(code)

    return guarded
