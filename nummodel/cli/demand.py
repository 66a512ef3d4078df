"""What `forecast` and `trade` share: their flags, their demand, and what they print and write."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

from typer import Argument, Option

from nummodel.cli import terminal
from nummodel.errors import InputError

if TYPE_CHECKING:
    from nummodel.report.page import Page
    from nummodel.reservation import Demand, Forecast, Ledger

Source = Annotated[
    Path | None,
    Argument(
        metavar="[DEMAND]",
        help="A table with a time column and a column for each tenant; else a synthetic trace.",
    ),
]
Train = Annotated[
    int | None,
    Option("--train", metavar="PERIODS", help="The history to learn from; by default five cycles."),
]
Periods = Annotated[
    int | None, Option("--periods", metavar="N", help="The periods after it; by default all.")
]
Method = Annotated[
    str, Option("--method", metavar="NAME", help="The forecast: factors, per-tenant or last.")
]
Risk = Annotated[float, Option("--risk", help="The promised chance of an outage.")]
Season = Annotated[
    int | None,
    Option("--season", metavar="PERIODS", help="A cycle's length; by default from the times."),
]
Seed = Annotated[int | None, Option("--seed", help="Seeds the synthetic trace.")]
Out = Annotated[
    Path | None,
    Option("--out", metavar="FOLDER", help="Also write every table, or one .csv or .json file."),
]

# Of the synthetic trace, in periods of ten minutes.
_DAY, _TRAINED_DAYS, _USUAL_DAYS, _MOST_DAYS = 144, 5, 7, 366


def check_targets(out: Path | None, report: Path | None) -> None:
    from nummodel.cli import reporting
    from nummodel.files.writing import check_folder
    from nummodel.report import saving

    reporting.check_target(report)
    if out is None:
        return
    if out.suffix.lower() in (".csv", ".json"):
        saving.check_target(out)
        return
    nearest = next(each for each in (out, *out.parents) if os.path.lexists(each))
    if not os.path.isdir(nearest):
        raise InputError(f"--out {out}: give a folder, or a name that ends in .csv or .json")
    check_folder(nearest, f"--out {out}")


def read(
    source: Path | None,
    train: int | None,
    periods: int | None,
    season: int | None,
    seed: int | None,
) -> "tuple[str, Demand, int | None]":
    """The demand's name, the demand, and the periods to train on."""
    from nummodel import reservation

    if source is not None:
        if seed is not None:
            raise InputError("--seed is for the synthetic trace, not for a file")
        return source.name, reservation.read_demand(source, season=season), train
    if season is not None:
        raise InputError("--season is for a file; the synthetic trace has a daily cycle")
    train = _TRAINED_DAYS * _DAY if train is None else train
    days = min(max((train + (periods or _DAY) - 1) // _DAY + 1, _USUAL_DAYS), _MOST_DAYS)
    return "a synthetic trace", reservation.synthetic_demand(days=days, seed=seed or 0), train


@contextmanager
def counting() -> Iterator[Callable[[int, int], None] | None]:
    """A callback for the periods that are done, or None off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress

    columns = (*progress.Progress.get_default_columns()[:2], progress.TimeRemainingColumn())
    screen = terminal.console(stderr=True)
    with progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("forecasting", total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description=f"period {done:,} of {total:,}"
        )


def deliver(
    outcome: "Forecast | Ledger",
    record: Mapping[str, Any],
    page: "Page",
    as_json: bool,
    out: Path | None,
    report: Path | None,
    passed: bool = True,
) -> NoReturn:
    from nummodel.cli import market_pages, reporting
    from nummodel.files.writing import write_atomic
    from nummodel.report.records import FORMAT

    text = json.dumps({"format": FORMAT, **record}, allow_nan=False)

    def save() -> None:
        if out is not None and out.suffix.lower() == ".json":
            write_atomic(out, text + "\n")
        elif out is not None:
            outcome.save(out)

    def write_page() -> None:
        if report is not None:
            reporting.write_page(report, page)

    def show() -> None:
        if as_json:
            terminal.write(text)
        else:
            terminal.show(market_pages.on_screen(page))

    terminal.conclude([save, write_page], show, passed)
