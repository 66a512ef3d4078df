"""A small model for each algorithm, and one whose names are as awkward as names can be."""

import cvxpy as cp
import numpy as np

import nummodel as nm
from nummodel.algorithms.registry import BUILT_IN
from tests.models import line

PAPERS = [name for name, entry in BUILT_IN.items() if entry.emits]
ODD = ["<b>a&b</b>", "$x_1^2%#~", "\\input{no}", '[*"""é中α\x1b\nraise SystemExit(7)#']
WEIGHT = np.array([[1.0, 2.0], [3.0, 1.0], [0.5, 1.5]])


def congested():
    """Vector agents with a private row, under a smooth cost and no shared constraint."""
    model = nm.Model("congested")
    users = model.agents("users", 3)
    x = users.variable("x", 2, lower=0, upper=2)
    users.utility(cp.sum(cp.multiply(WEIGHT, cp.log1p(x)), axis=1))
    users.require(cp.sum(x, axis=1) <= [0.6, 1.0, 2.0])
    model.cost(0.2 * cp.sum_squares(cp.sum(x, axis=0)) + 0.3 * cp.sum_squares(x) + 0.1 * x[0, 0])
    return model


def market():
    model = nm.Model("market")
    traders = model.agents("traders", 3)
    x = traders.variable("x", 2, lower=0)
    traders.utility(cp.sum(cp.multiply(WEIGHT, cp.log1p(x)), axis=1))
    model.require(cp.sum(x, axis=0) == 3, name="goods")
    return model


def consensus():
    """Three nodes agree on one number, whose optimum is 5.5."""
    model = nm.Model("consensus")
    nodes, w = model.agents("nodes", 3), model.variable("w")
    nodes.utility(-cp.multiply([0.5, 1, 1.5], cp.square(w - np.array([0, 3, 9]))))
    return model


def model_for(algorithm):
    if algorithm == "gradient-tracking":
        return consensus()
    if algorithm == "dual-consensus":
        return line()
    if algorithm == "exchange":
        return market()
    return (
        line()
        if algorithm in ("mirror-descent", "adaptive-mirror-descent", "ellipsoid", "exchange")
        else congested()
    )


def odd_model():
    model = nm.Model(ODD[3])
    family = model.agents(ODD[0], ODD)
    x = family.variable(ODD[1], lower=0, upper=cp.Parameter(name=ODD[0], value=4))
    others = model.agents(ODD[3], 2)
    words = [others.variable(name, lower=0) for name in ("lambda", "cp", "price", "=1+1", ODD[3])]
    family.utility(cp.log(x))
    others.utility(sum(cp.log(word) for word in words))
    model.require(x[0] + x[1] + x[2] + x[3] + cp.sum(sum(words)) <= 14, name=ODD[2])
    return model
