"""One model solved for each value of some of its data."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from numbers import Real
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from nummodel.api.model import Model, declaration_of
from nummodel.compiler.recompiler import parameters_of
from nummodel.errors import InputError, unknown
from nummodel.files.text import noting_once
from nummodel.model.declaration import entry_name
from nummodel.report.plots import axes
from nummodel.report.plots.axes import Axes
from nummodel.report.progress import counting
from nummodel.result import NO_OPTIMUM, Result, Status, has_point, was_interrupted
from nummodel.result.named import pandas_module
from nummodel.spec.loading import Reused, read_spec

if TYPE_CHECKING:
    import pandas as pd

MOST_POINTS = 10_000
# A larger array has one column, for its sum or its mean price.
_MOST_COLUMNS = 1000
PANELS = "value", "prices", "values"
Point = dict[Any, Any]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `results` of `sweep`, in the order of its grid: the last key changes fastest."""

    results: list[Result]
    _points: list[dict[str, Any]]

    def __repr__(self) -> str:
        return (
            f"Sweep({', '.join(self._points[0] if self._points else ())}: {len(self.results)} runs)"
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each run: its settings, status and value, then each price and allocation."""
        header, rows = table_of(self)
        return pandas_module().DataFrame(rows, columns=header)

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Axes:
        """Plot against the first key. One axes gets the value, and three also get the prices and
        the allocations, as does a new figure. Returns the axes of the value."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(1, 3, figsize=(13, 4.2), layout="constrained")[1]
        given = np.ravel(np.array(ax, dtype=object)).tolist()
        for kind, each in zip(PANELS, given, strict=False):
            panel(self, kind, each)
        return given[0]


def sweep(
    source: Model | str | os.PathLike[str],
    over: Mapping[Any, Iterable[Any]],
    *,
    data: Mapping[str, Any] | None = None,
    **options: Any,
) -> Sweep:
    """Solve a spec or a model once for each value, or for the grid of several keys' values.

    A key of `over` is a data entry of the spec, as in `data`, or a `cp.Parameter` of the model.
    `options` go to `Model.solve`. A point with no optimum is a result like the others.
    """
    if isinstance(source, Model):
        return _over_parameters(source, over, data, options)
    reused = Reused()

    def solve(point: Point) -> Result:
        return read_spec(source, {**(data or {}), **point}, reused=reused).model.solve(**options)

    return run(grid_of(over), solve)


def _over_parameters(model: Model, over: Any, data: object, options: dict[str, Any]) -> Sweep:
    if data is not None:
        raise InputError("data replaces the entries of a spec; a model has Parameters")
    points, own = grid_of(over), parameters_of(declaration_of(model))
    for key in over:
        if not any(key is parameter for parameter in own):
            cause = unknown("Parameter", str(key), [parameter.name() for parameter in own])
            raise InputError(f"over: a model is swept over its own cp.Parameter objects: {cause}")

    def solve(point: Point) -> Result:
        for parameter, value in point.items():
            try:
                parameter.value = value
            except (ValueError, TypeError) as error:
                raise InputError(f"over: {parameter.name()} cannot be {value}: {error}") from None
        return model.solve(**options)

    before = [(parameter, parameter.value) for parameter in over]
    try:
        return run(points, solve)
    finally:
        for parameter, value in before:
            parameter.value = value


def grid_of(over: object) -> list[Point]:
    if not isinstance(over, Mapping) or not over:
        raise InputError('over must map names to their values, as in {"total": [200, 300]}')
    lists = []
    for key, values in over.items():
        if isinstance(values, str | Mapping) or not np.iterable(values):
            raise InputError(f"over: {key} needs a list of values, not {values!r}")
        lists.append([value for value, _ in zip(values, range(MOST_POINTS + 1), strict=False)])
        if not lists[-1]:
            raise InputError(f"over: {key} has no values")
    if prod(map(len, lists)) > MOST_POINTS:
        raise InputError(f"over: a sweep takes at most {MOST_POINTS:,} points")
    return [dict(zip(over, values, strict=True)) for values in product(*lists)]


def run(points: list[Point], solve: Callable[[Point], Result]) -> Sweep:
    """Ctrl-C ends it with the results so far."""
    results: list[Result] = []
    with counting(len(points)) as advance, noting_once():
        try:
            for point in points:
                results.append(solve(point))
                advance()
                if was_interrupted(results[-1]):
                    break
        except KeyboardInterrupt:
            if not results:
                raise
    named = [
        {key.name() if isinstance(key, cp.Parameter) else key: _plain(v) for key, v in each.items()}
        for each in points
    ]
    return Sweep(results, named)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def runs_of(swept: Sweep) -> list[tuple[dict[str, Any], Result]]:
    return list(zip(swept._points, swept.results, strict=False))


def is_settled(swept: Sweep) -> bool:
    """Whether every point has an optimum, or a proof that there is none."""
    settled = (Status.OPTIMAL, *NO_OPTIMUM)
    return sum(each.status in settled for each in swept.results) == len(swept._points)


def _entries(result: Result, kind: str) -> Iterator[tuple[str, float]]:
    arrays, prefix = getattr(result, kind), "price:" * (kind == "prices")
    for name, array in arrays.items() if has_point(result) else ():
        if array.size > _MOST_COLUMNS:
            yield (
                (f"mean({prefix}{name})", array.mean()) if prefix else (f"sum({name})", array.sum())
            )
            continue
        for flat, value in enumerate(array.ravel().tolist()):
            yield prefix + entry_name(name, array.shape, arrays.labels(name), flat), value


def columns_of(swept: Sweep, kind: str) -> dict[str, list[float]]:
    """The "prices" or "values" by entry, with NaN for a run that has no such entry."""
    rows = [dict(_entries(result, kind)) for result in swept.results]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, np.nan) for row in rows] for name in names}


def table_of(swept: Sweep) -> tuple[list[str], list[list[Any]]]:
    columns = columns_of(swept, "prices") | columns_of(swept, "values")
    rows = [
        [*point.values(), result.status, result.value if has_point(result) else np.nan]
        + [column[index] for column in columns.values()]
        for index, (point, result) in enumerate(runs_of(swept))
    ]
    return [*swept._points[0], "status", "value", *columns], rows


def most_varied(columns: Mapping[str, list[float]], most: int) -> list[str]:
    """The names of the columns that change most, in their own order."""

    def change(name: str) -> tuple[float, float]:
        finite = np.array([each for each in columns[name] if np.isfinite(each)] or [0.0])
        return float(np.ptp(finite)), float(np.abs(finite).max())

    chosen = set(sorted(columns, key=change, reverse=True)[:most])
    return [name for name in columns if name in chosen]


def panel(swept: Sweep, kind: str, ax: Axes | None = None) -> Axes:
    """One of `PANELS`, with a line for each entry and each setting of the later keys."""
    runs, (key, *others) = runs_of(swept), swept._points[0]
    ticks = [point[key] for point, _ in runs]
    numeric = all(isinstance(tick, Real) for tick in ticks)
    labels = list(dict.fromkeys(map(str, ticks)))
    x = np.array(ticks if numeric else [labels.index(str(tick)) for tick in ticks], dtype=float)
    groups = np.array([", ".join(f"{name}={point[name]}" for name in others) for point, _ in runs])
    settings = list(dict.fromkeys(groups.tolist()))
    columns = {"": [r.value for _, r in runs]} if kind == "value" else columns_of(swept, kind)
    names = most_varied(columns, max(len(axes.COLOURS) // len(settings), 1))
    title = {"value": "value", "prices": "price", "values": "allocation"}[kind]
    share = f" ({len(names)} of {len(columns):,})" * (len(names) < len(columns))
    ax = axes.prepared(ax, axes.plain(key), title + share)
    for index, (name, setting) in enumerate(product(names, settings)):
        ours = np.flatnonzero(groups == setting)
        ours = ours[np.argsort(x[ours], kind="stable")]
        label = axes.plain(", ".join(filter(None, [name.removeprefix("price:"), setting])))
        y = axes.drawable(columns[name])[ours]
        ax.plot(x[ours], y, marker=".", label=label, **axes.pen(index))
    if lacking := [at for at, (_, result) in zip(x, runs, strict=True) if not has_point(result)]:
        floor = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(lacking, [0] * len(lacking), "x", color=axes.INK, label="no optimum", **floor)
    if not numeric:
        ax.set_xticks(range(len(labels)), [axes.plain(label) for label in labels])
    axes.legend(ax)
    return ax
