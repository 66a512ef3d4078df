"""What a solve returns. It is data, and holds no solver."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from nummodel.arrays import Floats
from nummodel.display import Displayed
from nummodel.errors import InputError
from nummodel.files.archive import Content, open_archive, write_archive
from nummodel.result.named import Named, packed_named, stored_numbers, unpacked_named
from nummodel.result.records import RunRecord, WarmStart
from nummodel.result.trace import Trace, packed_trace, unpacked_trace

if TYPE_CHECKING:
    import pandas as pd

_FIGURES: dict[str, type] = {
    **dict.fromkeys(("status", "message", "algorithm"), str),
    **dict.fromkeys(("value", "bound", "gap", "scale", "violation", "seconds"), float),
    **dict.fromkeys(("rounds", "messages", "numbers"), int),
}
_NAMED = {"values": "variable", "prices": "constraint", "slack": "constraint"}


class Status(StrEnum):
    """How a solve ended. A `Result` has the plain string."""

    OPTIMAL = "optimal"
    PARETO = "pareto"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"
    STOPPED = "stopped"
    DIVERGED = "diverged"


class Ending(NamedTuple):
    """A status other than optimal, and its cause in words."""

    status: Status
    cause: str


NO_OPTIMUM = Status.INFEASIBLE, Status.UNBOUNDED


@dataclass(frozen=True, eq=False)
class Result(Displayed):
    """The best point of a solve, with its certificate.

    `status` is "optimal" only for a feasible point whose `gap` is within the tolerance.
    `result["rate"]` is a variable's value and `result.prices["links"]` a constraint's price.
    `slack` is each shared row's unused share of its own size: 0 where the row binds.
    """

    status: str
    message: str
    algorithm: str
    value: float
    bound: float
    gap: float
    scale: float
    violation: float
    values: Named
    prices: Named
    slack: Named
    rounds: int = 0
    messages: int = 0
    numbers: int = 0
    seconds: float = 0.0
    trace: Trace = field(default_factory=Trace)
    _warm: WarmStart = field(default_factory=WarmStart)
    _record: RunRecord | None = None
    _remote: object = None
    _why: Callable[[object], str] | None = None

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        """As when it is saved, the record of the run stays behind."""
        kept = [f.name for f in fields(self) if f.name not in ("_record", "_remote", "_why")]
        return type(self), tuple(getattr(self, name) for name in kept)

    def __getitem__(self, variable: object) -> Floats:
        return self.values[variable]

    def to_frame(self, name: str | None = None) -> "pd.DataFrame":
        """A variable as a pandas frame with a row for each agent; by default, all variables."""
        return self.values.to_frame(name)

    def why(self, agent: str | int) -> str:
        """Why an agent got what it got: its prices, marginal utilities and binding limits.

        `agent` is a name, `"family[name]"` or a position. It takes the model, so a result that
        was saved or pickled cannot say.
        """
        if not has_point(self):
            return f"The model is {self.status}: {self.message}"
        if self._why is None:
            raise InputError("why needs the model, which this result is apart from; solve it again")
        doubt = "" if self.status == Status.OPTIMAL else "\nThe answer is not certified optimal."
        return self._why(agent) + doubt

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its trace to a file, whole or not at all."""
        content = {name: getattr(self, name) for name in _FIGURES}
        content |= {name: packed_named(getattr(self, name)) for name in _NAMED}
        warm = self._warm
        memory: Content = {"algorithms": warm.algorithms, "endowment": warm.endowment}
        memory |= {"multipliers": warm.multipliers, "slopes": list(warm.slopes)}
        write_archive(
            path, "result", content | {"trace": packed_trace(self.trace), "memory": memory}
        )

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read what `Result.save` wrote, in this release or an earlier one. No code is run."""
        with open_archive(path, "result") as content:
            found = {name: kind(content[name]) for name, kind in _FIGURES.items()}
            found |= {name: unpacked_named(kind, **content[name]) for name, kind in _NAMED.items()}
            memory = content["memory"]
            warm = WarmStart(
                stored_numbers(memory.get("multipliers", np.zeros(0))),
                list(map(stored_numbers, memory.get("slopes", []))),
                {name: dict(kept) for name, kept in memory["algorithms"].items()},
                memory["endowment"],
            )
            return Result(**found, trace=unpacked_trace(content["trace"]), _warm=warm)

    def __repr__(self) -> str:
        return (
            f"Result(status={self.status!r}, algorithm={self.algorithm!r}, "
            f"value={self.value:.8g}, gap={self.gap:.1e}, violation={self.violation:.1e}, "
            f"rounds={self.rounds})"
        )

    def __str__(self) -> str:
        return (
            f"{self.status} ({self.algorithm}, {self.rounds:,} rounds): value {self.value:.8g}, "
            f"gap {self.gap:.1e}, violation {self.violation:.1e}\n{self.message}"
        )


def has_point(result: Result) -> bool:
    return result.status not in NO_OPTIMUM


def warm_start(result: Result) -> WarmStart:
    return result._warm


def run_record(result: Result) -> RunRecord | None:
    return result._record


def remote_part(result: Result) -> object:
    """What holds the arrays that stayed with the workers, if any did."""
    return result._remote


def was_interrupted(result: Result) -> bool:
    return result.status == Status.STOPPED and result.message.startswith("interrupted")
