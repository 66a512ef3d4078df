"""What the experiments share: their flags, their tables and their figure files."""

import argparse
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# No certificate is this tight, so the paper's own rule or the round limit ends a run.
NEVER = 1e-15


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """In Markdown, as on the page."""
    lines = [list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|")
    print()


def span(values: Sequence[float], style: str = "g") -> str:
    low, high = format(min(values), style), format(max(values), style)
    return low if low == high else f"{low} to {high}"


def panels(*titles: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    axes = list(figure.subplots(1, len(titles)))
    for each, title in zip(axes, titles, strict=True):
        each.set_title(title, fontsize=10)
        each.grid(alpha=0.25)
    return figure, axes


def main(experiment: Callable[[bool], Figure], name: str, description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a size that takes a few seconds")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FOLDER",
        help="for the figure: docs/figures, or a temporary one with --quick",
    )
    flags = parser.parse_args()
    folder = flags.out or (
        Path(tempfile.mkdtemp()) if flags.quick else Path(__file__).parents[1] / "figures"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out {folder}: {error.strerror}")
    partial = folder / f"{name}.part"
    experiment(flags.quick).savefig(partial, format="png", dpi=90)
    print("Figure:", partial.replace(folder / f"experiment-{name}.png"))
