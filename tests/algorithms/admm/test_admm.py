"""The worked cases of Feng, Xu and Li's methods, with the paper's parameters, starts and stops."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.result import run_record
from nummodel.verification.oracle import optimum_of
from nummodel.verification.theorems.admm import measures
from nummodel.verification.theorems.evidence import Evidence
from tests import models
from tests.models import final_state

FAMILY = "admm", "admm-reversed", "linearized-admm", "consensus-admm"
ZERO = {"x": [0, 0]}


@pytest.fixture(scope="module")
def one_link():
    """log x1 + 2 log x2 - y**2 / 2 with y = x1 + x2 <= 1: x = (1/3, 2/3) at a price of 3."""
    return nm.load("counterexample-admm-start")


def recorded(model, algorithm, rounds, **options):
    return model.solve(algorithm, max_rounds=rounds, tol=1e-13, record=True, **options)


def points(run, name="x"):
    return np.array([each[name] for each in run.trace.iterates])


def d_and_v(model, result):
    record, final = run_record(result), final_state(model, result)
    truth = optimum_of(model._compiled(), 1e-4)
    return measures(Evidence(truth, result, record, final, 1e-4))[:2]


def balancing(users, seed):
    """The paper's load balancing, in servers and dollars an hour, and its even start."""
    rng = np.random.default_rng(seed)
    demand, latency = rng.uniform(4500, 13500, users), rng.uniform(50, 100, (users, 10))
    share = rng.uniform(0.5, 1.5, 10)
    capacity, price = 1.4 * demand.sum() * share / share.sum(), np.linspace(0.03, 0.06, 10)
    model = nm.Model()
    family = model.agents("users", users)
    x = family.variable("x", 10, lower=0)
    family.utility(-3e-6 * cp.square(cp.sum(cp.multiply(latency, x), axis=1)) / demand)
    family.require(cp.sum(x, axis=1) == demand)
    model.cost(1.5 * price @ (0.1 * capacity + 0.1 * cp.sum(x, axis=0)))
    model.require(cp.sum(x, axis=0) <= capacity, name="sites")
    return model, {"x": np.tile(demand[:, None] / 10, 10)}


@pytest.fixture(scope="module")
def sites():
    model, start = balancing(100, 0)
    return model, start, model.reference().value


@pytest.mark.parametrize(
    ("algorithm", "second", "prices", "progress"),
    [
        ("admm", [0.740664, 1.319948], [0.804738, 1.335044], [1.704794, 0.595137, 0.283128]),
        ("admm-reversed", [0.642414, 1.186141], [1.207107, 1.621384], [6, 0.563664, 0.207515]),
    ],
)
def test_the_first_rounds_by_hand(one_link, algorithm, second, prices, progress):
    run = recorded(one_link, algorithm, 3, rho=1, start=ZERO)
    np.testing.assert_allclose(points(run)[:2], [[1, 2**0.5], second], atol=1e-6)
    np.testing.assert_allclose(np.ravel(run.trace.prices)[:2], prices, atol=1e-6)
    np.testing.assert_allclose(d_and_v(one_link, run)[0], progress, atol=1e-6)


def test_the_published_bound_fails_from_a_bad_start_and_the_corrected_one_holds(one_link):
    run = recorded(one_link, "admm-reversed", 30, rho=1, start={"x": [0.5, 0.5]}, price=3)
    d, v = d_and_v(one_link, run)
    assert (d[0], v[0]) == pytest.approx((0.082322, 0.055556), abs=1e-6)
    checks = {check.name: check.status for check in nm.verify(one_link, run).checks}
    assert checks["D falls like 1/k"] == "held"


def test_a_strictly_convex_cost_gives_no_linear_rate():
    model = nm.load("counterexample-admm-rate")
    run = recorded(model, "admm", 300, rho=1, start={"x": [1]})
    v = d_and_v(model, run)[1]
    assert [150 * v[150], 300 * v[300]] == pytest.approx([0.5, 0.5], rel=0.05)


def test_linearized_with_r_of_sigma_n_is_admm_round_for_round(one_link):
    plain = recorded(one_link, "admm", 15, rho=1, start=ZERO)
    for options in ({"sigma": 0.5, "r": 1}, {"sigma": 0.5}):
        linear = recorded(one_link, "linearized-admm", 15, start=ZERO, **options)
        np.testing.assert_allclose(points(linear), points(plain), atol=1e-10)


def test_linearized_refuses_a_small_r_and_blows_up_when_forced():
    model = nm.Model()
    users = model.agents("users", 4)
    x = users.variable("x")
    users.utility(-1e-4 * cp.square(x - np.arange(4)))
    model.require(cp.sum(x) == 1)
    with pytest.raises(nm.NummodelError, match=r"at least sigma \|A\|\^2 = 4"):
        model.solve("linearized-admm", sigma=1, r=3.04)
    with pytest.raises(nm.NummodelError, match="sigma together with r"):
        model.solve("linearized-admm", r=4)

    def imbalance(share):
        run = recorded(model, "linearized-admm", 150, sigma=1, r=4 * share, force=True)
        return np.abs(points(run).sum(axis=1) - 1)

    calm, wild = imbalance(0.76), imbalance(0.74)
    assert calm[-1] < calm[10] / 100
    assert wild[-1] > wild[10] * 100


@pytest.mark.parametrize("algorithm", FAMILY)
def test_two_users_two_sites_with_and_without_batch_work(algorithm):
    def solved(batch):
        model = nm.Model()
        users = model.agents("users", 2)
        x = users.variable("x", 2, lower=0)
        users.utility(-cp.square(cp.sum(cp.multiply(np.array([[1, 2], [1, 3]]), x), axis=1)) / 10)
        users.require(cp.sum(x, axis=1) == 10)
        load = cp.sum(x, axis=0)
        if batch:
            jobs = model.agents("jobs", 2)
            work = jobs.variable("w", lower=0)
            jobs.utility(cp.log(work))
            load = load + work
        model.cost(np.array([1, 0.5]) @ load)
        model.require(load <= [12, 20], name="sites")
        return model.solve(algorithm, tol=1e-8)

    alone, shared = solved(False), solved(True)
    assert alone.value == pytest.approx(-58.4)
    np.testing.assert_allclose(alone["x"], [[2, 8], [10, 0]], atol=1e-3)
    np.testing.assert_allclose(alone.prices["sites"] + [1, 0.5], [4.1, 0.5], atol=1e-3)
    np.testing.assert_allclose(shared["x"][0], [1.758932, 8.241068], atol=1e-3)
    np.testing.assert_allclose(shared["w"], [0.241068, 2], atol=2e-3)


@pytest.mark.parametrize("algorithm", FAMILY)
def test_path_rates_on_a_backbone(algorithm):
    model = nm.Model()
    split, single = model.agents("split", 1), model.agents("single", 1)
    x, y = split.variable("x", 2, lower=0), single.variable("y", lower=0)
    split.utility(cp.log(cp.sum(x, axis=1)))
    single.utility(cp.log(y))
    model.require(cp.hstack([x[0, 0], x[0, 0] + y[0], x[0, 1]]) <= [3, 2, 1], name="links")
    run = model.solve(algorithm, tol=1e-8, max_rounds=2000)
    assert (run.status, run.value) == ("optimal", pytest.approx(2 * np.log(1.5), abs=1e-7))
    np.testing.assert_allclose(np.r_[run["x"][0], run["y"]], [0.5, 1, 1.5], atol=1e-3)
    np.testing.assert_allclose(run.prices["links"], [0, 2 / 3, 2 / 3], atol=1e-3)


@pytest.mark.parametrize("algorithm", ["admm", "admm-reversed"])
def test_fifty_rounds_reach_about_one_percent(sites, algorithm):
    model, start, best = sites
    trace = recorded(model, algorithm, 80, rho=1e-5, start=start).trace
    errors = np.maximum(np.abs(trace.value / best - 1), trace.violation)
    assert errors[5] > 1e-2 > errors[65:].max()


def test_failed_updates_barely_change_the_cost(sites):
    model, start, _ = sites
    clean, faulty = (
        recorded(model, "admm", 50, rho=1e-5, start=start, network=network).trace.value
        for network in (None, nm.Network(drop=0.1))
    )
    strayed = np.abs(faulty / clean - 1)
    assert 0 < strayed.max() < 0.02
    assert strayed[-1] < 0.002


def test_the_papers_stop_rule_fires_too_early_and_is_caught(sites):
    model, start, best = sites
    run = model.solve("admm", rho=1e-3, start=start, stop_progress=1000)
    assert (run.status, run.rounds <= 3) == ("stopped", True)
    assert abs(run.value / best - 1) > 0.2
    checks = {check.name: check for check in nm.verify(model, run).checks}
    assert checks["stop rule"].status == "broken"


def test_the_rule_on_both_residuals_stops_near_the_optimum_or_not_at_all(sites):
    model, start, best = sites
    tuned = model.solve("admm", rho=1e-6, start=start, stop=1e-3, tol=1e-12)
    assert "both of its residuals" in tuned.message
    assert tuned.value == pytest.approx(best, rel=2e-4)
    assert model.solve("admm", rho=1e-3, start=start, stop=1e-3, max_rounds=60).status == "limit"


@pytest.mark.parametrize("algorithm", ["admm", "admm-reversed"])
def test_the_stop_rule_reads_the_same_d_as_the_hand_calculation(one_link, algorithm):
    # With the mean price for each agent's own, D is 0.595137 and 0.523136 in round 2.
    each = {"admm": 0.595137, "admm-reversed": 0.523136}[algorithm] / 2
    above, below = (
        recorded(one_link, algorithm, 9, rho=1, start=ZERO, stop_progress=each + shift)
        for shift in (1e-5, -1e-5)
    )
    assert (above.rounds, below.rounds) == (2, 3)


def test_consensus_admm_fits_a_common_vector():
    rng = np.random.default_rng(0)
    inputs, outputs = rng.normal(size=(8, 3)), rng.normal(size=8)
    model = nm.Model()
    theta = model.variable("theta", 3)
    model.agents("sites", 8).utility(-cp.square(inputs @ theta - outputs))
    # Unless the penalty recovers from its fall, the prices freeze short of the certificate.
    run = model.solve("consensus-admm", tol=1e-6, max_rounds=2000)
    assert run.status == "optimal"
    np.testing.assert_allclose(run["theta"], np.linalg.lstsq(inputs, outputs)[0], atol=1e-3)


@pytest.mark.parametrize("algorithm", FAMILY)
def test_the_defaults_take_as_many_rounds_in_any_units(algorithm):
    plain, scaled = (
        models.random_model(1, *units).solve(algorithm) for units in ((1, 1), (1e6, 1e-5))
    )
    assert plain.status == scaled.status == "optimal"
    assert scaled.rounds <= 2 * plain.rounds + 5
    assert scaled.value * 1e5 == pytest.approx(plain.value, abs=2e-4 * plain.scale)


@pytest.mark.parametrize("options", [{"rho": 0}, {"price": [1, 2]}, {"price": "high"}])
def test_bad_options_are_refused(one_link, options):
    with pytest.raises(nm.NummodelError, match=next(iter(options))):
        one_link.solve("admm", **options)
