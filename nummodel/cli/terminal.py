"""Standard output, standard error and exit codes."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from functools import wraps
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from nummodel.errors import InputError, NummodelError
from nummodel.files.text import noting_once
from nummodel.report.text import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

DONE, SHORT, BAD_INPUT = range(3)
# A pipe has no edge to wrap at.
_PIPE_WIDTH = 10_000


def speaks() -> bool:
    """Whether this process is alone, or rank 0 of an MPI job."""
    mpi = sys.modules.get("nummodel.engines.mpi")
    return mpi is None or mpi.leads()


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
    write("\n".join(line.rstrip() for line in drawn.get().rstrip().split("\n")))


def write(text: str, end: str = "\n") -> None:
    """Print to standard output, whatever its encoding."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        typer.echo(text + end, nl=False)
    except BrokenPipeError:
        raise
    except OSError as error:
        # What is left in the buffer would fail again as Python exits.
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(f"standard output cannot be written: {error.strerror or error}") from None


def conclude(save: Callable[[], None], print_answer: Callable[[], None], passed: bool) -> NoReturn:
    """Save first, so that a closed pipe loses no file. Should that fail, print all the same."""
    if speaks():
        try:
            save()
        finally:
            print_answer()
    finish(passed)


def finish(passed: bool) -> NoReturn:
    raise typer.Exit(DONE if passed else SHORT)


def _on_its_engine(command: Callable[..., None], arguments: dict[str, Any]) -> None:
    """Under MPI, an error on any rank reaches rank 0, which alone prints and writes."""
    if arguments.get("engine") == "dask" and "scheduler" not in arguments:
        from nummodel.cli.engine import opened

        with opened("dask", None, None) as client:  # one cluster for all of a command's runs
            return command(**arguments | {"engine": client})
    if arguments.get("engine") != "mpi":
        return command(**arguments)
    from nummodel.engines import choice

    ending = typer.Exit(DONE)
    with choice.together("mpi"):
        if not speaks():
            logging.disable(logging.WARNING)
        try:
            command(**arguments)
        except typer.Exit as exit:
            ending = exit
    raise ending


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with one message in place of a traceback for whatever the user can mend."""

    @wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            with noting_once():
                return copy_context().run(_on_its_engine, command, arguments)
        except NummodelError as error:
            message, code = f"error: {error}", BAD_INPUT
        except MemoryError:
            message, code = "error: the problem does not fit in this machine's memory", BAD_INPUT
        except KeyboardInterrupt:
            message, code = "interrupted, with no result to show", SHORT
        if speaks():
            console(stderr=True).print(printable(message, lines=True), soft_wrap=True)
        raise typer.Exit(code)

    return guarded
