"""What `nummodel sweep` prints and writes."""

import math
from functools import partial
from pathlib import Path
from typing import NoReturn

from rich.text import Text

from nummodel import sweeping
from nummodel.cli import reporting, terminal
from nummodel.files.workbook import write_workbook
from nummodel.files.writing import write_atomic, write_csv
from nummodel.report import records
from nummodel.report.arrays import figure
from nummodel.report.grid import Table, on_screen
from nummodel.report.page import Figure, Page, Section
from nummodel.report.text import printable
from nummodel.result import Status, has_point
from nummodel.sweeping import Sweep

_CAPTIONS = "The optimal value.", "The prices that change most.", "The entries that change most."


def deliver(
    swept: Sweep, title: str, as_json: bool, out: Path | None, page: Path | None
) -> NoReturn:
    runs, settled = sweeping.runs_of(swept), sweeping.is_settled(swept)
    reasons = [
        (", ".join(f"{name}={value}" for name, value in point.items()), result.message)
        for point, result in runs
        if result.status != Status.OPTIMAL
    ]

    def save() -> None:
        if out is not None:
            _save(swept, out)

    def write_page() -> None:
        if page is not None:
            reporting.write_page(page, _page(swept, title, reasons))

    def show() -> None:
        if as_json:
            terminal.write(records.sweep_json(runs, settled))
            return
        why = [on_screen(Table(("not optimal", "why"), reasons, words=2))] if reasons else []
        terminal.show([Text(printable(title), "bold"), on_screen(_table(swept, 3)), *why])

    terminal.conclude([save, write_page], show, settled)


def _table(swept: Sweep, most: int) -> Table:
    """With the prices and the entries that change most."""
    columns: dict[str, list[float]] = {}
    count = 0
    for kind in sweeping.PANELS[1:]:
        every = sweeping.columns_of(swept, kind)
        columns |= {name: every[name] for name in sweeping.most_varied(every, most)}
        count += len(every)
    runs = sweeping.runs_of(swept)
    rows = [
        [*map(str, point.values()), result.status, f"{result.value:.8g}" * has_point(result)]
        + ["" if math.isnan(each[at]) else figure(each[at]) for each in columns.values()]
        for at, (point, result) in enumerate(runs)
    ]
    keys, caption = list(runs[0][0]), ""
    if count > len(columns):
        caption = f"the {len(columns)} of {count:,} columns that change most; --out writes all"
    return Table([*keys, "status", "value", *columns], rows, len(keys) + 1, caption, [len(keys)])


def _save(swept: Sweep, path: Path) -> None:
    header, rows = sweeping.table_of(swept)
    rows = [[c if isinstance(c, int | float) else str(c) for c in row] for row in rows]
    if path.suffix.lower() == ".json":
        text = records.sweep_json(sweeping.runs_of(swept), sweeping.is_settled(swept))
        write_atomic(path, text + "\n")
    elif path.suffix.lower() == ".xlsx":
        write_workbook(path, [("sweep", [header, *rows])])
    else:
        write_csv(path, header, ([c if c == c else "" for c in row] for row in rows))


def _page(swept: Sweep, title: str, reasons: list[tuple[str, str]]) -> Page:
    plots = [
        Figure(partial(sweeping.panel, swept, kind), caption)
        for kind, caption in zip(sweeping.PANELS, _CAPTIONS, strict=True)
    ]
    why = [Table(("not optimal", "why"), reasons, words=2)] if reasons else []
    count = len(swept.results)
    return Page(
        title,
        "optimal" if sweeping.is_settled(swept) else "not certified",
        f"{count - len(reasons):,} of {count:,} runs have a certified optimum.",
        sections=[Section("Plots", plots), Section("The runs", [_table(swept, 12), *why])],
    )
