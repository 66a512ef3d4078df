"""Comparing points with a certified optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nummodel.arrays import Floats
from nummodel.certificate.audit import as_declared
from nummodel.certificate.primal import Candidate
from nummodel.certificate.terms import Regret
from nummodel.certificate.thresholds import SCALE_MARGIN
from nummodel.certificate.verdict import Certificate
from nummodel.result import Ending, Result
from nummodel.runtime import results
from nummodel.verification import blame, dynamics
from nummodel.verification.findings import Line, Report, error_of
from nummodel.verification.prices import check_prices


@dataclass(frozen=True, eq=False)
class Optimum:
    """The optimum, as well as it is known; or why there is none.

    The certificate's tolerance is that by which other points are judged.
    """

    certificate: Certificate
    fault: Ending | None = None

    def _candidate(self, x: Floats) -> Candidate:
        """Helper variables are the optimum's, so with them only the declared form can tell."""
        compiled = self.certificate.candidate.compiled
        candidate = Candidate.at(compiled, x)
        if not compiled.has_helpers:
            return candidate
        declared = as_declared(candidate)
        return replace(declared, value=declared.value - compiled.constant)

    def completed(self, x: Floats) -> Floats:
        """With the optimum's values for the helper variables, which no user can give."""
        best = self.certificate.candidate
        if not best.compiled.has_helpers:
            return x
        count = best.compiled.layout.count
        return best.compiled.tied(np.r_[x[:count], best.x[count:]])

    def assess(self, x: Floats) -> Certificate:
        """Every gap is by the optimum's scale, unless the point's own decides the verdict."""
        found = self.certificate.assess(self._candidate(x))
        if found.candidate.compiled.has_helpers:
            found = replace(found, terms=replace(found.terms, regret=Regret()))
        common, tol = replace(found, foreign_scale=self.certificate.verifying_scale), found.tol
        alike = (common.gap <= tol, common.gain <= tol) == (found.gap <= tol, found.gain <= tol)
        return common if alike else found

    @cached_property
    def unit(self) -> Floats:
        best = self.certificate.candidate
        return np.maximum(np.abs(best.x), best.compiled.x_scale)[: best.compiled.layout.count]

    def offset(self, x: Floats) -> Floats:
        """From the optimum, with each entry in units of its own size there."""
        return (x - self.certificate.candidate.x)[: len(self.unit)] / self.unit

    def distance(self, x: Floats) -> float:
        """The root mean square of the offset."""
        with np.errstate(all="ignore"):
            distance = float(np.sqrt(np.mean(self.offset(x) ** 2)))
        return np.inf if np.isnan(distance) else distance

    def line(self, round: int, x: Floats) -> Line:
        candidate, known = self._candidate(x), self.certificate
        gap = abs(candidate.value - known.terms.bound) / known.verifying_scale
        if known.tol < gap <= SCALE_MARGIN * known.tol:
            gap = self.assess(x).gap
        value, gap = candidate.compiled.objective(candidate.value), np.inf if np.isnan(gap) else gap
        return Line(round, value, gap, candidate.violation, self.distance(x))


def report(
    true_optimum: Optimum,
    x: Floats,
    tol: float,
    iterates: Sequence[tuple[int, Floats]] = (),
    run: Result | None = None,
    prices: Mapping[str, Floats] | None = None,
) -> Report:
    """Judge x, and any prices. The iterates, or else a run's trace, tell how it got there."""
    (certificate, value), points = (
        results.audited(true_optimum.assess(x)),
        [point for _, point in iterates],
    )
    bound = certificate.candidate.compiled.objective(certificate.terms.bound)
    lines, best, averaged = [true_optimum.line(*iterate) for iterate in iterates], None, None
    if lines:
        best = _best(
            lines, tol, true_optimum.certificate.candidate.compiled.layout.declared.minimize
        )
        averaged = true_optimum.line(lines[-1].round, np.mean(points[len(lines) // 2 :], axis=0))
    elif run is not None:
        lines = _traced_lines(run, bound, true_optimum.certificate.verifying_scale)
    verdict, remarks = _single(true_optimum, certificate, tol)
    if verdict != "optimal" and not true_optimum.fault:
        trend = (
            "diverged" if run and run.status == "diverged" else _trend(true_optimum, lines, points)
        )
        remarks += blame.causes(true_optimum.certificate, certificate.candidate, tol)
        remarks += blame.history(lines, trend, tol)
        if averaged and error_of(averaged) <= tol:
            remarks.append("the average of its later half is optimal")
        verdict = trend or verdict
    checks = []
    if prices and not true_optimum.fault:
        checks.append(check := check_prices(true_optimum.certificate, certificate, prices, tol))
        if check.status == "broken":
            if verdict == "optimal":
                verdict, remarks = "suboptimal", ["the point is optimal"]
            remarks.append(f"the prices are wrong: {check.detail}")
    return Report(
        verdict=verdict,
        message="; ".join(remarks),
        value=value,
        bound=bound,
        gap=certificate.gap,
        scale=certificate.scale,
        violation=certificate.terms.violation.share,
        distance=true_optimum.distance(x),
        reference_gap=np.inf if true_optimum.fault else true_optimum.certificate.error,
        checks=checks,
        lines=lines,
        best=best,
        averaged=averaged,
    )


def _traced_lines(run: Result, bound: float, scale: float) -> list[Line]:
    trace = run.trace
    gaps = np.nan_to_num(np.abs(trace.value - bound) / scale, nan=np.inf, posinf=np.inf)
    columns = trace.round, trace.value, gaps, trace.violation
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [Line(round, value, gap, violation, np.nan) for round, value, gap, violation in rows]


def _single(true_optimum: Optimum, found: Certificate, tol: float) -> tuple[str, list[str]]:
    compiled, terms, known = found.candidate.compiled, found.terms, true_optimum.certificate
    if true_optimum.fault:
        verdict = (
            "suboptimal"
            if true_optimum.fault[0] == "unbounded" and found.feasible
            else "infeasible"
        )
        return verdict, [f"the model is {': '.join(true_optimum.fault).rstrip('.')}"]
    if not (finite := np.isfinite(found.candidate.x)).all():
        column = int(np.argmin(finite))
        return "infeasible", [f"{compiled.column_name(column)} is {found.candidate.x[column]}"]
    if found.optimal:
        return "optimal", [results.certified(found)[:-1]]
    if known.matched_by(found):
        return "optimal", [f"it is no worse than the optimum, which is known to {known.error:.2g}"]
    violation = terms.violation.describe(compiled) if terms.violation.share else ""
    if not found.feasible:
        return "infeasible", [violation]
    if violation and found.gain > tol and (found.gap <= tol or terms.value < terms.bound):
        return "infeasible", [f"it gains more than {tol:g} because {violation}"]
    if found.gap <= tol:
        return "suboptimal", [
            f"the total is near the optimum, but {results.describe_regret(compiled, terms.regret)}"
        ]
    short = f"its value is {abs(terms.bound - terms.value):.3g} from the bound"
    message = f"{short}, a gap of {found.gap:.2g}"
    if known.error > tol / 10:
        message += f", but the optimum itself is known only to {known.error:.2g}"
    return "suboptimal", [message]


def _best(lines: Sequence[Line], tol: float, minimize: bool) -> Line:
    """The least error; but a gap has its point's own scale, so feasible points go by value."""
    best = min(lines, key=lambda line: error_of(line))
    if best.gap <= tol or best.violation > tol:
        return best
    feasible = (line for line in lines if line.violation <= tol and np.isfinite(line.value))
    return (min if minimize else max)(feasible, key=lambda line: line.value, default=best)


def _trend(true_optimum: Optimum, lines: Sequence[Line], points: Sequence[Floats]) -> str | None:
    if not points:
        figures = np.array([[line.gap, line.violation] for line in lines]).reshape(-1, 2)
        # An infinite error may be just a step outside a domain. The run's status tells a blow-up.
        figures = np.minimum(figures, figures[np.isfinite(figures)].max(initial=1.0))
        return dynamics.classify(figures.max(axis=1), figures.sum(axis=1), list(figures))
    if len(points) > 1 and not np.isfinite(points[-1]).all():
        return "diverged"
    errors = np.array([error_of(line) for line in lines])
    distances = np.array([line.distance for line in lines])
    return dynamics.classify(errors, distances, [true_optimum.offset(point) for point in points])
