"""The diagnosis before a run, and the theorem checks after one."""

import re

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nummodel as nm
from nummodel.compiler.advice import pricing_promising
from nummodel.subproblems.provider import LocalProvider
from nummodel.verification.contraction import diagnose
from nummodel.verification.hessians import hessian

MILD = [[0.4, -0.2], [-0.2, 0.3]]
STIFF = [[0.8, 0.7], [0.7, 0.8]]


def finding(model, words):
    (check,) = [check for check in diagnose(model._compiled()) if words in check.name]
    number = re.search(r"(?:by|below|up to|for) (\d[\d.]*)", check.detail)
    return check.status, number and float(number[1])


def checked(model, run, name):
    return next(check.status for check in nm.verify(model, run).checks if check.name == name)


@pytest.mark.parametrize("count", [3, 60])
def test_hessians_agree_with_differences_of_gradients(count):
    model = nm.Model()
    x = model.agents("users", count).variable("x", lower=0.1, upper=2)
    model.cost(cp.square(cp.norm(x + 1)) + cp.log_sum_exp(2 * x) - cp.geo_mean(x[:3]))
    model.cost(cp.quad_over_lin(x[0], x[1]) + cp.rel_entr(x[1], x[2]) + cp.exp(cp.square(x[0])))
    program, at = model._compiled().shared, np.linspace(0.5, 1.4, count)
    rows = [
        program.gradient(at + step) - program.gradient(at - step) for step in 1e-6 * np.eye(count)
    ]
    assert_allclose(hessian(program, at), np.array(rows) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("unit", [1, 1e9, 1e-6])
def test_proposition_3_and_the_local_limits_of_quadratics(quadratic, unit):
    assert finding(quadratic([1, 1], MILD, unit=unit), "Proposition 3") == ("proved", 0.6)
    stiff = quadratic([1.25, 1.25], STIFF, unit=unit)
    assert finding(stiff, "Proposition 3")[0] == "broken"
    assert finding(stiff, "pricing's local") == ("proved", 0.8)
    assert finding(stiff, "bidding's local") == ("proved", pytest.approx(2 / 11, abs=1e-6))
    assert finding(stiff, "Proposition 4")[0] == "not applicable"


def test_an_agent_at_a_bound_does_not_count_towards_the_local_limit(quadratic):
    limit = finding(quadratic([1.25, 9], STIFF), "pricing's local")[1]
    assert limit == pytest.approx(2 / 1.8, abs=1e-5)


def test_the_reservation_cost_is_never_proved(reservation):
    model = nm.load("counterexample-reservation")
    assert finding(model, "pricing's local")[1] == pytest.approx(2 / 2.256383, abs=1e-5)
    assert finding(model, "Proposition 3")[0] == "broken"
    assert finding(model, "Proposition 5")[0] == "not applicable"
    assert finding(reservation((10, 10), (1, 1), 0.9), "sampling")[0] == "sampled"
    apex = reservation((0.2, 0.2), (0.6, 0.6), 0.5)
    assert finding(apex, "pricing's local")[0] == "not applicable"


def test_propositions_4_and_5_give_steps_that_converge(quadratic):
    # The inverse of this Hessian is [[2, -1], [-1, 2]] / 3.
    cost = [[2, 1], [1, 2]]
    assert finding(quadratic([1, 2], cost, 0.5, None), "Proposition 4") == ("proved", 0.5)
    model = quadratic([1, 2], cost, 3, None)
    assert finding(model, "Proposition 4") == ("proved", pytest.approx(1 / 3, abs=1e-6))
    assert finding(model, "Proposition 5") == ("proved", 1)
    assert model.solve("bidding", gamma=1 / 3).status == "optimal"
    assert model.solve("consistency-pricing", step=1).status == "optimal"
    assert finding(quadratic([1, 2], np.ones((2, 2)), 3, None), "Proposition 4")[0] == (
        "not applicable"
    )
    tangled = np.linalg.inv(0.9 + 0.1 * np.eye(3))
    assert finding(quadratic([1, 2, 3], tangled, 3, None), "Proposition 4")[0] == "broken"


def test_a_curved_model_is_proved_from_the_ends_of_its_box():
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", lower=0, upper=1)
    users.utility(100 * cp.log(1 + x))
    model.cost(cp.exp(cp.sum(x)))
    assert finding(model, "Proposition 3") == ("proved", pytest.approx(2 * np.e**2 / 25, abs=1e-4))


def test_pricing_is_promising_where_it_applies_and_the_cost_is_mild(quadratic):
    models = [nm.load(name) for name in ("reservation", "reservation-linear", "two-links")]
    models += [quadratic([1, 1], MILD), quadratic([1, 1], 1e3 * np.array(STIFF))]
    verdicts = [pricing_promising(model._compiled()) for model in models]
    assert verdicts == [True, False, False, True, False]


@pytest.mark.parametrize("name", ["pricing", "chaotic-pricing"])
def test_the_contraction_rate_catches_a_wrong_marginal_cost(quadratic, monkeypatch, name):
    model, settings = quadratic([1, 0.5], MILD), {"record": True, "tol": 1e-9, "max_rounds": 15}
    assert checked(model, model.solve(name, **settings), "contraction rate") == "held"
    right = LocalProvider.marginal_cost
    monkeypatch.setattr(LocalProvider, "marginal_cost", lambda self, y: 1.1 * right(self, y))
    assert checked(model, model.solve(name, **settings), "contraction rate") == "broken"


@pytest.mark.parametrize(
    ("cost", "settings"),
    [(STIFF, {}), (MILD, {"gamma": 0.5}), (MILD, {"network": nm.Network(delay=2)})],
)
def test_the_contraction_rate_is_claimed_only_under_its_conditions(quadratic, cost, settings):
    model = quadratic([1, 0.5], cost)
    run = model.solve("pricing", record=True, **{"gamma": 1, "max_rounds": 9, **settings})
    assert checked(model, run, "contraction rate") == "not applicable"


@pytest.mark.parametrize("problem", ["two-links", "counterexample-reservation"])
def test_the_cut_check_catches_a_wrong_supply(monkeypatch, problem):
    model, name = nm.load(problem), "no cut removes the optimum"
    assert checked(model, model.solve("cutting-plane", tol=1e-8), name) == "held"
    right = LocalProvider.supply
    monkeypatch.setattr(LocalProvider, "supply", lambda *given: 0.7 * right(*given))
    assert checked(model, model.solve("cutting-plane", max_rounds=40), name) == "broken"
