"""The one round loop."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

import numpy as np

from nummodel.kernels import clock
from nummodel.result.trace import Progress


class Outcome(StrEnum):
    """Why a run of one algorithm ended."""

    CERTIFIED = "certified"
    ROUNDS = "rounds"
    TIME = "time"
    ENDED = "ended"  # by a rule of the method's own
    DIVERGED = "diverged"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    INFEASIBLE = "infeasible"  # by the prices


@dataclass
class Limits:
    rounds: int
    deadline: float = np.inf
    callback: Callable[[Progress], object] | None = None
    # Called between rounds, where the run's state can be saved, with why it ends if it does.
    checkpoint: Callable[[Outcome | None], None] | None = None


class Stepper(Protocol):
    """One kind of round, with the monitor that says when to stop."""

    def check_resumed(self, limits: Limits) -> Outcome | None:
        """Why a run that was restored has nothing left to do, if so."""

    def step(self, limits: Limits) -> None: ...

    def check_termination(self, limits: Limits) -> Outcome | None: ...


def run(stepper: Stepper, limits: Limits) -> Outcome:
    try:
        with np.errstate(all="ignore"):
            outcome = stepper.check_resumed(limits)
            while outcome is None:
                stepper.step(limits)
                outcome = stepper.check_termination(limits)
                if limits.checkpoint:
                    limits.checkpoint(outcome)
    except KeyboardInterrupt:
        return Outcome.INTERRUPTED
    except clock.OutOfTime:
        return Outcome.TIME
    return outcome
