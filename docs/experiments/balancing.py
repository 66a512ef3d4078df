"""The setting of Feng, Xu and Li's three experiments: load balancing over ten data centres."""

from dataclasses import dataclass

import numpy as np
from reporting import NEVER

import nummodel as nm

SITES = 10
# The spec counts servers in thousands, so a penalty or a step is a million times the paper's.
PAPER_UNIT = 1e6
RHO = 1e-5 * PAPER_UNIT


@dataclass
class Balancing:
    users: int
    seed: int = 0

    def __post_init__(self) -> None:
        self.model = nm.load(
            "load-balancing", {"users": self.users, "sites": SITES, "seed": self.seed}
        )
        self.optimum = self.model.solve(tol=1e-6)
        if self.optimum.status != "optimal":
            raise SystemExit(f"there is no optimum to compare with: {self.optimum.message}")

    def run(self, method: str, rounds: int, **options: object) -> nm.Result:
        """Exactly `rounds` rounds, from each user's demand split evenly."""
        even = self.optimum["x"].mean(axis=1, keepdims=True).repeat(SITES, axis=1)
        # With a callback, every round is traced even in a large model.
        return self.model.solve(
            method,
            start={"x": even},
            tol=NEVER,
            max_rounds=rounds,
            callback=lambda progress: False,
            **options,
        )

    def cost_error(self, run: nm.Result) -> np.ndarray:
        return np.abs(run.trace.value / self.optimum.value - 1)

    def error(self, run: nm.Result) -> np.ndarray:
        """The worse of the cost's relative error and the overload, after each round."""
        return np.maximum(self.cost_error(run), run.trace.violation)
