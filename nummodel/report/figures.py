"""Which plots a page shows of a run, and what their captions say."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from nummodel.api.model import Model, compiled_of
from nummodel.arrays import Floats
from nummodel.report.page import Figure
from nummodel.report.plots.answer import bars, heat_map, use_and_limit
from nummodel.report.plots.cobweb import cobweb
from nummodel.report.plots.convergence import convergence, floor_under
from nummodel.report.plots.optimum import allocation, prices
from nummodel.report.plots.price_plane import price_plane
from nummodel.report.plots.subject import settled_prices
from nummodel.report.plots.topology import networks, topology
from nummodel.report.plots.trading import pareto_front, utilities
from nummodel.report.usage import Usage
from nummodel.result import Result, has_point, warm_start
from nummodel.verification.findings import Report

_MOST_ARRAYS, _MOST_OF_THE_ANSWER = 2, 4
# The Pareto front takes twenty solves.
_MOST_FOR_A_FRONT = 2000
_FIXED_POINT_METHODS = ("pricing", "bidding", "chaotic-pricing")


def answer(result: Result) -> list[Figure]:
    drawn = [(n, a) for n, a in result.values.items() if a.ndim in (1, 2) and a.size > 1]
    return [
        Figure(
            partial(heat_map if array.ndim == 2 else bars, array, result.values.labels(name), name),
            f"The allocation {name}.",
        )
        for name, array in drawn[:_MOST_OF_THE_ANSWER]
    ]


def use(result: Result, usage: Mapping[str, Usage]) -> list[Figure]:
    return [
        Figure(
            partial(use_and_limit, usage[name], result.slack.labels(name), name),
            f"The use of {name}, against its limit.",
        )
        for name in list(usage)[:_MOST_OF_THE_ANSWER]
    ]


def progress(runs: Mapping[str, Result | Report], tol: float) -> list[Figure]:
    runs = {name: run for name, run in runs.items() if len(_violations(run)) > 1}
    if not runs:
        return []
    plot = partial(convergence, runs, tol=tol)
    key = "The level line is the tolerance, and a dot is the point returned."
    figures = [Figure(plot, f"The gap of each iterate. {key}")]
    if any((_violations(run) > floor_under(tol)).any() for run in runs.values()):
        caption = f"The violation of each iterate, or {floor_under(tol):g} if that is more."
        figures.append(Figure(partial(plot, of="violation"), caption))
    if any(isinstance(run, Report) and run.disagreement >= 0 for run in runs.values()):
        caption = "How far the nodes' copies are from their mean."
        figures.append(Figure(partial(plot, of="disagreement"), caption))
    if len(runs) > 1:
        for effort in ("messages", "seconds"):
            caption = f"The larger of gap and violation, against {effort}."
            figures.append(Figure(partial(plot, of="error", against=effort), caption))
    return figures


def _violations(run: Result | Report) -> Floats:
    if isinstance(run, Result):
        return run.trace.violation
    return np.array([line.violation for line in run.lines])


def beside_the_optimum(model: Model, run: Result) -> list[Figure]:
    if not has_point(run) or run.algorithm == "reference":
        return []
    trades, recorded = warm_start(run).endowment is not None, len(run.trace.iterates) > 2
    figures = [
        Figure(partial(allocation, model, run, name), f"{name}, beside an optimal value of it.")
        for name in list(run.values)[:_MOST_ARRAYS]
    ]
    if trades:
        return figures + _trades(model, run)
    for name in [name for name in run.prices if settled_prices(run, name).any()][:_MOST_ARRAYS]:
        caption = f"The price of {name}, beside an optimal one. There may be other optimal prices."
        figures.append(Figure(partial(prices, model, run, name), caption))
    return figures + _paths(model, run) if recorded else figures


def _paths(model: Model, run: Result) -> list[Figure]:
    compiled, count = compiled_of(model), len(run.trace.prices[-1]) if run.trace.prices else 0
    figures = [
        Figure(partial(allocation, model, run, against="rounds"), "The allocation by round.")
    ]
    if count:
        caption = "The method's own prices after each round."
        figures.append(Figure(partial(prices, model, run, against="rounds"), caption))
    curved = compiled.shared.layers and not len(compiled.shared.limit)
    if curved and run.algorithm in _FIXED_POINT_METHODS:
        caption = "The run between marginal utility and marginal cost, from the dot."
        figures.append(Figure(partial(cobweb, model, run), caption))
    elif count == 2:
        figures.append(Figure(partial(price_plane, model, run), "The search for the two prices."))
    return figures


def _trades(model: Model, run: Result) -> list[Figure]:
    figures = []
    if len(run.trace.iterates):
        figures.append(Figure(partial(utilities, model, run), "Gains over the endowment."))
    if compiled_of(model).count <= _MOST_FOR_A_FRONT:
        caption = "The trades, and the most that two halves of the agents could gain."
        figures.append(Figure(partial(pareto_front, model, run), caption))
    return figures


def network(result: Result) -> list[Figure]:
    names = networks(result)[:1] if has_point(result) else []
    return [
        Figure(partial(topology, result, name, by=by), f"The {by} of each link.")
        for name in names
        for by in ("load", "price")
        if by == "load" or settled_prices(result, name).any()
    ]
