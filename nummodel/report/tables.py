"""What the command prints for a result, a comparison and a report."""

from collections.abc import Mapping

from rich.console import RenderableType
from rich.text import Text

from nummodel.report import arrays
from nummodel.report.grid import grid, on_screen
from nummodel.report.text import printable
from nummodel.result import Result, has_point
from nummodel.verification.findings import PASSING, Comparison, Report, header_of, notes_of, rows_of

_WIDE = 100


def _word(word: str) -> Text:
    return Text(word, style="green" if word in (*PASSING, "held") else "yellow")


def _headline(title: str, word: str, message: str, figures: str = "") -> Text:
    lines = ": " + printable(message).replace("; ", ";\n  ") + (f"\n{figures}" if figures else "")
    return Text.assemble((printable(title), "bold"), "\n", _word(word), lines)


def _standing(found: Result | Report) -> str:
    return (
        f"value {found.value:.8g}, bound {found.bound:.8g}, gap {found.gap:.1e}, "
        f"violation {found.violation:.1e}"
    )


def of_result(
    title: str,
    result: Result,
    tol: float,
    paths: Mapping[str, list[list[str]]],
    why: Mapping[str, str],
) -> list[RenderableType]:
    if not has_point(result):
        return [_headline(title, result.status, result.message)]
    effort = f"{result.rounds:,} rounds, {result.messages:,} messages, " if result.rounds else ""
    figures = f"{_standing(result)}\n{result.algorithm}: {effort}{result.seconds:.2f} s"
    shown = arrays.variable_tables(result, paths) + arrays.price_tables(result, tol)
    reasons = [Text(printable(text, lines=True)) for text in why.values()]
    head = _headline(title, result.status, result.message, figures)
    return [head, *map(on_screen, shown), *reasons]


def of_comparison(title: str, comparison: Comparison, width: int) -> list[RenderableType]:
    """On a narrow screen the values give way, since the gaps say the same."""
    reference = comparison.reference
    rows: list[list[str | Text]] = [
        [name, _word(status), _word(verdict), *figures]
        for name, status, verdict, *figures in rows_of(comparison)
    ]
    value = f"value {reference.value:.8g}" if has_point(reference) else ""
    message = f"the reference, {reference.message}" if value else reference.message
    parts: list[RenderableType] = [_headline(title, reference.status, message, value)]
    if has_point(reference):
        kept = [i for i, name in enumerate(Comparison._HEADER) if name != "value" or width >= _WIDE]
        header = [Comparison._HEADER[i] for i in kept]
        parts.append(grid(header, ([row[i] for i in kept] for row in rows), words=3))
    if notes := notes_of(comparison):
        parts.append(Text("\n".join(map(printable, notes))))
    if comparison.skipped and has_point(reference):
        parts.append(grid(["skipped", "why"], list(comparison.skipped.items()), words=2))
    return parts


def of_report(title: str, report: Report) -> list[RenderableType]:
    figures = f"{_standing(report)}; the reference is good to {report.reference_gap:.1e}"
    parts: list[RenderableType] = [_headline(title, report.verdict, report.message, figures)]
    if rows := rows_of(report):
        parts.append(grid(header_of(report), rows))
    if report.checks:
        checks: list[list[str | Text]] = [
            [c.name, _word(c.status), c.detail] for c in report.checks
        ]
        parts.append(grid(["check", "status", ""], checks, words=3))
    return parts
