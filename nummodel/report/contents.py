"""The sections that a page or a notebook shows of a result, a report and a comparison."""

import re
from collections.abc import Mapping, Sequence

from nummodel.report import arrays
from nummodel.report.grid import Table
from nummodel.report.page import Page, Section
from nummodel.report.usage import Usage
from nummodel.result import Result, has_point
from nummodel.verification.findings import (
    PASSING,
    Check,
    Comparison,
    Report,
    header_of,
    notes_of,
    rows_of,
)

# A page scrolls sideways, where a terminal cannot.
_MOST_COLUMNS = 31
_RUN_HEADER = (*Comparison._HEADER[:-1], "messages", "seconds")


def info(found: Result | Report) -> list[tuple[str, str]]:
    return [
        ("value", f"{found.value:.8g}"),
        ("bound", f"{found.bound:.8g}"),
        ("gap", f"{found.gap:.1e}"),
        ("violation", f"{found.violation:.1e}"),
    ]


def headline(outcome: Result | Report | Comparison, title: str = "") -> Page:
    """A page with the verdict alone."""
    if isinstance(outcome, Comparison):
        return _comparison_headline(outcome, title)
    if isinstance(outcome, Report):
        # Against a model with no optimum, the figures mean nothing.
        known = outcome.reference_gap < float("inf")
        facts = [*info(outcome), ("the reference's gap", f"{outcome.reference_gap:.1e}")]
        return Page(title, outcome.verdict, outcome.message, facts if known else [])
    facts = [*info(outcome), ("algorithm", outcome.algorithm)]
    if outcome.rounds:
        facts += [("rounds", f"{outcome.rounds:,}"), ("messages", f"{outcome.messages:,}")]
    facts.append(("seconds", f"{outcome.seconds:.2f}"))
    return Page(title, outcome.status, outcome.message, facts if has_point(outcome) else [])


def _comparison_headline(comparison: Comparison, title: str) -> Page:
    reference, runs = comparison.reference, comparison.runs
    if not has_point(reference):
        return Page(title, reference.status, reference.message)
    certified = {name: run for name, run in runs.items() if run.status in PASSING}
    message = f"{len(certified)} of {len(runs)} runs certified." if runs else "No algorithm ran."
    message += f" The reference is {reference.status}: {reference.message}"
    facts = [("the reference's value", f"{reference.value:.8g}")]
    if len(certified) > 1:
        for effort in ("rounds", "messages"):
            name = min(certified, key=lambda name: getattr(certified[name], effort))
            facts.append((f"fewest {effort}", f"{name}, {getattr(certified[name], effort):,}"))
    return Page(title, "optimal" if comparison.passed else "not certified", message, facts)


def allocation(result: Result, paths: Mapping[str, list[list[str]]]) -> list[Table]:
    return arrays.variable_tables(result, paths, _MOST_COLUMNS) if has_point(result) else []


def prices(result: Result, tol: float, usage: Mapping[str, Usage] | None = None) -> list[Table]:
    return arrays.price_tables(result, tol, usage) if has_point(result) else []


def runs(comparison: Comparison) -> list[Table | str]:
    """The runs side by side, and what went wrong in any of them."""
    if not has_point(comparison.reference):
        return []
    messages = ["", *(f"{run.messages:,}" for run in comparison.runs.values())]
    rows = [
        [*row[:-1], count, row[-1].replace("nan", "")]
        for row, count in zip(rows_of(comparison), messages, strict=True)
    ]
    parts: list[Table | str] = [Table(_RUN_HEADER, rows, words=3, verdicts=(1, 2))]
    parts += notes_of(comparison)
    short = [
        (name, f"{_cause(run)}; {comparison.reports[name].message}")
        for name, run in comparison.runs.items()
        if run.status != "optimal"
    ]
    return parts + reasons(("not optimal", "why"), short)


def _cause(run: Result) -> str:
    """Why a run ended, less its own figures, which rest on its own bound."""
    return re.split(r": the best point|\. ", run.message)[0].removesuffix(".")


def reasons(header: tuple[str, str], rows: Sequence[tuple[str, str]]) -> list[Table]:
    return [Table(header, rows, words=2)] if rows else []


def skipped(comparison: Comparison) -> list[Table]:
    rows = list(comparison.skipped.items()) if has_point(comparison.reference) else []
    return reasons(("skipped", "why"), rows)


def rounds(report: Report) -> list[Table]:
    rows = rows_of(report)
    return [Table(header_of(report), rows)] if rows else []


def checks(found: Sequence[Check]) -> list[Table]:
    rows = [(check.name, check.status, check.detail) for check in found]
    return [Table(("check", "status", "detail"), rows, words=3, verdicts=(1,))] if rows else []


def checks_of_runs(comparison: Comparison) -> list[Section]:
    """A tally with whatever is broken, and the rest folded away."""
    rows = [
        (name, check.name, check.status, check.detail)
        for name, report in comparison.reports.items()
        for check in report.checks
    ]
    if not rows:
        return []
    header, statuses = ("algorithm", "check", "status", "detail"), [row[2] for row in rows]
    tally = ", ".join(f"{statuses.count(s)} {s}" for s in ("held", "broken", "not applicable"))
    parts: list[Table | str] = [f"Of {len(rows)} statements of the theory: {tally}."]
    if broken := [row for row in rows if row[2] == "broken"]:
        parts.append(Table(header, broken, words=4, verdicts=(2,)))
    every = Table(header, rows, words=4, verdicts=(2,))
    return [Section("Theorem checks", parts), Section("Every check", [every], folded=True)]
