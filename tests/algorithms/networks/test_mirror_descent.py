import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel.algorithms import mirror_descent
from nummodel.errors import InputError, NotApplicableError
from nummodel.subproblems.steps import descent
from tests.models import final_state, line, line_optimum

BOTH = ["mirror-descent", "adaptive-mirror-descent"]
PAPER = {"epsilon": 0.01, "start": {"rate": np.zeros(3)}, "tol": 1e-9}
THEOREMS = ["overload within epsilon", "welfare guarantee", "the floor holds the optimum"]


@pytest.mark.parametrize(
    ("name", "first", "steps", "last", "price"),
    [
        (BOTH[0], (0.34, 0.34, 0.67), 26_667, (0.429978, 0.584135, 1.583938), (1.721391, 0.61714)),
        (
            BOTH[1],
            (0.334815, 0.334815, 0.667407),
            75_387,
            (0.42686, 0.58018, 1.57449),
            (1.72047, 0.62198),
        ),
    ],
)
def test_worked_case(name, first, steps, last, price, statuses):
    model = line()
    run = model.solve(name, record=True, **PAPER)
    assert run.status == "stopped"
    # The adaptive rule stops on a sum of floats, whose rounding varies with the compiler.
    assert abs(run.rounds - steps) <= (1 if name == BOTH[1] else 0)
    assert run.trace.iterates[0]["rate"] == approx(first, abs=1e-6)
    assert run.trace.iterates[-1]["rate"] == approx(last, abs=1e-4)
    assert run.trace.prices[-1] == approx(price, abs=1e-4)
    state = final_state(model, run).state
    assert state["lower"] == approx([1 / 3, 1 / 3, 2 / 3])
    assert state["upper"] == approx([1, 1, 2])
    assert [statuses(model, run)[theorem] for theorem in THEOREMS] == ["held"] * 3


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("problem", ["rate-control", "counterexample-admm-start"])
def test_the_rule_gives_the_same_steps_uncompiled(name, problem, monkeypatch):
    model, settings = nm.load(problem), {"max_rounds": 60, "record": True, "tol": 1e-12}
    compiled = model.solve(name, **settings).trace
    monkeypatch.delattr(descent.Agents, "run_compiled")
    plain = model.solve(name, **settings).trace
    assert plain.value == approx(compiled.value, rel=1e-9)
    assert plain.prices[-1] == approx(compiled.prices[-1], rel=1e-9)


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize(
    "problem",
    ["rate-control", "rate-control-dense", "quota-exchange", "backbone-throughput"],
)
def test_certified_at_the_defaults(name, problem, statuses):
    model = nm.load(problem)
    run = model.solve(name, tol=1e-2)
    assert run.status == "optimal"
    assert "broken" not in statuses(model, run, tol=1e-2).values()


@pytest.mark.parametrize("name", BOTH)
@pytest.mark.parametrize("capacity", [1, 1e9, 1e-6])
@pytest.mark.parametrize("alpha", [0.5, 1, 3])
def test_any_units_and_any_steepness(name, capacity, alpha):
    model = line([capacity] * 2, lambda rate: nm.alpha_fair(rate, alpha))
    run, (rates, price) = model.solve(name), line_optimum(capacity, alpha)
    assert run.status == "optimal"
    assert run["rate"] == approx(rates, rel=3e-2, abs=0)
    assert run.prices["links"] == approx([price] * 2, rel=5e-2, abs=0)
    floor = final_state(model, run).state["lower"]
    assert ((floor > 0) & (floor <= rates * (1 + 1e-12))).all()


def test_a_cost_enters_the_price_and_the_floor(one_link):
    run = one_link(cost=True).solve("mirror-descent", record=True)
    assert run.status == "optimal"
    assert run.value == approx(-2.409543, abs=1e-3)
    assert run.trace.prices[-1] == approx([3], rel=3e-2)
    assert run.prices["link"] == approx(2, rel=5e-2)


@pytest.mark.parametrize("rounds", [1, 7, 1234])
def test_rounds_count_steps_exactly(rounds):
    run = line().solve("mirror-descent", max_rounds=rounds, tol=1e-12)
    assert (run.status, run.rounds, run.messages) == ("limit", rounds, 6 * rounds)
    assert run.bound >= -0.954772


def test_the_user_is_asked_for_a_floor_that_cannot_be_derived():
    def model_with(lower):
        model = nm.Model()
        flows = model.agents("flows", 2)
        x = flows.variable("x", 2, lower=lower)
        flows.utility(cp.log(cp.sum(x, axis=1)))
        model.require(cp.sum(x, axis=0) <= 1)
        return model

    with pytest.raises(NotApplicableError, match=r"x\[0,.*declare a bound"):
        model_with(0).solve("mirror-descent")
    forced = model_with(0).solve("mirror-descent", force=True, start={"x": np.zeros((2, 2))})
    assert (forced.status, forced.rounds) == ("stopped", 1)
    assert "infinitely steep" in forced.message
    run = model_with(0.01).solve("mirror-descent", tol=1e-2)
    assert (run.status, run.value) == ("optimal", approx(0, abs=2e-2))


def test_refusals():
    assert "'spending'" in nm.load("reservation-budget").algorithms()["mirror-descent"]
    huge = nm.load("rate-control", data={"flows": 20_000})
    assert "offered up to" in huge.algorithms()["mirror-descent"]
    with pytest.raises(NotApplicableError, match="failed updates"):
        line().solve("mirror-descent", network=nm.Network(drop=0.1))


@pytest.mark.parametrize("options", [{"epsilon": 0}, {"epsilon": "a"}, {"theta": 1.0}])
def test_bad_options(options):
    with pytest.raises(InputError, match="epsilon"):
        line().solve("mirror-descent", **options)


def test_the_papers_stop_needs_a_finite_theta():
    model = nm.load("counterexample-satiated-hub")
    with pytest.raises(InputError, match="needs theta"):
        model.solve("mirror-descent", epsilon=0.1)
    assert model.solve("mirror-descent", epsilon=0.125, theta=4, tol=1e-12).rounds <= 2048


def test_too_small_a_theta_leaves_no_productive_step(statuses):
    model = line()
    run = model.solve("mirror-descent", epsilon=0.01, theta=0.02, start={"rate": [1, 1, 2]})
    assert "none was productive" in run.message
    assert statuses(model, run)["welfare guarantee"] == "not applicable"


def test_the_misprinted_stop_breaks_the_guarantee(monkeypatch, statuses):
    right = mirror_descent._new_stage

    def misprinted(agents, state, setting, epsilon):
        state = right(agents, state, setting, epsilon)
        tally = mirror_descent.Stage(*state["tally"])
        return state | {"tally": np.array(tally._replace(goal=tally.goal * epsilon))}

    monkeypatch.setattr(mirror_descent, "_new_stage", misprinted)
    model = line()
    run = model.solve("mirror-descent", record=True, **PAPER)
    assert run.rounds == 267
    assert run.trace.value[-1] == approx(-0.954771 - 0.233, abs=1e-3)
    assert statuses(model, run)["welfare guarantee"] == "broken"


def test_overlooked_overload_is_caught(monkeypatch, statuses):
    right = descent.Agents.run_compiled

    def lax(self, rule, provider, limits, *rest):
        return right(self, rule, provider, (limits[0], 1.1 * limits[1], limits[2]), *rest)

    monkeypatch.setattr(descent.Agents, "run_compiled", lax)
    model = line()
    run = model.solve("adaptive-mirror-descent", **PAPER)
    assert statuses(model, run)["overload within epsilon"] == "broken"


def test_too_high_a_floor_is_caught(monkeypatch, statuses):
    box = np.array([0.48, 0.3, 0.6]), np.array([1.0, 1.0, 2.0])
    monkeypatch.setattr(mirror_descent, "floor_and_cap", lambda *_: box)
    model = line()
    run = model.solve("mirror-descent", **PAPER)
    assert run.status != "optimal"
    assert statuses(model, run)["the floor holds the optimum"] == "broken"


@pytest.mark.parametrize("name", BOTH)
def test_a_small_gap_does_not_excuse_a_tenant_that_is_half_served(name):
    model = nm.load("reservation")
    run = model.solve(name, tol=1e-2)
    assert run.gap <= 1e-2 and run.status == "limit" and "forgoes" in run.message
    (variable,) = run.values
    assert np.abs(run[variable] - model.reference()[variable]).max() > 0.3
