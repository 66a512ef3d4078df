"""The end of a subcommand: its tables or JSON, its file, and its exit code."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

from rich.console import RenderableType

from nummodel.cli import terminal
from nummodel.report import records, saving


def deliver(
    outcome: records.Outcome,
    tables: Callable[[], list[RenderableType]],
    as_json: bool,
    out: Path | None,
    passed: bool,
    files: Sequence[Callable[[], None]] = (),
    more: Mapping[str, object] | None = None,
) -> NoReturn:
    """`files` write whatever else was asked for, and `more` has further keys for the JSON."""

    def save() -> None:
        with ExitStack() as writers:  # each has its turn, even if another fails
            for write in files:
                writers.callback(write)
            if out is not None:
                saving.save(outcome, out)

    def show() -> None:
        if as_json:
            terminal.write(records.as_json(outcome, more))
        else:
            terminal.show(tables())

    terminal.conclude(save, show, passed)
