"""`newton` and `accelerated-dual`, against closed forms and CVXPY's own solve."""

import warnings
import weakref

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.subproblems import interior
from tests.benchmarks import workloads
from tests.models import line, line_optimum

CURVED = {
    "log": cp.log,
    "sqrt": cp.sqrt,
    "alpha 3": lambda u: nm.alpha_fair(u, 3),
    "log1p": lambda u: cp.log1p(20 * u),
    "exp": lambda u: -cp.exp(-20 * u),
    "two terms": lambda u: cp.log(u) + cp.minimum(20 * u, 1),
}


def clarabel(problem):
    with warnings.catch_warnings(action="ignore"):
        return problem.solve(solver="CLARABEL")


def assert_agrees(result, expected, tol):
    assert result.status == "optimal", result.message
    assert result.value == pytest.approx(expected, abs=(tol + 1e-6) * result.scale)
    assert result.bound >= expected - 1e-6 * result.scale


@pytest.mark.parametrize("algorithm", ["newton", "accelerated-dual"])
@pytest.mark.parametrize(("capacity", "alpha"), [(1, 1), (1e-6, 0.5), (1e12, 2), (3, 8)])
def test_rates_and_prices_in_any_units(algorithm, capacity, alpha):
    result = line([capacity] * 2, lambda x: nm.alpha_fair(x, alpha)).solve(algorithm, tol=1e-9)
    rates, price = line_optimum(capacity, alpha)
    assert result.status == "optimal"
    assert result["rate"] == pytest.approx(rates, rel=2e-4)
    assert result.prices["links"] == pytest.approx([price] * 2, rel=1e-3)


@pytest.mark.parametrize("name", workloads.SIZES)
def test_each_workload_splits_into_its_agents_and_is_certified(name):
    model = nm.from_cvxpy(workloads.build(name, 300))
    assert model._compiled().agent_count == 300
    result = model.solve(max_rounds=1000)
    method = {"rates": "accelerated-dual", "reservation": "pricing"}.get(name, "newton")
    assert (result.status, result.algorithm) == ("optimal", method)
    # Clarabel alone is unreliable on the literal reservation problem.
    fresh = workloads.build(name, 300)
    expected = nm.from_cvxpy(fresh).reference().value if name == "reservation" else clarabel(fresh)
    assert_agrees(result, expected, 1e-4)


@pytest.mark.parametrize("name", ["geo", "scheduling", "throughput", "backbone", "rates"])
def test_newton_reaches_eight_digits(name):
    result = nm.from_cvxpy(workloads.build(name, 300, 1)).solve("newton", tol=1e-8)
    assert_agrees(result, clarabel(workloads.build(name, 300, 1)), 1e-8)


@pytest.mark.parametrize("name", ["load-balancing", "scheduling", "rate-control"])
def test_newton_certifies_the_bundled_problems(name):
    assert nm.load(name).solve("newton", tol=1e-7).status == "optimal"


@pytest.mark.parametrize("utility", workloads.UTILITIES)
def test_newton_takes_any_utility_and_a_private_bound(utility):
    variant = {"utility": workloads.UTILITIES[utility], "most": 0.7}
    result = nm.from_cvxpy(workloads.scheduling(100, **variant)).solve("newton")
    assert_agrees(result, clarabel(workloads.scheduling(100, **variant)), 1e-4)


@pytest.mark.parametrize("name", ["rates", "backbone"])
def test_newton_with_a_sparse_system(name, monkeypatch):
    monkeypatch.setattr(interior, "DENSE_RESOURCES", 10)
    result = nm.from_cvxpy(workloads.build(name, 200)).solve("newton")
    assert_agrees(result, clarabel(workloads.build(name, 200)), 1e-4)


@pytest.mark.parametrize("most", [None, 0.05])
@pytest.mark.parametrize("utility", CURVED)
def test_accelerated_dual_is_not_held_up_by_bounds_kinks_or_idle_links(utility, most):
    variant = {"utility": CURVED[utility], "most": most}
    result = nm.from_cvxpy(workloads.rates(300, **variant)).solve("accelerated-dual")
    expected = nm.from_cvxpy(workloads.rates(300, **variant)).reference().value
    assert_agrees(result, expected, 1e-4)
    assert result.rounds <= 200


@pytest.mark.parametrize("algorithm", ["newton", "accelerated-dual"])
def test_an_equality_may_have_a_negative_price(algorithm):
    model = nm.Model()
    plants = model.agents("plants", 3)
    power = plants.variable("power", lower=0)
    plants.utility(-cp.multiply([1, 2, 2], cp.square(power)))
    model.require(cp.sum(power) == 4, name="demand")
    result = model.solve(algorithm, tol=1e-8)
    assert result["power"] == pytest.approx([2, 1, 1], rel=1e-3)
    assert result.prices["demand"] == pytest.approx(-4, rel=1e-3)


def test_the_count_of_agents_beyond_each_step_length():
    values, marks = np.random.default_rng(0).lognormal(0, 3, 500), np.geomspace(0.95, 95, 64)
    expected = (values[:, None] > marks).sum(axis=0)
    assert interior.beyond(values, marks).tolist() == expected.tolist()


def test_newton_takes_the_same_steps_after_making_room_for_a_certificate(monkeypatch):
    kept = nm.from_cvxpy(workloads.geo(100)).solve("newton")
    monkeypatch.setattr(interior, "_HUGE", 0)
    dropped = nm.from_cvxpy(workloads.geo(100)).solve("newton")
    assert dropped.trace.value == pytest.approx(kept.trace.value, rel=1e-12)


@pytest.mark.parametrize("cost", [cp.square, cp.exp, cp.abs])
def test_newton_with_an_unused_link_and_an_agent_who_gains_nothing(cost):
    def declared():
        model = nm.Model()
        flows = model.agents("flows", 3)
        rate = flows.variable("rate", lower=0, upper=5)
        flows.utility(cp.log1p(cp.multiply([3, 0, 9], rate)))
        model.cost(cost(np.array([[1, 1, 1], [0, 0, 0]]) @ rate - 0.5))
        return model

    assert_agrees(declared().solve("newton", tol=1e-7), clarabel(declared().to_cvxpy()), 1e-7)


def test_newton_solves_again_in_half_the_rounds_after_a_small_change():
    demand = cp.Parameter(1000, nonneg=True)
    problem = workloads.geo(1000, demand=demand)
    model = nm.from_cvxpy(problem)
    first = model.solve("newton")
    demand.value = demand.value * np.random.default_rng(1).choice([0.98, 1.02], 1000)
    second = model.solve("newton", start=first)
    assert_agrees(second, clarabel(problem), 1e-4)
    assert second.rounds <= first.rounds / 2


@pytest.mark.parametrize("name", ["geo", "scheduling", "backbone", "throughput"])
def test_a_start_from_other_data_costs_newton_few_rounds(name):
    other = nm.from_cvxpy(workloads.build(name, 300, seed=1)).solve("newton")
    problem = workloads.build(name, 300)
    model = nm.from_cvxpy(problem)
    misled = model.solve("newton", start=other, tol=1e-7)
    assert_agrees(misled, clarabel(problem), 1e-7)
    assert misled.rounds <= model.solve("newton", tol=1e-7).rounds + 3


def test_a_result_does_not_keep_newtons_factors(monkeypatch):
    built, begin = [], interior.Interior.begin

    def noted(self, *arguments):
        built.append((len(self.x), weakref.ref(self)))
        begin(self, *arguments)

    monkeypatch.setattr(interior.Interior, "begin", noted)
    result = nm.from_cvxpy(workloads.geo(100)).solve("newton")
    assert result.status == "optimal"
    assert [alive() for count, alive in built if count == 1000] == [None]


@pytest.mark.parametrize("most", [None, 80])
def test_newton_follows_the_straight_stretches_of_a_huber_loss(most):
    draw, x = np.random.default_rng(0), cp.Variable(300)
    balance = draw.random((10, 300)) * (draw.random((10, 300)) < 0.05)
    loss = cp.sum(cp.huber(x - 50 * draw.normal(size=300), 2))
    rules = [balance @ x == 0] + ([] if most is None else [cp.abs(x) <= most])
    problem = cp.Problem(cp.Maximize(-loss), rules)
    assert_agrees(nm.from_cvxpy(problem).solve("newton"), clarabel(problem), 1e-4)


def test_newton_takes_batteries_with_a_row_for_every_hour():
    draw, (into, out) = np.random.default_rng(0), (cp.Variable((20, 24), nonneg=True) for _ in "io")
    stored = cp.cumsum(0.9 * into - out, axis=1)
    net = draw.uniform(20, 60, 24) + cp.sum(into - out, axis=0)
    rules = [stored >= 0, stored <= draw.uniform(2, 6, (20, 1)), into <= 1, out <= 1]
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(net)), rules)
    result = nm.from_cvxpy(problem).solve()
    assert result.algorithm == "newton"
    assert_agrees(result, clarabel(problem), 1e-4)
