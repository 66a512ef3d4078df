"""What a theorem check may look at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nummodel.arrays import Floats
from nummodel.result import Result
from nummodel.runtime.loop import Run
from nummodel.verifier.findings import Check
from nummodel.verifier.verdict import Truth

HELD, BROKEN, NOT_APPLICABLE = "held", "broken", "not applicable"


@dataclass(frozen=True, eq=False)
class Evidence:
    """A run of ours, on the model as it is now, and the optimum.

    `run.algorithm` is the provider's half as it ended, with whatever it logged.
    `iterates` has x after each recorded round, and is empty without `record=True`.
    """

    truth: Truth
    result: Result
    run: Run
    iterates: Sequence[Floats]
    tol: float


# Gives no checks for a run of an algorithm that it is not about.
Theorem = Callable[[Evidence], list[Check]]


def held_unless(name: str, fault: str | None, detail: str = "") -> Check:
    return Check(name, BROKEN, fault) if fault else Check(name, HELD, detail)
