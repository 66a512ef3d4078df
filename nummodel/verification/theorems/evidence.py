"""What a theorem check may look at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nummodel.algorithms.protocol import Algorithm
from nummodel.arrays import Floats
from nummodel.result import Result
from nummodel.result.records import RunRecord
from nummodel.runtime.replay import FinalState
from nummodel.verification.findings import Check
from nummodel.verification.verdicts import Optimum

HELD, BROKEN, NOT_APPLICABLE = "held", "broken", "not applicable"


@dataclass(frozen=True, eq=False)
class Evidence:
    """A run of ours, on the model as it is now, and the optimum.

    `final` is None for an algorithm with no theorem of its own, and for a large unrecorded run.
    """

    true_optimum: Optimum
    result: Result
    record: RunRecord
    final: FinalState | None
    tol: float

    @property
    def algorithm(self) -> Algorithm | None:
        return self.final.algorithm if self.final else None

    @property
    def run(self) -> FinalState:
        """For a check that has found its `algorithm`."""
        assert self.final is not None
        return self.final

    @property
    def iterates(self) -> Sequence[Floats]:
        """x after each recorded round. It is empty without `record=True`."""
        return self.record.iterates


# Gives no checks for a run of an algorithm that it is not about.
Theorem = Callable[[Evidence], list[Check]]


def held_unless(name: str, fault: str | None, detail: str = "") -> Check:
    return Check(name, BROKEN, fault) if fault else Check(name, HELD, detail)
