"""Infeasible and unbounded models get that status with the culprits, and no other model does."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.central import infeasibility, unboundedness

RING = np.eye(4) - np.roll(np.eye(4), 1, axis=0)
total, logs = cp.sum, lambda x: cp.sum(cp.log(x))


def imported(build, unit):
    """`build(x, unit)` gives the welfare and the constraints, for an x of four entries."""
    welfare, constraints = build(cp.Variable(4, name="x"), unit)
    return nm.from_cvxpy(cp.Problem(cp.Maximize(welfare), constraints))


def assert_status(model, status, culprits, spared=()):
    for result in (model.reference(), model.solve()):
        assert result.status == status, result.message
        assert all(name in result.message for name in culprits), result.message
        assert not any(name in result.message for name in spared), result.message


# In each, the last constraint is innocent.
INFEASIBLE = {
    "by a thousandth": lambda x, u: (-total(x), [total(x) <= u, total(x) >= 1.001 * u]),
    "a cycle": lambda x, u: (x[0], [x[0] >= x[1] + u, x[1] >= x[2], x[2] >= x[0]]),
    "lost flow": lambda x, u: (-total(x), [RING @ x == np.array([1, 0, -0.9, 0]) * u]),
    "a ball": lambda x, u: (total(x), [cp.norm(x) <= u, total(x) >= 2.1 * u]),
    "a promise": lambda x, u: (-total(x), [logs(x / u) >= 0, total(x) <= 3.9 * u]),
    "no room": lambda x, u: (logs(x[:2]), [total(x) <= u, total(x[2:]) >= u]),
    "with a ray": lambda x, u: (x[3], [x[0] + x[1] <= u, x[0] + x[1] >= 2 * u]),
    "through a bound": lambda x, u: (0, [x[0] >= u, x[1] + x[2] >= x[0], x[1] + x[2] <= u / 2]),
}


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.parametrize("name", INFEASIBLE)
def test_the_constraints_that_clash_are_named(name, unit):
    def build(x, u):
        welfare, constraints = INFEASIBLE[name](x, u)
        return welfare, [*constraints, x[0] - x[1] <= 1e20 * u]

    model = imported(build, unit)
    *guilty, innocent = (f"c{i}" for i in range(len(model.to_cvxpy().constraints)))
    assert_status(model, "infeasible", guilty, [innocent])


def test_each_constraint_is_named_among_many_rows():
    model = nm.Model()
    towns = model.agents("towns", 40)
    water = towns.variable("water", 3, lower=0)
    towns.utility(-cp.sum_squares(water))
    towns.require(total(water, axis=1) >= 1)
    model.require(total(water, axis=0) <= 13, name="wells", labels=["north", "east", "south"])
    assert_status(model, "infeasible", ["towns", "wells[north]"])


def test_an_agent_whose_own_constraints_clash_is_named():
    model = nm.Model()
    towns = model.agents("towns", ["hill", "vale", "port"])
    water = towns.variable("water", 2)
    towns.utility(-cp.sum_squares(water))
    towns.require(total(water, axis=1) == 1)
    towns.require(total(water, axis=1) <= [2, 0.5, 2])
    model.require(total(water) <= 9, name="river")
    assert_status(model, "infeasible", ["vale"], ["hill", "port", "river"])


# In each, x[0] grows and x[3] cannot.
UNBOUNDED = {
    "a forgotten limit": lambda x, u: (logs(x), [total(x[1:]) <= u]),
    "an infinite limit": lambda x, u: (total(x), [total(x[:3]) <= np.inf]),
    "an infinite cap": lambda x, u: (total(cp.minimum(x, np.array([np.inf, 1, 1, 1]) * u)), []),
    "arbitrage": lambda x, u: (x[0] - 0.999 * x[1], [x[0] - x[1] == u]),
    "logs in step": lambda x, u: (logs(x[:2]), [cp.abs(x[0] - x[1]) <= u]),
    "a faint gain": lambda x, u: (cp.log(x[3]) + 1e-9 * x[0] / u, [x[0] == x[1]]),
    "a flat valley": lambda x, u: (x[0] / u - cp.square((x[0] - x[1]) / u), []),
    "a cheap risk": lambda x, u: (total(x[:3]) - 1.7 * cp.norm(x[:3]), []),
    "a named utility": lambda x, u: (x[1], [x[1] <= cp.log(x[0] / u)]),
    "a mean": lambda x, u: (cp.geo_mean(x, approx=False), [total(x[1:]) <= u]),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_the_variables_that_grow_are_named(name):
    def build(x, u):
        welfare, constraints = UNBOUNDED[name](x, u)
        return welfare, [*constraints, x[3] >= 0, x[3] <= u]

    assert_status(imported(build, 1e6), "unbounded", ["x[0]"], ["x[3]"])


def test_the_agent_that_no_link_limits_is_named():
    model = nm.Model()
    flows = model.agents("flows", ["long", "short", "stray"])
    rate = flows.variable("rate", lower=0)
    flows.utility(cp.log(rate))
    model.require(rate[0] + rate[1] <= 1)
    assert_status(model, "unbounded", ["flows[stray]"], ["long", "short"])


SOUND = {
    "a steep chain": lambda x, u: (-x[3], [x[0] >= u, x[1:] >= 1e4 * x[:-1]]),
    "a far corner": lambda x, u: (-x[0], [x[0] - x[1] >= u, x[1] >= (1 - 1e-7) * x[0]]),
    "a far tip": lambda x, u: (x[0], [x[0] - x[1] <= u, x[1] <= (1 - 1e-7) * x[0]]),
    "a far promise": lambda x, u: (-total(x), [logs(x / u) >= 120]),
    "no slack": lambda x, u: (-total(x), [total(x) <= u, total(x) >= u]),
    "little room": lambda x, u: (logs(x[:2]), [total(x) <= u + 1e-7 * u, total(x[2:]) >= u]),
    "a thin link": lambda x, u: (logs(x), [x[0] + x[1] <= 1e-12 * u, total(x) <= u]),
    "a far peak": lambda x, u: (logs(x) - 1e-45 * total(x) / u, []),
    "far entropy": lambda x, u: (total(cp.entr(x / u) + 100 * x / u), []),
    "a slight curve": lambda x, u: (total(x / u) - 1e-12 * cp.sum_squares(x / u), [x[0] == x[1]]),
    "a big limit": lambda x, u: (logs(x), [total(x[1:]) <= u, x[0] - x[1] <= 1e20 * u]),
    "rounding": lambda x, u: (0.1 * x[0] + 0.2 * x[0] - 0.3 * cp.abs(x[0]), []),
    "saturation": lambda x, u: (-total(cp.inv_pos(x)), [total(x[1:]) <= u]),
    "a dear risk": lambda x, u: (total(x) - 2.001 * cp.norm(x - u), []),
    "a mean of nothing": lambda x, u: (cp.geo_mean(x, approx=False), [x[1] + x[2] <= 0]),
}


@pytest.mark.parametrize("unit", [1e-9, 1e12])
@pytest.mark.parametrize("name", SOUND)
def test_no_proof_holds_against_a_feasible_bounded_model(name, unit):
    compiled = imported(SOUND[name], unit)._compiled()
    assert infeasibility.why_infeasible(compiled) is None
    assert unboundedness.plainly_unbounded(compiled) is None
    assert unboundedness.follow_growth(compiled)[1] is None
