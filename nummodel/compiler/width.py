"""How far a factorization of a model's KKT system would fill in."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from nummodel.ir.compiled import Compiled
from nummodel.ir.sharing import split

# A resource or an agent with this many times the median number of neighbours is a hub.
_HUB = 8
# A wider dense block takes too long to factor for a repair, which then iterates.
_MOST_FACTORED = 2500


def can_factor(compiled: Compiled) -> bool:
    return len(compiled.shared.limit) <= _MOST_FACTORED or width(compiled) <= _MOST_FACTORED


def width(compiled: Compiled) -> int:
    """A separator's size in the graph of agents and resources, and so the dense block's order.

    It counts the hubs, and the middle level of a breadth-first search of the rest.
    """
    return compiled.memo("width", partial(_width, compiled))


def _width(compiled: Compiled) -> int:
    form = split(compiled, False)
    matrix, blocks = form.matrix, form.agents.blocks
    if not matrix.nnz:
        return 0
    parts = np.ones(matrix.nnz), blocks[matrix.indices], matrix.indptr.copy()
    uses = sp.csr_array(parts, shape=(matrix.shape[0], int(blocks.max()) + 1))
    uses.sum_duplicates()
    degrees = np.diff(uses.indptr), np.bincount(uses.indices, minlength=uses.shape[1])
    plain = [np.flatnonzero(each <= _HUB * np.median(each[each > 0])) for each in degrees]
    hubs, uses = sum(uses.shape) - sum(map(len, plain)), uses[plain[0]][:, plain[1]]
    graph = sp.block_array([[None, uses], [uses.T, None]], format="csr")
    depth = dijkstra(graph, indices=int(np.argmax(np.diff(uses.indptr))), unweighted=True)
    levels = np.r_[np.bincount(depth[np.isfinite(depth)].astype(int)), 0]
    # A tree has wide levels, but no fill.
    cycles = max(uses.nnz - np.count_nonzero(np.diff(graph.indptr)), 0)
    return int(hubs + min(np.minimum(levels[:-1], levels[1:]).max(), cycles))
