"""Assertions about a point or a sequence. Each returns the report, if it passes."""

from numbers import Integral

from nummodel.api.model import Model
from nummodel.api.verifying import judged, two_readings
from nummodel.errors import InputError
from nummodel.verification.findings import Report, error_of


def assert_optimal(
    model: Model, candidate: object, tol: float = 1e-4, *, prices: object = None
) -> Report:
    """Fail, saying what is wrong and where, unless the verdict is "optimal"."""
    __tracebackhide__ = True
    if doubt := two_readings(model, candidate):
        raise InputError(doubt)
    return _passed(judged(model, candidate, tol, prices))


def _passed(report: Report) -> Report:
    __tracebackhide__ = True
    if report.verdict != "optimal":
        raise AssertionError(str(report))
    return report


def assert_converges(
    model: Model, iterates: object, tol: float = 1e-4, within: int | None = None
) -> Report:
    """Fail unless the last iterate is optimal and, with `within=k`, every one from round k on.

    Rounds count from 0, unless the iterates give their own.
    """
    __tracebackhide__ = True
    if within is not None and not (isinstance(within, Integral) and within >= 0):
        raise InputError(f"within must be a round from 0 up, not {within!r}")
    report = _passed(judged(model, iterates, tol))
    late = [line for line in report.lines if within is not None and line.round >= within]
    if missed := [line for line in late if error_of(line) > tol]:
        first, last = missed[0], missed[-1]
        raise AssertionError(
            f"not optimal at every round from {within} on: round {first.round} has a gap of "
            f"{first.gap:.2g} and a violation of {first.violation:.2g}, and the last round to "
            f"miss is {last.round}\n{report}"
        )
    return report
