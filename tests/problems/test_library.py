"""Each bundled spec against its stated optimum, and against a formulation written apart."""

import tomllib

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.stats import norm

import nummodel as nm
from nummodel.spec import bundled, read_spec
from nummodel.spec.network import define_network
from nummodel.spec.schema import Document
from nummodel.spec.scope import Scope
from nummodel.spec.values import dense

THETA = norm.ppf(0.99)
# Some SciPy releases remark on their own SLSQP's rounding.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")


def data_of(name):
    """A lookup of the spec's numbers. Its utilities, costs and constraints are not read."""
    document = Document.model_validate(tomllib.loads(bundled.path(name).read_text()))
    scope = Scope(document, name, bundled.path(name).parent)
    if document.topology:
        define_network(document.topology, scope)
    return lambda *keys: [dense(scope.lookup(key).array) for key in keys]


def highest(welfare, start, bounds, at_least_zero=None, zero=None):
    """The maximum by SLSQP, which shares nothing with CVXPY."""
    kinds = {"ineq": at_least_zero, "eq": zero}
    constraints = [{"type": kind, "fun": fun} for kind, fun in kinds.items() if fun]
    scale = abs(welfare(start)) / start.size
    found = minimize(
        lambda x: -welfare(x) / scale,
        start,
        method="SLSQP",
        bounds=np.broadcast_to(bounds, (start.size, 2)),
        constraints=constraints,
        options={"ftol": 1e-10, "maxiter": 1000},
    )
    return welfare(found.x)


def rate_control(name, data):
    routes, capacity = data("routes", "capacity")
    weight = np.ones(routes.shape[1]) if "dense" in name else data("weight")[0]
    start = np.full(len(weight), capacity.min() / len(weight))
    return highest(lambda x: weight @ np.log(x), start, (1e-6, 99), lambda x: capacity - routes @ x)


def reservation(name, data):
    if "history" in name:
        (history,) = data("history")
        mean, covariance, beta = history.mean(axis=0), np.cov(history.T), 0.9
        aversion = 2 / mean.mean()
    else:
        mean, loadings, residual = data("mean", "loadings", "residual")
        covariance, beta, aversion = loadings @ loadings.T + np.diag(residual), 0.5, 0.5
    count = len(mean)
    pools = {"reservation-unpooled": count, "reservation-grouped": 4}.get(name, 1)

    def cost(x):
        parts = [x * (np.arange(count) % pools == pool) for pool in range(pools)]
        return beta * (mean @ x + THETA * sum(np.sqrt(y @ covariance @ y) for y in parts))

    def welfare(x):
        s = aversion * (1 - x)
        loss = np.exp(np.minimum(mean * s + np.diag(covariance) * s**2 / 2, 50)).sum()
        return mean @ x - ("linear" not in name) * loss - cost(x)

    budget = (lambda x: 0.65 * mean.sum() - cost(x)) if "budget" in name else None
    return highest(welfare, np.ones(count), (0, 1), budget)


def load_balancing(name, data):
    latency, demand, capacity = data("latency", "demand", "capacity")
    price = np.linspace(30, 60, 6) + ("carbon" in name) * 80 * np.linspace(0.8, 0.1, 6)
    shares = [cp.Variable(6, nonneg=True) for _ in demand]
    batch = cp.Variable(6, nonneg=True)
    load = batch + sum(t * share for t, share in zip(demand, shares, strict=True))
    welfare = -price @ (0.15 * capacity + 0.15 * load)
    for t, row, share in zip(demand, latency, shares, strict=True):
        welfare -= 3e-3 * t * (row @ share) ** 2
    if "batch" in name:
        welfare += 2 * capacity @ cp.log(batch)
    constraints = [load <= capacity, *(cp.sum(share) == 1 for share in shares)]
    return cp.Problem(cp.Maximize(welfare), constraints).solve(solver="CLARABEL")


def backbone(name, data):
    routes, capacity, demand, usable = data("routes", "capacity", "demand", "usable")
    routes = routes[:, usable.ravel() > 0]
    owns = np.kron(np.eye(len(demand)), np.ones(3))[:, usable.ravel() > 0]
    if "throughput" in name:
        return -linprog(-owns.sum(axis=0), np.r_[routes, owns], np.r_[capacity, demand]).fun
    if "max-min" in name:
        rows = np.block([[routes, np.zeros((len(routes), 1))], [-owns, demand[:, None]]])
        return -linprog(-np.eye(rows.shape[1])[-1], rows, np.r_[capacity, 0 * demand]).fun
    x = cp.Variable(owns.shape[1], nonneg=True)
    use = routes @ x / capacity
    delay = use + 2 * cp.pos(use - 1 / 3) + 7 * cp.pos(use - 2 / 3) + 60 * cp.pos(use - 0.9)
    welfare = demand @ cp.log(owns @ x / demand) - capacity @ (0.03 * delay + 0.02 * use)
    return cp.Problem(cp.Maximize(welfare), [use <= 1]).solve(solver="CLARABEL")


def scheduling(name, data):
    (speed,) = data("speed")
    rows = np.r_[np.kron(np.eye(30), np.ones(4)), np.tile(np.eye(4), 30)]
    limits = np.r_[np.ones(30), np.full(4, 4.5)]

    if "max-min" in name:
        progress = (
            np.kron(np.eye(30), np.ones(4)) * speed.ravel() / (0.15 * speed.sum(axis=1))[:, None]
        )
        rows = np.block([[rows, np.zeros((34, 1))], [-progress, np.ones((30, 1))]])
        return -linprog(-np.eye(121)[-1], rows, np.r_[limits, np.zeros(30)]).fun

    def welfare(x):
        return np.log((speed * x.reshape(30, 4)).sum(axis=1)).sum()

    return highest(welfare, np.full(120, 0.05), (1e-12, 1), lambda x: limits - rows @ x)


def consensus(name, data):
    inputs, outputs = data("inputs", "outputs")
    theta = np.linalg.solve(inputs.T @ inputs + 2 * np.eye(4), inputs.T @ outputs)
    return -((inputs @ theta - outputs) ** 2).sum() / 2 - theta @ theta


def quota(name, data):
    if "quadratic" in name:
        ideal, curvature = data("ideal", "curvature")
        return -(ideal.sum(axis=0) ** 2 / (1 / curvature).sum(axis=0)).sum() / 2
    (quality,) = data("quality")
    return highest(
        lambda x: quality.ravel() @ np.log1p(x),
        np.ones(30),
        (0, 10),
        zero=lambda x: x.reshape(10, 3).sum(axis=0) - 10,
    )


def energy(name, data):
    most, linear, quadratic, demand = data("most", "linear", "quadratic", "demand")
    output = [cp.Variable(12, nonneg=True) for _ in demand]
    constraints = [p <= most for p in output] + [cp.sum(output[t]) == demand[t] for t in range(6)]
    constraints += [cp.abs(output[t] - output[t - 1]) <= most / 4 for t in range(1, 6)]
    cost = sum(linear @ p + quadratic @ p**2 for p in output)
    return -cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")


def vehicle(name, data):
    arrive, stay, power, on = data("arrive", "stay", "power", "on")
    kw = [
        cp.Variable(int(hours), bounds=[0, most]) for hours, most in zip(stay, power, strict=True)
    ]
    day = [np.eye(24)[:, int(a) : int(a) + x.size] @ x for a, x in zip(arrive, kw, strict=True)]
    rules = [cp.sum(x) == 0.3 * most * x.size for x, most in zip(kw, power, strict=True)]
    rules += [sum(day[i] for i in np.flatnonzero(row)) <= 0.2 * row @ power for row in on]
    load = 20 * (3 - np.sin(np.arange(24) * np.pi / 12)) + sum(day)
    return -cp.Problem(cp.Minimize(cp.sum_squares(load) / 20), rules).solve(solver="CLARABEL")


def batteries(name, data):
    capacity, power, wear, base = data("capacity", "power", "wear", "base")
    cost, load, rules = 0, base, []
    for size, most, price in zip(capacity, power, wear, strict=True):
        charge, draw = (cp.Variable(24, bounds=[0, most]) for _ in "cd")
        level = size / 2 + np.tri(24) @ (0.95 * charge - draw / 0.95)
        rules += [level >= 0, level <= size, level[-1] >= size / 2]
        cost, load = cost + price * cp.sum(charge + draw), load + charge - draw
    cost += 0.005 * cp.sum_squares(load)
    return -cp.Problem(cp.Minimize(cost), rules).solve(solver="CLARABEL")


APART = [rate_control, reservation, load_balancing, backbone, scheduling, consensus, quota, energy]
APART += [vehicle, batteries]
# The rest state optima that are worked out in closed form or by iteration.
GENERATED = {
    name: formulation
    for name in bundled.names()
    for formulation in APART
    if name.startswith(formulation.__name__.replace("_", "-"))
}


@pytest.mark.parametrize("name", GENERATED)
def test_the_stated_optimum_is_that_of_a_formulation_written_apart(name):
    optimum = GENERATED[name](name, data_of(name))
    assert read_spec(name).expected.value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("name", bundled.names())
def test_the_spec_reaches_its_stated_optimum(name):
    spec = read_spec(name)
    problem = spec.model.to_cvxpy()
    assert problem.solve(solver="CLARABEL") == pytest.approx(spec.expected.value, 1e-6, 1e-6)
    for variable, values in spec.expected.values.items():
        assert problem.var_dict[variable].value == pytest.approx(values, abs=1e-3)
    records = {record.name: record for record in spec.model._declared.constraints}
    for constraint, prices in spec.expected.prices.items():
        assert records[constraint].constraint.dual_value == pytest.approx(prices, abs=1e-3)


@pytest.mark.parametrize("name", [name for name in GENERATED if name.startswith("reservation")])
def test_reservation_optima_are_not_trivial(name):
    problem = nm.load(name).to_cvxpy()
    problem.solve(solver="CLARABEL")
    portion = problem.var_dict["portion"].value
    assert ((portion > 0.01) & (portion < 0.99)).any()


@pytest.mark.parametrize("name", GENERATED)
def test_one_setting_resizes_the_problem(name):
    entries = tomllib.loads(bundled.path(name).read_text())["data"]
    setting = next(key for key in entries if key != "seed")
    agents = nm.load(name, {setting: 50})._declared.families[0].count
    assert agents == (50 * 49 if name.startswith("backbone") else 50)


@pytest.mark.parametrize("name", bundled.names())
def test_the_reference_certifies_the_stated_optimum(name):
    spec = read_spec(name)
    result = spec.model.reference()
    assert result.status == "optimal"
    assert result.value == pytest.approx(spec.expected.value, 1e-6, 1e-6)


def test_pricing_certifies_reservation_at_its_defaults():
    assert nm.load("reservation").solve("pricing").status == "optimal"
