import numpy as np
import pytest

import nummodel as nm
from nummodel.testing import assert_best_response, assert_converges, assert_optimal, assert_prox

LONG = 1 - 1 / np.sqrt(3)
RATES = np.array([LONG, 1 - LONG, 2 - LONG])
WEIGHT = np.array([1.0, 2.0, 3.0])


def test_assert_optimal_says_what_is_wrong():
    model = nm.load("two-links")
    assert assert_optimal(model, {"rate": RATES}).passed
    with pytest.raises(AssertionError, match=r"infeasible: links\[1\] is violated by 0.5"):
        assert_optimal(model, {"rate": RATES + np.array([0, 0, 0.5])})


def test_within_means_at_every_round_from_then_on():
    model, iterates = nm.load("two-links"), [RATES / 2, RATES, RATES / 2, RATES, RATES]
    assert_converges(model, iterates)
    assert_converges(model, iter(iterates), within=3)
    with pytest.raises(AssertionError, match="from 1 on: round 2 has a gap"):
        assert_converges(model, iterates, within=1)
    with pytest.raises(AssertionError, match="astray from round 2"):
        assert_converges(model, iterates[:3])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_a_best_response_is_checked_in_any_units(unit):
    model = nm.load("two-links", data={"weight": WEIGHT, "capacity": [unit, 2 * unit]})
    assert_best_response(model, lambda price: WEIGHT / price)
    assert_best_response(model, lambda price: np.minimum(WEIGHT / price, 2 * unit))
    with pytest.raises(AssertionError, match=r"flows\[left\] forgoes .* rate\[left\] is"):
        assert_best_response(model, lambda price: np.array([1, 2.02, 3]) / price)


def test_any_of_several_best_responses_passes_and_private_constraints_count():
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", 2, lower=0)
    users.utility(x @ np.ones(2))
    users.require(x @ np.ones(2) <= 1)
    model.require(np.ones(2) @ x <= 0.8)

    def choosing(column, amount=1.0):
        def respond(price):
            best = (price <= price.min(axis=1, keepdims=True) + 1e-12) & (price < 1)
            best[:, 1 - column] &= ~best[:, column]
            return amount * best

        return respond

    assert_best_response(model, choosing(0))
    assert_best_response(model, choosing(1))
    with pytest.raises(AssertionError, match=r"is violated by 0\.5"):
        assert_best_response(model, choosing(0, 1.5))


@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_a_prox_is_checked(unit):
    model = nm.load("two-links", data={"weight": WEIGHT, "capacity": [unit, 2 * unit]})

    def prox(target, penalty, factor=4):
        return (target + np.sqrt(target**2 + factor * WEIGHT / penalty)) / 2

    assert_prox(model, prox)
    with pytest.raises(AssertionError, match="not the prox: at the target"):
        assert_prox(model, lambda target, penalty: prox(target, penalty, factor=2))
    with pytest.raises(AssertionError, match=r"rate\[long\] is nan"):
        assert_prox(model, lambda target, penalty: target * np.nan)


def test_a_solver_s_rounding_at_a_bound_passes():
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", lower=0, upper=1)
    users.utility(x)
    model.require(x[0] + x[1] <= 5)
    assert_prox(model, lambda target, penalty: np.clip(target + 1 / penalty, 1e-8, 1 - 1e-8))
