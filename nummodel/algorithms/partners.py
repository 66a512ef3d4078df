"""Who talks to whom, and drawing disjoint pairs from that graph."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from nummodel.arrays import Ints
from nummodel.errors import InputError, unknown

SHAPES = ("complete", "ring", "star")


class Partners:
    """`graph` is one of `SHAPES`, a list of pairs of agents, a `Topology` or a NetworkX graph.

    With `provider`, that is the last node. Where the pairs leave it out, it joins the last agent.
    """

    def __init__(
        self,
        graph: object,
        agents: int,
        names: Mapping[str, int],
        method: str = "exchange",
        provider: bool = False,
    ) -> None:
        self.agents = agents = agents + provider
        everyone = np.arange(agents)
        # A complete graph is too large to list.
        self._listed: Ints | None = None
        if not isinstance(graph, str):
            try:
                self._listed = _read_graph(graph, agents, names, provider)
            except InputError as error:
                raise InputError(f"{method}: graph{error}") from None
        elif graph == "star":
            self._listed = np.c_[np.zeros(agents - 1, dtype=int), everyone[1:]]
        elif graph == "ring" and agents > 2:
            self._listed = np.c_[everyone, np.roll(everyone, -1)]
        self.count = agents * (agents - 1) // 2 if self._listed is None else len(self._listed)

    @property
    def is_complete(self) -> bool:
        return self._listed is None

    def edges(self, first: int, most: int) -> Ints:
        """Up to `most` edges, from the given one on."""
        if self._listed is not None:
            return self._listed[first : first + most]
        offset, one = np.divmod(np.arange(first, min(first + most, self.count)), self.agents)
        return np.c_[one, (one + offset + 1) % self.agents]

    def draw(self, rng: np.random.Generator, parallel: bool) -> Ints:
        """One edge, drawn uniformly, or many that share no agent."""
        if not parallel:
            return self.edges(int(rng.integers(self.count)), 1)
        if self._listed is None:
            return rng.permutation(self.agents)[: self.agents // 2 * 2].reshape(-1, 2)
        return self._listed[disjoint(self._listed, self.agents, rng)]


def disjoint(edges: Ints, agents: int, rng: np.random.Generator) -> Ints:
    """The places of the edges that come first, in a random order, at both of their ends."""
    rank, first = rng.permutation(len(edges)), np.full(agents, len(edges))
    np.minimum.at(first, edges.ravel(), np.repeat(rank, 2))
    return np.flatnonzero((first[edges] == rank[:, None]).all(axis=1))


def check_shape(method: str, graph: object) -> None:
    if isinstance(graph, str) and graph not in SHAPES:
        raise InputError(f"{method}: {unknown('graph', graph, SHAPES)}")


def _read_graph(graph: Any, agents: int, names: Mapping[str, int], provider: bool) -> Ints:
    """An error's text goes on from the word "graph"."""
    pairs = graph.links if hasattr(graph, "links") else getattr(graph, "edges", graph)
    pairs = pairs() if callable(pairs) else pairs
    names = {"provider": agents - 1, **names} if provider else names
    nodes = list(getattr(graph, "nodes", ()))
    # A graph with names of its own has a node for each agent, in order.
    foreign = not any(str(node) in names for node in nodes) and len(nodes) == agents - provider
    if foreign and not all(
        isinstance(node, Integral) and 0 <= int(node) < agents for node in nodes
    ):
        places = {node: place for place, node in enumerate(nodes)}
        pairs = [(places[one], places[other]) for one, other in pairs]
    elif nodes and all(str(node) in names for node in nodes):
        pairs = [(str(one), str(other)) for one, other in pairs]

    def number(agent: object) -> int:
        if isinstance(agent, str):
            if agent not in names:
                raise InputError(f": {unknown('agent', agent, names)}")
            return names[agent]
        if (
            isinstance(agent, bool)
            or not isinstance(agent, Integral)
            or not 0 <= int(agent) < agents
        ):
            raise InputError(f": {agent!r} is not an agent from 0 to {agents - 1}")
        return int(agent)

    try:
        edges = np.array([(number(one), number(other)) for one, other in pairs], dtype=int)
    except (TypeError, ValueError):
        raise InputError(f" must be {', '.join(SHAPES)}, or a list of pairs of agents") from None
    if provider and agents - 1 not in edges:
        edges = np.r_[edges.ravel(), agents - 2, agents - 1].astype(int)
    edges = np.unique(np.sort(edges.reshape(-1, 2), axis=1), axis=0)
    if (alone := edges[:, 0] == edges[:, 1]).any():
        raise InputError(f": agent {edges[alone][0, 0]} is paired with itself")
    links = sp.coo_array((np.ones(len(edges)), edges.T), shape=(agents, agents))
    parts, part = connected_components(links, directed=False)
    if parts > 1:
        cut_off = int(np.argmax(part != part[0]))
        raise InputError(f": no path leads from agent 0 to agent {cut_off}, so it is not connected")
    return edges
