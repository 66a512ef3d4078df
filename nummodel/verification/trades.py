"""Judging an allocation against the endowment from which it was reached."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nummodel.algorithms import registry
from nummodel.arrays import Floats
from nummodel.central import pareto
from nummodel.errors import InputError
from nummodel.ir.compiled import Compiled
from nummodel.ir.reading import read_point
from nummodel.result import Result, run_record, warm_start
from nummodel.runtime.exchange import pareto_message
from nummodel.runtime.replay import rebuilt_trades
from nummodel.verification.findings import Report
from nummodel.verification.theorems.exchange import Dealings, check_dealings
from nummodel.verification.verdicts import Optimum


def review(
    compiled: Compiled,
    true_optimum: Optimum,
    report: Report,
    x: Floats,
    iterates: Sequence[Floats],
    result: Result | None,
    endowment: object,
    tol: float,
) -> Report:
    """Add to a report what theory says of selfish trades, and the verdict "pareto" if earned."""
    record = run_record(result) if result else None
    if endowment is None and result is not None:
        endowment = warm_start(result).endowment
    if true_optimum.fault or endowment is None:
        return report
    if compiled.shared.cost.any():
        raise InputError("endowment: a model with a coupled cost has no utility for each agent")
    given = endowment.values if isinstance(endowment, Result) else endowment
    if not isinstance(given, Mapping):
        raise InputError("endowment must be a mapping from variable names to arrays")
    start = read_point(compiled, given, compiled.nominal_point, "endowment")
    if not np.isfinite(start).all():
        name = compiled.column_name(int(np.argmin(np.isfinite(start))))
        raise InputError(f"endowment: {name} is not finite")
    run = None
    if (
        record
        and record.model is compiled.token
        and registry.find(record.algorithm).peer_to_peer
        and np.array_equal(start, record.start)
    ):
        run = rebuilt_trades(compiled, record, tol)
    feasible, enough = report.violation <= tol, tol * report.scale
    gap = pareto.pareto_gap(compiled, x, report.scale, enough) if feasible else pareto.ParetoGap()
    # The distance to the most welfare bounds the Pareto gap too.
    if report.verdict == "optimal":
        gap = replace(gap, bound=min(gap.bound, report.gap * report.scale))
    finished = run is None or bool(run.ended) or (result is not None and result.status == "pareto")
    dealings = Dealings(true_optimum, start, iterates, x, gap, report.scale, tol, run, finished)
    report = replace(report, checks=[*report.checks, *check_dealings(dealings)])
    if not feasible:
        return report
    if loss := pareto.worst_loss(compiled, start, x, report.scale, pareto.LEEWAY * tol):
        return replace(report, message=f"{report.message}; against the endowment, {loss}")
    if report.verdict == "optimal":
        return report
    if gap.bound <= enough:
        return replace(report, verdict="pareto", message=pareto_message(tol, report.gap))
    if gap.found > enough:
        left = f"the agents can still gain {gap.found:.3g} in all, with nobody losing"
        return replace(report, message=f"it is not Pareto optimal: {left}")
    return replace(report, message=f"{report.message}; it is not certified Pareto optimal")
