"""Small models with known optima, and seeded random ones."""

import cvxpy as cp
import numpy as np

import nummodel as nm
from nummodel.result import run_record
from nummodel.runtime.replay import rebuilt

ROUTES = np.array([[1, 1, 0], [1, 0, 1]])


def line(capacity=(1, 2), utility=cp.log):
    """One long flow over two links, and a short flow on each."""
    model = nm.Model("line")
    flows = model.agents("flows", ["long", "left", "right"])
    rate = flows.variable("rate", lower=0)
    flows.utility(utility(rate))
    model.require(ROUTES @ rate <= capacity, name="links")
    return model


def line_optimum(capacity, alpha):
    long = capacity / (1 + 2 ** (1 / alpha))
    return np.array([long, capacity - long, capacity - long]), (capacity - long) ** -alpha


def reservation(tenants, seed, mean_demand=10.0):
    """The literal form, whose exponent overflows near x = 0."""
    rng = np.random.default_rng(seed)
    mean = rng.lognormal(0, 1.6, tenants)
    mean *= mean_demand / mean.mean()
    sigma = 1.1 * np.sqrt(mean) * rng.lognormal(0, 0.5, tenants)
    direction = rng.normal(size=(tenants, 9))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    loadings = sigma[:, None] * np.c_[np.full(tenants, 0.15**0.5), 0.68**0.5 * direction]
    model = nm.Model("reservation")
    family = model.agents("tenants", tenants)
    x = family.variable("x", lower=0, upper=1)
    exponent = cp.multiply(mean / 2, 1 - x) + cp.multiply((sigma / 2) ** 2 / 2, cp.square(1 - x))
    family.utility(cp.multiply(mean, x) - cp.exp(exponent))
    model.cost(0.5 * nm.gaussian_reserve(x, mean, loadings=loadings, residual=0.17 * sigma**2))
    return model, (mean, sigma, loadings)


UTILITIES = {
    "log": cp.log,
    "log1p": cp.log1p,
    "sqrt": cp.sqrt,
    "alpha": lambda u: nm.alpha_fair(u, 2.5),
    "linear": lambda u: u,
    "capped": lambda u: cp.minimum(u, 0.4),
    "quadratic": lambda u: -cp.square(u - 1),
    "exp": lambda u: -cp.exp(-2 * u),
    "entropy": lambda u: cp.entr(u) + u,
    "two terms": lambda u: cp.log(u) + cp.minimum(u, 0.3),
    "nested": lambda u: cp.log(0.1 + cp.minimum(u, 0.5)),
    "logistic": lambda u: -cp.logistic(-3 * u),
    "huber": lambda u: -cp.huber(u - 2, 0.5),
}
COSTS = {
    "none": None,
    "quadratic": cp.sum_squares,
    "norm": cp.norm,
    "peak": cp.max,
    "soft peak": cp.log_sum_exp,
    "piecewise": lambda y: cp.sum(nm.piecewise_linear(y, [0.1, 1, 5], [0.5, 1])),
    "cubic": lambda y: cp.sum(cp.power(y, 3)),
}


def random_model(seed, unit=1.0, money=1.0):
    """A feasible, bounded model. Allocations are in multiples of `unit`, welfare of `money`."""
    rng = np.random.default_rng(seed)
    resources, model, load = rng.integers(1, 5), nm.Model(f"random {seed}"), 0
    for index in range(rng.integers(1, 3)):
        count, width = rng.integers(2, 7), rng.choice([1, 1, 2, 4])
        family = model.agents(f"family{index}", int(count))
        upper = rng.choice([1.5, 4.0]) * unit
        x = family.variable(f"x{index}", int(width), lower=0, upper=upper) / unit
        gain = cp.sum(cp.multiply(rng.uniform(0.3, 1.5, x.shape), x), axis=1)
        utility = list(UTILITIES.values())[rng.integers(len(UTILITIES))]
        family.utility(money * cp.multiply(rng.uniform(0.5, 2, count), utility(gain)))
        private = rng.integers(4) if width > 1 else 0
        if private:
            total = cp.norm(x, axis=1) if private == 3 else cp.sum(x, axis=1)
            family.require(total == 0.05 if private == 2 else total <= 1)
        uses = rng.uniform(0.5, 1.5, (resources, x.size)) * (rng.random((resources, x.size)) < 0.6)
        load = load + uses @ cp.vec(x, order="C")
    cost = list(COSTS.values())[rng.integers(len(COSTS))]
    if cost:
        model.cost(money * 0.3 * cost(load))
    if not cost or rng.random() < 0.5:
        model.require(load * unit <= rng.uniform(1, 2, resources) * unit, name="capacity")
    if rng.random() < 0.15:
        model.require(cp.sum_squares(load) <= 3, name="energy")
    return model


def independent_value(model):
    """CVXPY's own solve of the declared problem. Good only for data of order one."""
    return model.to_cvxpy().solve(solver="CLARABEL", canon_backend="SCIPY")


def final_state(model, run):
    """The algorithm and the agents' arrays, as the run left them."""
    return rebuilt(model._compiled(), run_record(run))
