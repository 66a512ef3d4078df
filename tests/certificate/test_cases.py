"""Models that invite a wrong verdict get the right one, by every way of solving them."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel.certificate import audit
from tests.certificate import cases
from tests.certificate.cases import POINTS, SOLVE, as_model


def assert_not_wrong(problem, result, right, accepted):
    if isinstance(right, str):
        assert result.status in (right, "limit", "stopped", "diverged"), result.message
        return
    assert result.status not in ("infeasible", "unbounded"), result.message
    minimized = isinstance(as_model(problem).to_cvxpy().objective, cp.Minimize)
    assert (right - result.bound) * (1 if minimized else -1) >= -1e-7 * abs(right)
    if result.status == "optimal":
        assert result.value == approx(right, abs=accepted)


@pytest.mark.parametrize("method", ["solve", "reference"])
@pytest.mark.parametrize("name", SOLVE)
def test_each_case_is_certified_at_its_right_value(name, method):
    problem, right, accepted = SOLVE[name]()
    model = as_model(problem)
    result = getattr(model, method)()
    assert_not_wrong(problem, result, right, accepted)
    if name != "thin wedge":
        assert result.status == (right if isinstance(right, str) else "optimal"), result.message
    if result.status == "optimal":
        assert nm.verify(model, dict(result.values)).passed


@pytest.mark.parametrize("pieces", [None, 2])
@pytest.mark.parametrize("name", SOLVE)
def test_admm_is_never_wrong_in_one_process_or_on_shards(name, pieces, shards):
    problem, right, accepted = SOLVE[name]()
    engine = shards(pieces) if pieces else "local"
    result = as_model(problem).solve("admm", max_rounds=60, engine=engine)
    assert_not_wrong(problem, result, right, accepted)
    if not isinstance(right, str):
        side = np.sign(result.trace.bound[np.isfinite(result.trace.bound)] - right)
        assert len(set(side) - {0}) <= 1


@pytest.mark.parametrize("name", POINTS)
def test_each_point_gets_its_right_verdict(name):
    problem, point, passes = POINTS[name]()
    report = nm.verify(as_model(problem), point)
    assert report.passed == passes, report.message


@pytest.mark.parametrize("algorithm", ["auto", "admm", "newton"])
@pytest.mark.parametrize("alpha", [4, 8])
def test_a_flow_of_little_worth_still_gets_its_fair_rate(alpha, algorithm):
    result = as_model(cases.fair(alpha)).solve(algorithm, max_rounds=1000)
    assert result.status == "optimal" or algorithm != "auto"
    if result.status == "optimal":
        assert result["x"] == approx([0.5, 0.5, 9.5], rel=0.05)


@pytest.mark.parametrize("origin", [0, 1e4, -1e6])
def test_a_forgotten_agent_is_named_at_any_origin(origin):
    x = cp.Variable(20_000, name="x")
    problem = cp.Problem(cp.Maximize(cp.sum(cp.sqrt(x - origin))), [cp.sum(x - origin) <= 20_000])
    point = origin + np.r_[np.full(19_999, 20_000 / 19_999), 0]
    report = nm.verify(as_model(problem), {"x": point})
    assert (report.verdict, report.gap <= 1e-4) == ("suboptimal", True)
    assert "x[19999] forgoes 0.5" in report.message


@pytest.mark.parametrize("seed", range(40))
def test_presolve_finds_no_conflict_where_a_whole_point_is_feasible(seed):
    rng = np.random.default_rng(seed)
    point, x = rng.integers(0, 3, 4) * 10.0, cp.Variable(4)
    rows = rng.integers(0, 3, (3, 4))
    rules = [x >= 0, rows @ x == rows @ point, x[0] >= point[0], x[1] <= point[1] + 4]
    assert as_model(cp.Problem(cp.Minimize(cp.sum(x)), rules))._compiled().infeasible is None


def test_a_cost_that_cancels_but_for_rounding_makes_no_ray():
    x, y = cp.Variable(), cp.Variable(bounds=[0, 1])
    result = as_model(cp.Problem(cp.Maximize(0.1 * x + 0.2 * x - 0.3 * x + y))).solve()
    assert (result.status, result.value) == ("optimal", approx(1))


def test_a_ray_alone_does_not_prove_a_model_unbounded(monkeypatch):
    from nummodel.central import infeasibility

    monkeypatch.setattr(infeasibility, "why_infeasible", lambda *_: None)
    x = cp.Variable(3)
    problem = cp.Problem(cp.Maximize(x[2]), [x[0] + x[1] <= 1, x[0] + x[1] >= 2])
    assert as_model(problem).reference().status == "stopped"


@pytest.mark.parametrize("part", ["terms", "constraints"])
def test_a_nan_in_the_declared_expressions_denies_the_certificate(part, monkeypatch):
    model, evaluate = as_model(cases.crowd(3)), audit.nodes.evaluate
    spoilt = getattr(model._declared, part)[0].expression

    def faulty(expression, *values):
        return evaluate(expression, *values) * (np.nan if expression is spoilt else 1)

    monkeypatch.setattr(audit.nodes, "evaluate", faulty)
    assert model.solve().status != "optimal"


def test_the_message_says_which_part_is_missing():
    unproved = as_model(cases.wedge(1e-12)).solve("admm", max_rounds=3)
    assert "no bound is proved: at the prices, each unit that x[" in unproved.message
    infeasible = as_model(cases.reservoir(1e5)).solve("admm", max_rounds=1)
    assert "it is not feasible: c" in infeasible.message
    model = as_model(cases.fair(8))
    unfair = model.solve("admm", max_rounds=20)
    assert unfair.gap <= 1e-4
    assert "but at the prices, the agent of x[2] forgoes" in unfair.message
