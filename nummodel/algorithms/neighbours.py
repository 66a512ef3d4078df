"""What the methods with no coordinator have in common.

Each node keeps its own copy of what a provider would hold, in one row of an array.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from nummodel.algorithms.mixing import Links, Mixing
from nummodel.algorithms.partners import Partners, check_shape
from nummodel.algorithms.protocol import Algorithm, Message, State, Survey
from nummodel.arrays import Floats, Ints


class Nodes(Protocol):
    """The agents, each at prices of its own, and the provider as one more node."""

    agents: int
    names: Mapping[str, int]
    owner: Ints  # of each entry of x
    start: Floats

    def use(self, x: Floats) -> Floats:
        """A_i x_i, in a row for each agent."""

    def respond(self, prices: Floats, near: Floats) -> Floats:
        """`argmax U_i(x) - prices[i] @ A_i x`."""

    def prox(self, prices: Floats, penalty: Floats, centre: Floats) -> Floats:
        """As `respond`, less `penalty @ (A_i (x - centre))**2 / 2`."""


def disagreement(copies: Floats, unit: Floats) -> Floats:
    """Each node's root mean square distance from the mean, in these units."""
    apart = (copies - copies.mean(axis=0)) / unit
    return np.sqrt(np.einsum("ij,ij->i", apart, apart) / max(apart.shape[1], 1))


class NeighbourMethod(Algorithm):
    """A round is one `advance`. The certificate reads the nodes, and steers nothing."""

    @dataclass(frozen=True)
    class Options:
        graph: Any = "complete"

    name: ClassVar[str]
    on_a_graph = True
    selector = False
    steps = "neighbours"
    faults = ("drop", "active")
    default_rounds = 20_000
    # How many vectors a message holds, and the sum that no round may change.
    sent: ClassVar[int] = 2
    invariant: ClassVar[str]

    __state__: ClassVar[tuple[str, ...]] = ("copies", "drift", "disagreements")

    copies: Floats

    def __init__(self, provider: Any, survey: Survey, options: Any) -> None:
        super().__init__(provider, survey, options)
        check_shape(self.name, options.graph)
        self.nodes: Any = provider.nodes
        known = self.nodes.agents, self.nodes.names, self.name, self.has_provider()
        self.mixing = Mixing(Partners(options.graph, *known))
        # The invariant's largest relative error so far, and (round, disagreement) for the trace.
        self.drift = 0.0
        self.disagreements: list[tuple[int, float]] = []

    def has_provider(self) -> bool:
        return False

    @abstractmethod
    def advance(self, links: Links) -> None: ...

    @abstractmethod
    def offered(self) -> State:
        """The points for the certificate, by `offers`. It also sets `price`."""

    def disagreement(self) -> float:
        unit = np.maximum(np.abs(self.copies.mean(axis=0)), self.survey.worth)
        return float(disagreement(self.copies, unit).max())

    def check_sums(self, tracked: Floats, true: Floats, typical: Floats) -> None:
        """Note how far the sums over the nodes are apart."""
        ones = np.ones(len(true))
        size = np.maximum(ones @ np.abs(tracked), typical)
        self.drift = max(self.drift, float((np.abs(ones @ (tracked - true)) / size).max(initial=0)))

    def provider_step(self, reply: Message) -> None:
        raise TypeError(f"{self.name} has no coordinator")
