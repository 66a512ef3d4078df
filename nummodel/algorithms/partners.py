"""Who may trade with whom, and drawing disjoint pairs from that graph."""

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
    """`graph` is one of `SHAPES`, a list of pairs of agents, or anything with such `.edges`."""

    def __init__(self, graph: object, agents: int, names: Mapping[str, int]) -> None:
        self.agents, everyone = agents, np.arange(agents)
        # A complete graph is too large to list.
        self._listed: Ints | None = None
        if not isinstance(graph, str):
            self._listed = _read_pairs(getattr(graph, "edges", graph), agents, names)
        elif graph == "star":
            self._listed = np.c_[np.zeros(agents - 1, dtype=int), everyone[1:]]
        elif graph == "ring" and agents > 2:
            self._listed = np.c_[everyone, np.roll(everyone, -1)]
        self.count = agents * (agents - 1) // 2 if self._listed is None else len(self._listed)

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


def _read_pairs(pairs: Any, agents: int, names: Mapping[str, int]) -> Ints:
    def number(agent: object) -> int:
        if isinstance(agent, str):
            if agent not in names:
                raise InputError(f"exchange: graph: {unknown('agent', agent, names)}")
            return names[agent]
        if (
            isinstance(agent, bool)
            or not isinstance(agent, Integral)
            or not 0 <= int(agent) < agents
        ):
            raise InputError(f"exchange: graph: {agent!r} is not an agent from 0 to {agents - 1}")
        return int(agent)

    try:
        edges = np.array([(number(one), number(other)) for one, other in pairs], dtype=int)
    except (TypeError, ValueError):
        raise InputError(
            f"exchange: graph must be {', '.join(SHAPES)}, or a list of pairs of agents"
        ) from None
    edges = np.unique(np.sort(edges.reshape(-1, 2), axis=1), axis=0)
    if (alone := edges[:, 0] == edges[:, 1]).any():
        raise InputError(f"exchange: graph: agent {edges[alone][0, 0]} is paired with itself")
    links = sp.coo_array((np.ones(len(edges)), edges.T), shape=(agents, agents))
    parts, part = connected_components(links, directed=False)
    if parts > 1:
        cut_off = int(np.argmax(part != part[0]))
        raise InputError(f"exchange: graph: no path leads from agent 0 to agent {cut_off}")
    return edges
