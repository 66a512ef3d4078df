"""Rounds with no coordinator: each node averages with its neighbours, and takes its own step."""

from typing import Any

import numpy as np

from nummodel.algorithms.mixing import Links
from nummodel.algorithms.neighbours import NeighbourMethod
from nummodel.runtime.in_process import InProcess
from nummodel.runtime.loop import Limits
from nummodel.runtime.rounds import ProviderRounds


class NeighbourRounds(ProviderRounds):
    """They are judged and saved as a provider's are. A message goes one way along one link."""

    algorithm: NeighbourMethod
    placement: InProcess

    def step(self, limits: Limits) -> None:
        algorithm, links = self.algorithm, self._links()
        algorithm.advance(links)
        self.round, self.recorder.round = self.round + 1, self.recorder.round + 1
        self.recorder.messages += 2 * links.working
        self.recorder.numbers += 2 * links.working * algorithm.sent * algorithm.copies.shape[1]

    def _links(self) -> Links:
        mixing = self.algorithm.mixing
        if not self.faults.faulty:
            return mixing.intact
        return mixing.under(*self.faults.on_graph(mixing.edges, mixing.nodes, self.round))

    def _points(self, keys: tuple[str, ...]) -> list[Any]:
        algorithm = self.algorithm
        self.placement.state.update(algorithm.offered())
        if not np.isfinite(algorithm.copies).all():
            algorithm.price = algorithm.price * np.nan
        algorithm.disagreements.append((self.round, algorithm.disagreement()))
        return super()._points(keys)
