"""Every method at its defaults: on bundled problems, in odd units, and under faults."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nummodel as nm
from nummodel.algorithms import registry

HESSIAN = np.array([[0.8, 0.3, -0.2], [0.3, 0.9, 0.1], [-0.2, 0.1, 0.5]])
SLOPE = np.array([0.9, 1.6, 0.4])
BEST = np.linalg.solve(HESSIAN + np.eye(3), SLOPE)
ALGORITHMS = [
    "pricing",
    "bidding",
    "chaotic-pricing",
    "jacobi",
    "gradient",
    "consistency-pricing",
    "dual-decomposition",
    "cutting-plane",
    "consensus-pricing",
]
UNITS = [(1, 1), (1e9, 1), (1e-6, 1), (1, 1e9), (1e9, 1e-6)]


@pytest.mark.parametrize(
    ("name", "problem", "tol"),
    [
        ("pricing", "reservation-grouped", 1e-7),
        ("bidding", "reservation-linear", 1e-4),
        ("bidding", "backbone-throughput", 1e-4),
        ("bidding", "consensus-fit", 1e-4),
        ("chaotic-pricing", "reservation", 1e-7),
        ("chaotic-pricing", "reservation-linear", 1e-4),
        ("jacobi", "reservation-grouped", 1e-7),
        ("gradient", "reservation", 1e-7),
        ("gradient", "reservation-linear", 1e-4),
        ("consistency-pricing", "reservation", 1e-4),
        ("dual-decomposition", "rate-control", 1e-4),
        ("dual-decomposition", "load-balancing", 1e-3),
        ("cutting-plane", "backbone", 1e-4),
        ("cutting-plane", "counterexample-link-variables", 1e-4),
        ("cutting-plane", "energy-dispatch", 1e-4),
        ("consensus-pricing", "consensus-fit", 1e-4),
        ("consensus-pricing", "load-balancing", 1e-3),
        ("consensus-pricing", "two-links", 1e-3),
    ],
)
def test_bundled_problems_are_certified(name, problem, tol):
    model = nm.load(problem)
    run = model.solve(name, tol=tol)
    assert run.status == "optimal"
    report = nm.verify(model, run, tol=tol)
    assert report.passed
    assert [check for check in report.checks if check.status == "broken"] == []


@pytest.mark.parametrize(("unit", "money"), UNITS)
@pytest.mark.parametrize("name", ALGORITHMS)
def test_units_do_not_matter(quadratic, name, unit, money):
    run = quadratic(SLOPE, HESSIAN, unit=unit, money=money).solve(name, tol=1e-7, max_rounds=150)
    assert run.status == "optimal"
    assert_allclose(run["x"] / unit, BEST, atol=1e-3)


@pytest.mark.parametrize("unit", [1e9, 1e-6])
@pytest.mark.parametrize("name", ["dual-decomposition", "cutting-plane", "consensus-pricing"])
def test_units_of_capacities_do_not_matter(name, unit):
    run = nm.load("two-links", {"capacity": [unit, 2 * unit]}).solve(name, tol=1e-3)
    assert run.status == "optimal"
    assert run["rate"][0] / unit == pytest.approx(1 - 1 / np.sqrt(3), abs=0.03)


@pytest.mark.parametrize("name", [name for name in ALGORITHMS if registry.find(name).faults])
def test_faults_are_survived(quadratic, name):
    delay = 4 * ("delay" in registry.find(name).faults)
    network = nm.Network(drop=0.1, delay=delay, active=0.6)
    run = quadratic(SLOPE, HESSIAN).solve(name, network=network, tol=1e-6)
    assert run.status == "optimal"
    assert_allclose(run["x"], BEST, atol=3e-3)


@pytest.mark.parametrize("delay", [0, 5, 30])
@pytest.mark.parametrize("stiffness", [1, 1000])
def test_pricing_finds_its_own_inertia(quadratic, delay, stiffness):
    model = quadratic([2, 2, 2], np.full((3, 3), stiffness), bounds=(-5, 5))
    run = model.solve("pricing", network=nm.Network(delay=delay), tol=1e-6)
    assert run.status == "optimal"
    assert_allclose(run["x"], 2 / (1 + 3 * stiffness), rtol=1e-2)


@pytest.mark.parametrize("name", ["pricing", "chaotic-pricing", "gradient", "dual-decomposition"])
def test_an_agent_who_never_answers_prevents_a_certificate(quadratic, name):
    network = nm.Network(drop=[0, 1, 0])
    assert quadratic(SLOPE, HESSIAN).solve(name, network=network, max_rounds=60).status == "limit"


@pytest.mark.parametrize("name", ["pricing", "jacobi", "gradient", "bidding", "cutting-plane"])
def test_vector_agents_with_positive_definite_utilities(name):
    rng = np.random.default_rng(0)
    roots, slopes = rng.normal(size=(3, 2, 2)) + 2 * np.eye(2), rng.uniform(1, 3, (3, 2))
    model = nm.Model()
    users = model.agents("users", 3)
    x = users.variable("x", 2, lower=-1)
    for i in range(3):
        users.utility(slopes[i] @ x[i] - cp.quad_form(x[i], roots[i].T @ roots[i]))
    users.require(cp.sum(x, axis=1) <= 0.4)
    model.cost(0.2 * cp.sum_squares(cp.sum(x, axis=0)) + 0.3 * cp.sum_squares(x))
    run = model.solve(name, tol=1e-6)
    assert run.status == "optimal"
    assert run.value == pytest.approx(model.to_cvxpy().solve(solver="CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("name", ["pricing", "chaotic-pricing", "gradient", "cutting-plane"])
def test_an_optimum_at_the_apex_of_the_cost(reservation, name):
    run = reservation((0.2, 0.2), (0.6, 0.6), 0.5).solve(name, start={"x": [0, 0]})
    assert run.status == "optimal"
    assert run.value == pytest.approx(-2 * np.exp(0.1 + 0.045), abs=1e-4)


@pytest.mark.parametrize("name", ["pricing", "chaotic-pricing", "gradient", "jacobi"])
@pytest.mark.parametrize("cost", [cp.max, cp.norm, lambda x: -cp.geo_mean(x)])
def test_a_cost_with_no_gradient_at_the_start(name, cost):
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", lower=0, upper=5)
    users.utility(cp.multiply([4, 2], x) - cp.square(x))
    model.cost(cost(x))
    run = model.solve(name, start={"x": [0, 0]}, force=True, max_rounds=100)
    assert run.status == "optimal"
    assert run.value == pytest.approx(model.to_cvxpy().solve(solver="CLARABEL"), abs=5e-3)


@pytest.mark.parametrize("name", ["pricing", "chaotic-pricing", "gradient", "dual-decomposition"])
def test_unbounded_logarithmic_demand_against_a_steep_cost(name):
    model, weight = nm.Model(), np.arange(1.0, 31)
    users = model.agents("users", 30)
    x = users.variable("x", lower=0)
    users.utility(cp.multiply(weight, cp.log(x)))
    model.cost(cp.sum(x) ** 4 / 4)
    run = model.solve(name)
    assert run.status == "optimal"
    assert run["x"].sum() == pytest.approx(weight.sum() ** 0.25, rel=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_delays_do_not_blow_up_an_unbounded_model(quadratic, seed):
    rng = np.random.default_rng(seed)
    root, slope = 2 * rng.normal(size=(5, 5)), rng.normal(size=5)
    model = quadratic(slope, root.T @ root, bounds=None)
    run = model.solve("pricing", network=nm.Network(delay=5, active=0.5), seed=seed)
    assert run.status == "optimal"
    assert_allclose(run["x"], np.linalg.solve(root.T @ root + np.eye(5), slope), atol=0.03)
