"""What `verify` and `compare` return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from nummodel.display import Displayed
from nummodel.result import Result

PASSING = ("optimal", "pareto")
_LINES_SHOWN = 12


def _small(number: float) -> str:
    return "" if np.isnan(number) else f"{number:.1e}"


@dataclass(frozen=True)
class Check:
    """One statement of the theory. `status` is "held", "broken" or "not applicable"."""

    name: str
    status: str
    detail: str = ""


@dataclass(frozen=True)
class Line:
    """One iterate against the optimum. `distance` is relative to the optimum's size.

    With copies, the figures are the worst node's, and `disagreement` is the largest distance of a
    copy from their mean. Without, it is NaN.
    """

    round: int
    value: float
    gap: float
    violation: float
    distance: float
    disagreement: float = np.nan


@dataclass(frozen=True, eq=False)
class Report(Displayed):
    """The verdict on a candidate, and the evidence for it.

    `reference_gap` is the certified accuracy of the optimum that it was compared with.
    `best` and `averaged` judge the best iterate of a sequence and the mean of its later half.
    `disagreement` is as in a `Line`, of the last iterate.
    """

    verdict: str
    message: str
    value: float
    bound: float
    gap: float
    scale: float
    violation: float
    distance: float
    reference_gap: float
    checks: Sequence[Check] = ()
    lines: Sequence[Line] = ()
    best: Line | None = None
    averaged: Line | None = None
    disagreement: float = np.nan
    _run: Result | None = None

    _HEADER: ClassVar = ("round", "value", "gap", "violation", "distance")

    @property
    def passed(self) -> bool:
        return self.verdict in PASSING

    def __repr__(self) -> str:
        return f"Report({self.verdict!r}, gap={self.gap:.1e}, violation={self.violation:.1e})"

    def __str__(self) -> str:
        text = [
            f"{self.verdict}: {self.message}",
            f"value {self.value:.8g}, bound {self.bound:.8g}, gap {self.gap:.1e}, "
            f"violation {self.violation:.1e}; the reference is good to {self.reference_gap:.1e}",
        ]
        if rows := self._rows():
            form = "{:>8} {:>15} {:>9} {:>9} {:>9}" + " {:>12}" * (len(rows[0]) > 5)
            text += [form.format(*row) for row in (header_of(self), *rows)]
        text += [
            f"{check.name}: {check.status}" + (f" ({check.detail})" if check.detail else "")
            for check in self.checks
        ]
        return "\n".join(text)

    def _rows(self) -> list[list[str]]:
        titled = [(str(line.round), line) for line in self._sampled_lines()]
        if self.best and self.averaged and len(self.lines) > 1:
            titled += [("best", self.best), ("averaged", self.averaged)]
        figures = header_of(self)[2:]
        return [
            [title, f"{line.value:.8g}", *(_small(getattr(line, name)) for name in figures)]
            for title, line in titled
        ]

    def _sampled_lines(self) -> list[Line]:
        """A screenful of the lines, denser at the start, with the first and the last."""
        if len(self.lines) <= _LINES_SHOWN:
            return list(self.lines)
        places = np.unique(np.geomspace(1, len(self.lines), _LINES_SHOWN).round().astype(int))
        return [self.lines[place - 1] for place in places]


@dataclass(frozen=True, eq=False)
class Comparison(Displayed):
    """Each algorithm's run and verdict beside the reference, and why the others were skipped.

    The table's gap is the report's, against the optimum, whoever made the run.
    `cut_short` names the runs that ran out of time.
    """

    reference: Result
    runs: Mapping[str, Result] = field(default_factory=dict)
    reports: Mapping[str, Report] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)
    cut_short: Sequence[str] = ()

    _HEADER: ClassVar = (
        "algorithm",
        "status",
        "verdict",
        "value",
        "gap",
        "violation",
        "rounds",
        "s",
    )

    @property
    def passed(self) -> bool:
        """Whether the reference and at least one run are certified."""
        certified = any(run.status in PASSING for run in self.runs.values())
        return self.reference.status == "optimal" and certified

    def _rows(self) -> list[list[str]]:
        return [
            [
                name,
                run.status + "*" * (name in self.cut_short),
                self.reports[name].verdict if name in self.reports else "",
                f"{run.value:.8g}",
                _small(self.reports[name].gap if name in self.reports else run.gap),
                _small(run.violation),
                f"{run.rounds:,}" if name in self.runs else "",
                f"{run.seconds:.2f}".replace("nan", ""),
            ]
            for name, run in {"reference": self.reference, **self.runs}.items()
        ]

    def _notes(self) -> list[str]:
        notes = ["* cut short: out of time; a longer time limit lets it go on"] * bool(
            self.cut_short
        )
        return notes + [
            f"{name}: the check {check.name!r} is broken ({check.detail})"
            for name, report in self.reports.items()
            for check in report.checks
            if check.status == "broken"
        ]

    def __str__(self) -> str:
        row = "{:<24} {:<10} {:<11} {:>15} {:>9} {:>9} {:>10} {:>7}".format
        table = [row(*cells) for cells in (self._HEADER, *self._rows())]
        skipped = [f"skipped {name}: {reason}" for name, reason in self.skipped.items()]
        return "\n".join([*table, *self._notes(), *skipped])

    __repr__ = __str__


def header_of(report: Report) -> tuple[str, ...]:
    return Report._HEADER + ("disagreement",) * (not np.isnan(report.disagreement))


def run_of(report: Report) -> Result | None:
    """What was judged, as a result with its trace."""
    return report._run


def error_of(line: Line) -> float:
    return max(line.gap, line.violation)


def rows_of(table: Report | Comparison) -> Sequence[Sequence[str]]:
    return table._rows()


def notes_of(comparison: Comparison) -> list[str]:
    return comparison._notes()
