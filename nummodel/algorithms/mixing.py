"""Averaging with neighbours, by the lazy Metropolis matrix.

    W = (I + M) / 2,    M_ij = 1 / (1 + max(degree_i, degree_j)) on edges, and rows that sum to 1

A failed link is left out at both ends, so W stays symmetric and doubly stochastic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from nummodel.algorithms.partners import Partners
from nummodel.arrays import Floats, Ints, Mask
from nummodel.errors import InputError

# A complete graph's links are listed only if they can fail.
_MOST_LINKS = 5_000_000
_MOST_DENSE = 500


@dataclass(frozen=True, eq=False)
class Links:
    """One round's network. `mix` multiplies by W an array with a row for each node."""

    mix: Callable[[Floats], Floats]
    working: int
    awake: Mask | None = None  # None if all are

    def updated(self, new: Floats, old: Floats, node: Ints | None = None) -> Floats:
        """A sleeping node keeps its rows, or its entries by `node`."""
        if self.awake is None:
            return new
        return np.where(self.awake[:, None] if node is None else self.awake[node], new, old)


class Mixing:
    def __init__(self, partners: Partners) -> None:
        self._partners, self.nodes = partners, partners.agents

    @cached_property
    def edges(self) -> Ints:
        if (count := self._partners.count) > _MOST_LINKS:
            raise InputError(
                f"a graph under faults has at most {_MOST_LINKS:,} links, not {count:,}; "
                'give a sparser one, such as graph="ring"'
            )
        return self._partners.edges(0, count)

    @cached_property
    def _weights(self) -> Floats:
        degree = np.bincount(self.edges.ravel(), minlength=self.nodes)
        return 0.5 / (1 + degree[self.edges].max(axis=1))

    def _matrix(self, working: Mask | slice) -> sp.coo_array:
        (one, other), weights = self.edges[working].T, self._weights[working]
        every, both = np.arange(self.nodes), np.r_[weights, weights]
        own = 1 - np.bincount(np.r_[one, other], both, self.nodes)
        places = np.r_[one, other, every], np.r_[other, one, every]
        return sp.coo_array((np.r_[both, own], places), shape=(self.nodes, self.nodes))

    @cached_property
    def intact(self) -> Links:
        if self._partners.is_complete:
            return Links(lambda rows: (rows + rows.mean(axis=0)) / 2, self._partners.count)
        return Links(self._matrix(slice(None)).tocsr().dot, self._partners.count)

    def under(self, failed: Mask, awake: Mask) -> Links:
        working = ~failed & awake[self.edges].all(axis=1)
        matrix = self._matrix(working).tocsr()
        return Links(matrix.dot, int(working.sum()), None if awake.all() else awake)

    @cached_property
    def spectral_gap(self) -> float:
        """1 less the second eigenvalue of W. On a large graph it is a guess from its shape."""
        if self._partners.is_complete:
            return 0.5
        matrix = self._matrix(slice(None))
        if self.nodes <= _MOST_DENSE:
            return float(1 - np.linalg.eigvalsh(matrix.toarray())[-2])
        hops = dijkstra(matrix.tocsr(), indices=0, unweighted=True).max()
        return float(min(1.6 / hops**2, self._weights.min()))
