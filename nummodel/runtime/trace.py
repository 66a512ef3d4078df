"""Keeping a run's counts and its trace."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nummodel.arrays import Floats
from nummodel.files.archive import Content
from nummodel.kernels import clock
from nummodel.result.trace import COLUMNS, Progress, Trace


@dataclass(frozen=True)
class IterationInfo:
    """An iterate against the best bound so far. `dual_value` is this round's own bound."""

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

    def note(
        self, algorithm: str, info: IterationInfo, x: Floats | None, price: Floats
    ) -> Progress:
        figures = info.value, info.bound, info.gap, info.violation
        self.rows.append(
            (self.round, *figures, info.dual_value, self.messages, self.numbers, self.seconds)
        )
        if self.keeps_iterates and x is not None:
            self.iterates.append(x.copy())
            self.prices.append(price.copy())
        return Progress(algorithm, self.round, *figures, self.seconds)

    def trace(self, iterates: Sequence[Mapping[str, Floats]] = ()) -> Trace:
        table = np.array(self.rows, dtype=float).reshape(-1, len(COLUMNS))
        counts = ("round", "messages", "numbers")
        columns = {
            name: table[:, i].astype(int if name in counts else float)
            for i, name in enumerate(COLUMNS)
        }
        return Trace(**columns, iterates=iterates, prices=self.prices)

    def capture(self) -> Content:
        counts = {"round": self.round, "messages": self.messages, "numbers": self.numbers}
        rows = np.array(self.rows, dtype=float)
        return {
            **counts,
            "seconds": self.seconds,
            "rows": rows,
            "iterates": self.iterates,
            "prices": self.prices,
        }

    def restore(self, saved: Content) -> None:
        """Its clock goes on from the saved time."""
        self.round, self.messages = int(saved["round"]), int(saved["messages"])
        self.numbers, self.started = int(saved["numbers"]), self.now() - saved["seconds"]
        self.rows = [tuple(row) for row in saved["rows"].tolist()]
        self.iterates, self.prices = list(saved["iterates"]), list(saved["prices"])
