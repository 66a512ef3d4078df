"""Each mistake gets one message, in the user's own terms."""

import cvxpy as cp
import numpy as np
import pytest

import nummodel as nm
from tests.models import line

MISTAKES = {
    "convex utility": (lambda m, f, x: f.utility(cp.log(x) + cp.square(x)), "rate.*not concave"),
    "concave cost": (lambda m, f, x: m.cost(cp.sqrt(cp.sum(x))), "concave, not convex"),
    "product": (lambda m, f, x: f.utility(cp.multiply(x, x)), "is not concave"),
    "mixed weights": (lambda m, f, x: f.utility(cp.multiply([1, -1, 1], cp.log(x))), "mixed signs"),
    "unsigned weight": (
        lambda m, f, x: f.utility(cp.Parameter(name="w", value=1) * cp.log(x)),
        "Parameter w with nonneg=True",
    ),
    "a neighbour's rate": (lambda m, f, x: f.utility(cp.log(x[::-1])), r"for .*a.*rate\[c\]"),
    "a total": (lambda m, f, x: f.utility(cp.log(cp.sum(x))), "use model.cost"),
    "shared as private": (lambda m, f, x: f.require(x[0] + x[1] <= 1), "use model.require"),
    "broadcast": (lambda m, f, x: m.require(x <= np.ones((3, 1))), "silently broadcast"),
    "wrong length": (lambda m, f, x: f.utility(cp.log(x[:2])), "each of the 3 agents"),
    "nan bound": (lambda m, f, x: f.variable("y", upper=[1, np.nan, 1]), r"NaN at entry \[1\]"),
    "nan data": (lambda m, f, x: m.require(x <= np.array([1, 1, np.nan])), r"NaN at entry \[2\]"),
    "integer": (lambda m, f, x: m.cost(cp.Variable(integer=True, name="n")), "n is an integer"),
    "stranger": (lambda m, f, x: m.cost(cp.Variable(name="z")), "z is not a variable of this"),
    "curved equality": (lambda m, f, x: m.require(cp.norm(x) == 1), "must be affine"),
    "outside of a ball": (lambda m, f, x: m.require(cp.norm(x) >= 1), "not a convex constraint"),
    "not a constraint": (lambda m, f, x: m.require(True), "expected a CVXPY constraint"),
    "name taken": (lambda m, f, x: m.require(x[0] <= 1, name="rate"), "'rate'"),
    "names repeat": (lambda m, f, x: m.agents("more", ["a", "a"]), "'a' repeats"),
    "too many": (lambda m, f, x: m.agents("more", 10**12), "count must be from 1 to"),
    "no value": (lambda m, f, x: m.require(x <= cp.Parameter(name="cap")), "cap has no value"),
    "by zero": (lambda m, f, x: m.require(x / np.array([1, 0, 1]) <= 1), "divided by zero"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_in_a_declaration(mistake):
    model = nm.Model()
    flows = model.agents("flows", ["a", "b", "c"])
    rate = flows.variable("rate", lower=0, upper=1)
    make, message = MISTAKES[mistake]
    with pytest.raises(nm.NummodelError, match=message):
        make(model, flows, rate)
        model.solve()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithm": "adm"}, "did you mean 'admm'"),
        ({"algorithm": "admm", "rhoo": 1}, "did you mean 'rho'"),
        ({"rho": 1}, "name the algorithm"),
        ({"tol": 0}, "tol must be"),
        ({"max_rounds": 1.5}, "max_rounds must be"),
        ({"start": {"rates": [1, 1, 1]}}, "did you mean 'rate'"),
        ({"start": {"rate": [1, 1]}}, "shape"),
        ({"algorithm": "pricing"}, "cannot see the constraint 'links'"),
    ],
)
def test_a_mistake_in_a_solve(arguments, message):
    with pytest.raises(nm.NummodelError, match=message):
        line().solve(**arguments)


def test_a_mistyped_key_of_a_result_suggests_the_nearest():
    with pytest.raises(nm.NummodelError, match="did you mean 'links'"):
        line().solve().prices["link"]
