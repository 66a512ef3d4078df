"""Judging any candidate against the optimum."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nummodel.api import solving
from nummodel.compiler.compiled import Compiled
from nummodel.errors import InputError
from nummodel.result import Result
from nummodel.verifier import verdict
from nummodel.verifier.candidates import read_point
from nummodel.verifier.checks import check_theory
from nummodel.verifier.checks.evidence import Evidence
from nummodel.verifier.findings import Report
from nummodel.verifier.reference import solve_centrally
from nummodel.verifier.verdict import Truth

# Past this many entries, a distributed solve is tried before a central one.
_CENTRAL_FIRST = 20_000


def truth_of(compiled: Compiled, tol: float) -> Truth:
    """The optimum, to well within `tol`."""
    if (
        compiled.central.entries > _CENTRAL_FIRST
        and ("reference", "CLARABEL") not in compiled.cache
    ):
        known = compiled.cache.get("truth")
        if known is None or known.error > tol / 100:
            run = solving.solve(compiled, solving.Request(tol=tol / 100, max_rounds=1000))
            compiled.cache["truth"] = known = run._memory["certificate"]
        if known.error <= tol / 100:
            return Truth(known)
    found = solve_centrally(compiled)
    return Truth(found.certificate, found.fault)


def judge(
    compiled: Compiled, candidate: Any, tol: float, prices: Any = None, endowment: Any = None
) -> Report:
    truth = truth_of(compiled, tol)
    fill = truth.certificate.candidate.x
    if isinstance(candidate, Result):
        trace = candidate.trace
        points = [read_point(compiled, arrays, fill, "the run") for arrays in trace.iterates]
        iterates = list(zip(trace.round.tolist(), points, strict=False))
        x = read_point(compiled, candidate.values, fill, "the result")
        report, run = verdict.report(truth, x, tol, iterates, trace), candidate._memory.get("run")
        if run is None or run.sides.compiled is not compiled or truth.fault:
            return report
        evidence = Evidence(truth, candidate, run, run.recorder.iterates, tol)
        return replace(report, checks=check_theory(evidence))
    if isinstance(candidate, Mapping):
        return verdict.report(truth, read_point(compiled, candidate, fill, "the candidate"), tol)
    iterates = [
        (round, read_point(compiled, arrays, fill, f"iterate {round}"))
        for round, arrays in enumerate(candidate)
    ]
    if not iterates:
        raise InputError("there are no iterates to verify")
    return verdict.report(truth, iterates[-1][1], tol, iterates)
