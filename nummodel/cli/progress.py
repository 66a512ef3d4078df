"""A progress bar on standard error, shown only on a terminal."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from nummodel.cli.terminal import console, speaks
from nummodel.result.trace import Progress

_COMPILING = "compiling a kernel; this happens once, and is kept for later runs"


@contextmanager
def watching(tol: float) -> Iterator[Callable[[Progress], None] | None]:
    """A callback for runs, or None off a terminal. The bar fills as the error falls to `tol`."""
    if not (sys.stderr.isatty() and speaks()):
        yield None
        return
    from rich import progress

    from nummodel.kernels import clock
    from nummodel.runtime.request import Display

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=16),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    with progress.Progress(
        *columns, console=console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("preparing", total=1.0)

        def update(now: Progress) -> None:
            error = min(max(now.gap, now.violation, tol), 1.0)
            # Never quite full, since a full bar stops its clock and further runs may follow.
            done = 0.99 * math.log(error) / math.log(tol) if error > 0 else 0.0
            text = f"{now.algorithm}, round {now.round:,}, gap {now.gap:.1e}"
            bar.update(task, completed=done, description=text)

        def compiling(began: bool) -> None:
            bar.update(task, description=_COMPILING if began else "preparing")

        with clock.announcing(compiling):
            yield Display(update)
