"""The end of a subcommand: its tables or JSON, its file, and its exit code."""

from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import typer
from rich.console import RenderableType

from nummodel.cli import terminal
from nummodel.report import records, saving


def deliver(
    outcome: records.Outcome,
    tables: Callable[[], list[RenderableType]],
    as_json: bool,
    out: Path | None,
    passed: bool,
) -> NoReturn:
    if not terminal.speaks():
        terminal.finish(passed)
    # The file comes first, so that a closed pipe cannot lose it.
    if out is not None:
        saving.save(outcome, out)
    if as_json:
        typer.echo(records.as_json(outcome))
    else:
        terminal.show(tables())
    terminal.finish(passed)
