"""Keeping a run's counts and its trace."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from nummodel.arrays import Floats
from nummodel.kernels import clock
from nummodel.result import Progress


@dataclass(frozen=True)
class Standing:
    """An iterate as the judge sees it. `dual_value` is the bound at this round's own price."""

    value: float
    bound: float
    dual_value: float
    gap: float
    violation: float
    best_error: float


@dataclass
class Recorder:
    """A few numbers a round; whole iterates and prices only if asked."""

    keeps_iterates: bool = False
    started: float = field(default_factory=clock.now)
    round: int = 0
    messages: int = 0
    numbers: int = 0
    rows: list[tuple[float, ...]] = field(default_factory=list)
    iterates: list[Floats] = field(default_factory=list)
    prices: list[Floats] = field(default_factory=list)
    now: Callable[[], float] = clock.now

    @property
    def seconds(self) -> float:
        return self.now() - self.started

    def note(self, algorithm: str, standing: Standing, x: Floats, price: Floats) -> Progress:
        figures = standing.value, standing.bound, standing.gap, standing.violation
        self.rows.append(
            (self.round, *figures, standing.dual_value, self.messages, self.numbers, self.seconds)
        )
        if self.keeps_iterates:
            self.iterates.append(x.copy())
            self.prices.append(price.copy())
        return Progress(algorithm, self.round, *figures, self.seconds)

    def columns(self) -> dict[str, Floats]:
        """The trace's arrays, by field."""
        names = (
            "round",
            "value",
            "bound",
            "gap",
            "violation",
            "dual_value",
            "messages",
            "numbers",
            "seconds",
        )
        table = np.array(self.rows, dtype=float).reshape(-1, len(names))
        counts = ("round", "messages", "numbers")
        return {
            name: table[:, i].astype(int if name in counts else float)
            for i, name in enumerate(names)
        }
