"""Loose caps, large reservations and infinite limits must not excuse a wrong answer."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.compiler import pipeline


def overflow(cap):
    """The second unit of capacity costs more than it earns."""
    x, y = cp.Variable(2, name="x", bounds=[0, cap]), cp.Variable(name="y", bounds=[0, cap])
    return cp.Problem(cp.Maximize([1, 2] @ x - 10 * y), [cp.sum(x) <= 1 + y]), 2


def relay(cap):
    x, y, z = (cp.Variable(name=name, bounds=[0, cap]) for name in "xyz")
    return cp.Problem(cp.Maximize(2 * x - cp.square(z)), [x <= y, y <= z]), 1


def satiation(far):
    x, y = (cp.Variable(name=name, nonneg=True) for name in "xy")
    return cp.Problem(cp.Maximize(x - cp.square(x) / far - 10 * y), [x <= 1 + y]), 1 - 1 / far


@pytest.mark.parametrize("big", [1e4, 1e9])
@pytest.mark.parametrize("make", [overflow, relay, satiation])
def test_a_size_guessed_far_too_large(make, big):
    problem, best = make(big)
    model = nm.from_cvxpy(problem)
    for result in (model.reference(), model.solve()):
        assert result.status == "optimal"
        assert result.value == pytest.approx(best, abs=5e-4)
    nothing = {variable.name(): np.zeros(variable.shape) for variable in problem.variables()}
    assert nm.verify(model, nothing).verdict == "suboptimal"


def test_a_relay_that_is_skipped_is_infeasible_under_any_cap():
    model = nm.from_cvxpy(relay(1e9)[0])
    assert nm.verify(model, {"x": 1, "y": 0, "z": 1}).verdict == "infeasible"


@pytest.mark.parametrize("algorithm", ["auto", "admm"])
def test_a_large_reservation_leaves_no_more_than_what_is_free(algorithm):
    model = nm.Model()
    flows = model.agents("flows", 2)
    x, reserved = flows.variable("x", lower=0), model.agents("owner", 1).variable("z", lower=1e5)
    flows.utility(cp.log(x))
    model.require(cp.sum(x) + cp.sum(reserved) <= 1e5 + 1)
    result = model.solve(algorithm)
    assert result.status == "optimal"
    assert result["x"] == pytest.approx([0.5, 0.5], abs=1e-2)
    # As much welfare as the optimum, had by eating into the reservation.
    assert not nm.verify(model, {"x": [2, 0.125], "z": [1e5 - 1.125]}).passed


@pytest.mark.parametrize("relation", ["__eq__", "__ge__"])
def test_nothing_reaches_infinity(relation):
    x, goal = cp.Variable(2), cp.Parameter(value=np.inf)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [getattr(cp.sum(x), relation)(goal)])
    assert nm.from_cvxpy(problem).solve().status == "infeasible"


@pytest.mark.parametrize("cap", [1.0, None])
@pytest.mark.parametrize("algorithm", ["admm", "newton", "reference"])
def test_a_size_guessed_far_too_small_hides_no_move_that_pays(algorithm, cap, monkeypatch):
    x = cp.Variable(3, name="x", bounds=[0, cap])
    problem = cp.Problem(
        cp.Maximize([1, 1, 2] @ cp.log1p(x)), [x[0] + x[1] - x[2] / 2 <= 1, x[2] <= x[0]]
    )
    best = 3 * np.log(3) if cap is None else 3 * np.log(2) + np.log(1.5)
    monkeypatch.setattr(pipeline, "typical_sizes", lambda *_: np.array([1, 1, 1e-24]))
    model = nm.from_cvxpy(problem)
    result = (
        model.reference() if algorithm == "reference" else model.solve(algorithm, max_rounds=300)
    )
    assert result.bound >= best - 1e-7
    assert result.status != "optimal" or result.value == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_shortfall_that_can_be_avoided_altogether_is_certified_at_zero(seed):
    draw, x = np.random.default_rng(seed), cp.Variable((6, 4), nonneg=True)
    shortfall = cp.sum(cp.pos(draw.uniform(-3, 3, (6, 4)) - 0.1 * x))
    result = nm.from_cvxpy(cp.Problem(cp.Minimize(shortfall))).reference()
    assert (result.status, result.value) == ("optimal", pytest.approx(0, abs=1e-9))
