"""The one style of table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rich import table as rich_table
from rich.console import Group, RenderableType
from rich.text import Text

from nummodel.report.text import printable


@dataclass(frozen=True)
class Table:
    """Cells for a screen or a page. The first `words` columns hold text, and the rest figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1
    caption: str = ""
    verdicts: Sequence[int] = ()  # the columns whose words a page colours


def on_screen(table: Table) -> RenderableType:
    cells = grid(table.header, table.rows, table.words)
    return Group(cells, Text(table.caption, style="dim")) if table.caption else cells


def grid(
    header: Sequence[str], rows: Iterable[Sequence[str | Text]], words: int = 1
) -> rich_table.Table:
    """The first `words` columns hold text, which may wrap. The others hold figures."""
    table = rich_table.Table(box=None, pad_edge=False, header_style="bold")
    for index, title in enumerate(header):
        table.add_column(
            Text(printable(title)), justify="left" if index < words else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(printable(cell)) for cell in row))
    return table
