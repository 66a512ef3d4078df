"""The D and V checks hold on sound runs and fail on broken ones; and the choice of order."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms.admm import Alternating
from tests import models

CHECKS = "D never rises", "V never rises", "V falls by D", "D falls like 1/k"


def statuses(model, algorithm="admm", **options):
    options = {"record": True, "max_rounds": 30, "tol": 1e-13, **options}
    checks = nm.verify(model, model.solve(algorithm, **options)).checks
    return {check.name: check.status for check in checks if check.name in CHECKS}


# In 6 and 11, V would not fall by D in the reversed order if all agents shared the mean price.
@pytest.mark.parametrize(("seed", "rho"), [(1, 1), (3, 30), (6, 0.1), (11, 10)])
@pytest.mark.parametrize("algorithm", ["admm", "admm-reversed", "consensus-admm"])
def test_the_checks_hold_on_sound_runs(seed, rho, algorithm):
    found = statuses(models.random_model(seed), algorithm, rho=rho)
    assert found == dict.fromkeys(CHECKS, "held")


@pytest.mark.parametrize("name", ["energy-dispatch", "counterexample-stop-rule"])
def test_rounding_at_the_optimum_breaks_no_check(name):
    model = nm.load(name)
    assert "broken" not in statuses(model, rho=1, start=model.reference()).values()


@pytest.mark.parametrize("algorithm", ["admm", "admm-reversed"])
def test_each_check_fails_when_the_price_is_knocked(monkeypatch, algorithm):
    sound = Alternating.move_price

    def knocked(self, *arguments, **keywords):
        self.price = self.price + 3 * (len(self.log) == 8)
        sound(self, *arguments, **keywords)

    monkeypatch.setattr(Alternating, "move_price", knocked)
    assert statuses(models.line(), algorithm, rho=1) == dict.fromkeys(CHECKS, "broken")


def test_a_provider_that_withholds_a_tenth_is_caught_by_v(monkeypatch):
    def withholding(self):
        self.supply = 0.9 * self.provider.prox(self.price, self.penalty.per_resource, self.load)

    monkeypatch.setattr(Alternating, "choose_supply", withholding)
    found = statuses(models.line(), rho=3, max_rounds=60)
    assert (found["D never rises"], found["V falls by D"]) == ("held", "broken")


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("admm", {}),
        ("admm", {"rho": 1, "network": nm.Network(drop=0.1)}),
        ("admm", {"rho": 1, "record": False}),
        ("linearized-admm", {"sigma": 1}),
    ],
)
def test_outside_their_conditions_the_checks_are_not_made(algorithm, options):
    assert statuses(models.line(), algorithm, **options) == dict.fromkeys(CHECKS, "not applicable")


def mixed(x):
    return cp.quad_form(x, np.eye(3) + 0.5)


@pytest.mark.parametrize(
    ("utility", "cost", "status", "words"),
    [
        (lambda x: x, cp.sum, "not applicable", "either order"),
        (lambda x: x, lambda x: cp.square(cp.sum(x)), "advice", "suggests admm;"),
        (lambda x: x, mixed, "advice", "suggests admm;"),
        (cp.log1p, cp.sum, "advice", "suggests admm-reversed"),
        (cp.log1p, cp.max, "advice", "suggests admm-reversed"),
        (cp.log1p, lambda x: cp.square(cp.sum(x)), "advice", "either order"),
        # Strict curvature is not enough: the table asks for a Lipschitz gradient too.
        (lambda x: cp.log1p(x) + cp.minimum(x, 0.5), cp.sum, "not applicable", "either order"),
        (lambda x: x, lambda x: cp.square(sum(x)) + cp.abs(sum(x) - 1), "not applicable", "either"),
    ],
)
def test_the_order_follows_the_papers_table(utility, cost, status, words):
    model = nm.Model()
    users = model.agents("users", 3)
    x = users.variable("x", lower=0)
    users.utility(utility(x))
    model.cost(0.1 * cost(x))
    model.require(x[0] + x[1] + x[2] <= 2)
    (check,) = (check for check in model.diagnose() if check.name == "ADMM order")
    assert (check.status, words in check.detail) == (status, True)
