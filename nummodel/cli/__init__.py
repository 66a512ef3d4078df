"""The `nummodel` command.

Each subcommand has its own module, and imports NumPy and CVXPY only once it runs.
"""

import gc
from collections.abc import Sequence
from typing import Annotated

import typer

from nummodel.cli import compare, emit, explain, forecast, problems, solve, sweep, trade, verify
from nummodel.cli.terminal import (
    exit_if_stdout_fails,
    exit_past_abandoned_solvers,
    reporting_errors,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    solve.solve,
    sweep.sweep,
    compare.compare,
    verify.verify,
    explain.explain,
    emit.emit,
    problems.problems,
    forecast.forecast,
    trade.trade,
):
    app.command()(reporting_errors(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import PackageNotFoundError, version

        try:
            typer.echo(f"nummodel {version('nummodel')}")
        except PackageNotFoundError:
            typer.echo("nummodel, run from a checkout that is not installed")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Solve network utility maximization problems, and certify the answers.

    Exit code 0 means certified, 1 anything less, and 2 bad input. Try: nummodel compare two-links
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its code."""
    # Importing CVXPY and Numba makes a great many objects that last, so collecting is wasted.
    gc.set_threshold(100_000)
    try:
        app(args=arguments, prog_name="nummodel")
    except OSError:
        exit_if_stdout_fails()  # as it may have for --help or --version, which Typer prints
        raise
    except SystemExit as ending:
        if arguments is None:
            exit_past_abandoned_solvers(ending.code)
        raise
    finally:
        gc.freeze()
