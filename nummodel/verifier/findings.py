"""What `verify` and `compare` return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nummodel.result import Result

PASSING = ("optimal", "pareto")
_LINES_SHOWN = 12


@dataclass(frozen=True)
class Check:
    """One statement of the theory. `status` is "held", "broken" or "not applicable"."""

    name: str
    status: str
    detail: str = ""


@dataclass(frozen=True)
class Line:
    """One iterate against the optimum. `distance` is relative to the optimum's size."""

    round: int
    value: float
    gap: float
    violation: float
    distance: float


@dataclass(frozen=True, eq=False)
class Report:
    """The verdict on a candidate, and the evidence for it.

    `reference_gap` is the certified accuracy of the optimum that it was compared with.
    `best` and `averaged` judge the best iterate of a sequence and the mean of its later half.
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
        rows = [(str(line.round), line) for line in self.sampled_lines()]
        extras = (("best", self.best), ("averaged", self.averaged))
        rows += [(title, line) for title, line in extras if line]
        if rows:
            text.append(f"{'round':>8} {'value':>15} {'gap':>9} {'violation':>9} {'distance':>9}")
        text += [
            f"{title:>8} {line.value:15.8g} {line.gap:9.1e} {line.violation:9.1e} "
            f"{line.distance:9.1e}"
            for title, line in rows
        ]
        text += [
            f"{check.name}: {check.status}" + (f" ({check.detail})" if check.detail else "")
            for check in self.checks
        ]
        return "\n".join(text)

    def sampled_lines(self) -> list[Line]:
        """A screenful of the lines, denser at the start, with the first and the last."""
        if len(self.lines) <= _LINES_SHOWN:
            return list(self.lines)
        places = np.unique(np.geomspace(1, len(self.lines), _LINES_SHOWN).round().astype(int))
        return [self.lines[place - 1] for place in places]


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each algorithm's run and verdict beside the reference, and why the others were skipped."""

    reference: Result
    runs: Mapping[str, Result] = field(default_factory=dict)
    reports: Mapping[str, Report] = field(default_factory=dict)
    skipped: Mapping[str, str] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether the reference and at least one run are certified."""
        certified = any(run.status in PASSING for run in self.runs.values())
        return self.reference.status == "optimal" and certified

    def __str__(self) -> str:
        row = "{:<24} {:<10} {:<11} {:>15} {:>9} {:>9} {:>9} {:>8}".format
        text = [row("algorithm", "status", "verdict", "value", "gap", "violation", "rounds", "s")]
        for name, run in {"reference": self.reference, **self.runs}.items():
            verdict = self.reports[name].verdict if name in self.reports else ""
            figures = (f"{run.value:.8g}", f"{run.gap:.1e}", f"{run.violation:.1e}")
            rounds = f"{run.rounds:,}" if name in self.runs else ""
            text.append(row(name, run.status, verdict, *figures, rounds, f"{run.seconds:.2f}"))
        text += [f"skipped {name}: {reason}" for name, reason in self.skipped.items()]
        return "\n".join(text)

    __repr__ = __str__
