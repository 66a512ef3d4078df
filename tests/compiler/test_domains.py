"""Atoms and attributes that imply constraints imply just those that CVXPY gives them."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm


def assert_solves_to(objective, constraints, expected):
    for solve in ("reference", "solve"):
        result = getattr(nm.from_cvxpy(cp.Problem(objective, constraints)), solve)()
        assert result.status == "optimal", result.message
        assert result.value == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("power", "approx", "least"),
    [(4, True, -1), (4, False, -1), (6, False, -1), (10, False, -1), (6, True, 0), (3, False, 0)],
)
def test_which_powers_take_a_negative_argument(power, approx, least):
    x = cp.Variable()
    assert_solves_to(cp.Minimize(x + 1), [cp.power(x, power, approx=approx) <= 1], least + 1)


def test_an_eigenvalue_makes_its_matrix_symmetric():
    x = cp.Variable((2, 2), bounds=[0, 5])
    assert_solves_to(cp.Maximize(x[0, 1]), [cp.lambda_max(x) <= 1], 1)
    assert_solves_to(cp.Maximize(x[0, 1]), [cp.lambda_min(-x) >= -1], 1)


def test_a_batch_of_symmetric_matrices():
    target = np.random.default_rng(0).normal(size=(3, 3, 3))
    x = cp.Variable(target.shape, symmetric=True)
    skew = (target - target.swapaxes(1, 2)) / 2
    assert_solves_to(cp.Minimize(cp.sum_squares(x - target)), [], np.sum(skew**2))


def test_sum_largest_of_a_variable_that_already_has_a_value():
    x = cp.Variable((3, 4), value=np.ones((3, 4)))
    assert_solves_to(cp.Minimize(cp.sum_largest(cp.square(x), 3)), [cp.sum(x) == 24], 12)
    assert_solves_to(cp.Minimize(cp.cvar(x[0], 0.5)), [cp.sum(x[0]) == 8, x <= 9, x >= 0], 2)


def test_an_atom_with_variables_of_its_own_is_refused_as_a_cost():
    model = nm.Model()
    x, s = model.variable("x"), model.variable("s", lower=0)
    with pytest.raises(nm.NummodelError, match="perspective has variables of its own"):
        model.cost(cp.perspective(cp.square(x), s))
