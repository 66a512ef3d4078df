"""Data that changes between solves, warm starts, and variables common to all agents."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.compiler import decompose

WEIGHT = np.array([1.0, 2.0, 5.0])


def one_link(imported):
    weight, capacity = cp.Parameter(3, nonneg=True, value=WEIGHT), cp.Parameter(value=4.0)
    model = nm.Model()
    flows = model.agents("flows", 3)
    rate = flows.variable("rate", lower=0)
    flows.utility(cp.multiply(weight, cp.log(rate)))
    model.require(cp.sum(rate) <= capacity, name="link")
    return nm.from_cvxpy(model.to_cvxpy()) if imported else model, weight, capacity


@pytest.mark.parametrize("imported", [False, True])
def test_new_data_gives_the_new_optimum_without_a_new_analysis(imported, monkeypatch):
    analyses, analyse = [], decompose.analyse
    monkeypatch.setattr(decompose, "analyse", lambda whole: analyses.append(1) or analyse(whole))
    model, weight, capacity = one_link(imported)
    for weights, limit in [(WEIGHT, 4.0), (WEIGHT[::-1], 4.0), (WEIGHT * 1e3, 1e-5)]:
        weight.value, capacity.value = weights, limit
        for result in (model.reference(), model.solve(tol=1e-7)):
            assert result.status == "optimal"
            assert result["rate"] == pytest.approx(limit * weights / weights.sum(), rel=1e-3)
    assert len(analyses) == 1


@pytest.mark.parametrize("imported", [False, True])
def test_a_coefficient_may_cease_to_be_zero(imported):
    mix = cp.Parameter((2, 2), value=np.eye(2))
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x")
    users.utility(x - cp.square(x))
    model.cost(cp.sum_squares(mix @ x))
    model = nm.from_cvxpy(model.to_cvxpy()) if imported else model
    for matrix in (np.eye(2), np.array([[1, 2], [0, 1.0]]), np.array([[3, 1], [0, 2.0]])):
        mix.value = matrix
        best = np.linalg.solve(np.eye(2) + matrix.T @ matrix, [0.5, 0.5])
        assert model.solve("admm", tol=1e-9)["x"] == pytest.approx(best, abs=1e-4)


def test_the_reserve_takes_its_whole_forecast_as_parameters():
    mean, residual = cp.Parameter(2, value=[1, 2]), cp.Parameter(2, nonneg=True, value=[9, 16])
    reserve = nm.gaussian_reserve(cp.Constant([1, 1]), mean, residual=residual)
    assert reserve.value == pytest.approx(3 + 5 * 2.326348)


@pytest.mark.parametrize("algorithm", ["admm", "accelerated-dual"])
def test_a_warm_start_saves_rounds(algorithm):
    rng = np.random.default_rng(0)
    routes = rng.random((20, 60)) < 0.2
    routes[rng.integers(20, size=60), np.arange(60)] = True
    capacity = cp.Parameter(20, value=rng.uniform(1, 2, 20))
    model = nm.Model()
    flows = model.agents("flows", 60)
    rate = flows.variable("rate", lower=0)
    flows.utility(cp.log(rate))
    model.require(routes @ rate <= capacity)
    first = model.solve(algorithm)
    capacity.value = capacity.value * 1.02
    again = model.solve(algorithm, start=first)
    assert (first.status, again.status) == ("optimal", "optimal")
    assert again.value == pytest.approx(first.value + 60 * np.log(1.02), abs=60 * 2e-4)
    assert again.rounds <= first.rounds / 2


@pytest.mark.parametrize("algorithm", ["reference", "auto", "admm", "consensus-admm", "newton"])
def test_agents_agree_on_a_common_variable(algorithm):
    wishes, weights = np.array([[1.0, 8], [2, 0], [6, 1]]), np.array([1.0, 1, 2])
    model = nm.Model()
    level = model.variable("level", 2, upper=3)
    voters = model.agents("voters", 3)
    voters.utility(-cp.multiply(weights, cp.sum(cp.square(level[None, :] - wishes), axis=1)))
    result = model.reference() if algorithm == "reference" else model.solve(algorithm, tol=1e-8)
    assert result.status == "optimal"
    assert result["level"] == pytest.approx([3, 2.5], abs=2e-3)
    assert level.value == pytest.approx(result[level])


def test_families_of_buyers_and_sellers_clear_a_market():
    model = nm.Model()
    buyers, sellers = model.agents("buyers", 2), model.agents("sellers", 3)
    bought, sold = buyers.variable("bought", lower=0), sellers.variable("sold", lower=0)
    buyers.utility(cp.multiply([4, 8], cp.log(bought)))
    sellers.utility(-cp.square(sold) / 2)
    model.require(cp.sum(bought) <= cp.sum(sold), name="market")
    for result in (model.reference(), model.solve(tol=1e-8)):
        assert result.prices["market"] == pytest.approx(2, rel=1e-3)
        assert result["bought"] == pytest.approx([2, 4], rel=1e-3)
