"""What is sparse stays sparse, and has the same optimum."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm


def running_sum(n):
    x = cp.Variable(n, bounds=[0, 2])
    return cp.Problem(cp.Maximize(cp.sum(x)), [cp.cumsum(x) <= np.arange(1, n + 1)]), n


def running_sums_along_an_axis(n):
    x = cp.Variable((n // 100, 100), bounds=[0, 2])
    return cp.Problem(cp.Maximize(cp.sum(x)), [cp.cumsum(x, axis=1) <= np.arange(1, 101)[None]]), n


def running_sum_of_squares(n):
    x = cp.Variable(n)
    return cp.Problem(cp.Maximize(cp.sum(x)), [cp.cumsum(cp.square(x)) <= n]), n


def distance_from_the_mean(n):
    x = cp.Variable(n)
    return cp.Problem(cp.Maximize(x[0]), [x - cp.mean(x) <= 1, cp.sum(x) == 0]), 1


def low_rank_product(n):
    x = cp.Variable(n, nonneg=True)
    return cp.Problem(cp.Maximize(cp.sum(x)), [np.ones((n, 2)) @ (np.ones((2, n)) @ x) <= 6]), 3


def nested_maxima(n):
    x = cp.Variable(n // 10)
    peak = x[0]
    for t in range(1, x.size):
        peak = cp.maximum(peak, x[t] + t % 2)
    return cp.Problem(cp.Minimize(peak), [cp.sum(x) == 0]), 0.5


def queue(n):
    served, waiting = cp.Variable(100, bounds=[0, 1]), 0
    for t in range(100):
        waiting = cp.pos(waiting + 1.5 - served[t])
    return cp.Problem(cp.Minimize(waiting)), 50


MODELS = [running_sum, running_sums_along_an_axis, running_sum_of_squares, distance_from_the_mean]


@pytest.mark.parametrize("build", [*MODELS, low_rank_product, nested_maxima, queue])
def test_entries_and_layers_stay_few(build):
    problem, best = build(2000)
    model = nm.from_cvxpy(problem)
    program = model._compiled().central
    assert program.entries <= 10 * 2000
    assert len(program.layers) <= 16
    result = model.solve()
    assert (result.status, result.value) == ("optimal", approx(best, rel=2e-4))


def test_a_point_is_judged_by_its_own_running_sums():
    problem, _ = running_sum(300)
    model, (x,) = nm.from_cvxpy(problem), problem.variables()
    assert nm.verify(model, {x: np.ones(300)}).passed
    assert not nm.verify(model, {x: np.r_[2, np.ones(298), 0]}).passed
