"""The share gamma of the way to its target that a fixed-point iteration goes in a round."""

from typing import ClassVar

import numpy as np

from nummodel.arrays import Floats

_LEAST = 1e-12
# An adaptive step is at most this many times the size of what it moves; less under faults.
_REACH, _FAULTY_REACH = 4.0, 0.5


class Inertia:
    """Unless it is fixed, gamma starts at 1 and is reviewed after each window of rounds.

    It is halved if the steps of the window went to and fro without the residual falling well,
    and doubled if they all went one way. Under faults the windows are longer and keep growing,
    so that they come to span any delay.
    """

    __state__: ClassVar[tuple[str, ...]] = (
        "gamma",
        "adapts",
        "weight",
        "typical",
        "faulty",
        "always_full",
        "round",
        "rounds_in_window",
        "net",
        "path",
        "earlier_residual",
    )

    def __init__(self, fixed: float | None, weight: Floats, typical: Floats, faulty: bool) -> None:
        self.gamma, self.adapts = fixed or 1.0, fixed is None
        self.weight, self.typical, self.faulty = weight, typical, faulty
        self.always_full = self.gamma == 1
        self.round = self.rounds_in_window = 0
        self.net = np.zeros(len(weight))
        self.path, self.earlier_residual = 0.0, np.inf

    def towards(self, current: Floats, target: Floats) -> Floats:
        return current + self.share(current, target) * (target - current)

    def share(self, current: Floats, target: Floats) -> float:
        if not self.adapts:
            return self.gamma
        change = target - current
        length = self.gamma * np.abs(change) @ self.weight
        size = np.maximum(np.abs(current), self.typical) @ self.weight
        reach = (_FAULTY_REACH if self.faulty else _REACH) * size
        kept = float(reach / length) if length > reach else 1.0
        share = kept * self.observe(kept * change)
        self.always_full &= share == 1
        if self.faulty:
            # A window is too long to wait while the steps blow up.
            self.gamma = max(self.gamma * max(kept, 0.5), _LEAST)
        return share

    def observe(self, change: Floats) -> float:
        self.round += 1
        self.rounds_in_window += 1
        self.net = self.net + change
        self.path += float(np.abs(change) @ self.weight)
        if self.rounds_in_window >= (6 + self.round // 10 if self.faulty else 2):
            self._review()
        return self.gamma

    def _review(self) -> None:
        residual, net = self.path / self.rounds_in_window, np.abs(self.net) @ self.weight
        if net > 0.95 * self.path:
            self.gamma = min(
                1.0, (2.0 if residual > 0.5 * self.earlier_residual else 1) * self.gamma
            )
        elif net < 0.6 * self.path and residual > 0.5 * self.earlier_residual:
            self.gamma = max(self.gamma / 2, _LEAST)
        self.earlier_residual = residual
        self.net, self.path, self.rounds_in_window = np.zeros(len(self.net)), 0.0, 0
