"""Options, refusals, and the price box."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nummodel as nm
from nummodel.errors import InputError, NotApplicableError
from tests.models import final_state


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("pricing", {"gamma": 1.5}, "at most 1"),
        ("pricing", {"gamma": True}, "gamma"),
        ("pricing", {"price": [1, 2, 3]}, "one number, or 2"),
        ("pricing", {"price": "k0"}, "'unpooled'"),
        ("pricing", {"price": [1, np.nan]}, "finite"),
        ("pricing", {"quit": True}, "quit needs stop"),
        ("pricing", {"stop": 0.1, "quit": "yes"}, "quit must be"),
        ("bidding", {"stop": -1}, "stop"),
        ("jacobi", {"order": "random"}, "gauss-seidel"),
        ("gradient", {"step": 0}, "step"),
        ("consensus-pricing", {"gamma": 2}, "at most 1"),
        ("dual-decomposition", {"diminishing": 2}, "diminishing"),
        ("cutting-plane", {"centre": np.ones(2)}, "analytic"),
        ("cutting-plane", {"box": 3}, "pair"),
        ("cutting-plane", {"box": (2, 1)}, "above"),
        ("chaotic-pricing", {"patience": 0.5}, "whole number"),
        ("chaotic-pricing", {"box": (0, [1, 2, 3])}, "one number, or 2"),
    ],
)
def test_bad_options_are_named(name, options, words):
    with pytest.raises(InputError, match=words):
        nm.load("counterexample-pricing").solve(name, **options)


def test_prices_are_given_by_shared_row_whichever_way_it_points():
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x")
    users.utility(-cp.square(x) / 2)
    model.require(2 * cp.sum(x) >= 4, name="floor")
    run = model.solve("dual-decomposition", price=0.5, step=0.1)
    assert (run.status, run.rounds) == ("optimal", 1)
    assert run.prices["floor"] == pytest.approx(0.5)
    assert model.solve("cutting-plane", box=(0.25, 3)).status == "optimal"
    missed = model.solve("cutting-plane", box=(2, 3), max_rounds=30, record=True)
    assert missed.trace.iterates[-1]["x"] == pytest.approx([4, 4], rel=1e-3)


def test_the_box_from_slopes_is_the_mean_give_or_take_the_margin(reservation):
    model = reservation((1, 10), (2, 5), -0.8)
    run = model.solve("cutting-plane", max_rounds=1)
    method, margin = final_state(model, run).algorithm, 2.326348 * np.array([2, 5])
    assert_allclose([method.least, method.most], 0.5 * np.add([1, 10], [-margin, margin]), 1e-6)


def test_the_box_from_a_strictly_feasible_point_holds_the_optimal_prices():
    model = nm.load("two-links")
    method = final_state(model, model.solve("cutting-plane")).algorithm
    assert method.least.tolist() == [0, 0]
    assert (method.most > [np.sqrt(3), 0.633975]).all()
    assert np.isfinite(method.most).all()


def test_the_search_widens_when_the_price_is_far_from_every_guess():
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", lower=0, upper=1)
    users.utility(cp.multiply([1, 2], cp.log(x)))
    model.require(x[0] - x[1] == 0.9999, name="lead")
    run = model.solve("cutting-plane", tol=1e-6)
    assert run.status == "optimal"
    assert run["x"][1] == pytest.approx(1e-4, rel=2e-2)


def test_the_papers_rule_stops_cutting_planes_on_prices():
    run = nm.load("reservation").solve("cutting-plane", stop=0.5, tol=1e-12, record=True)
    assert run.status == "stopped"
    moves = np.abs(np.diff(run.trace.prices, axis=0)).max(axis=1)
    assert moves[-1] < 0.5 <= moves[:-1].min()


def test_a_constant_gradient_step_is_the_plain_recursion(quadratic):
    model = quadratic([1, 3], [[1, 0.5], [0.5, 1]])
    run = model.solve("gradient", step=0.5, start={"x": [0.2, 0.4]}, max_rounds=1, record=True)
    assert_allclose(run.trace.iterates[0]["x"], [0.2 + 0.5 * (1 - 0.2 - 0.4), 1])


def test_a_flat_direction_of_a_vector_agent_is_named():
    model = nm.Model()
    users = model.agents("users", ["near", "far"])
    x = users.variable("x", 2, lower=0, upper=1)
    users.utility(cp.log(1 + cp.sum(x[0])) - cp.square(x[0, 0] - x[0, 1]))
    users.utility(cp.log(1 + cp.sum(x[1])) - cp.square(2 * cp.sum(x[1])))
    model.cost(cp.square(cp.sum(x)))
    assert "strictly concave in x[far" in model.algorithms()["pricing"]
    users.require(x[1, 0] == 2 * x[1, 1])
    assert model.algorithms()["pricing"] is None


def test_hopeless_sizes_are_refused():
    model = nm.load("reservation", {"tenants": 6000})
    reasons = model.algorithms()
    assert "there are 6,000" in reasons["cutting-plane"]
    assert "each of 6,000 agents" in reasons["jacobi"]
    assert "all 6,000 variables" in reasons["consistency-pricing"]
    assert model.solve("chaotic-pricing", patience=1, tol=1e-8).status == "optimal"
    with pytest.raises(InputError, match="gravity"):
        nm.load("reservation", {"tenants": 200}).solve("cutting-plane", centre="gravity")


def test_stale_answers_are_refused_by_cutting_planes():
    with pytest.raises(NotApplicableError, match="stale"):
        nm.load("two-links").solve("cutting-plane", network=nm.Network(delay=1))
