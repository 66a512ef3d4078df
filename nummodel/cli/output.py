"""The end of a subcommand: its tables or JSON, its file, and its exit code."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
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

    def show() -> None:
        if as_json:
            terminal.write(records.as_json(outcome, more))
        else:
            terminal.show(tables())

    saved = [] if out is None else [partial(saving.save, outcome, out)]
    terminal.conclude([*saved, *files], show, passed)
