"""Judging any candidate against the optimum."""

import os
from dataclasses import replace
from typing import Any, cast

import numpy as np

from nummodel.algorithms import registry
from nummodel.algorithms.neighbours import NeighbourMethod
from nummodel.central.reference import solve_centrally
from nummodel.certificate.verdict import Certificate
from nummodel.errors import InputError
from nummodel.ir.compiled import Compiled
from nummodel.ir.reading import Reader
from nummodel.result import Result, run_record
from nummodel.runtime import driver
from nummodel.runtime.replay import rebuilt
from nummodel.runtime.request import Request
from nummodel.runtime.source import ModelSource
from nummodel.verification import copies, verdicts
from nummodel.verification.findings import Report
from nummodel.verification.foreign import as_result
from nummodel.verification.iterate_files import read_file
from nummodel.verification.theorems import check_theory
from nummodel.verification.theorems.evidence import Evidence
from nummodel.verification.trades import review
from nummodel.verification.verdicts import Optimum

# Past this many entries, a distributed solve is tried before a central one.
_CENTRAL_FIRST = 20_000


def optimum_of(compiled: Compiled, tol: float) -> Optimum:
    """The optimum, to well within `tol`."""
    solved = ("reference", "CLARABEL") in compiled.cache
    if compiled.central.entries > _CENTRAL_FIRST and not solved:
        known = cast(Certificate | None, compiled.cache.get("optimum"))
        if known is None or not known.at(tol / 100).optimal:
            source = ModelSource(compiled)
            driver.solve(source, Request(tol=tol / 100, max_rounds=1000))
            compiled.cache["optimum"] = known = source.certificate
        if known.at(tol / 100).optimal:
            return Optimum(known.at(tol))
    found = solve_centrally(compiled)
    return Optimum(found.certificate.at(tol), found.fault)


def verify(
    compiled: Compiled, candidate: Any, tol: float, prices: object = None, endowment: object = None
) -> Report:
    # The candidate is read first, so that bad input does not wait for a solve.
    reader, result = Reader(compiled, compiled.nominal_point), None
    if isinstance(candidate, Result):
        result, (last,) = candidate, reader.read(candidate.values, "the result")
        recorded = reader.read(result.trace.iterates, "the run") if result.trace.iterates else []
        pairs = zip(recorded, result.trace.round.tolist(), strict=False)
        sequence = [replace(iterate, round=round) for iterate, round in pairs]
    else:
        from_file = isinstance(candidate, str | os.PathLike)
        sequence = (
            read_file(reader, candidate) if from_file else reader.read(candidate, "the candidate")
        )
        last = sequence[-1]
    if endowment is not None:
        if prices is not None:
            raise InputError("trades have no prices to judge; give prices or endowment, not both")
        last = replace(last, prices={})
    if prices is not None:
        last = reader.with_prices(last, prices)
    true_optimum = optimum_of(compiled, tol)
    x, rounds = true_optimum.completed(last.x), [i for i in sequence if i.round is not None]
    iterates = [(each.round or 0, true_optimum.completed(each.x)) for each in rounds]
    # A runaway iterate overflows, and is then judged as infinitely bad.
    with np.errstate(all="ignore"):
        if last.copies:
            report = copies.report(reader, true_optimum, rounds, last, tol)
        else:
            report = verdicts.report(true_optimum, x, tol, iterates, result, last.prices)
    record = run_record(result) if result else None
    ours = (
        record
        and record.model is compiled.token
        and not registry.find(record.algorithm).peer_to_peer
    )
    if result and record and ours and not true_optimum.fault:
        evidence = Evidence(true_optimum, result, record, rebuilt(compiled, record), tol)
        report = replace(report, checks=[*report.checks, *check_theory(evidence)])
        report = _with_disagreement(report, evidence.algorithm)
    points = [point for _, point in iterates]
    report = review(compiled, true_optimum, report, x, points, result, endowment, tol)
    return replace(report, _run=result or as_result(compiled, report, rounds, last))


def _with_disagreement(report: Report, algorithm: object) -> Report:
    if not (isinstance(algorithm, NeighbourMethod) and algorithm.disagreements):
        return report
    known = dict(algorithm.disagreements)
    lines = [replace(line, disagreement=known.get(line.round, np.nan)) for line in report.lines]
    return replace(report, lines=lines, disagreement=algorithm.disagreements[-1][1])
