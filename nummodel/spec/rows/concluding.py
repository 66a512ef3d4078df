"""The audit and the result of a run whose answer stays with the workers."""

import numpy as np

from nummodel.api.spread.solving import SpreadSolving
from nummodel.arrays import Floats
from nummodel.certificate.audit import Audit, as_declared
from nummodel.certificate.verdict import Certificate
from nummodel.result import Named, Result, Trace
from nummodel.spec.rows.building import RowsBuilder
from nummodel.spec.rows.scattered import Scattered, ScatteredArray, with_scattered
from nummodel.spec.rows.scope import Source
from nummodel.verifier import outcome


def conclude_apart(
    solving: SpreadSolving,
    source: Source,
    builder: RowsBuilder,
    sums: dict[str, tuple[Floats, Floats]],
    otherwise: tuple[str, str],
) -> Result:
    best, recorder, hub = solving.judge.best, solving.recorder, solving.judge.hub.compiled
    seconds, point = recorder.seconds, best.candidate
    theirs = solving.crew.ask_once("audit", point.name, best.dual_bound.name, best.terms.regret)
    totals = {
        each.variable.id: (theirs["sums"][each.text].ravel() - sums[each.text][0])[None]
        for each in builder.shared_sums
    }
    # The shared formulas, at the sums that the user's own expressions give.
    shared = Audit.of(as_declared(point.part, totals))
    audit, worst = shared + theirs["audit"], point.part.worst + shared.violation
    found = audit.applied(best, solving.compiled.constant)
    words = worst.describe(hub) if worst.kind == "row" else "a shared function leaves its domain"
    violation = max([(worst.share, words), *theirs["violations"]])[1]
    status, message = outcome.verdict(
        found, otherwise, violation, theirs["regret"], max(theirs["open sides"])
    )
    ours = Certificate(best.terms, best.tol, candidate=point.part, dual_bound=best.dual_bound.part)
    prices, slack = outcome.row_prices(ours)
    values, prices, scattered = _left_with_workers(solving, source, builder, prices)
    return Result(
        status=status,
        message=message + solving.note,
        algorithm=solving.name,
        value=0.0 - audit.value,
        bound=solving.compiled.objective(found.terms.bound),
        gap=found.gap,
        scale=found.scale,
        violation=found.terms.violation.share,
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


def _left_with_workers(
    solving: SpreadSolving, source: Source, builder: RowsBuilder, prices: Named
) -> tuple[Named, Named, Scattered]:
    """The variables, and the prices with the cost's marginal one, which is as large."""
    best = solving.judge.best
    shared, dual = solving.judge.hub.program, best.dual_bound.part.dual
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
