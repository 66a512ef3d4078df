import itertools

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from nummodel.algorithms.bilateral_trade import best_trade
from nummodel.algorithms.partners import Partners


def trade(g_i, g_j, lipschitz, low=-np.inf, high=np.inf):
    rows = (np.array([each], dtype=float) for each in (g_i, g_j, *lipschitz))
    box = (np.broadcast_to(side, (1, len(g_i))) for side in (low, high))
    d, t = best_trade(*rows, *box)
    return d[0], t[0]


@pytest.mark.parametrize(
    ("lipschitz", "low", "d", "t"),
    [
        ((1, 1), -np.inf, (0.6, -0.8), 0.5),
        ((1, 2), -np.inf, (0.341216, -0.519305), 0.311289),
        ((1, 1), (-np.inf, -0.25), (0.1875, -0.25), 0.263672),
    ],
)
def test_worked_cases(lipschitz, low, d, t):
    found = trade((3, 1), (1, 2), lipschitz, low)
    assert found[0] == approx(d, abs=1e-6)
    assert found[1] == approx(t, abs=1e-6)


def test_opposite_gradients():
    assert trade((1, 2), (-1, -2), (1, 4))[0] == approx([0.25, 0.5])
    assert trade((0, 0), (0, 0), (1, 4))[1] == 0


@pytest.mark.parametrize("seed", range(10))
def test_against_a_solver(seed):
    rng = np.random.default_rng(seed)
    (g_i, g_j), (l_i, l_j) = rng.normal(size=(2, 3)), rng.uniform(0.2, 3, 2)
    low, high = -rng.uniform(0, 0.6, 3), rng.uniform(0, 0.6, 3)
    d = cp.Variable(3, bounds=[low, high])
    gains = g_i @ d - l_i / 2 * cp.sum_squares(d), -g_j @ d - l_j / 2 * cp.sum_squares(d)
    best = cp.Problem(cp.Maximize(cp.minimum(*gains))).solve(solver="CLARABEL")
    assert trade(g_i, g_j, (l_i, l_j), low, high)[1] == approx(best, abs=1e-6)


@pytest.mark.parametrize("agents", [2, 5, 6])
def test_a_complete_graph_lists_each_edge_once(agents):
    edges = Partners("complete", agents, {}).edges(0, 100)
    assert sorted(map(tuple, np.sort(edges))) == list(itertools.combinations(range(agents), 2))


@pytest.mark.parametrize("graph", ["complete", "ring", "star"])
def test_drawn_pairs_are_disjoint_and_reach_every_edge(graph):
    partners, rng, seen = Partners(graph, 7, {}), np.random.default_rng(0), set()
    for _ in range(100):
        pairs = partners.draw(rng, parallel=True)
        assert len(np.unique(pairs)) == pairs.size > 0
        seen |= set(map(frozenset, pairs.tolist()))
    assert seen == set(map(frozenset, partners.edges(0, 100).tolist()))
