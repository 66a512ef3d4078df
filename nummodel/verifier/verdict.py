"""Comparing points with a certified optimum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nummodel.arrays import Floats
from nummodel.result import Trace
from nummodel.verifier import dynamics
from nummodel.verifier.audit import Audit, audit
from nummodel.verifier.certificate import Candidate, Certificate
from nummodel.verifier.findings import Line, Report


@dataclass(frozen=True, eq=False)
class Truth:
    """The optimum, as well as it is known; or why there is none."""

    certificate: Certificate
    fault: tuple[str, str] | None = None

    def judge(self, x: Floats) -> Certificate:
        known = self.certificate
        return Certificate.of(Candidate.at(known.candidate.compiled, x), known.support)

    def distance(self, x: Floats, to: Floats | None = None) -> float:
        """Root mean square, with each entry in units of its own size at the optimum."""
        best = self.certificate.candidate
        count = best.compiled.layout.count
        unit = np.maximum(np.abs(best.x), best.compiled.size)
        with np.errstate(all="ignore"):
            return float(
                np.sqrt(np.mean(((x - (best.x if to is None else to)) / unit)[:count] ** 2))
            )

    def line(self, round: int, x: Floats) -> Line:
        certificate = self.judge(x)
        compiled = certificate.candidate.compiled
        if compiled.has_helpers:
            found = audit(certificate)
            return Line(round, found.value, found.gap, found.breach.violation, self.distance(x))
        value, violation = (
            compiled.objective(certificate.candidate.value),
            certificate.candidate.violation,
        )
        return Line(round, value, certificate.gap, violation, self.distance(x))


def report(
    truth: Truth,
    x: Floats,
    tol: float,
    iterates: Sequence[tuple[int, Floats]] = (),
    trace: Trace | None = None,
) -> Report:
    """Judge x. The iterates, or failing those a run's trace, tell how it got there."""
    certificate = truth.judge(x)
    found = audit(certificate)
    lines = [truth.line(round, iterate) for round, iterate in iterates]
    best = averaged = None
    if lines:
        best = min(lines, key=_error)
        later = np.mean([iterate for _, iterate in iterates[len(lines) // 2 :]], axis=0)
        averaged = truth.line(lines[-1].round, later)
    elif trace is not None:
        lines = _lines_of(trace, found)
    verdict, message = _single(truth, certificate, found, tol)
    if verdict != "optimal" and not truth.fault:
        verdict = _trend(truth, lines, [iterate for _, iterate in iterates]) or verdict
        if np.isnan(x).any() or np.isinf(x).any():
            verdict = "diverged" if lines else verdict
    return Report(
        verdict=verdict,
        message=message,
        value=found.value,
        bound=found.bound,
        gap=found.gap,
        scale=found.scale,
        violation=found.breach.violation,
        distance=truth.distance(x),
        reference_gap=np.inf if truth.fault else truth.certificate.error,
        lines=lines,
        best=best,
        averaged=averaged,
    )


def _error(line: Line) -> float:
    return max(line.gap, line.violation)


def _lines_of(trace: Trace, found: Audit) -> list[Line]:
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(
            np.abs(trace.value - found.bound) / found.scale, nan=np.inf, posinf=np.inf
        )
    columns = trace.round, trace.value, gaps, trace.violation
    return [Line(*row, np.nan) for row in zip(*(c.tolist() for c in columns), strict=True)]


def _single(truth: Truth, certificate: Certificate, found: Audit, tol: float) -> tuple[str, str]:
    compiled = certificate.candidate.compiled
    if truth.fault:
        feasible = truth.fault[0] == "unbounded" and found.breach.violation <= tol
        return "suboptimal" if feasible else "infeasible", f"the model is {': '.join(truth.fault)}"
    if found.error <= tol:
        return "optimal", f"certified to {tol:g}"
    if found.breach.violation > tol:
        return "infeasible", found.breach.describe(compiled)
    sense = -1 if compiled.layout.declared.minimize else 1
    if found.gap <= tol or sense * (found.value - found.bound) > 0:
        return "infeasible", f"it gains more than {tol:g} because {found.breach.describe(compiled)}"
    message = f"a gap of {found.gap:.2g}"
    if truth.certificate.error > tol / 10:
        message += f", but the optimum itself is known only to {truth.certificate.error:.2g}"
    return "suboptimal", message


def _trend(truth: Truth, lines: Sequence[Line], iterates: Sequence[Floats]) -> str | None:
    errors = np.array([_error(line) for line in lines])
    if not iterates:
        return dynamics.classify(errors, None, None)
    moves = np.array([truth.distance(a, b) for a, b in zip(iterates[1:], iterates, strict=False)])
    return dynamics.classify(
        errors, moves, truth.distance(iterates[-1], iterates[len(iterates) // 2])
    )
