"""Gradient tracking: each node has a copy w of the variables, and tracks the mean gradient s.

    w_i' = sum_j W_ij w_j + step s_i
    s_i <- sum_j W_ij s_j + grad U_i(w_i') - grad U_i(w_i)

A coupled cost belongs to one more node. After Nedić, Olshevsky and Shi, "Achieving geometric
convergence for distributed optimization over time-varying graphs".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nummodel.algorithms.mixing import Links
from nummodel.algorithms.neighbours import NeighbourMethod, disagreement
from nummodel.algorithms.protocol import State, Survey
from nummodel.arrays import Floats

# step * curvature = min(_LONGEST, _PER_GAP * spectral gap). Past 1/2 the tracking is unstable.
_LONGEST, _PER_GAP = 0.3, 4.0
# The share of the way to a bound that one step may go, since a logarithm is infinite there.
_TO_BOUNDARY = 0.9


class GradientTracking(NeighbourMethod):
    @dataclass(frozen=True)
    class Options(NeighbourMethod.Options):
        # By default each entry has its own, and each node scales them by the curvature it meets.
        step: float | None = None

    name = "gradient-tracking"
    needs = ("smooth consensus",)
    agent_problem = None
    invariant = "the tracked gradients sum to the gradient"
    __state__ = ("step", "curvature", "gradient", "tracked")

    def __init__(self, provider: Any, survey: Survey, options: Options) -> None:
        super().__init__(provider, survey, options)
        self.copies = np.tile(provider.own, (self.mixing.nodes, 1))
        self.gradient = self.tracked = self.nodes.gradients(self.copies)
        self._first = np.abs(self.gradient).sum(axis=0) + 1e-300
        self.step = np.full(len(provider.own), options.step or 1.0)
        self.curvature = np.ones((self.mixing.nodes, 1))
        self._length = min(_LONGEST, _PER_GAP * self.mixing.spectral_gap)
        if options.step is None:
            self.step = self._length * self.nodes.inverse_curvature(self.copies)
        self.price = np.zeros(len(survey.worth))

    def has_provider(self) -> bool:
        return self.nodes.has_cost

    def advance(self, links: Links) -> None:
        mixed, (lower, upper) = links.mix(self.copies), self.nodes.box
        room = _TO_BOUNDARY * (lower - mixed), _TO_BOUNDARY * (upper - mixed)
        move = np.clip(self.step / self.curvature * self.tracked, *room)
        copies = links.updated(mixed + move, self.copies)
        gradient = self.nodes.gradients(copies)
        self.tracked = links.mix(self.tracked) + gradient - self.gradient
        if self.options.step is None:
            self._adapt(copies - self.copies, gradient - self.gradient)
        self.copies, self.gradient = copies, gradient
        forces = self._first + np.abs(gradient).sum(axis=0)
        self.check_sums(self.tracked, gradient, forces)
        # The net gradient at one node, as far as the box lets it act. The gap is of second order.
        here, size = copies[0], self.nodes.common_size
        net = np.clip(gradient.sum(axis=0) / forces, (lower - here) / size, (upper - here) / size)
        self.error = float(net @ net)

    def _adapt(self, move: Floats, change: Floats) -> None:
        """A node that meets more curvature than the start showed shortens its own steps."""
        unit = self.step / self._length
        met = np.sqrt((change**2 @ unit) / (move**2 @ (1 / unit)))
        seen = np.abs(move).max(axis=1) > 1e-9 * np.abs(self.copies).max(axis=1)
        met = np.where(seen & np.isfinite(met), met, 0.0)[:, None]
        self.curvature = np.maximum(np.maximum(0.99 * self.curvature, 1.0), met)

    def _apart(self) -> Floats:
        unit = np.maximum(np.abs(self.copies.mean(axis=0)), self.nodes.common_size)
        return disagreement(self.copies, unit)

    def disagreement(self) -> float:
        return float(self._apart().max())

    def offered(self) -> State:
        """The copy that is furthest from the mean, so that the nodes must agree."""
        x, self.price = self.nodes.agreed(self.copies[np.argmax(self._apart())])
        return {"x": x}
