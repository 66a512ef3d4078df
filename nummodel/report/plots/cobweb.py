"""The cobweb of marginal utility and marginal cost."""

from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.report.plots import axes
from nummodel.report.plots.axes import Axes
from nummodel.report.plots.subject import Subject

_MOST_ROUNDS = 60
_POINTS = 60


def cobweb(model: Any, run: Any, *, ax: Axes | None = None) -> Axes:
    """Plot a recorded run on a coupled cost as it spirals in to the optimum, or out from it.

    The axes are the total quantity and the mean price. Marginal utility is the demand as all
    prices move together from their optimal values, and marginal cost is taken along the same way.
    For one agent, or identical ones, the corners of plain pricing lie on the two curves.
    """
    subject = Subject.of(model, run)
    run = subject.run
    compiled = subject.compiled
    if not compiled.shared.layers or len(compiled.shared.limit):
        raise InputError("a cobweb needs a curved coupled cost and no shared constraint")
    places, subproblems = subject.priced_places()[:_MOST_ROUNDS], subject.subproblems
    with np.errstate(all="ignore"):
        points = [subproblems.split.agents_part(x) for x in subject.iterates(places)]
        quantity = axes.drawable([subproblems.agents.load(x).sum() for x in points])
        posted = [run.trace.prices[place].mean() for place in places.tolist()]
        # A trace holds the price after each round. The one before the first is what it answered.
        answered = subproblems.split.selector and run.algorithm in ("pricing", "chaotic-pricing")
        first = subproblems.agents.gradient(points[0]).mean() if answered else np.nan
        price = axes.drawable([first if np.isfinite(first) else posted[0], *posted])
        best = subproblems.split.agents_part(subject.true_optimum.candidate.x)
        optimum = subproblems.agents.load(best).sum(), subject.optimal_price.mean()
        across, up = _window(quantity, optimum[0]), _window(price, optimum[1])
        demand, cost = _curves(subject, best, across, up)
    several = len(subject.optimal_price) > 1
    ax = axes.prepared(
        ax, *(("total quantity", "mean price") if several else ("quantity", "price"))
    )
    ax.plot(*demand.T, color=axes.BLUE, linewidth=2, label="marginal utility")
    ax.plot(*cost.T, color=axes.RED, linewidth=2, label="marginal cost")
    # A round moves the quantity at the old price, and then the price at the new quantity.
    corners = np.c_[np.repeat(quantity, 2), np.repeat(price, 2)[1:-1]]
    ax.plot(*corners.T, color=axes.INK, linewidth=0.9, label=axes.plain(run.algorithm))
    ax.plot(*corners[0], "o", color=axes.INK, markersize=5)
    axes.arrowheads(ax, corners[:10], across, up)
    axes.mark_optimum(ax, *optimum)
    ax.set(xlim=across, ylim=up)
    axes.legend(ax, below=True)
    return ax


def _window(path: Floats, optimum: float) -> tuple[float, float]:
    """Around the optimum and the path, until that has run far away."""
    apart = np.abs(path - optimum)
    reach = 12 * max(np.nan_to_num(apart[:2]).max(), 1e-2 * abs(optimum))
    return axes.padded(np.r_[0.995 * optimum, 1.005 * optimum, path[apart <= reach]], 0.15)


def _curves(
    subject: Subject, best: Floats, across: tuple[float, float], up: tuple[float, float]
) -> tuple[Floats, Floats]:
    agents, provider, optimal = (
        subject.subproblems.agents,
        subject.subproblems.provider,
        subject.optimal_price,
    )
    levels = np.linspace(*up, _POINTS)
    totals = [agents.load(agents.respond(optimal + p - optimal.mean(), best)).sum() for p in levels]
    centre, nudge = agents.load(best), (up[1] - up[0]) / 20
    more, less = (agents.load(agents.respond(optimal + p, best)) for p in (-nudge, nudge))
    way = more - less if 0 < (more - less).sum() < np.inf else np.ones(len(centre))
    steps = (np.linspace(*across, _POINTS) - centre.sum()) / way.sum()
    loads = (np.clip(centre + step * way, provider.lower, provider.upper) for step in steps)
    cost = [(load.sum(), provider.marginal_cost(load).mean()) for load in loads]
    return axes.drawable(np.c_[totals, levels]), axes.drawable(cost)
