"""A network with its links coloured by load or price."""

from itertools import chain
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError, unknown
from nummodel.report.plots import axes
from nummodel.report.plots.axes import Axes
from nummodel.report.plots.subject import checked_run, settled_prices
from nummodel.result import Result

_MOST_NAMED, _MOST_DOTTED = 40, 150
# About the width and height of a letter, as shares of the drawing.
_LETTER = 0.022, 0.05
# Past this many links, a vector file holds them as a picture.
_MOST_STROKES = 3000


def topology(
    run: Any,
    name: str | None = None,
    *,
    by: str = "load",
    links: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the network behind the shared constraint `name`, coloured by "load" or by "price".

    The constraint is `load <= capacity`, with a row for each link. Rows labelled "A->B", as a
    spec's are, give the network. Otherwise pass `links`: what `read_topology` returns, or a
    (source, target) pair for each row. A link runs on the right of its direction of travel.
    """
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap

    from nummodel.report.plots.placing import place

    axes.check_choice("by", by, ("load", "price"))
    name, pairs = _network(run := checked_run(run), name, links)
    nodes = {node: index for index, node in enumerate(dict.fromkeys(chain(*pairs)))}
    ends = np.array([(nodes[source], nodes[target]) for source, target in pairs])
    values = axes.drawable(
        _used(run.slack[name]) if by == "load" else settled_prices(run, name)
    ).ravel()
    points, order = place(max(len(nodes), 2), ends), np.argsort(values, kind="stable")
    top = max(np.nan_to_num(values).max(), 100.0 if by == "load" else 0.0) or 1.0
    width = float(np.clip(20 / np.sqrt(len(ends)), 0.8, 3.0))
    colours = colormaps["inferno_r" if by == "load" else "PuBu"](np.linspace(0.15, 0.92, 128))
    lines = LineCollection(
        _strokes(points, ends, width)[order],
        array=values[order],
        cmap=ListedColormap(colours).with_extremes(bad=axes.INK),
        clim=(min(np.nan_to_num(values).min(), 0.0), top),
        linewidths=width * (0.6 + 0.5 * np.abs(np.nan_to_num(values[order] / top, nan=1.0))),
        rasterized=len(ends) > _MOST_STROKES,
    )
    ax = axes.prepared(ax)
    ax.add_collection(lines)
    if len(nodes) <= _MOST_DOTTED:
        ax.plot(*points[: len(nodes)].T, "o", color="#777777", markersize=2.2 * width)
    if len(nodes) <= _MOST_NAMED:
        _name_nodes(ax, list(map(axes.plain, nodes)), points, np.bincount(ends.ravel()))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.autoscale_view()
    ax.set_axis_off()
    label = "load, % of capacity" if by == "load" else f"price of {axes.plain(name)}"
    ax.figure.colorbar(lines, ax=ax, label=label, shrink=0.8).solids.set_rasterized(False)
    return ax


def networks(run: Result) -> list[str]:
    """The shared constraints whose rows are labelled as links."""
    return [name for name in run.slack if _labelled_links(run, name)]


def _labelled_links(run: Result, name: str) -> list[Any]:
    labels = run.slack.labels(name)
    pairs = [str(label).split("->") for label in (labels[0] or ())] if len(labels) == 1 else []
    return pairs if all(len(pair) == 2 for pair in pairs) else []


def _network(run: Result, name: str | None, links: Any) -> tuple[str, list[Any]]:
    if name is not None and not (isinstance(name, str) and name in list(run.slack)):
        raise InputError(unknown("shared constraint", name, run.slack))
    names = list(run.slack) if name is None else [name]
    if links is None:
        for each in names:
            if pairs := _labelled_links(run, each):
                return each, pairs
        raise InputError('no shared constraint has rows labelled like "A->B"; pass links=')
    try:
        pairs = [(str(a), str(b)) for a, b in getattr(links, "links", links)]
    except (TypeError, ValueError):
        raise InputError("links must be a topology, or a list of (source, target) pairs") from None
    for each in names:
        if run.slack[each].size == len(pairs):
            return each, pairs
    raise InputError(f"no shared constraint has a row for each of the {len(pairs):,} links")


def _used(slack: Floats) -> Floats:
    """In percent. The slack of an overloaded row is a share of its load, not of its capacity."""
    with np.errstate(all="ignore"):
        return 100 * np.where(slack >= 0, 1 - slack, 1 / (1 + slack))


def _name_nodes(ax: Axes, names: list[str], points: Floats, degrees: Ints) -> None:
    """Of names that would overlap, that of the node with more links is kept."""
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    style = {"textcoords": "offset points", "ha": "center", "fontsize": "small", "bbox": box}
    in_letters = points / np.ptp(points, axis=0).max() / _LETTER
    halves, kept = np.array([[len(name) / 2, 0.5] for name in names]), np.zeros(len(names), bool)
    for node in np.argsort(-degrees, kind="stable").tolist():
        apart = np.abs(in_letters[: len(names)] - in_letters[node])
        kept[node] = not (apart < halves + halves[node]).all(axis=1)[kept].any()
    for node in np.flatnonzero(kept).tolist():
        ax.annotate(names[node], tuple(points[node]), (0, 7), **style)


def _strokes(points: Floats, ends: Ints, width: float) -> Floats:
    strokes = points[ends]
    way = strokes[:, 1] - strokes[:, 0]
    right = way[:, ::-1] * [1, -1] / np.maximum(np.linalg.norm(way, axis=1), 1e-12)[:, None]
    return strokes + 0.003 * width * np.ptp(points, axis=0).max() * right[:, None]
