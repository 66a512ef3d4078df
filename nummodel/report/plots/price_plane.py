"""The search for two prices: the path, the cuts and the ellipsoids."""

from typing import Any

import numpy as np

from nummodel.algorithms.cutting_plane import CuttingPlane
from nummodel.algorithms.ellipsoid import Ellipsoid
from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.report.plots import axes
from nummodel.report.plots.axes import Axes
from nummodel.report.plots.subject import Subject
from nummodel.result import run_record
from nummodel.runtime.replay import rebuilt

# A price, and a direction from it in which no optimal price lies.
Cut = tuple[Floats, Floats]

_MOST_CUTS = 8
_MOST_ROUNDS = 1000


def price_plane(model: Any, run: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the prices that a recorded run posted, on a model with two of them.

    For `cutting-plane` and `ellipsoid` it adds the first cuts, with what each rules out shaded,
    and for `ellipsoid` the ellipses that hold the optimal price.
    """
    subject = Subject.of(model, run)
    run = subject.run
    places = subject.priced_places()
    if (count := len(subject.split.source)) != 2:
        raise InputError(f"the price plane needs a model with two prices, and this has {count:,}")
    _, names, signs = zip(*map(subject.resource, range(2)), strict=True)
    places = places[axes.spaced(len(places), _MOST_ROUNDS, logarithmic=True)]
    path = axes.drawable([run.trace.prices[place] for place in places.tolist()])
    record, compiled = run_record(run), subject.compiled
    ours = record and record.model is compiled.token and issubclass(subject.kind, Ellipsoid)
    final = rebuilt(compiled, record) if record and ours else None
    method = final.algorithm if final else None
    cuts: list[Cut] = []
    ellipses: list[Floats] = []
    if isinstance(method, Ellipsoid) and len(method.free) == 2:
        cuts, ellipses = _ellipsoid_steps(method)
        path = np.array([cut[:2] for cut in method.cuts]).reshape(-1, 2)[method.productive]
        path = path * method.unit
    elif issubclass(subject.kind, CuttingPlane | Ellipsoid):
        cuts = _demand_cuts(subject, path[:_MOST_CUTS])
    path, optimum = path * signs, subject.optimal_price * signs
    framed = np.vstack([path, *(ellipse * signs for ellipse in ellipses[2:])])
    across, up = (_window(framed[:, axis], optimum[axis]) for axis in range(2))
    ax = axes.prepared(ax, *(f"price of {axes.plain(name)}" for name in names))
    ax.grid(not cuts)
    for index, (point, normal) in enumerate(cuts):
        _shade(ax, point * signs, normal * signs, (across, up), "" if index else "cuts")
    for index, ellipse in enumerate(ellipses):
        label = "" if index else "ellipsoids"
        ax.plot(*(ellipse * signs).T, color=axes.GREEN, linewidth=0.9, alpha=0.8, label=label)
    style = {"color": axes.BLUE, "linewidth": 0.9, "markersize": 3.5, "zorder": 4}
    marks = "o" if cuts else "o-" if len(path) <= 100 else "-"
    ax.plot(*path.T, marks, label=f"prices posted by {run.algorithm}", **style)
    for number, (point, _) in enumerate(cuts, 1):
        text = {"textcoords": "offset points", "color": axes.BLUE, "fontsize": "small"}
        ax.annotate(str(number), tuple(point * signs), (3, 3), **text).set_in_layout(False)
    if not cuts:
        axes.arrowheads(ax, path[:6], across, up)
    axes.mark_optimum(ax, *optimum)
    ax.set(xlim=across, ylim=up)
    axes.legend(ax, below=True)
    return ax


def _window(path: Floats, optimum: float) -> tuple[float, float]:
    """An opening bid far beyond the later prices is left outside."""
    apart = np.abs(path - optimum)
    reach = max(4 * abs(optimum), np.median(np.nan_to_num(apart[:8])) if len(path) else 0.0)
    return axes.padded(np.r_[optimum, path[apart <= reach]], 0.12)


def _demand_cuts(subject: Subject, path: Floats) -> list[Cut]:
    """Each price with the supply less the demand there, which points away from the optimum."""
    subproblems, cuts = subject.subproblems, []
    for price in path[np.isfinite(path).all(axis=1)]:
        with np.errstate(all="ignore"):
            load = subproblems.agents.load(subproblems.agents.respond(price, subproblems.start))
            cuts.append((price, subproblems.provider.supply(price, load) - load))
    return [(price, normal) for price, normal in cuts if 0 < np.abs(normal).sum() < np.inf]


def _ellipsoid_steps(method: Ellipsoid) -> tuple[list[Cut], list[Floats]]:
    """The method's own cuts by demand, and the ellipse before every other one."""
    angles = np.linspace(0, 2 * np.pi, 181)
    circle, spread = np.c_[np.cos(angles), np.sin(angles)], (2 * method.radius) ** 2 * np.eye(2)
    shown, cuts, ellipses = method.productive[: 2 * _MOST_CUTS], [], []
    for index, cut in enumerate(method.cuts[: max(shown, default=-1) + 1]):
        centre, normal = cut[:2], cut[2:4]
        if index in shown:
            squares, directions = np.linalg.eigh(spread)
            root = directions * np.sqrt(np.maximum(squares, 0))
            cuts.append((centre * method.unit, normal / method.unit))
            ellipses.append((centre + circle @ root.T) * method.unit)
        move = spread @ normal
        spread = 4 / 3 * (spread - 2 / 3 * np.outer(move, move) / (normal @ move))
    return cuts[:_MOST_CUTS], ellipses[::2]


def _shade(ax: Axes, point: Floats, normal: Floats, window: Any, label: str) -> None:
    """The half-plane beyond a point, drawn out past the window's edges."""
    size = np.ptp(window, axis=1)
    away = normal * size / np.linalg.norm(normal * size)
    reach = size * (2 + np.linalg.norm((point - np.mean(window, axis=1)) / size))
    along, away = reach * [-away[1], away[0]], reach * away
    corners = point + np.array([-along, along, along + away, away - along])
    ax.fill(*corners.T, color=axes.RED, alpha=0.04, linewidth=0)
    ax.plot(*corners[:2].T, color=axes.RED, linewidth=0.6, alpha=0.7, label=label)
