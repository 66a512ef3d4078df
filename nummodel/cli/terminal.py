"""Standard output, standard error and exit codes."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from contextvars import ContextVar, copy_context
from functools import wraps
from typing import TYPE_CHECKING, Any, NoReturn, TextIO

import typer

from nummodel.errors import InputError, NummodelError
from nummodel.files.text import noting_once
from nummodel.process import interrupts
from nummodel.report.text import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

DONE, SHORT, BAD_INPUT = range(3)
# A pipe has no edge to wrap at.
_PIPE_WIDTH = 10_000
_answers: ContextVar[TextIO | None] = ContextVar("answers", default=None)


def _stdout() -> TextIO:
    return _answers.get() or sys.stdout


@contextmanager
def _stdout_reserved() -> Iterator[None]:
    """For `write` alone. What solvers print, as OSQP does on Ctrl-C, goes to standard error."""
    token = _answers.set(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _answers.reset(token)


def speaks() -> bool:
    """Whether this process is alone, or rank 0 of an MPI job."""
    mpi = sys.modules.get("nummodel.engines.mpi")
    return mpi is None or mpi.leads()


def console(stderr: bool = False) -> "Console":
    """A console on which users' text stays text."""
    from rich.console import Console

    stream = sys.stderr if stderr else _stdout()
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def show(parts: "list[RenderableType]") -> None:
    """Print the parts with an empty line between them."""
    screen = console()
    with _writing(), screen.capture() as drawn:
        for part in parts:
            screen.print(part)
            screen.print()
    write("\n".join(line.rstrip() for line in drawn.get().rstrip().split("\n")))


def write(text: str, end: str = "\n") -> None:
    """Print to standard output, whatever its encoding."""
    if hasattr(stream := _stdout(), "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    with _writing():
        typer.echo(text + end, file=stream, nl=False)


@contextmanager
def _writing() -> Iterator[None]:
    """Reports a failure of standard output as one that the user can mend."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        # What is left in the buffer would fail again as Python exits.
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), _stdout().fileno())
        raise InputError(f"standard output cannot be written: {error.strerror or error}") from None


def exit_if_stdout_fails() -> None:
    try:
        write("")
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(BAD_INPUT)


def conclude(
    files: Sequence[Callable[[], None]], print_answer: Callable[[], None], passed: bool
) -> NoReturn:
    """Write the files first, so that a closed pipe loses none. No failure stops the other steps."""
    if speaks():
        with ExitStack() as steps:
            for step in (interrupts.deferred("writing")(print_answer), *reversed(files)):
                steps.callback(step)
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
            with interrupts.handled(signal.SIGTERM), _stdout_reserved(), noting_once():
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


def exit_past_abandoned_solvers(code: object) -> None:
    """Python would wait for a solver that ran past the time limit, though all is written."""
    clock = sys.modules.get("nummodel.kernels.clock")
    if clock and any(each.name == clock.ABANDONABLE for each in threading.enumerate()):
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(code if isinstance(code, int) else BAD_INPUT)
