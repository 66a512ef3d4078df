"""`newton` on sparse agents, functions of several arguments and borders, against Clarabel."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel.ir.sharing import split
from nummodel.runtime.survey import survey_of
from nummodel.subproblems.pair import Subproblems
from nummodel.subproblems.solver import SPARSE
from tests.benchmarks import everyday

SIZES = {
    "charging": 800,
    "batteries": 20,
    "dispatch": 10,
    "max_min": 300,
    "queues": 200,
    "commodities": 6,
    "matching": 400,
    "market": 30,
    "radio": 100,
    "accounts": 20,
    "sharing_fit": 40,
    "looped": 30,
}
DRAW = np.random.default_rng(0)
GAIN = DRAW.uniform(0.5, 2, (37, 3))
UTILITIES = {
    "norm": lambda x: -cp.sum(cp.norm(x - GAIN, axis=1)),
    "largest": lambda x: -cp.sum(cp.max(cp.abs(x - GAIN), axis=1)),
    "least": lambda x: cp.sum(cp.sqrt(cp.min(cp.multiply(GAIN, x), axis=1))),
    "rel_entr": lambda x: -cp.sum(cp.rel_entr(GAIN, x)) - cp.sum(cp.rel_entr(x[:, 0], x[:, 1])),
    "geo_mean": lambda x: sum(g[0] * cp.geo_mean(x[i]) for i, g in enumerate(GAIN)),
    "quad_over_lin": lambda x: (
        -sum(cp.quad_over_lin(x[i, :2] - g[:2], x[i, 2]) for i, g in enumerate(GAIN))
    ),
    "log_sum_exp": lambda x: -cp.sum(cp.log_sum_exp(-cp.multiply(GAIN, x), axis=1)),
}
SHARED = {
    "capacities": lambda x: (0, [cp.sum(x, axis=0) <= [10, 20, 30]]),
    "a norm of the loads": lambda x: (0, [cp.norm(cp.sum(x, axis=0)) <= 30]),
    "a curved sum": lambda x: (0, [cp.sum_squares(x) <= 15]),
    "the peak": lambda x: (2 * cp.max(cp.sum(x, axis=0)), []),
    "a soft peak": lambda x: (2 * cp.log_sum_exp(cp.sum(x, axis=0)), []),
}


def clarabel(problem):
    with warnings.catch_warnings(action="ignore"):
        return problem.solve(solver="CLARABEL")


def assert_agrees(result, problem):
    assert (result.status, result.algorithm) == ("optimal", "newton"), result.message
    assert result.value == approx(clarabel(problem), abs=1.1e-4 * result.scale)


def small(name, seed=0):
    return getattr(everyday, name)(SIZES[name], seed)


@pytest.mark.parametrize("name", SIZES)
def test_everyday_models(name):
    result = nm.from_cvxpy(problem := small(name)).solve("newton")
    assert_agrees(result, problem)
    assert result.rounds <= 35


@pytest.mark.parametrize("shared", SHARED)
@pytest.mark.parametrize("utility", UTILITIES)
def test_functions_of_several_arguments_on_either_side(utility, shared):
    x = cp.Variable(GAIN.shape, bounds=[0, 3])
    cost, rules = SHARED[shared](x)
    problem = cp.Problem(cp.Maximize(UTILITIES[utility](x) - cost), rules)
    assert_agrees(nm.from_cvxpy(problem).solve("newton"), problem)


def test_ragged_agents():
    spans = [3 + i % 7 for i in range(40)]
    stocks = [cp.Variable(n, nonneg=True) for n in spans]
    rules = [cp.abs(cp.diff(each)) <= 0.1 for each in stocks]
    rules.append(sum(each[:3] for each in stocks) <= [10, 30, 15])
    welfare = sum(cp.sum(cp.log(each)) - cp.sum(each) / 2 for each in stocks)
    problem = cp.Problem(cp.Maximize(welfare), rules)
    assert_agrees(nm.from_cvxpy(problem).solve("newton"), problem)


def test_a_declared_common_variable():
    model = nm.load("consensus-fit")
    assert_agrees(model.solve("newton"), model.to_cvxpy())


@pytest.mark.parametrize("name", ["charging", "dispatch", "max_min", "accounts", "sharing_fit"])
def test_a_run_on_shards_resumes_under_another_sharding(name, shards, tmp_path):
    model, path = nm.from_cvxpy(problem := small(name)), tmp_path / "run"
    whole = model.solve("newton", record=True)
    model.solve("newton", engine=shards(3), max_rounds=3, checkpoint=path)
    model.solve("newton", max_rounds=5, checkpoint=path)
    resumed = model.solve("newton", engine=shards(2), checkpoint=path)
    assert_agrees(resumed, problem)
    assert abs(resumed.rounds - whole.rounds) <= 2
    assert nm.verify(model, whole).passed


@pytest.mark.parametrize("name", ["batteries", "max_min", "radio"])
def test_a_start_from_other_data(name):
    other = nm.from_cvxpy(small(name, seed=1)).solve("newton")
    assert_agrees(nm.from_cvxpy(problem := small(name)).solve("newton", start=other), problem)


@pytest.mark.parametrize("name", ["batteries", "dispatch", "accounts", "commodities"])
def test_first_order_methods_get_the_conic_answer_from_the_sparse_route(name):
    compiled = nm.from_cvxpy(getattr(everyday, name)(8 if name != "accounts" else 24))._compiled()
    ours, conic = (
        Subproblems(compiled, split(compiled, False), compiled.nominal_point, conic=c)
        for c in (False, True)
    )
    survey = survey_of(ours)
    penalty = survey.worth * survey.users / survey.quantity
    found, expected = (
        each.agents.prox(survey.worth, penalty, ours.start, False) for each in (ours, conic)
    )
    assert SPARSE in ours.agents.proximal.routes and SPARSE not in conic.agents.proximal.routes
    load = ours.agents.load
    assert (load(found) - load(expected)) / survey.quantity == approx(0, abs=1e-4)


def test_admm_is_certified_on_the_sparse_route():
    model = nm.from_cvxpy(problem := everyday.accounts(24))
    assert "sparse interior-point kernel" in model.compile("admm").explain()
    result = model.solve("admm", tol=1e-3)
    assert (result.status, result.value) == (
        "optimal",
        approx(clarabel(problem), abs=1e-3 * result.scale),
    )


@pytest.mark.parametrize("written", ["minimum", "bound", "curved bound"])
def test_max_min_finds_its_agents_with_no_private_row(written):
    speed, x, t = (
        DRAW.uniform(0.2, 2, (150, 3)),
        cp.Variable((150, 3), bounds=[0, 1]),
        cp.Variable(),
    )
    rate, rules = cp.sum(cp.multiply(speed, x), axis=1), [cp.sum(x, axis=0) <= 30]
    rules += {"minimum": [], "bound": [t <= rate], "curved bound": [t <= cp.sqrt(rate)]}[written]
    problem = cp.Problem(cp.Maximize(cp.min(rate) if written == "minimum" else t), rules)
    model = nm.from_cvxpy(problem)
    assert model._compiled().agent_count == 150 + (written != "minimum")
    assert_agrees(model.solve("newton"), problem)


def test_one_slow_agent_decides_the_common_bound():
    speed, x, t = (
        DRAW.uniform(1, 2, (3000, 3)),
        cp.Variable((3000, 3), bounds=[0, 1]),
        cp.Variable(),
    )
    speed[7] = 0.2
    delay = cp.inv_pos(cp.sum(cp.multiply(speed, x), axis=1))
    problem = cp.Problem(cp.Minimize(t), [delay <= t, cp.sum(x, axis=0) <= 500])
    result = nm.from_cvxpy(problem).solve("newton")
    assert (result.status, result.value) == ("optimal", approx(1 / 0.6, rel=1e-3))
