"""An answer by itself: its allocation, and its use of each constraint."""

from collections.abc import Sequence

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.model.declaration import entry_name
from nummodel.report.plots import axes
from nummodel.report.plots.axes import Axes
from nummodel.report.usage import Usage
from nummodel.result.named import Labels

_MOST_BARS, _MOST_LINES = 20, 4
# A larger table is drawn as an image, from a sample of its rows and columns.
_MOST_CELLS, _MOST_SAMPLED = 1500, 400


def _ticks(names: Sequence[str] | None, places: Ints, most: int) -> tuple[Ints, list[str]]:
    at = np.arange(0, len(places), -(-len(places) // most))
    return at, [axes.plain(names[place] if names else place) for place in places[at].tolist()]


def _label_columns(ax: Axes, names: Sequence[str] | None, places: Ints) -> None:
    at, texts = _ticks(names, places, 8)
    slanted = sum(map(len, texts)) > 42
    turn = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    ax.set_xticks(at, texts, fontsize="small", **turn)


def heat_map(values: Floats, labels: Labels, name: str, ax: Axes) -> Axes:
    rows, columns = (axes.spaced(length, _MOST_SAMPLED) for length in values.shape)
    cells = axes.drawable(values[np.ix_(rows, columns)])
    most = float(np.nanmax(np.abs(cells), initial=0.0)) or 1.0
    signed = np.nanmin(cells, initial=0.0) < -1e-6 * most
    mesh = ax.pcolormesh(
        np.arange(len(columns) + 1) - 0.5,
        np.arange(len(rows) + 1) - 0.5,
        cells,
        cmap="RdBu" if signed else "Blues",
        vmin=-most * signed,
        vmax=most,
        rasterized=cells.size > _MOST_CELLS,
    )
    ax.set_yticks(*_ticks(labels[0], rows, _MOST_BARS), fontsize="small")
    _label_columns(ax, labels[1], columns)
    ax.invert_yaxis()
    scale = ax.figure.colorbar(mesh, ax=ax, label=axes.plain(name))
    scale.solids.set(rasterized=False, edgecolor="face")
    return ax


def bars(values: Floats, labels: Labels, name: str, ax: Axes) -> Axes:
    """A bar for each agent or, for many, the values in falling order."""
    values = axes.drawable(values)
    if len(values) > _MOST_BARS:
        ax, kept = axes.prepared(ax, "rank", axes.plain(name)), axes.spaced(len(values), 300)
        ax.plot(kept + 1, np.sort(values)[::-1][kept], **axes.pen(0))
        return ax
    ax, rows = axes.prepared(ax, axes.plain(name)), np.arange(len(values))
    ax.barh(rows, values, height=0.6, color=axes.BLUE)
    ax.set_yticks(*_ticks(labels[0], rows, _MOST_BARS), fontsize="small")
    ax.set_ylim(max(len(rows), 4) - 0.4, -0.6)
    return ax


def use_and_limit(usage: Usage, labels: Labels, name: str, ax: Axes) -> Axes:
    use, limit = axes.drawable(usage.use), axes.drawable(usage.limit)
    if use.ndim == 2 and use.size > _MOST_BARS and len(use) > _MOST_LINES:
        with np.errstate(all="ignore"):
            return heat_map(use / limit, labels, f"{name}: use / limit", ax)
    if use.size > _MOST_BARS and use.ndim <= 2:
        ax, places = axes.prepared(ax, "", axes.plain(name)), np.arange(use.shape[-1])
        kept = axes.spaced(len(places), _MOST_SAMPLED)
        for index, (used, most) in enumerate(zip(*map(np.atleast_2d, (use, limit)), strict=True)):
            title = "use" if use.ndim == 1 else (labels[0][index] if labels[0] else index)
            pen = axes.pen(index) | {"drawstyle": "steps-mid"}
            ax.plot(kept, used[kept], label=axes.plain(title), **pen)
            ax.plot(kept, most[kept], **pen | {"linestyle": "--", "linewidth": 0.9})
        ax.plot([], [], color=axes.INK, linewidth=0.9, linestyle="--", label="limit")
        _label_columns(ax, labels[-1], places)
    else:
        ax, rows = axes.prepared(ax), np.arange(min(use.size, _MOST_BARS))
        ax.barh(rows, use.ravel()[rows], height=0.6, color=axes.BLUE)
        mark = {"color": axes.INK, "markersize": 14, "markeredgewidth": 2}
        ax.plot(limit.ravel()[rows], rows, "|", label="limit", **mark)
        names = [axes.plain(entry_name(name, use.shape, labels, row)) for row in rows.tolist()]
        ax.set_yticks(rows, names, fontsize="small")
        ax.set(xlabel="use", ylim=(max(len(rows), 4) - 0.4, -0.6))
    axes.legend(ax, below=True)
    return ax
