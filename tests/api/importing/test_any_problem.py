"""Any convex problem goes through `method="nummodel"`, with CVXPY's own tests as the judge."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.tests import solver_test_helpers as standard
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import partial_optimize
from pytest import approx

import nummodel as nm

# Those of integer variables, of how a solver is handed its bounds, and of SDPA do not apply.
STANDARD = [
    pytest.param(getattr(group, name), id=f"{title[12:]}.{name[5:]}")
    for title, group in vars(standard).items()
    if title.startswith("StandardTest")
    for name in vars(group)
    if name.startswith("test_") and "_mi_" not in name and not name.endswith(("_attr", "lp_7"))
]


@pytest.mark.parametrize("check", STANDARD)
def test_the_standard_problems_of_cvxpy(check, monkeypatch):
    solve = cp.Problem.solve

    def ours(problem, solver=None, **given):
        """The checks themselves call other solvers."""
        return solve(problem, solver, method="nummodel" if solver == "CLARABEL" else None, **given)

    monkeypatch.setattr(cp.Problem, "solve", ours)
    check("CLARABEL")


def solved(objective, rules=()):
    problem = cp.Problem(objective, list(rules))
    problem.solve(method="nummodel")
    assert problem.status == "optimal"
    return problem.value


def test_an_inner_minimum_and_one_inside_it():
    x, t, s = cp.Variable(), cp.Variable(), cp.Variable()
    size = partial_optimize(cp.Problem(cp.Minimize(t), [t >= x, t >= -x]), [t], [x])
    assert solved(cp.Minimize(size), [x == -2]) == approx(2)
    hinge = partial_optimize(cp.Problem(cp.Minimize(s), [s >= size - 1, s >= 0]), [s])
    assert solved(cp.Maximize(x), [hinge <= 3]) == approx(4)
    with pytest.raises(nm.NummodelError, match="is not concave"):
        solved(cp.Maximize(size), [x == 2])


def test_an_indicator_a_perspective_and_a_support_function():
    x, s, y = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(2)
    assert solved(cp.Minimize(cp.square(x) + indicator([x >= 3]))) == approx(9)
    assert solved(cp.Minimize(cp.perspective(cp.square(x), s) + s), [x == 3]) == approx(6)
    ball = cp.Variable(2)
    support = cp.suppfunc(ball, [cp.norm(ball) <= 2])
    assert solved(cp.Minimize(support(y)), [y >= [3, 4]]) == approx(10)


@pytest.mark.parametrize("axis", [0, 1])
def test_power_cones_of_many_terms(axis):
    """With equal prices, the budget is spent in the proportions of the weights."""
    weights = np.array([[0.2, 0.3, 0.5], [0.6, 0.2, 0.2], [0.2, 0.3, 0.5], [0.1, 0.1, 0.8]])
    w, z = cp.Variable(weights.shape), cp.Variable(4)
    cone = cp.PowConeND(w if axis else w.T, z, weights if axis else weights.T, axis=axis)
    best = np.prod(weights**weights, axis=1)
    assert solved(cp.Maximize(cp.sum(z)), [cone, cp.sum(w, axis=1) <= 1]) == approx(best.sum())
    on_w, on_z = cone.dual_value
    assert (on_w if axis else on_w.T) == approx(np.repeat(best[:, None], 3, axis=1), abs=1e-6)
    assert on_z == approx(-np.ones(4))


def test_the_duals_of_a_batch_of_semidefinite_constraints():
    """The least trace against C is its least eigenvalue, and the dual is C less that."""
    costs = np.random.default_rng(0).normal(size=(5, 3, 3))
    costs, x = costs + costs.mT, cp.Variable((5, 3, 3), symmetric=True)
    cone, least = x >> 0, np.linalg.eigvalsh(costs)[:, 0]
    rules = [cone, cp.sum(cp.multiply(np.eye(3), x), axis=(1, 2)) == 1]
    assert solved(cp.Minimize(cp.sum(cp.multiply(costs, x))), rules) == approx(least.sum())
    assert cone.dual_value == approx(costs - least[:, None, None] * np.eye(3), abs=1e-5)


def test_a_cone_has_its_dual_at_the_apex():
    t, x = cp.Variable(), cp.Variable(2)
    cone = cp.SOC(t, x)
    assert solved(cp.Minimize(t + np.array([0.3, 0.4]) @ x), [cone]) == approx(0, abs=1e-7)
    assert np.ravel(cone.dual_value[1]) == approx([0.3, 0.4], abs=1e-6)


@pytest.mark.parametrize("top", [2.0, sp.coo_array(([2.0, 2.0], ([0, 1], [1, 2])), shape=(3, 3))])
def test_a_sparse_variable_with_bounds(top):
    x = cp.Variable((3, 3), sparsity=([0, 1], [1, 2]), bounds=[-1, top])
    assert solved(cp.Maximize(cp.sum(x))) == approx(4)
    assert x.value_sparse.data == approx([2, 2])


def test_a_problem_with_no_variable():
    assert solved(cp.Minimize(3), [cp.Constant(1) <= 2]) == 3
    problem = cp.Problem(cp.Minimize(3), [cp.Constant(2) <= 1])
    assert (problem.solve(method="nummodel"), problem.status) == (np.inf, "infeasible")


@pytest.mark.parametrize("kind", ["variable", "term"])
def test_the_size_limit_comes_before_any_memory(kind):
    if kind == "variable":
        term = cp.Variable((10**6, 10**6), nonneg=True)
    else:
        term = cp.maximum(cp.Variable((10**6, 1)), cp.Variable((1, 10**6)))
    try:
        problem = cp.Problem(cp.Minimize(cp.sum(term)))
    except MemoryError:
        pytest.skip("before 1.9.3, CVXPY allocates an array to find the shape of a sum")
    with pytest.raises(nm.NummodelError, match="past the limit of 200,000,000"):
        nm.from_cvxpy(problem)


def test_a_solved_problem_with_parameters_still_copies_and_pickles():
    x, top = cp.Variable(), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Maximize(x), [x <= top])
    problem.solve(method="nummodel")
    top.value = 3.0
    assert problem.solve(method="nummodel") == approx(3)
    for other in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        other.parameters()[0].value = 5.0
        assert other.solve(method="nummodel") == approx(5)
