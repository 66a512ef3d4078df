import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from nummodel.algorithms.registry import BUILT_IN
from nummodel.export.sections import as_latex
from tests.export.models import ODD, PAPERS, model_for, odd_model
from tests.models import line

NAMES = [*PAPERS, "accelerated-dual", "newton"]


def words(model, algorithm):
    return " ".join(model.compile(algorithm).explain().split())


def test_it_says_what_each_side_solves_sends_and_knows():
    text = words(nm.load("two-links"), "dual-decomposition")
    assert "maximize (weight * log(rate))[i] - price @ use[i] over rate >= 0" in text
    assert "y = routes @ rate" in text
    assert "maximize price @ y subject to y <= capacity" in text
    assert "An agent touches from 1 to 2 of the 2 resources" in text
    assert "The provider knows the shared constraints (links)" in text
    assert "flows: 3 independent parts by the scalar kernel, since" in text
    assert "Provider: a formula" in text


def test_it_gives_the_reason_for_each_route():
    assert "users: 30 independent parts by the vector kernel" in words(
        nm.load("load-balancing"), "admm"
    )
    text = words(nm.load("reservation"), "admm")
    assert (
        "Provider: 1 part by the conic route (Clarabel or OSQP), since no kernel knows norm" in text
    )


def test_its_own_symbols_give_way_to_the_users():
    text = words(nm.load("load-balancing"), "admm")
    assert "- price @ power" in text
    assert "- method_price @ use[i]" in text


def test_it_warns_of_a_method_that_may_not_converge():
    assert "It may not converge here: bidding needs" in words(nm.load("reservation"), "bidding")


def test_an_imported_problem_shows_one_agent_as_it_was_found():
    power = cp.Variable(3, name="power", nonneg=True)
    problem = cp.Problem(cp.Maximize(np.array([2, 3, 4]) @ cp.log(power)), [cp.sum(power) <= 1])
    text = words(nm.from_cvxpy(problem), "dual-decomposition")
    assert "maximize 2 * log(power) - price @ power" in text


def test_the_latex_of_every_algorithm_compiles(compile_latex):
    assert set(NAMES) <= BUILT_IN.keys()
    models = {name: line() if name == "accelerated-dual" else model_for(name) for name in NAMES}
    plans = [model.compile(name) for name, model in models.items()]
    plans += [
        nm.load(name).compile("admm") for name in ("backbone", "consensus-fit", "reservation")
    ]
    compile_latex(as_latex([section for plan in plans for section in plan._sections()]))


def test_odd_names_stay_text(compile_latex):
    plan = odd_model().compile("admm")
    assert ODD[2] in plan.explain()
    compile_latex(plan.explain(latex=True))


@pytest.mark.parametrize("limit", [-1, 1])
def test_a_model_with_no_optimum_or_no_coupling_is_explained_too(limit):
    model = nm.Model()
    family = model.agents("loners", 2)
    x = family.variable("x", lower=0)
    family.utility(cp.sqrt(x))
    family.require(x <= limit)
    assert "There is no resource to price" in words(model, "admm")


def test_a_utility_written_agent_by_agent_shows_the_first_agents():
    model = nm.Model()
    family = model.agents("users", 40)
    x = family.variable("x", lower=0)
    for i in range(40):
        family.utility((i + 2) * cp.log(x[i]))
    model.require(cp.sum(x) <= 1)
    assert "maximize 2 * log(x) - price @ x" in words(model, "dual-decomposition")
