"""What is accepted, refused and written back, and `problem.solve(method="nummodel")`."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm

WEIGHTS = np.array([1.0, 2.0, 5.0])


def sharing(budget=8.0, constant=0.0):
    """The optimum is x = WEIGHTS * budget / 8, at the price 8 / budget."""
    x = cp.Variable(3, name="x")
    return cp.Problem(cp.Maximize(WEIGHTS @ cp.log(x) + constant), [cp.sum(x) <= budget]), x


@pytest.mark.parametrize("constant", [1e9, -1e18])
def test_a_huge_constant_costs_no_accuracy(constant):
    problem, x = sharing(constant=constant)
    model = nm.from_cvxpy(problem)
    for solve, tol in ((model.reference, 1e-6), (model.solve, 2e-2)):
        assert solve().status == "optimal"
        assert x.value == pytest.approx(WEIGHTS, rel=tol)


def test_a_parameter_is_read_again_at_each_solve():
    budget = cp.Parameter(nonneg=True, name="budget")
    problem, x = sharing(budget)
    model = nm.from_cvxpy(problem)
    with pytest.raises(nm.NummodelError, match="budget has no value"):
        model.solve()
    for budget.value in (8.0, 2e9):
        model.reference()
        assert x.value == pytest.approx(WEIGHTS * budget.value / 8)
        assert problem.constraints[0].dual_value == pytest.approx(8 / budget.value, rel=1e-6)


@pytest.mark.parametrize(
    "attribute",
    [
        {"symmetric": True},
        {"PSD": True},
        {"NSD": True},
        {"diag": True},
        {"nonpos": True},
        {"sparsity": ([0, 1], [1, 2])},
        {"bounds": [-0.5, np.inf]},
    ],
    ids=lambda attribute: next(iter(attribute)),
)
@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_variable_attributes_hold(attribute):
    target, x = np.random.default_rng(1).normal(size=(3, 3)), cp.Variable((3, 3), **attribute)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)))
    expected = problem.solve(solver="CLARABEL")
    assert problem.solve(method="nummodel") == pytest.approx(expected, rel=1e-3)
    assert problem.status == "optimal"


def test_an_exponential_cone_gets_its_duals():
    x, y = cp.Variable(3), cp.Variable(3)
    cone = cp.ExpCone(x, np.ones(3), y)
    nm.from_cvxpy(cp.Problem(cp.Maximize(WEIGHTS @ x), [cone, cp.sum(y) <= 8])).reference()
    expected = [-WEIGHTS, WEIGHTS * (np.log(WEIGHTS) - 1), np.ones(3)]
    assert np.array(cone.dual_value) == pytest.approx(np.array(expected), abs=1e-5)


def test_no_dual_is_left_from_an_earlier_solve():
    x = cp.Variable((2, 2), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.trace(x)), [x >> np.eye(2)])
    problem.solve(solver="CLARABEL")
    unbounded = cp.Problem(cp.Maximize(cp.trace(x)), problem.constraints)
    assert unbounded.solve(method="nummodel") == np.inf
    assert problem.constraints[0].dual_value is None


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda x: (cp.sum(x) + cp.Variable(boolean=True, name="on"), []), "on is an integer"),
        (lambda x: (cp.sum(x), [x <= cp.Variable(integer=True, name="k")]), "constraint 0: k is"),
        (lambda x: (cp.sum(cp.log(x)) + x[0] * x[1], []), r"the term x\[0\] . x\[1\]"),
        (lambda x: (cp.sum(x) + cp.norm(x), []), "is convex, not concave"),
        (lambda x: (cp.sum(x), [x <= 1, cp.norm(x) >= 1]), "constraint 1: .* not a convex"),
        (lambda x: (cp.sum(x), [cp.square(x) == 1]), "must be affine"),
        (lambda x: (cp.sum(x), [cp.FiniteSet(x, [1, 2])]), "FiniteSet"),
    ],
)
def test_what_is_not_convex_is_refused_with_the_term(build, words):
    objective, constraints = build(cp.Variable(2, name="x"))
    with pytest.raises(nm.NummodelError, match=words):
        nm.from_cvxpy(cp.Problem(cp.Maximize(objective), constraints))


def test_wrong_arguments_are_named():
    problem, x = sharing()
    with pytest.raises(nm.NummodelError, match="not Maximize"):
        nm.from_cvxpy(problem.objective)
    for shared in ([x <= 1], [0], 0, "c0"):
        with pytest.raises(nm.NummodelError, match=r"shared: .* is not a constraint"):
            nm.from_cvxpy(problem, shared=shared)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"solver": cp.CLARABEL, "verbose": False, "warm_start": True},
        {"ignore_dpp": True, "canon_backend": "SCIPY", "gp": False, "qcp": False},
        {"solver": "SCS", "eps": 1e-9, "max_iters": 5000},
        {"algorithm": "admm", "tol": 1e-6, "time_limit": 60},
        {"algorithm": "reference", "solver": "SCS"},
    ],
)
def test_the_method_takes_the_usual_keywords(keywords):
    problem, x = sharing()
    for _ in range(2):
        value = problem.solve(method="nummodel", **keywords)
        assert value == problem.value == pytest.approx(WEIGHTS @ np.log(WEIGHTS), abs=1e-3)
        assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "nummodel")
        assert x.value == pytest.approx(WEIGHTS, rel=2e-2)
        assert problem.constraints[0].dual_value == pytest.approx(1, rel=2e-2)


@pytest.mark.parametrize("keywords", [{"gp": True}, {"requires_grad": True}, {"tolerance": 1e-3}])
def test_the_method_refuses_what_it_cannot_honour(keywords):
    with pytest.raises(nm.NummodelError, match=next(iter(keywords))):
        sharing()[0].solve(method="nummodel", **keywords)


def test_the_method_never_calls_an_uncertified_point_optimal(capsys):
    problem, _ = sharing()
    with pytest.warns(UserWarning, match="no certificate") as caught:
        problem.solve(method="nummodel", algorithm="admm", max_iter=1, verbose=True)
    assert (problem.status, caught[0].filename) == ("user_limit", __file__)
    assert "out of rounds" in capsys.readouterr().out


def test_the_method_reports_no_optimum_as_cvxpy_does():
    for budget, status, value in ((-1.0, "infeasible", -np.inf), (np.inf, "unbounded", np.inf)):
        problem, x = sharing(budget)
        assert problem.solve(method="nummodel") == value
        assert (problem.status, x.value) == (status, None)
        ray = problem.constraints[0].dual_value
        assert ray > 0 if status == "infeasible" else ray is None


@pytest.mark.parametrize("imports", ["nummodel, cvxpy as cp", "cvxpy as cp, nummodel"])
def test_the_method_exists_in_either_import_order(imports):
    program = (
        f"import {imports}; x = cp.Variable(2)\n"
        "print(cp.Problem(cp.Maximize(cp.sum(x)), [x <= 2]).solve(method='nummodel'))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(4, rel=1e-3)
