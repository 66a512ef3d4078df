"""The audit and the result of a run whose answer stays with the workers."""

from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.api.spread.solving import SpreadSolving
from nummodel.arrays import Floats
from nummodel.compiler.program import EPSILON
from nummodel.model import nodes
from nummodel.result import Named, Result, Trace
from nummodel.spec.rows.building import RowsBuilder
from nummodel.spec.rows.scattered import Scattered, ScatteredArray, with_scattered
from nummodel.spec.rows.scope import Source
from nummodel.verifier import measures, outcome
from nummodel.verifier.audit import Audit
from nummodel.verifier.certificate import Certificate


def conclude_apart(
    solving: SpreadSolving,
    source: Source,
    builder: RowsBuilder,
    sums: dict[str, tuple[Floats, Floats]],
    otherwise: tuple[str, str],
) -> Result:
    best, tol, recorder = solving.judge.best, solving.request.tol, solving.recorder
    seconds, crew = recorder.seconds, solving.crew
    theirs = crew.ask_once("audit", best.candidate.name, best.support.name, tol, best.scale)
    totals = {
        each.variable.id: (theirs["sums"][each.text].ravel() - sums[each.text][0])[None]
        for each in builder.shared_sums
    }
    found, breach = _audit(solving, theirs, totals)
    note = next(iter(theirs["notes"]), "")
    status, message = outcome.verdict(found, tol, otherwise, lambda: breach, lambda: note)
    ours = Certificate(
        replace(best.candidate.part, point=best.candidate.gross), best.support.part, 0.0, 1.0, 0.0
    )
    prices, slack = outcome.row_prices(ours)
    values, prices, scattered = _left_with_workers(solving, source, builder, prices)
    return Result(
        status=status,
        message=message + solving.note,
        algorithm=solving.name,
        value=found.value,
        bound=found.bound,
        gap=found.gap,
        scale=found.scale,
        violation=found.breach.violation,
        values=values,
        prices=prices,
        slack=slack,
        rounds=recorder.round,
        messages=recorder.messages,
        numbers=recorder.numbers,
        seconds=seconds,
        trace=Trace(**recorder.columns(), iterates=(), prices=()),
        _memory={"certificate": ours, "scattered": scattered},
    )


def _audit(
    solving: SpreadSolving, theirs: dict[str, Any], totals: dict[int, Floats]
) -> tuple[Audit, str]:
    """As `audit.audit`: the shared formulas, at the sums that the user's own expressions give."""
    best, constant = solving.judge.best, solving.compiled.constant
    point, hub = best.candidate, best.candidate.hub.compiled
    declared = hub.layout.declared
    with np.errstate(all="ignore"):
        cost = sum(nodes.evaluate(term.expression, totals).sum() for term in declared.terms)
        own = float(np.nan_to_num(cost - theirs["welfare"], nan=np.inf, posinf=np.inf))
        rows = [nodes.evaluate(each.expression, totals).ravel() for each in declared.constraints]
        terms = np.abs(hub.central.cost) @ np.abs(np.nan_to_num(point.part.point.z, posinf=0))
        rounding = 64 * EPSILON * (abs(constant) + terms + theirs["terms"] + best.scale)
        agrees = abs(own - constant - point.value) <= rounding
        gap = abs((point.value if agrees else own - constant) - best.bound) / best.scale
    excess, written = point.part.excess.copy(), hub.origin < hub.layout.constraint_starts[-1]
    if written.any():
        excess[written] = np.concatenate(rows)[hub.origin[written]]
    shared = measures.breach(hub, point.gross, excess)
    words = shared.describe(hub) if shared.kind == "row" else "a shared function leaves its domain"
    breach, words = max([(shared, words), *theirs["breaches"]], key=lambda each: each[0].violation)
    gap = np.inf if np.isnan(gap) else float(gap)
    gain = best.support.gain_from_excess(point) / best.scale
    error = np.inf if np.isnan(gain) else max(gap, breach.violation, gain)
    return Audit(
        0.0 - own, solving.compiled.objective(best.bound), gap, best.scale, breach, error
    ), words


def _left_with_workers(
    solving: SpreadSolving, source: Source, builder: RowsBuilder, prices: Named
) -> tuple[Named, Named, Scattered]:
    """The variables, and the prices with the cost's marginal one, which is as large."""
    best = solving.judge.best
    shared, dual = best.candidate.hub.program, best.support.part.dual
    if all(layer.function.smooth for layer in shared.layers) and not len(shared.limit):
        dual = shared.tangent(best.candidate.part.point)
    slope = shared.pull_back(shared.cost, dual.slopes)[: shared.count]
    costly = shared.reached(shared.cost != 0)[: shared.count].astype(float)
    read = solving.crew.ask("retire", best.candidate.name, slope, costly)
    values, costs = {}, []
    for record in builder.model._declared.variables:
        shape, labels = (source.agents, *record.variable.shape[1:]), (None, *record.labels[1:])
        values[record.name] = ScatteredArray(shape, labels, [("values", record.name, shape)])
        if read[record.name]:
            costs.append(ScatteredArray(shape, labels, [("cost", record.name, shape)]))
    if len(costs) > 1:
        length = sum(int(np.prod(each.shape)) for each in costs)
        costs = [ScatteredArray((length,), (None,), [each.segments[0] for each in costs])]
    cost = {"cost": costs[0]} if costs else {}
    scattered = Scattered(solving.crew, solving.shards, values, cost)
    return (
        with_scattered(Named("variable", {}), values, scattered),
        with_scattered(prices, cost, scattered),
        scattered,
    )
