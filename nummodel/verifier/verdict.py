"""Comparing points with a certified optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nummodel.arrays import Floats
from nummodel.result import Result
from nummodel.verifier import blame, dynamics
from nummodel.verifier.audit import Audit, audit, box_note
from nummodel.verifier.certificate import Candidate, Certificate
from nummodel.verifier.findings import Line, Report
from nummodel.verifier.prices import check_prices


@dataclass(frozen=True, eq=False)
class Truth:
    """The optimum, as well as it is known; or why there is none."""

    certificate: Certificate
    fault: tuple[str, str] | None = None

    def judge(self, x: Floats) -> Certificate:
        known = self.certificate
        return Certificate.of(Candidate.at(known.candidate.compiled, x), known.support)

    @cached_property
    def _unit(self) -> Floats:
        best = self.certificate.candidate
        return np.maximum(np.abs(best.x), best.compiled.size)[: best.compiled.layout.count]

    def offset(self, x: Floats) -> Floats:
        """From the optimum, with each entry in units of its own size there."""
        return (x - self.certificate.candidate.x)[: len(self._unit)] / self._unit

    def distance(self, x: Floats) -> float:
        """The root mean square of the offset."""
        with np.errstate(all="ignore"):
            distance = float(np.sqrt(np.mean(self.offset(x) ** 2)))
        return np.inf if np.isnan(distance) else distance

    def line(self, round: int, x: Floats) -> Line:
        certificate = self.judge(x)
        candidate = certificate.candidate
        if candidate.compiled.has_helpers:
            found = audit(certificate)
            return Line(round, found.value, found.gap, found.breach.violation, self.distance(x))
        value = candidate.compiled.objective(candidate.value)
        return Line(round, value, certificate.gap, candidate.violation, self.distance(x))


def report(
    truth: Truth,
    x: Floats,
    tol: float,
    iterates: Sequence[tuple[int, Floats]] = (),
    run: Result | None = None,
    prices: Mapping[str, Floats] | None = None,
) -> Report:
    """Judge x, and any prices. The iterates, or else a run's trace, tell how it got there."""
    certificate = truth.judge(x)
    found, points = audit(certificate), [point for _, point in iterates]
    lines, best, averaged = [truth.line(*iterate) for iterate in iterates], None, None
    if lines:
        best = _best(lines, tol, truth.certificate.candidate.compiled.layout.declared.minimize)
        averaged = truth.line(lines[-1].round, np.mean(points[len(lines) // 2 :], axis=0))
    elif run is not None:
        lines = _traced_lines(run, found, truth.certificate.scale)
    verdict, remarks = _single(truth, certificate, found, tol)
    if verdict != "optimal" and not truth.fault:
        trend = "diverged" if run and run.status == "diverged" else _trend(truth, lines, points)
        remarks += blame.causes(truth.certificate, certificate.candidate, tol)
        remarks += blame.history(lines, trend, tol)
        if averaged and averaged._error <= tol:
            remarks.append("the average of its later half is optimal")
        verdict = trend or verdict
    checks = []
    if prices and not truth.fault:
        checks.append(check := check_prices(truth.certificate, certificate, prices, tol))
        if check.status == "broken":
            if verdict == "optimal":
                verdict, remarks = "suboptimal", ["the point is optimal"]
            remarks.append(f"the prices are wrong: {check.detail}")
    return Report(
        verdict=verdict,
        message="; ".join(remarks),
        value=found.value,
        bound=found.bound,
        gap=found.gap,
        scale=found.scale,
        violation=found.breach.violation,
        distance=truth.distance(x),
        reference_gap=np.inf if truth.fault else truth.certificate.error,
        checks=checks,
        lines=lines,
        best=best,
        averaged=averaged,
    )


def _traced_lines(run: Result, found: Audit, scale: float) -> list[Line]:
    trace = run.trace
    gaps = np.nan_to_num(np.abs(trace.value - found.bound) / scale, nan=np.inf, posinf=np.inf)
    columns = trace.round, trace.value, gaps, trace.violation
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [Line(round, value, gap, violation, np.nan) for round, value, gap, violation in rows]


def _single(
    truth: Truth, certificate: Certificate, found: Audit, tol: float
) -> tuple[str, list[str]]:
    compiled, finite = certificate.candidate.compiled, np.isfinite(certificate.candidate.x)
    if truth.fault:
        feasible = truth.fault[0] == "unbounded" and found.breach.violation <= tol
        verdict = "suboptimal" if feasible else "infeasible"
        return verdict, [f"the model is {': '.join(truth.fault).rstrip('.')}"]
    if not finite.all():
        column = int(np.argmin(finite))
        return "infeasible", [
            f"{compiled.column_name(column)} is {certificate.candidate.x[column]}"
        ]
    if found.error <= tol:
        return "optimal", [
            f"certified to {tol:g}.{found.caveat()}{box_note(certificate, tol)}"[:-1]
        ]
    if found.breach.violation > tol:
        return "infeasible", [found.breach.describe(compiled)]
    sense = -1 if compiled.layout.declared.minimize else 1
    if found.breach.violation > 0 and (found.gap <= tol or sense * (found.value - found.bound) > 0):
        return "infeasible", [
            f"it gains more than {tol:g} because {found.breach.describe(compiled)}"
        ]
    short = f"its value is {abs(found.bound - found.value):.3g} from the bound"
    message = f"{short}, a gap of {found.gap:.2g}"
    if truth.certificate.error > tol / 10:
        message += f", but the optimum itself is known only to {truth.certificate.error:.2g}"
    return "suboptimal", [message]


def _best(lines: Sequence[Line], tol: float, minimize: bool) -> Line:
    """The least error; but a gap has its point's own scale, so feasible points go by value."""
    best = min(lines, key=lambda line: line._error)
    if best.gap <= tol or best.violation > tol:
        return best
    feasible = (line for line in lines if line.violation <= tol and np.isfinite(line.value))
    return (min if minimize else max)(feasible, key=lambda line: line.value, default=best)


def _trend(truth: Truth, lines: Sequence[Line], points: Sequence[Floats]) -> str | None:
    if not points:
        figures = np.array([[line.gap, line.violation] for line in lines]).reshape(-1, 2)
        # An infinite error may be just a step outside a domain. The run's status tells a blow-up.
        figures = np.minimum(figures, figures[np.isfinite(figures)].max(initial=1.0))
        return dynamics.classify(figures.max(axis=1), figures.sum(axis=1), list(figures))
    if len(points) > 1 and not np.isfinite(points[-1]).all():
        return "diverged"
    errors = np.array([line._error for line in lines])
    distances = np.array([line.distance for line in lines])
    return dynamics.classify(errors, distances, [truth.offset(point) for point in points])
