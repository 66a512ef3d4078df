"""Where to draw the nodes of a graph, so that distances on the page follow those in hops."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from nummodel.arrays import Floats, Ints
from nummodel.report.plots.axes import spaced

_PIVOTS = 40
# Refining takes the square of the number of nodes a step.
_MOST_REFINED, _STEPS = 800, 120


def place(count: int, links: Ints) -> Floats:
    """Pivot scaling (Brandes and Pich), then stress majorization (Gansner, Koren and North)."""
    graph = sp.csr_array((np.ones(len(links)), tuple(links.T)), shape=(count, count))
    sources = np.arange(count) if count <= _MOST_REFINED else spaced(count, _PIVOTS)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops[spaced(len(hops), _PIVOTS)].T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    points = directions[:, :2] * np.sqrt(lengths[:2])
    # Nodes with the same neighbours start on one spot, where no step could part them.
    points += np.random.default_rng(0).normal(0, 1e-3 * np.ptp(points), points.shape)
    return _refined(points, hops) if count <= _MOST_REFINED else points


def _refined(points: Floats, hops: Floats) -> Floats:
    closeness = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = closeness**2
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    for _ in range(_STEPS):
        pull = closeness / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points
