"""Gap and violation as runs go on."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nummodel.arrays import Floats
from nummodel.errors import InputError
from nummodel.report.plots import axes
from nummodel.report.plots.axes import Axes
from nummodel.result import Result
from nummodel.runtime.request import check_tolerance
from nummodel.verification.findings import Comparison, Report, run_of

_MEASURES = {"gap": "gap", "violation": "violation", "error": "larger of gap and violation"}
_OF_REPORTS = {
    "distance": "distance from the optimum",
    "disagreement": "disagreement of the copies",
}
_MEASURES |= _OF_REPORTS
_EFFORTS = {"rounds": "round", "messages": "messages", "numbers": "numbers", "seconds": "seconds"}
# A line that keeps falling to zero would paint over the others, so it is drawn as dots.
_MOST_PLUNGES = 6
_FEW = 8
_CEILING = 1e6


def convergence(
    runs: object,
    *,
    of: str = "gap",
    against: str = "rounds",
    tol: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how far each iterate is from optimal, with a line for each run.

    `runs` is a `Result`, a `Report`, a `Comparison`, a list of results, or a mapping from labels
    to results or reports. `of` is "gap", "violation" or "error", the larger of the two; for
    reports also "distance" or "disagreement". With over seven runs, a line gives the worst from
    each round on. `against` is "rounds", "messages", "numbers" or "seconds". `tol` draws a level
    line. A dot marks the point that a run returned, which may be a repair or an average.
    """
    axes.check_choice("of", of, list(_MEASURES))
    axes.check_choice("against", against, list(_EFFORTS))
    if tol is not None:
        check_tolerance(tol)
    named, floor = _named(runs), floor_under(tol)
    series = [_series(run, of, against) for _, run in named]
    ends = [x[-1] for x, _ in series if len(x) and x[-1] > 0]
    if not any(len(x) for x, _ in series):
        if not any(len(run.lines if isinstance(run, Report) else run.trace) for _, run in named):
            raise InputError("there are no rounds to plot; a reference or a single point has none")
        if of in _OF_REPORTS and against == "rounds":
            needs = "recorded iterates" if of == "distance" else "copies"
            raise InputError(f"the {of} is known only of a run with {needs}")
        raise InputError(f"a candidate counts rounds alone, and has no {against}")
    longest = max(len(x) for x, _ in series)
    wide = longest > 500 or (bool(ends) and max(ends) > 10 * min(ends))
    crowded = len(named) > len(axes.COLOURS)
    ax = axes.prepared(ax, against, _MEASURES[of] + "\n(the worst from then on)" * crowded)
    ax.set_yscale("log")
    if wide or against != "seconds":
        axes.count_axis(ax, wide)
    earlier = sum(line.get_gid() == "run" for line in ax.lines)
    for index, ((name, run), (x, y)) in enumerate(zip(named, series, strict=True), earlier):
        if not len(x):
            continue
        x, y = np.where(x > 0, x, np.nan) if wide else x, np.maximum(y, floor)
        y = np.fmax.accumulate(y[::-1])[::-1] if crowded else y
        kept, pen = axes.outline(y, wide), axes.pen(index)
        if np.count_nonzero(np.diff(y[kept] <= floor)) > _MOST_PLUNGES:
            pen |= {"linestyle": "none", "marker": ".", "markersize": 3}
        elif len(x) <= _FEW:
            pen["marker"] = "."
        ax.plot(x[kept], y[kept], label=axes.plain(name), gid="run", **pen)
        dot = {"color": pen["color"], "markevery": [1], "markersize": 4.5, "linewidth": 0.6}
        ax.plot(x[[-1, -1]], np.maximum([y[-1], _measure(run, of)], floor), "o:", zorder=3, **dot)
    if tol is not None:
        ax.axhline(tol, color=axes.INK, linewidth=0.8, linestyle=(0, (1, 2)))
    # One run that blows up must not flatten the others.
    low, high = ax.get_ylim()
    ax.set_ylim(top=min(high, max(_CEILING, 1e3 * low)))
    if earlier or len(named) > 1 or named[0][0]:
        axes.legend(ax)
    return ax


def floor_under(tol: float | None) -> float:
    """A logarithmic axis has no zero, so anything smaller than this is drawn here."""
    return 1e-12 if tol is None else tol / 1e4


def _named(runs: Any) -> list[tuple[Any, Result | Report]]:
    if isinstance(runs, Comparison):
        runs = runs.reports or runs.runs
    if isinstance(runs, Mapping):
        named = list(runs.items())
    else:
        several = isinstance(runs, Iterable) and not isinstance(runs, str)
        named = [(getattr(run, "algorithm", ""), run) for run in (runs if several else [runs])]
    for _, run in named:
        if not isinstance(run, Result | Report):
            raise InputError(f"expected results or reports to plot, not {type(run).__name__}")
    return named


def _series(run: Result | Report, of: str, against: str) -> tuple[Floats, Floats]:
    if isinstance(run, Result):
        if of in _OF_REPORTS:
            raise InputError(
                f"a result does not know its {of}; plot nummodel.verify(model, result)"
            )
        return np.asarray(getattr(run.trace, _EFFORTS[against]), float), _measure(run.trace, of)
    rounds, judged = np.array([line.round for line in run.lines], dtype=float), run_of(run)
    y = np.array([_measure(line, of) for line in run.lines], dtype=float)
    known = np.isfinite(y).any() or of not in _OF_REPORTS
    if against != "rounds" and judged and len(judged.trace) == len(rounds):
        rounds = np.asarray(getattr(judged.trace, _EFFORTS[against]), float)
    elif against != "rounds":
        rounds = np.full(len(rounds), np.nan)
    return (rounds, y) if known and np.isfinite(rounds).all() else (rounds[:0], y[:0])


def _measure(source: Any, of: str) -> Floats:
    values = np.maximum(source.gap, source.violation) if of == "error" else getattr(source, of)
    return axes.drawable(values)
