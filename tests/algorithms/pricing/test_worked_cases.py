"""Small cases whose every figure was worked out independently."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import nummodel as nm
from tests.models import final_state

EXACT = {"tol": 1e-13, "record": True}
CASE_A = (1, 2, 10), (3, 4, 3), 0.3
UNPOOLED_A = [3.989522, 5.652696, 8.489522]


def path(run, name="x"):
    return np.array([iterate[name] for iterate in run.trace.iterates])


def assert_cycles(run, one, other, name="x"):
    last = path(run, name)[-2:]
    assert run.status == "limit"
    assert_allclose(sorted(last.tolist()), sorted([one, other]), atol=2e-6)


def test_a_pricing_from_the_unpooled_price(reservation):
    model = reservation(*CASE_A)
    run = model.solve("pricing", gamma=1, price="unpooled", **EXACT)
    assert_allclose(path(run)[:2], [[0.474007, 0.693283, 1], [0.690212, 0.781531, 1]], atol=1e-6)
    assert_allclose(run["x"], [0.655720, 0.778095, 1], atol=2e-6)
    assert_allclose(run.trace.prices[-1], [2.730034, 4.600503, 7.654222], atol=1e-5)
    assert run.value == pytest.approx(-4.547024, abs=1e-6)
    for name, options in (("pricing", {"price": UNPOOLED_A}), ("chaotic-pricing", {})):
        same = model.solve(name, max_rounds=2, **options, **EXACT)
        assert_allclose(path(same), path(run)[:2], atol=1e-6)


@pytest.mark.parametrize("steps", [{"step": 0.1}, {"step": 1, "diminishing": True}])
def test_a_consistency_pricing_keeps_another_optimal_price(reservation, steps):
    model = reservation(*CASE_A)
    run = model.solve("consistency-pricing", price="unpooled", max_rounds=500, record=True, **steps)
    assert run.status == "optimal"
    assert run.value == pytest.approx(-4.547024, abs=2e-3)
    assert run.trace.prices[-1][2] == pytest.approx(UNPOOLED_A[2], abs=1e-5)


@pytest.mark.parametrize(
    "name", ["pricing", "chaotic-pricing", "jacobi", "gradient", "cutting-plane"]
)
def test_b_overflow_away_from_the_optimum_is_harmless(reservation, name):
    run = reservation((2000, 1000), (400, 2000), 0.2).solve(name, tol=1e-8)
    assert run.status == "optimal"
    assert run.value == pytest.approx(-963.519581, abs=1e-3)
    assert_allclose(run["x"], [1, 0.999398], atol=1e-5)


def test_b_bidding_is_refused_and_survives_infinite_bids(reservation):
    model = reservation((2000, 1000), (400, 2000), 0.2)
    assert "not strictly convex" in model.algorithms()["bidding"]
    run = model.solve("bidding", gamma=1, force=True, max_rounds=10)
    assert run.value <= -963.519580 and run.bound >= -963.519582


@pytest.mark.parametrize(
    ("name", "price", "cycle", "failing", "working"),
    [
        ("pricing", [1.5, 1.5], ([0, 0], [1, 1]), 0.81, 0.79),
        ("bidding", [0.9, 0.6], ([1, 0], [0, 1]), 0.19, 0.17),
    ],
)
def test_c_cycles_above_the_inertia_limit(name, price, cycle, failing, working):
    model = nm.load("counterexample-pricing")
    for gamma in (1, failing):
        run = model.solve(name, gamma=gamma, price=price, max_rounds=200, **EXACT)
        assert_cycles(run, *cycle)
    for gamma in (working, None):
        run = model.solve(name, gamma=gamma, price=price, tol=1e-9)
        assert run.status == "optimal"
        assert_allclose([*run["x"], run.value], [0.5, 0.5, 0.625], atol=1e-4)


def test_c_enough_inertia_survives_delay():
    def status(gamma, delay):
        settings = {"price": 1.5, "max_rounds": 600, "tol": 1e-10}
        network = nm.Network(delay=delay)
        model = nm.load("counterexample-pricing")
        return model.solve("pricing", gamma=gamma, network=network, **settings).status

    assert [status(0.5, 2), status(0.2, 6), status(None, 6)] == ["optimal"] * 3


def test_d_the_chaotic_update_cycles_and_then_falls_back():
    model, best = nm.load("counterexample-reservation"), [0.746585, 0.777933]
    run = model.solve("pricing", gamma=1, price="unpooled", max_rounds=200, **EXACT)
    assert_cycles(run, [0.616308, 1], [1, 0.623227], "portion")
    damped = model.solve("pricing", gamma=0.5, price="unpooled", tol=1e-12)
    assert_allclose([*damped["portion"], damped.value], [*best, -5.156777], atol=3e-6)
    chaotic = model.solve("chaotic-pricing", tol=1e-7, record=True)
    assert_allclose(path(chaotic, "portion")[:20], path(run, "portion")[:20], atol=1e-9)
    assert chaotic.status == "optimal"
    assert_allclose(chaotic["portion"], best, atol=1e-3)


def test_e_jacobi_cycles_where_gauss_seidel_converges():
    model, start = nm.load("counterexample-jacobi"), {"x": [0.2, 0.5, 0.7]}

    def first_step(gamma):
        return path(model.solve("jacobi", gamma=gamma, start=start, max_rounds=1, **EXACT))[0]

    for gamma in (None, 0.5):
        assert_allclose(first_step(gamma), [0.366667, 0.566667, 0.7], atol=1e-6)
    assert np.abs(first_step(1) - [0.366667, 0.566667, 0.7]).max() > 0.1
    assert_cycles(model.solve("jacobi", start=start, max_rounds=40, **EXACT), [0] * 3, [1] * 3)
    run = model.solve("jacobi", order="gauss-seidel", start=start, tol=1e-9, record=True)
    assert run.status == "optimal"
    assert_allclose(run["x"], 0.5, atol=1e-4)
    assert (np.diff(run.trace.value) > -1e-12).all()


@pytest.mark.parametrize("centre", ["analytic", "gravity"])
def test_f_the_papers_box_misses_and_the_derived_one_does_not(reservation, centre):
    free = reservation((1, 10), (2, 5), -0.8).solve("pricing", **EXACT)
    assert_allclose([*free["x"], free.value], [1, 1, -0.693883], atol=1e-6)
    assert_allclose(free.trace.prices[-1], [-0.790426, 10.484309], atol=1e-5)
    model = reservation((1, 10), (2, 5), -0.8, usage=2)
    run = model.solve("cutting-plane", centre=centre, tol=1e-7)
    assert run.status == "optimal"
    assert_allclose([*run["x"], run.value], [1, 0.793466, -20.698208], atol=5e-4)
    missed = model.solve("cutting-plane", centre=centre, box=(0, "unpooled"), max_rounds=60)
    assert missed.status != "optimal"
    least_dual_value = final_state(model, missed).algorithm.least_dual_value
    assert least_dual_value + 20.698208 == pytest.approx(0.0849, abs=2e-4)


def test_g_linear_utilities_suit_bidding_and_fool_the_stop_rule():
    model = nm.load("counterexample-stop-rule")
    run = model.solve("bidding")
    assert (run.status, run.rounds) == ("optimal", 2)
    assert_allclose([*run["portion"], run.value], [0.330108, 1, 1.592030], atol=1e-4)
    assert "single best response" in model.algorithms()["pricing"]
    forced = {"force": True, "price": "unpooled", "max_rounds": 20, **EXACT}
    assert_cycles(model.solve("pricing", gamma=1, **forced), [0, 1], [1, 1], "portion")
    early = model.solve("pricing", gamma=0.5, stop=0.01, **forced)
    assert (early.status, early.rounds, early["portion"].tolist()) == ("stopped", 2, [0, 1])
    assert {c.name: c.status for c in nm.verify(model, early).checks}["stop rule"] == "broken"


@pytest.mark.parametrize(
    ("curvature", "best", "working", "failing"),
    [
        (2, [0.077671, 0.352875, 0.569454], [1, None], []),
        (0.5, [0, 0.291860, 0.708140], [0.5, None], [1]),
        (0, [0, 0.2, 0.8], [], [1, 0.5, 0.2]),
    ],
)
def test_h_a_constant_consensus_step_needs_curvature(curvature, best, working, failing):
    model = nm.load("counterexample-consensus", {"curvature": curvature})
    settings = {"start": {"x": np.zeros(3)}, "tol": 1e-10, "max_rounds": 150, "record": True}
    for gamma in working:
        run = model.solve("consensus-pricing", gamma=gamma, **settings)
        assert run.status == "optimal"
        assert_allclose(run["x"], best, atol=3e-5)
    for gamma in failing:
        run = model.solve("consensus-pricing", gamma=gamma, **settings)
        assert np.abs(path(run)[-10:] - best).max() > 0.05
        assert run.trace.violation.max() < 1e-9


def test_h_a_shrinking_consensus_step_needs_none():
    model = nm.load("counterexample-consensus", {"curvature": 0})
    run = model.solve("consensus-pricing", start={"x": np.zeros(3)}, max_rounds=1001, **EXACT)
    assert_allclose(path(run)[-1], [0, 0.2, 0.8], atol=5e-4)


def test_dual_decomposition_follows_the_recursion():
    model = nm.Model()
    users = model.agents("users", 2)
    x = users.variable("x", lower=0)
    users.utility(cp.multiply([1, 2], cp.log(x)))
    model.require(cp.sum(x) <= 1)
    model.cost(cp.square(cp.sum(x)) / 2)
    run = model.solve("dual-decomposition", step=1, price=2, **EXACT)
    assert_allclose(np.ravel(run.trace.prices[:3]), [2.5, 2.7, 2.811111], atol=1e-6)
    assert run.trace.prices[-1] == pytest.approx(3, abs=1e-4)
    assert run.value == pytest.approx(-2.409543, abs=1e-6)
    slower = model.solve("dual-decomposition", step=1, diminishing=True, price=2, **EXACT)
    assert_allclose(np.ravel(slower.trace.prices[:2]), [2.5, 2.5 + 0.2 / np.sqrt(2)], atol=1e-9)


def test_agents_who_quit_for_good_take_the_rounds_of_table_one():
    model = nm.load("reservation", {"tenants": 468})
    settings = {"price": "unpooled", "stop": 0.01, "quit": True, **EXACT, "tol": 1e-15}
    runs = [model.solve("pricing", gamma=gamma, **settings) for gamma in (0.5, 0.75, 1)]
    assert_allclose([run.rounds for run in runs], [9, 6, 5], atol=1)
    assert {run.status for run in runs} == {"stopped"}
    moves = np.abs(np.diff(path(runs[0], "portion"), axis=0))
    has_quit = np.cumsum(moves < 0.01, axis=0)[:-1] > 0
    assert not moves[1:][has_quit].any()
    together = model.solve("pricing", gamma=0.5, **{**settings, "quit": False})
    assert together.value > runs[0].value
