"""The provider's KKT system together with the agents' Schur complement, as one sparse matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, Ints
from nummodel.compiler.least_norm import factored
from nummodel.subproblems.kkt.batched import Graph

_REFINEMENTS = 2
_SHIFTS = 1e-13, 1e-9, 1e-5


class BorderedSystem:
    """Stands in for a `BatchedSystem`, but forms no Schur complement of its own.

    The border holds the prices, and then the variables at the nodes `common`, which agents read.
    """

    def __init__(self, graph: Graph, common: Ints) -> None:
        self._graph, self._count = graph, len(graph.block)
        self._nodes = np.r_[self._count + np.arange(graph.border), common]
        self._factor: Any = None
        self._upper: Any = None

    def factor(self, data: Floats, diagonal: Floats) -> None:
        self._data, self._diagonal = data, np.r_[diagonal[:-1], np.zeros(self._graph.border)]

    def forward(self, right: Floats) -> Floats:
        self._right = np.r_[right[:-1], np.zeros(self._graph.border)]
        return np.zeros(len(self._nodes))

    def backward(self, border: Floats) -> Floats:
        return self._solution

    def couple(self, sensitivity: Any) -> Callable[[Floats], Floats]:
        """From the agents' S to the solver for the border's step, given its imbalance."""
        graph, size, theirs = self._graph, len(self._diagonal), sp.coo_array(sensitivity)
        lower = theirs.row >= theirs.col
        a, b = (self._nodes[each[lower]] for each in theirs.coords)
        a, b = np.r_[graph.a, a, :size], np.r_[graph.b, b, :size]
        data = np.r_[self._data, -theirs.data[lower], self._diagonal]
        upper = sp.csc_matrix((data, (np.minimum(a, b), np.maximum(a, b))), shape=(size, size))
        self._matrix = upper + sp.triu(upper, 1).T
        ends = upper.indptr[1:] - 1
        diagonal = upper.data[ends]
        # Dependent resources leave it singular, and one that nobody can change has no diagonal.
        for shift in _SHIFTS:
            upper.data[ends] = np.where(diagonal == 0, -1e-30, diagonal * (1 + shift))
            try:
                self._refactor(upper)
                break
            except RuntimeError:
                self._upper = None
        return self._solve

    def _refactor(self, upper: sp.csc_matrix) -> None:
        old = self._upper
        if old is not None and np.array_equal(old.indices, upper.indices):
            self._factor.update(upper, upper=True)
        else:
            self._factor = factored(upper)
        self._upper = upper

    def _solve(self, imbalance: Floats) -> Floats:
        right = self._right.copy()
        right[self._nodes] -= imbalance
        solution = right * np.nan if self._upper is None else self._factor.solve(right)
        for _ in range(_REFINEMENTS * (self._upper is not None)):
            solution += self._factor.solve(right - self._matrix @ solution)
        self._solution = solution
        return solution[self._nodes]
