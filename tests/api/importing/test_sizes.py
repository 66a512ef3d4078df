"""Typical sizes follow the optimum, not the big numbers that stand for "never" or "no limit"."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from tests.api.importing.fields import FIELDS


def sizes(problem):
    return nm.from_cvxpy(problem)._compiled().x_scale


def test_buyers_with_no_limit_are_sized_by_their_suppliers():
    problem, _ = FIELDS["market_clearing"](u=1e3, big=1e20)
    assert np.abs(np.log10(sizes(problem) / 1e3)).max() < 1.5


def test_an_unpaid_penalty_weighs_about_as_much_as_the_rest():
    x, short = cp.Variable(2, bounds=[0, [1, 2]]), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + 1e9 * short), [cp.sum(x) + short >= 1])
    assert 1e9 * sizes(problem)[-1] < 1e3
    assert problem.solve(method="nummodel") == pytest.approx(0.5, rel=1e-3)


def test_a_penalty_that_must_be_paid_keeps_its_size():
    problem, _ = FIELDS["dispatch_in_a_shortage"]()
    assert sizes(problem).min() > 0.1


def test_a_huge_hinge_acts_as_a_constraint():
    x = cp.Variable(3, nonneg=True)
    welfare = cp.sum(cp.log(x)) - 1e12 * cp.pos(cp.sum(x) - 3)
    problem = cp.Problem(cp.Maximize(welfare), [x[0] <= 5])
    assert np.abs(np.log10(sizes(problem))).max() < 1
