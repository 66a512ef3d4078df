"""A plan's problems give what the algorithm's own sides answered in a real run."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms.registry import ALGORITHMS
from nummodel.subproblems.agents import LocalAgents
from nummodel.subproblems.provider import LocalProvider
from tests.export.models import PAPERS, congested, consensus
from tests.models import line

NAMES = [*PAPERS, "accelerated-dual", "newton"]
NO_AGENT_PROBLEM = {"bidding", "consensus-pricing", "gradient", "exchange", "newton"}
NO_AGENT_PROBLEM |= {"mirror-descent", "adaptive-mirror-descent", "gradient-tracking"}
NO_PROVIDER_PROBLEM = NO_AGENT_PROBLEM - {"bidding", "consensus-pricing"}
NO_PROVIDER_PROBLEM |= {"pricing", "chaotic-pricing", "jacobi", "accelerated-dual"}
NO_PROVIDER_PROBLEM |= {"dual-consensus"}
# Each node has prices of its own, so there is no one message to watch.
OWN_PRICES = {"dual-consensus", "tracking-admm"}


def solved(problem, name, **values):
    assert problem.is_dpp()
    assert problem.param_dict.keys() == values.keys()
    for key, value in values.items():
        problem.param_dict[key].value = value
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9)
    return problem.var_dict[name].value


def last_call(monkeypatch, owner, methods):
    seen = {}
    for method, real in [(name, getattr(owner, name)) for name in methods]:

        def spy(self, *arguments, method=method, real=real):
            answer = real(self, *arguments)
            seen[method] = self, [np.copy(each) for each in arguments], answer
            return answer

        monkeypatch.setattr(owner, method, spy)
    return seen


def model_for(algorithm):
    if algorithm == "gradient-tracking":
        return consensus()
    return line() if algorithm in ("accelerated-dual", "dual-consensus") else congested()


@pytest.mark.parametrize("algorithm", sorted(set(NAMES) - NO_AGENT_PROBLEM - OWN_PRICES))
def test_an_agents_problem_gives_its_step(algorithm, monkeypatch):
    model = model_for(algorithm)
    plan, seen = model.compile(algorithm), {}
    kind, step = ALGORITHMS[algorithm], ALGORITHMS[algorithm].agent_step
    calls = last_call(monkeypatch, LocalAgents, ["respond", "prox", "plain_prox"])

    def watched(agents, state, message):
        calls.clear()
        new = step(agents, state, message)
        seen.update(calls)
        return new

    monkeypatch.setattr(kind, "agent_step", staticmethod(watched))
    model.solve(algorithm, max_rounds=3, tol=1e-12, force=True)
    [(method, (agents, (price, *rest), x))] = seen.items()
    family, variable = model._declared.families[0].name, model._declared.variables[0].name
    for index in range(3):
        own = agents.owner == index
        use = agents.matrix.toarray()[:, own]
        touched = use.any(axis=1)
        values = {"price": price[touched]}
        if method == "prox":
            share = np.abs(use[touched]) @ agents.size[own]
            values |= {"penalty": rest[0][touched] / share, "target": use[touched] @ rest[1][own]}
        elif method == "plain_prox":
            values |= {"penalty": rest[0][own], "target": rest[1][own]}
        found = solved(plan.agent(family, index), variable, **values)
        assert found == pytest.approx(x[own], abs=2e-4)


@pytest.mark.parametrize("algorithm", sorted(set(NAMES) - NO_PROVIDER_PROBLEM))
def test_the_providers_problem_gives_its_step(algorithm, monkeypatch):
    model = congested()
    seen = last_call(monkeypatch, LocalProvider, ["supply", "prox", "allocate"])
    model.solve(algorithm, max_rounds=3, tol=1e-12, force=True)
    [(method, (_, (price, *rest), y))] = seen.items()
    more = {"penalty": rest[0], "target": rest[1]} if method == "prox" else {}
    found = solved(model.compile(algorithm).provider(), "y", price=price, **more)
    assert found == pytest.approx(y[0] if method == "allocate" else y, abs=2e-4)


@pytest.mark.parametrize("algorithm", NAMES)
def test_a_step_that_is_a_formula_has_no_problem(algorithm):
    model = nm.load("quota-exchange") if algorithm == "exchange" else model_for(algorithm)
    plan, family = model.compile(algorithm), model._declared.families[0].name
    assert (plan.agent(family, 0) is None) == (algorithm in NO_AGENT_PROBLEM)
    assert (plan.provider() is None) == (algorithm in NO_PROVIDER_PROBLEM)


def test_an_allocation_keeps_the_private_rows():
    y = solved(congested().compile("bidding").provider(), "y", price=np.full(6, 9.0))
    assert y.reshape(3, 2).sum(axis=1) == pytest.approx([0.6, 1.0, 2.0], abs=1e-6)


def test_a_node_responds_to_its_own_prices():
    problem = line().compile("dual-consensus").agent("flows", "right")
    assert solved(problem, "rate", price=[4.0]) == pytest.approx([0.25], abs=1e-4)  # 1 / x = 4


@pytest.mark.parametrize("algorithm", ["admm", "tracking-admm"])
def test_a_prox_needs_no_price(algorithm):
    problem = line().compile(algorithm).agent("flows", "right")
    problem.param_dict["target"].value, problem.param_dict["penalty"].value = [0.0], [4.0]
    problem.solve(solver="CLARABEL")
    assert problem.var_dict["rate"].value == pytest.approx([0.5], abs=1e-4)  # 1 / x = 4 x


def test_a_plan_keeps_the_model_as_it_was():
    model = line()
    plan = model.compile("admm")
    model.agents("late", 2).variable("more")
    model.cost(cp.Constant(1.0))
    assert "more" not in plan.explain().replace("no more", "")
    with pytest.raises(nm.NummodelError, match="unknown family 'late'"):
        plan.agent("late", 0)
