"""Judging any candidate against the optimum."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from nummodel.api import exchanging, solving
from nummodel.arrays import Floats
from nummodel.compiler.compiled import Compiled
from nummodel.errors import InputError
from nummodel.result import Result
from nummodel.verifier import verdict
from nummodel.verifier.candidates import Iterate, Reader
from nummodel.verifier.checks import check_theory
from nummodel.verifier.checks.evidence import Evidence
from nummodel.verifier.findings import Report
from nummodel.verifier.iterate_files import read_file
from nummodel.verifier.reference import solve_centrally
from nummodel.verifier.verdict import Truth

# Past this many entries, a distributed solve is tried before a central one.
_CENTRAL_FIRST = 20_000


def truth_of(compiled: Compiled, tol: float) -> Truth:
    """The optimum, to well within `tol`."""
    solved = ("reference", "CLARABEL") in compiled.cache
    if compiled.central.entries > _CENTRAL_FIRST and not solved:
        known = compiled.cache.get("truth")
        if known is None or not known.at(tol / 100).optimal:
            run = solving.solve(compiled, solving.Request(tol=tol / 100, max_rounds=1000))
            compiled.cache["truth"] = known = run._memory["certificate"]
        if known.at(tol / 100).optimal:
            return Truth(known.at(tol))
    found = solve_centrally(compiled)
    return Truth(found.certificate.at(tol), found.fault)


def judge(
    compiled: Compiled, candidate: Any, tol: float, prices: Any = None, endowment: Any = None
) -> Report:
    # The candidate is read first, so that bad input does not wait for a solve.
    reader, result = Reader(compiled, compiled.middle), None
    if isinstance(candidate, Result):
        result, (last,) = candidate, reader.read(candidate.values, "the result")
        recorded = reader.read(result.trace.iterates, "the run") if result.trace.iterates else []
        rounds = zip(recorded, result.trace.round.tolist(), strict=False)
        sequence = [replace(iterate, round=round) for iterate, round in rounds]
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
    truth = truth_of(compiled, tol)
    x = _completed(truth, last)
    iterates = [(i.round, _completed(truth, i)) for i in sequence if i.round is not None]
    # A runaway iterate overflows, and is then judged as infinitely bad.
    with np.errstate(all="ignore"):
        report = verdict.report(truth, x, tol, iterates, result, last.prices)
    run = result._memory.get("run") if result else None
    if result and run and run.sides.compiled is compiled and not truth.fault:
        evidence = Evidence(truth, result, run, run.recorder.iterates, tol)
        report = replace(report, checks=[*report.checks, *check_theory(evidence)])
    points = [point for _, point in iterates]
    return exchanging.review(compiled, truth, report, x, points, result, endowment, tol)


def _completed(truth: Truth, iterate: Iterate) -> Floats:
    """The point, with the optimum's values for the helper variables, which no user can give."""
    best = truth.certificate.candidate
    if not best.compiled.has_helpers:
        return iterate.x
    count = best.compiled.layout.count
    return best.compiled.tied(np.r_[iterate.x[:count], best.x[count:]])
