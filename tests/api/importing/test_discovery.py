"""Which variables make up an agent, and which constraints are shared."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import nummodel as nm


def routes(rng, links, paths, hops):
    places = rng.integers(0, links, paths * hops), np.repeat(np.arange(paths), hops)
    return sp.csr_array((np.ones(paths * hops), places), shape=(links, paths)).sign()


def load_balancing(rng, n):
    x, demand = cp.Variable((n, 10), nonneg=True), rng.uniform(1, 2, n)
    delay = cp.sum(cp.multiply(rng.uniform(1, 2, x.shape), x), axis=1)
    limits = [cp.sum(x, axis=1) == demand, cp.sum(x, axis=0) <= n]
    return cp.Problem(cp.Minimize(cp.sum_squares(delay) + cp.sum(x)), limits)


def time_shares(rng, n):
    x = cp.Variable((n, 8), nonneg=True)
    speed = cp.sum(cp.multiply(rng.uniform(1, 2, x.shape), x), axis=1)
    limits = [cp.sum(x, axis=1) <= 1, cp.sum(x, axis=0) <= n / 10]
    return cp.Problem(cp.Maximize(cp.sum(cp.log(speed))), limits)


def rate_control(rng, n):
    x = cp.Variable(n, nonneg=True)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [routes(rng, 2 * n, n, 10) @ x <= 1])


def pooled_risk(rng, n):
    x = cp.Variable(n)
    risk = cp.norm(cp.hstack([rng.normal(size=(10, n)) @ x, x]))
    welfare = cp.sum(x - cp.exp(1 - x + cp.square(1 - x))) - risk
    return cp.Problem(cp.Maximize(welfare), [x >= 0, x <= 1])


def multipath(rng, n):
    x = cp.Variable((n, 4), nonneg=True)
    load = routes(rng, 400, x.size, 8) @ cp.vec(x, order="C")
    return cp.Problem(cp.Maximize(cp.sum(cp.log(cp.sum(x, axis=1)))), [load <= 1])


def most_flow(rng, n):
    x = cp.Variable((n, 4), nonneg=True)
    load = routes(rng, 400, x.size, 8) @ cp.vec(x, order="C")
    return cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum(x, axis=1) <= 1, load <= 1])


@pytest.mark.parametrize("count", [3, 10, 100, 3000])
@pytest.mark.parametrize(
    "build", [load_balancing, time_shares, rate_control, pooled_risk, multipath, most_flow]
)
def test_each_row_of_a_standard_problem_is_an_agent(build, count):
    problem = build(np.random.default_rng(count), count)
    (x,) = problem.variables()
    assert np.array_equal(nm.from_cvxpy(problem)._compiled().owner, np.indices(x.shape)[0].ravel())


def test_separate_networks_keep_their_flows_as_agents():
    x = cp.Variable(7)
    networks = [[1, 1, 0], [1, 0, 1]], [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]]
    links = sp.block_diag([sp.coo_array(network) for network in networks])
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [links @ x <= 1])
    assert nm.from_cvxpy(problem)._compiled().agent_count == 7


def test_agents_of_different_sizes_written_in_a_loop():
    parts = [cp.Variable(size, nonneg=True) for size in (2, 3, 5, 4)]
    limits = [np.tri(part.size)[1:] @ part <= 1 for part in parts]
    limits.append(sum(cp.sum(part) for part in parts) <= 2)
    problem = cp.Problem(cp.Maximize(sum(cp.sum(cp.sqrt(part)) for part in parts)), limits)
    assert np.bincount(nm.from_cvxpy(problem)._compiled().owner).tolist() == [2, 3, 5, 4]


@pytest.mark.parametrize("axis", [0, 1])
def test_shared_overrides_the_choice(axis):
    x = cp.Variable((3, 5))
    limits = [cp.sum(x, axis=0) <= 3, cp.sum(x, axis=1) <= 4]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), limits)
    model = nm.from_cvxpy(problem, shared=[limits[axis]])
    assert np.array_equal(model._compiled().owner, np.indices(x.shape)[axis].ravel())
    assert list(model.solve("admm").prices) == [f"c{axis}"]
    assert x.value == pytest.approx(np.full(x.shape, 0.8), abs=0.02)


def test_a_problem_with_nothing_to_split_is_solved_and_told_so():
    rng = np.random.default_rng(0)
    matrix, seen, x = rng.normal(size=(9, 4)), rng.normal(size=9), cp.Variable(4)
    result = nm.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - seen)))).solve()
    assert result.status == "optimal"
    assert "nothing to split" in result.message
    assert x.value == pytest.approx(np.linalg.lstsq(matrix, seen)[0], abs=1e-6)
