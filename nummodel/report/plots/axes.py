"""What all plots share: their axes, colours, legends, and the thinning of long series."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError, unknown
from nummodel.report.text import printable

# A Matplotlib `Axes`. Matplotlib itself is loaded by the first plot.
Axes = Any

# Okabe and Ito's colours, which stay apart for colour-blind readers, and a grey.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#666666")
BLUE, RED, GREEN = COLOURS[:3]
INK = "#222222"
_DASHES = ("-", "--", ":", "-.")
_UNNAMED = re.compile(r"|_child\d+|_nolegend_")
_LONGEST_NAME = 32
_STRETCHES = 200
# Drawing overflows on the numbers that a run reaches as it blows up.
_HUGE = 1e100


def prepared(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    """The axes given, or those of a new figure, with their labels."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8", linewidth=0.7)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=5)
    return ax


def plain(name: object) -> str:
    """A user's name, short enough for a label, and never read as mathematics."""
    text = printable(str(name))
    if len(text) > _LONGEST_NAME:
        text = f"{text[: _LONGEST_NAME // 2]}…{text[1 - _LONGEST_NAME // 2 :]}"
    return text.replace("$", r"\$")


def pen(index: int) -> dict[str, Any]:
    turn, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)], "linewidth": 1.5}


def legend(ax: Axes, below: bool = False) -> None:
    """A long legend goes under the axes, where it hides nothing."""
    artists = (*ax.lines, *ax.collections)
    drawn = [each for each in artists if not _UNNAMED.fullmatch(each.get_label())]
    if not drawn:
        return
    place: dict[str, Any] = {"loc": "best", "framealpha": 0.85, "edgecolor": "none"}
    if below or len(drawn) > 4:
        from matplotlib.transforms import offset_copy

        longest = max(len(each.get_label()) for each in drawn)
        place = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": offset_copy(ax.transAxes, ax.figure, y=-32, units="points"),
            "ncols": 1 if longest > 28 else 3 if longest <= 14 and len(drawn) != 4 else 2,
            "frameon": False,
        }
    box = ax.legend(drawn, ["."] * len(drawn), fontsize="small", **place)
    # Set afterwards, since Matplotlib drops a label that starts with an underscore.
    for text, each in zip(box.get_texts(), drawn, strict=True):
        text.set_text(each.get_label())


def mark_optimum(ax: Axes, x: float, y: float, label: str = "optimum") -> None:
    ax.plot(x, y, "*", color=INK, markeredgecolor="white", markersize=14, zorder=5, label=label)


def drawable(values: object) -> Floats:
    """NaN, which leaves a hole, for what is infinite or nearly so."""
    values = np.asarray(values, dtype=float)
    return np.where(np.abs(values) < _HUGE, values, np.nan)


def outline(y: Floats, logarithmic: bool) -> Ints:
    """The places that draw a long series: the lowest and the highest of each stretch of it."""
    if len(y) <= 4 * _STRETCHES:
        return np.arange(len(y))
    ends = spaced(len(y), _STRETCHES, logarithmic)
    kept = [0, len(y) - 1]
    for start, stop in pairwise(ends):
        stretch = y[start:stop]
        holes = np.isnan(stretch)
        kept.append(start + np.where(holes, np.inf, stretch).argmin())
        kept.append(start + np.where(holes, -np.inf, stretch).argmax())
    return np.unique(kept)


def spaced(count: int, most: int, logarithmic: bool = False) -> Ints:
    """About `most` places among `count`, with the first and the last."""
    if count <= most:
        return np.arange(count)
    spread = np.geomspace if logarithmic else np.linspace
    return np.unique(spread(1, count, most).round().astype(int)) - 1


def count_axis(ax: Axes, logarithmic: bool) -> None:
    """Rounds or messages along the bottom."""
    if logarithmic:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", integer=True)


def padded(values: Floats, margin: float = 0.1) -> tuple[float, float]:
    """An interval around the values, which is never empty."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    room = margin * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return low - room, high + room


def check_choice(argument: str, given: object, choices: Sequence[str]) -> None:
    if not (isinstance(given, str) and given in choices):
        raise InputError(f"{argument}: {unknown('choice', given, choices)}")


def arrowheads(ax: Axes, path: Floats, across: Sequence[float], up: Sequence[float]) -> None:
    """Show the direction of each step of a path that is long enough to hold an arrow."""
    window = np.array([across[1] - across[0], up[1] - up[0]])
    style = {"arrowstyle": "-|>", "color": INK, "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
    for start, end in pairwise(path):
        if 0.08 < np.abs((end - start) / window).max() < 2:
            tip, tail = start + 0.55 * (end - start), start + 0.5 * (end - start)
            ax.annotate("", tuple(tip), tuple(tail), arrowprops=style).set_in_layout(False)
