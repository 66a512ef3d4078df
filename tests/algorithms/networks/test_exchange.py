import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import nummodel as nm
from nummodel.algorithms import exchange
from nummodel.central import pareto
from nummodel.central.attempt import Attempt
from nummodel.errors import InputError, NotApplicableError
from nummodel.result import run_record
from nummodel.runtime.replay import rebuilt_trades
from tests.models import line

IDEAL = np.array([[3.0, 1.0], [1.0, 2.0]])
NOTHING = {"x": np.zeros((2, 2))}
OWN_GOODS = {"x": np.eye(3)}
THEOREMS = [
    "nobody ever loses",
    "each trade gains what it guaranteed",
    "improvement potential",
    "Pareto gap",
    "price of selfishness",
]
UTILITIES = {
    "log": lambda w, x: cp.sum(cp.multiply(w, cp.log(x)), axis=1),
    "sqrt": lambda w, x: cp.sum(cp.multiply(w, cp.sqrt(x)), axis=1),
    "linear": lambda w, x: cp.sum(cp.multiply(w, x), axis=1),
    "substitutes": lambda w, x: cp.log(cp.sum(cp.multiply(w, x), axis=1)),
}


def two_traders():
    model = nm.Model()
    traders = model.agents("traders", ["a", "b"])
    x = traders.variable("x", 2)
    traders.utility(-cp.sum(cp.square(x - IDEAL), axis=1) / 2)
    model.require(cp.sum(x, axis=0) == 0, name="goods")
    return model


def market(kind, unit=1.0, money=1.0, spare=0.0):
    """The model, its endowment, and each agent's utility as an expression of plain holdings."""
    rng = np.random.default_rng(3)
    weights, owned = rng.uniform(0.2, 2, (2, 6, 3))
    if kind in ("sqrt", "linear"):
        owned[1:] *= rng.random((5, 3)) < 0.6
    model = nm.Model()
    traders = model.agents("traders", 6)
    x = traders.variable("x", 3, lower=0)
    traders.utility(money * UTILITIES[kind](weights, x / unit))
    held, total = cp.sum(x, axis=0), owned.sum(axis=0) * unit
    model.require(held <= (1 + spare) * total if spare else held == total, name="goods")
    return model, {"x": owned * unit}, lambda z: UTILITIES[kind](weights, z)


def gap_at(model, x):
    return pareto.pareto_gap(model._compiled(), np.ravel(x), scale=1.0, enough=1e-9).bound


def test_one_trade_reaches_a_pareto_point(statuses):
    model = two_traders()
    run = model.solve("exchange", start=NOTHING, lipschitz=1, max_rounds=1, record=True)
    assert (run.status, run.rounds, run.messages, run.numbers) == ("pareto", 1, 2, 10)
    assert run["x"] == approx(np.array([[0.6, -0.8], [-0.6, 0.8]]))
    assert (run.value, run.bound) == (approx(-4.5 - 2), approx(-6.25))
    assert gap_at(model, NOTHING["x"]) == approx(5 * (5**0.5 - 2), abs=1e-6)
    assert nm.verify(model, run).verdict == "pareto"
    assert [statuses(model, run)[theorem] for theorem in THEOREMS] == ["held"] * 5


def test_each_agent_may_have_its_own_constant():
    run = two_traders().solve("exchange", start=NOTHING, lipschitz=[1, 2], max_rounds=1)
    assert run["x"][0] == approx([0.341216, -0.519305], abs=1e-6)
    assert run.status == "limit"


@pytest.mark.parametrize(
    ("problem", "settings", "gap"),
    [
        ("counterexample-three-way-trade", {"start": OWN_GOODS}, 3),
        ("counterexample-satiated-hub", {"start": {"x": np.zeros(3)}, "graph": "star"}, 1),
    ],
)
def test_a_stall_is_not_pareto_and_a_joint_step_escapes(problem, settings, gap, statuses):
    model = nm.load(problem)
    stalled = model.solve("exchange", joint=False, **settings)
    assert stalled.status == "stopped"
    assert "no pair can trade" in stalled.message
    assert gap_at(model, stalled["x"]) == approx(gap, abs=1e-5)
    assert not nm.verify(model, stalled).passed
    assert statuses(model, stalled)["Pareto gap"] == "broken"
    assert model.solve("exchange", **settings).status == "optimal"


def test_the_joint_step_guarantees_a_quarter():
    model = nm.load("counterexample-three-way-trade")
    run = model.solve("exchange", start=OWN_GOODS, lipschitz=1, record=True)
    first = next(
        deal
        for deal in rebuilt_trades(model._compiled(), run_record(run), 1e-4).deals
        if len(deal.agents)
    )
    assert first.guarantees == approx([0.25] * 3, abs=1e-6)


@pytest.mark.parametrize("kind", UTILITIES)
@pytest.mark.parametrize(
    ("graph", "unit", "money"), [("complete", 1, 1), ("ring", 1e9, 1e-6), ("star", 1e-6, 1e9)]
)
def test_pareto_by_an_independent_solve(kind, graph, unit, money, statuses):
    model, start, utilities = market(kind, unit, money)
    run = model.solve("exchange", start=start, graph=graph, record=True)
    assert run.status == "pareto"
    assert [statuses(model, run)[theorem] for theorem in THEOREMS] == ["held"] * 5
    had, has = (utilities(cp.Constant(x / unit)).value for x in (start["x"], run["x"]))
    assert (has >= had - 1e-12).all()
    z = cp.Variable((6, 3), nonneg=True)
    rivals = [utilities(z) >= has - 1e-7, cp.sum(z, axis=0) == start["x"].sum(axis=0) / unit]
    best = cp.Problem(cp.Maximize(cp.sum(utilities(z))), rivals).solve(solver="CLARABEL")
    assert best - has.sum() <= 1e-4 * run.scale / money + 1e-5


def test_what_an_endowment_leaves_unused_is_shared_out():
    model, start, _ = market("log", spare=0.1)
    run = model.solve("exchange", start=start)
    assert run.status == "pareto"
    assert run["x"].sum(axis=0) == approx(1.1 * start["x"].sum(axis=0), rel=1e-3)


@pytest.mark.parametrize("problem", ["quota-exchange", "quota-exchange-quadratic"])
def test_certified_at_the_defaults_and_repeatable(problem):
    model = nm.load(problem)
    run, again, other = (model.solve("exchange", seed=seed) for seed in (0, 0, 1))
    assert run.status == other.status == "pareto"
    assert "even split" in run.message
    assert run.value == again.value != other.value
    assert (run.trace.bound >= model.reference().value - 1e-9).all()


def test_with_one_good_nothing_moves(one_link):
    run = one_link().solve("exchange")
    assert (run.status, run["x"].tolist()) == ("pareto", [0.5, 0.5])
    assert "Nothing moved" in run.message


def test_a_users_graph_and_the_papers_schedule():
    model, start, _ = market("log")
    path = [(i, i + 1) for i in range(5)]
    run = model.solve(
        "exchange", start=start, graph=path, parallel=False, epsilon=1e-2, record=True
    )
    assert run.status == "stopped"
    assert "no pair can gain more than 0.01" in run.message
    deals = [
        tuple(deal.agents)
        for deal in rebuilt_trades(model._compiled(), run_record(run), 1e-4).deals
    ]
    assert set(deals) - {()} == set(path)
    assert two_traders().solve("exchange", graph=[("a", "b")]).status == "pareto"


def test_limits_callbacks_and_interrupts():
    model, start, _ = market("log")

    def interrupt(progress):
        if progress.round == 4:
            raise KeyboardInterrupt

    endings = [
        ({"max_rounds": 2}, "limit", 2),
        ({"time_limit": 0}, "limit", 1),
        ({"callback": lambda progress: progress.round == 3}, "stopped", 3),
        ({"callback": interrupt}, "stopped", 4),
    ]
    for settings, status, rounds in endings:
        run = model.solve("exchange", start=start, **settings)
        assert (run.status, run.rounds, len(run.trace)) == (status, rounds, rounds)
        assert model.reference().value - 1e-9 <= run.bound < np.inf


def test_faults():
    model, start, _ = market("log")
    assert model.solve("exchange", start=start, network=nm.Network(drop=0.3)).status == "pareto"
    asleep = nm.Network(active=[0, 1, 1, 1, 1, 1])
    run = model.solve("exchange", start=start, network=asleep, max_rounds=150)
    assert run.status == "limit"
    assert (run["x"][0] == start["x"][0]).all()
    with pytest.raises(NotApplicableError, match="stale"):
        model.solve("exchange", network=nm.Network(delay=1))


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ({"graph": "rign"}, "did you mean 'ring'"),
        ({"graph": 3}, "list of pairs"),
        ({"graph": [(0, 1, 2)]}, "list of pairs"),
        ({"graph": [(0, 6)]}, "from 0 to 5"),
        ({"graph": [(0, 0)]}, "itself"),
        ({"graph": [(0, 1)]}, "no path"),
        ({"graph": [("ann", 1)]}, "unknown agent"),
        ({"lipschitz": [1, 2]}, "6 of them"),
        ({"lipschitz": 0}, "positive"),
        ({"joint": "no"}, "true or false"),
        ({"epsilon": -1}, "positive"),
        ({"start": {"x": np.ones((6, 3))}}, r"not a feasible endowment, as goods\["),
        ({"start": {}}, "no value for the variable"),
    ],
)
def test_bad_input(settings, says):
    with pytest.raises(InputError, match=says):
        market("log")[0].solve("exchange", **settings)


def test_refusals(one_link):
    assert "rate[long] is in 2 shared constraints" in line().algorithms()["exchange"]
    assert "coupled cost" in one_link(cost=True).algorithms()["exchange"]
    assert "not its constraint" in nm.load("energy-dispatch").algorithms()["exchange"]
    crowd = nm.load("quota-exchange", data={"viewers": 4000})
    assert "12,000" in crowd.algorithms()["exchange"]


def test_any_allocation_can_be_judged_against_an_endowment(statuses):
    model = two_traders()
    fair, other = np.array([0.6, -0.8]), np.array([-2.0, -2.0]) + 3.9 * np.array([0.8, 0.6])
    assert nm.verify(model, {"x": [fair, -fair]}, endowment=NOTHING).verdict == "pareto"
    assert nm.verify(model, {"x": [fair, -fair]}).verdict == "suboptimal"
    assert nm.verify(model, {"x": [fair / 2, -fair / 2]}, endowment=NOTHING).verdict != "pareto"
    # On the line between the two ideals every point is Pareto optimal, but here b has lost.
    greedy = (IDEAL[0] - IDEAL[1]) / 2 + 0.2 * IDEAL.sum(axis=0)
    report = nm.verify(model, {"x": [greedy, -greedy]}, endowment=NOTHING)
    assert not report.passed
    assert "traders[b] loses" in report.message
    detour = [{"x": [other, -other]}, {"x": [fair, -fair]}]
    assert statuses(model, detour, endowment=NOTHING)["nobody ever loses"] == "broken"
    assert statuses(model, {"x": IDEAL}, endowment=NOTHING)["price of selfishness"] == "broken"


def test_too_small_a_constant_breaks_the_guarantees(statuses):
    model = two_traders()
    run = model.solve("exchange", start=NOTHING, lipschitz=0.2, max_rounds=1, record=True)
    assert run.status == "limit"
    assert "lipschitz is too small" in run.message
    assert [statuses(model, run)[theorem] for theorem in THEOREMS[:2]] == ["broken"] * 2


def test_an_overstated_promise_breaks_the_potential(monkeypatch, statuses):
    right = exchange.best_trade
    monkeypatch.setattr(exchange, "best_trade", lambda *a: (right(*a)[0], 10 * right(*a)[1]))
    model = two_traders()
    run = model.solve("exchange", start=NOTHING, lipschitz=4, max_rounds=1)
    assert statuses(model, run)["improvement potential"] == "broken"


def test_a_lying_solver_cannot_earn_pareto(monkeypatch):
    def no_gain(program, at, *_):
        return Attempt("optimal", at, program.tangent(program.at(at)))

    monkeypatch.setattr(pareto, "attempt", no_gain)
    model = two_traders()
    assert gap_at(model, NOTHING["x"]) >= 1.18
    assert nm.verify(model, NOTHING, endowment=NOTHING).verdict != "pareto"


def test_the_satiated_hub_is_certified_at_the_default_tolerance():
    model = nm.load("counterexample-satiated-hub")
    assert model.solve("exchange", graph="star", start={"x": np.zeros(3)}).status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_an_end_point_with_satiated_agents_is_pareto(seed):
    draw = np.random.default_rng(0)
    data = {"ideal": draw.normal(size=(10, 3)), "curvature": draw.uniform(0.5, 2, (10, 3))}
    model, settings = nm.load("quota-exchange-quadratic", data), {"epsilon": 1e-8, "seed": seed}
    nothing = {"x": np.zeros((10, 3))}
    traded = model.solve("exchange", start=nothing, parallel=False, max_rounds=3000, **settings)
    assert model.solve("exchange", start={"x": traded["x"]}).status == "pareto"
    assert "not Pareto optimal" in nm.verify(model, nothing, endowment=nothing).message
