"""Which point a run returns, and when it ends."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm

RATE = np.array([1.0, 2, 4])


def queues(load):
    model = nm.Model()
    servers = model.agents("servers", 3)
    x = servers.variable("x", lower=0)
    servers.utility(-cp.multiply(RATE, cp.inv_pos(RATE - x)))
    model.require(cp.sum(x) == load * RATE.sum())
    return model, -(np.sqrt(RATE).sum() ** 2) / ((1 - load) * RATE.sum())


def set_points(baseline):
    model, weight = nm.Model(), np.array([1, 2, 4, 8])
    units = model.agents("units", 4)
    x = units.variable("x", lower=0)
    units.utility(-cp.multiply(weight, cp.square(x - baseline)))
    model.require(cp.sum(x) == 4 * baseline + 10)
    return model, -100 / np.sum(1 / weight)


@pytest.mark.parametrize("algorithm", ["auto", "admm", "newton"])
@pytest.mark.parametrize(
    ("make", "level"), [(queues, 0.99), (queues, 0.999), (set_points, 1e3), (set_points, 1e5)]
)
def test_neither_a_pole_nor_a_baseline_inflates_the_scale(make, level, algorithm):
    model, best = make(level)
    result = model.solve(algorithm)
    assert result.status == "optimal"
    assert result.value == pytest.approx(best, rel=0.01)


def test_a_far_baseline_excuses_no_poor_point():
    report = nm.verify(set_points(1e5)[0], {"x": np.full(4, 1e5 + 2.5)})
    assert report.verdict == "suboptimal"


def test_of_feasible_points_the_one_of_most_welfare_is_returned():
    model = nm.Model()
    buyers = model.agents("buyers", 3)
    x = buyers.variable("x", lower=0)
    buyers.utility(cp.multiply([10, 12, 14], x) - cp.square(x) / 2)
    model.cost(cp.square(cp.sum(x)) / 2)
    run = model.solve("pricing", gamma=1, max_rounds=20, record=True)
    assert run.status == "limit"
    assert run.value == run.trace.value.max() == nm.verify(model, run).best.value
