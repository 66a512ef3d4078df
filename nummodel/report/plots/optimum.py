"""Allocations and prices against their optimal values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.errors import InputError, unknown
from nummodel.model.declaration import entry_name
from nummodel.report.plots import axes
from nummodel.report.plots.axes import Axes
from nummodel.report.plots.subject import Subject, settled_prices
from nummodel.result.named import Named

_VIEWS = ("optimum", "rounds")
_MOST_ROWS = 20
_MOST_ROUNDS = 2000
# A cloud keeps one point for each cell of a grid this fine.
_CELLS = 110


def allocation(
    model: Any,
    run: Any,
    name: str | None = None,
    *,
    against: str = "optimum",
    ax: Axes | None = None,
) -> Axes:
    """Plot a variable, by default the first, beside its optimal value.

    With `against="rounds"`, a recorded run's entries are lines that approach dashed optimal
    levels. Where there are many entries, a few from the least to the greatest stand for them.
    """
    axes.check_choice("against", against, _VIEWS)
    subject = Subject.of(model, run)
    run = subject.run
    name = _chosen("variable", name, run.values)
    optimal, named = subject.optimum[name].ravel(), _namer(run.values, name)
    if against == "optimum":
        return _beside(ax, run[name].ravel(), optimal, named, name, run.algorithm)
    places, entries = _rounds(subject.recorded()), _representatives(optimal)
    paths = [np.ravel(run.trace.iterates[place][name])[entries] for place in places.tolist()]
    ax = axes.prepared(ax, "rounds", axes.plain(name) + _share(entries, len(optimal)))
    names = [named(entry) for entry in entries.tolist()]
    return _approach(ax, run.trace.round[places], np.array(paths), optimal[entries], names)


def prices(
    model: Any,
    run: Any,
    name: str | None = None,
    *,
    against: str = "optimum",
    ax: Axes | None = None,
) -> Axes:
    """Plot the prices of a shared constraint or of "cost", by default the first, beside optimal.

    With `against="rounds"`, the lines are a recorded run's own prices after each round. Such a
    price on a load includes the load's marginal cost, if it has one.
    """
    axes.check_choice("against", against, _VIEWS)
    subject = Subject.of(model, run)
    run = subject.run
    chosen = _chosen("price", name, run.prices)
    if against == "optimum":
        found, optimal = (settled_prices(each, chosen).ravel() for each in (run, subject.optimum))
        named = _namer(run.prices, chosen)
        return _beside(ax, found, optimal, named, f"price of {chosen}", run.algorithm)
    places, optimal = subject.priced_places(), subject.optimal_price
    places, wanted = places[_rounds(len(places))], np.arange(len(optimal))
    if name is not None and len(run.prices) > 1:
        wanted = wanted[[subject.resource(index)[0] == name for index in wanted.tolist()]]
        if not len(wanted):
            raise InputError(f"{run.algorithm} posts no separate price for {name!r}")
    entries = wanted[_representatives(optimal[wanted])]
    _, names, signs = zip(*map(subject.resource, entries.tolist()), strict=True)
    paths = np.array([run.trace.prices[place][entries] for place in places.tolist()]) * signs
    ax = axes.prepared(ax, "rounds", "price" + _share(entries, len(wanted)))
    return _approach(ax, run.trace.round[places], paths, optimal[entries] * signs, list(names))


def _chosen(kind: str, name: str | None, arrays: Named) -> str:
    if name is None and not arrays:
        raise InputError(f"the model has no {kind} to plot")
    if name is not None and not (isinstance(name, str) and name in list(arrays)):
        raise InputError(unknown(kind, name, arrays))
    return next(iter(arrays)) if name is None else name


def _namer(arrays: Named, name: str) -> Callable[[int], str]:
    return lambda entry: entry_name(name, arrays[name].shape, arrays.labels(name), entry)


def _rounds(count: int) -> Ints:
    """Each place comes with the next, so that a cycle of two rounds is never sampled away."""
    if count <= _MOST_ROUNDS:
        return np.arange(count)
    places = axes.spaced(count - 1, _MOST_ROUNDS // 2, logarithmic=True)
    return np.union1d(places, places + 1)


def _representatives(optimal: Floats) -> Ints:
    if len(optimal) <= len(axes.COLOURS):
        return np.arange(len(optimal))
    order = np.argsort(optimal, kind="stable")
    # Most entries of a large answer are zero, and one of them is enough.
    idle = np.abs(optimal[order]) <= 1e-6 * np.abs(optimal[np.isfinite(optimal)]).max(initial=0)
    order = order[~idle | (np.cumsum(idle) == 1)]
    return order[axes.spaced(len(order), len(axes.COLOURS) - 1)]


def _share(entries: Ints, count: int) -> str:
    return f" ({len(entries)} of {count:,})" if len(entries) < count else ""


def _approach(ax: Axes, rounds: Floats, paths: Floats, optimal: Floats, names: list[str]) -> Axes:
    paths, optimal, wide = axes.drawable(paths), axes.drawable(optimal), rounds[-1] > 500
    axes.count_axis(ax, wide)
    for index, (path, level, name) in enumerate(zip(paths.T, optimal, names, strict=True)):
        kept, pen = axes.outline(path, wide), axes.pen(index)
        marker = "." if len(rounds) <= 30 else None
        ax.plot(rounds[kept], path[kept], label=axes.plain(name), marker=marker, **pen)
        ax.axhline(level, color=pen["color"], linewidth=0.9, linestyle="--")
    # The first rounds may be wild, and must not flatten the rest.
    near = np.r_[optimal, paths[len(paths) // 4 :].ravel(), 0.0]
    low, high = axes.padded(near, 1.0)
    ax.set_ylim(np.clip(axes.padded(np.r_[optimal, paths.ravel(), near[:-1]], 0.06), low, high))
    ax.plot([], [], color=axes.INK, linewidth=0.9, linestyle="--", label="optimal")
    axes.legend(ax)
    return ax


def _beside(
    ax: Axes | None,
    found: Floats,
    optimal: Floats,
    named: Callable[[int], str],
    what: str,
    algorithm: str,
) -> Axes:
    found, optimal, what = axes.drawable(found), axes.drawable(optimal), axes.plain(what)
    if len(found) > _MOST_ROWS:
        ax = axes.prepared(ax, f"optimal {what}", f"{what} by {axes.plain(algorithm)}")
        return _cloud(ax, optimal, found)
    ax, rows = axes.prepared(ax, what), np.arange(len(found))
    ax.hlines(rows, optimal, found, color=axes.BLUE, linewidth=1)
    ax.plot(optimal, rows, "o", color=axes.INK, fillstyle="none", markersize=10, label="optimal")
    ax.plot(found, rows, "o", color=axes.BLUE, markersize=5, label=axes.plain(algorithm))
    ax.set_yticks(rows, [axes.plain(named(row)) for row in rows.tolist()], fontsize="small")
    ax.set(xlim=axes.padded(np.r_[found, optimal, 0.0], 0.05), ylim=(len(rows) - 0.4, -0.6))
    axes.legend(ax)
    return ax


def _cloud(ax: Axes, optimal: Floats, found: Floats) -> Axes:
    """Points that would be drawn on top of each other are drawn once, so no outlier is lost."""
    points = np.c_[optimal, found][np.isfinite(optimal + found)]
    if len(points):
        wide = 0 < 1e3 * points.min() < points.max()
        placed = np.log(points) if wide else points
        low, high = axes.padded(placed, 0.04)
        cells = ((placed - low) / (high - low) * _CELLS).astype(int) @ [_CELLS, 1]
        points = points[np.unique(cells, return_index=True)[1]]
        ends = np.exp([low, high]) if wide else [low, high]
        if wide:
            ax.set(xscale="log", yscale="log")
        ax.set(xlim=ends, ylim=ends)
        ax.plot(ends, ends, color=axes.INK, linewidth=0.8, linestyle="--", label="equal")
    ax.plot(*points.T, "o", color=axes.BLUE, markersize=3, label=f"{len(found):,} entries")
    axes.legend(ax)
    return ax
