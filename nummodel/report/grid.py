"""The one style of table."""

from collections.abc import Iterable, Sequence

from rich.table import Table
from rich.text import Text

from nummodel.report.text import printable


def grid(header: Sequence[str], rows: Iterable[Sequence[str | Text]], words: int = 1) -> Table:
    """The first `words` columns hold text, which may wrap. The others hold figures."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for index, title in enumerate(header):
        table.add_column(
            Text(printable(title)), justify="left" if index < words else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(cell if isinstance(cell, Text) else Text(printable(cell)) for cell in row))
    return table
