"""What selfish agents gain by trading, and what they could have gained."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.arrays import Floats, Ints, Mask
from nummodel.central import pareto
from nummodel.errors import InputError
from nummodel.ir.compiled import Compiled
from nummodel.ir.connectivity import all_owners
from nummodel.report.plots import axes
from nummodel.report.plots.axes import Axes
from nummodel.report.plots.subject import Subject
from nummodel.result import warm_start
from nummodel.verification import oracle

_MOST_LINES = 14
_MOST_ROUNDS = 300
_FRONT_SOLVES, _FRONT_TOL = 21, 1e-3


def utilities(model: Any, run: Any, *, ax: Axes | None = None) -> Axes:
    """Plot each agent's gain in utility over its endowment, in a recorded run of `exchange`.

    A crowd is drawn as bands: from the least gain to the greatest, and the middle half.
    """
    subject = Subject.of(model, run)
    run = subject.run
    compiled, had = subject.compiled, _endowed(subject)
    wide = subject.recorded() > 500
    places = axes.spaced(subject.recorded(), _MOST_ROUNDS, wide)
    rounds, crowd = np.r_[0, run.trace.round[places]], compiled.agent_count > _MOST_LINES
    rows = [np.zeros(5 if crowd else len(had))]
    for place in places.tolist():
        gain = pareto.utilities(compiled, subject.point(run.trace.iterates[place])) - had
        with np.errstate(invalid="ignore"):
            rows.append(np.percentile(gain, [0, 25, 50, 75, 100]) if crowd else gain)
    gains = axes.drawable(rows).T
    ax = axes.prepared(ax, "rounds", "gain in utility")
    axes.count_axis(ax, wide)
    if wide:
        rounds, gains = rounds[1:], gains[:, 1:]
    if crowd:
        band = {"color": axes.BLUE, "linewidth": 0}
        ax.fill_between(rounds, *gains[::4], alpha=0.15, label=f"all {len(had):,} agents", **band)
        ax.fill_between(rounds, *gains[1::2], alpha=0.35, label="the middle half", **band)
        ax.plot(rounds, gains[2], label="median", **axes.pen(0))
    else:
        for agent, gain in enumerate(gains):
            ax.plot(rounds, gain, label=axes.plain(compiled.agent_name(agent)), **axes.pen(agent))
    axes.legend(ax)
    return ax


def pareto_front(model: Any, run: Any, *, ax: Axes | None = None) -> Axes:
    """Plot a run of `exchange` under the Pareto front of two agents' gains over their endowments.

    With more agents, the axes are the total gains of the first half and of the rest; a Pareto
    optimal end may then lie inside that front. The front takes about twenty solves.
    """
    subject = Subject.of(model, run)
    run = subject.run
    compiled, had = subject.compiled, _endowed(subject)
    first = np.arange(len(had)) < len(had) // 2

    def gains(x: Floats) -> Floats:
        gain = pareto.utilities(compiled, x) - had
        return axes.drawable([gain[first].sum(), gain[~first].sum()])

    places = axes.spaced(len(run.trace.iterates), _MOST_ROUNDS, logarithmic=True).tolist()
    points = [*(run.trace.iterates[place] for place in places), run.values]
    path = np.array([np.zeros(2), *(gains(subject.point(point)) for point in points)])
    best = gains(subject.true_optimum.candidate.x)
    front = _front(compiled, first, gains, best)
    names = [_group(compiled, np.flatnonzero(side)) for side in (first, ~first)]
    ax = axes.prepared(ax, *(f"gain of {name}" for name in names))
    ax.plot(*front.T, color=axes.RED, linewidth=2, label="Pareto front")
    ax.plot(*path.T, "-" if places else ":", color=axes.BLUE, linewidth=1.3)
    ax.plot(0, 0, "s", color=axes.INK, markersize=6, label="endowment")
    ax.plot(*path[-1], "o", color=axes.BLUE, zorder=6, label="after the trades")
    axes.mark_optimum(ax, best[0], best[1], "most welfare")
    for level in (ax.axhline, ax.axvline):
        level(0, color=axes.INK, linewidth=0.6, linestyle=":")
    shown = np.vstack([path, best, np.diag(np.full(2, best.sum()))])
    ax.set(xlim=axes.padded(shown[:, 0], 0.2), ylim=axes.padded(shown[:, 1], 0.2))
    axes.legend(ax)
    return ax


def _endowed(subject: Subject) -> Floats:
    """Each agent's utility before any trade."""
    if (endowment := warm_start(subject.run).endowment) is None:
        name = subject.run.algorithm
        given = "one read from a file" if name == "exchange" else f"of {name}"
        raise InputError(f"this plot needs a run of exchange, not {given}")
    return pareto.utilities(subject.compiled, subject.point(endowment))


def _group(compiled: Compiled, agents: Ints) -> str:
    if len(agents) == 1:
        return axes.plain(compiled.agent_name(int(agents[0])))
    return f"the {'other' if agents[0] else 'first'} {len(agents):,} agents"


def _front(
    compiled: Compiled, first: Mask, gains: Callable[[Floats], Floats], best: Floats
) -> Floats:
    """Each point maximizes a weighted welfare. New weights go where the curve is least known."""
    found = {0.5: best}

    def add(share: float) -> None:
        weighted = _reweighted(compiled, np.where(first, share, 1 - share))
        true_optimum = oracle.optimum_of(weighted, _FRONT_TOL)
        known = not true_optimum.fault and true_optimum.certificate.error <= _FRONT_TOL
        found[share] = gains(true_optimum.certificate.candidate.x) if known else np.full(2, np.nan)

    add(0.02)
    add(0.98)
    size = max(np.abs(best).sum(), 1e-300)
    while len(found) < _FRONT_SOLVES:
        shares = np.array(sorted(found))
        # Only the part near the endowment and the optimum is in view.
        seen = np.clip([found[share] for share in shares], -1.5 * size, 1.5 * size)
        lengths = np.nan_to_num(np.linalg.norm(np.diff(seen, axis=0), axis=1), nan=size / 10)
        if not (doubt := lengths * np.sqrt(np.diff(shares))).any():
            break
        add(float(shares[doubt.argmax() :][:2].mean()))
    front = np.array([found[share] for share in sorted(found)])
    return front[np.isfinite(front).all(axis=1)]


def _reweighted(compiled: Compiled, weights: Floats) -> Compiled:
    owners = np.maximum(all_owners(compiled.private, compiled.owner), 0)
    private = replace(compiled.private, cost=compiled.private.cost * weights[owners])
    return replace(compiled, private=private, central=private.joined(compiled.shared), cache={})
