"""Allocation problems from many fields, as plain CVXPY, each in any units.

`u` and `v` are the units of two kinds of amount, `m` that of the objective, and `big` stands for
"no limit". Variables whose name starts with "v" are in `v`, with "n" pure numbers, others in `u`.
Each gives the problem and its natural agents: the variables that together make up each of them.
"""

import cvxpy as cp
import numpy as np

FIELDS = {}


def field(build):
    def seeded(u=1.0, v=1.0, m=1.0, big=1e3, seed=0):
        return build(np.random.default_rng(seed).uniform, u, v, m, big)

    FIELDS[build.__name__] = seeded
    return seeded


def rows(*variables):
    """An agent for each position along the first axis."""
    return {x: np.indices(x.shape)[0] for x in variables}


def columns(*variables):
    return {x: np.indices(x.shape)[-1] for x in variables}


def listed(*families):
    """An agent for each position in the lists of variables."""
    return {x: np.full(x.shape, i) for family in families for i, x in enumerate(family)}


@field
def water_filling(draw, u, v, m, big):
    power = cp.Variable(8, nonneg=True)
    rate = cp.sum(cp.log(1 + power / (draw(0.1, 2, 8) * u)))
    limits = [cp.sum(power) == 3 * u, power <= big * u]
    return cp.Problem(cp.Maximize(m * rate), limits), rows(power)


@field
def dispatch(draw, u, v, m, big):
    output = cp.Variable(6)
    cost = draw(0.5, 2, 6) / u**2 @ cp.square(output) + draw(1, 4, 6) / u @ output
    most = np.r_[draw(1, 2, 4), big, big] * u
    limits = [output >= 0.2 * u, output <= most, cp.Constant(7 * u) == cp.sum(output)]
    return cp.Problem(cp.Minimize(m * cost), limits), rows(output)


@field
def dispatch_with_shedding(draw, u, v, m, big):
    output, shed = cp.Variable(6, bounds=[0, draw(1, 2, 6) * u]), cp.Variable(nonneg=True)
    cost = cp.quad_form(output, np.diag(draw(0.5, 2, 6)) / u**2) + min(big, 1e20) / u * shed
    problem = cp.Problem(cp.Minimize(m * cost), [cp.sum(output) + shed >= 6 * u])
    return problem, rows(output) | {shed: np.array(6)}


@field
def dispatch_with_ramps(draw, u, v, m, big):
    output = cp.Variable((4, 12), nonneg=True)
    cost = cp.sum_squares(cp.multiply(draw(0.5, 2, (4, 1)) / u, output))
    ramp = np.array([[0.1], [0.2], [0.3], [big]]) * u
    limits = [cp.abs(cp.diff(output, axis=1)) <= ramp, cp.sum(output, axis=0) == draw(3, 5, 12) * u]
    return cp.Problem(cp.Minimize(m * cost), limits), rows(output)


@field
def transport(draw, u, v, m, big):
    ship = cp.Variable((3, 9), nonneg=True)
    price = draw(1, 5, (3, 9))
    price[0, :3] = min(big, 1e20)  # closed lanes
    supply = np.array([3, 4, big]) * u
    limits = [cp.sum(ship, axis=1) <= supply, cp.sum(ship, axis=0) >= draw(1, 2, 9) * u]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(price * m / u, ship))), limits), columns(ship)


@field
def transport_in_loops(draw, u, v, m, big):
    ship = [[cp.Variable(nonneg=True) for _ in range(7)] for _ in range(3)]
    cost = sum(draw(1, 5) * m / u * lane for plant in ship for lane in plant)
    limits = [sum(plant) <= most * u for plant, most in zip(ship, (3, 4, big), strict=True)]
    limits += [sum(plant[j] for plant in ship) == draw(1, 2) * u for j in range(7)]
    return cp.Problem(cp.Minimize(cost), limits), listed(*ship)


@field
def assignment(draw, u, v, m, big):
    share = cp.Variable((5, 7), bounds=[0, 1], name="n")
    worth = cp.sum(cp.multiply(draw(1, 9, (5, 7)) * m, share))
    limits = [cp.sum(share, axis=1) == 1, cp.sum(share, axis=0) <= 1]
    return cp.Problem(cp.Maximize(worth), limits), rows(share)


@field
def vehicle_charging(draw, u, v, m, big):
    charge = cp.Variable((5, 24), nonneg=True)
    load = draw(1, 3, 24) * u + cp.sum(charge, axis=0)
    plugged = draw(size=(5, 24)) < 0.7
    limits = [cp.sum(charge, axis=1) == draw(2, 4, 5) * u, charge <= plugged * u, load <= big * u]
    return cp.Problem(cp.Minimize(m / u**2 * cp.sum_squares(load)), limits), rows(charge)


@field
def vehicle_charging_in_loops(draw, u, v, m, big):
    cars, tariff = [cp.Variable(12) for _ in range(4)], draw(1, 3, 12) / u
    cost, limits = 0, []
    for car in cars:
        cost += tariff @ car + 0.2 * cp.sum_squares(car / u)
        limits += [car >= 0, car <= big * u, cp.sum(car) >= draw(2, 4) * u]
    limits += [sum(car[hour] for car in cars) <= 1.5 * u for hour in range(12)]
    return cp.Problem(cp.Minimize(m * cost), limits), listed(cars)


@field
def batteries(draw, u, v, m, big):
    flow, stored = cp.Variable((10, 3)), cp.Variable((11, 3), nonneg=True, name="v")
    grid = draw(0, 4, 10) * u + cp.sum(flow, axis=1)
    limits = [stored[1:] == stored[:-1] + flow * (v / u), stored[0] == v, stored[-1] >= v]
    limits += [stored <= np.array([[2, 3, big]]) * v, cp.abs(flow) <= 0.6 * u]
    cost = cp.sum_squares(grid) + 0.1 * cp.sum_squares(flow)
    return cp.Problem(cp.Minimize(m / u**2 * cost), limits), columns(flow, stored)


@field
def fisher_market(draw, u, v, m, big):
    goods = cp.Variable((4, 6), nonneg=True)
    utility = cp.sum(cp.multiply(draw(0.1, 1, (4, 6)) * v, goods), axis=1)
    welfare = draw(1, 3, 4) * m @ cp.log(utility)
    return cp.Problem(cp.Maximize(welfare), [cp.sum(goods, axis=0) <= u]), rows(goods)


@field
def fisher_market_with_named_utilities(draw, u, v, m, big):
    goods, utility = cp.Variable((6, 4), nonneg=True), cp.Variable(4, name="v")
    limits = [utility <= cp.sum(cp.multiply(draw(0.1, 1, (6, 4)) * v / u, goods), axis=0)]
    limits += [cp.sum(goods, axis=1) <= u]
    welfare = draw(1, 3, 4) * m @ cp.log(utility)
    return cp.Problem(cp.Maximize(welfare), limits), columns(goods, utility)


@field
def max_min_fairness(draw, u, v, m, big):
    rate, routes = cp.Variable(7, nonneg=True), np.eye(4, 7) + np.eye(4, 7, 2) + np.eye(4, 7, 4)
    limits = [routes @ rate <= draw(1, 3, 4) * u, cp.sum(rate) <= big * u]
    return cp.Problem(cp.Maximize(m / u * cp.min(rate)), limits), rows(rate)


@field
def max_min_with_a_level(draw, u, v, m, big):
    share, level = cp.Variable((8, 3), nonneg=True, name="n"), cp.Variable()
    speed = cp.sum(cp.multiply(draw(0.2, 2, (8, 3)) * u, share), axis=1)
    limits = [speed >= level, cp.sum(share, axis=1) <= 1, cp.sum(share, axis=0) <= [1, 2, 2]]
    return cp.Problem(cp.Maximize(m / u * level), limits), rows(share) | {level: np.array(8)}


@field
def caching(draw, u, v, m, big):
    kept = cp.Variable((12, 3), bounds=[0, 1], name="n")
    hits = m / np.arange(1, 13) @ cp.minimum(kept @ draw(0.5, 1, 3), 1)
    limits = [draw(1, 2, 12) * u @ kept <= np.array([2, 3, 4]) * u]
    return cp.Problem(cp.Maximize(hits), limits), rows(kept)


@field
def portfolio(draw, u, v, m, big):
    held = cp.Variable(10)
    risk = cp.sum_squares(draw(-1, 1, (2, 10)) @ held) + cp.quad_form(held, np.diag(draw(1, 2, 10)))
    worth = draw(0, 2, 10) @ held / u - risk / u**2
    limits = [cp.sum(held) == u, held >= -big * u, held <= big * u]
    return cp.Problem(cp.Maximize(m * worth), limits), rows(held)


@field
def portfolio_with_a_risk_cone(draw, u, v, m, big):
    held = cp.Variable(8, nonneg=True)
    limits = [cp.SOC(cp.Constant(0.3 * u), draw(-1, 1, (5, 8)) @ held), cp.sum(held) <= u]
    return cp.Problem(cp.Maximize(draw(1, 2, 8) * m / u @ held), limits), rows(held)


def _ring(nodes):
    """Node-by-arc incidence of a ring with arcs both ways, and chords."""
    one = np.eye(nodes)
    return np.hstack([one - np.roll(one, step, axis=0) for step in (1, -1, 2)])


@field
def network_flow(draw, u, v, m, big):
    flow, supply = cp.Variable(18, nonneg=True), np.array([3, 0, -1, 0, -2, 0]) * u
    cost = draw(1, 3, 18) @ flow / u + cp.sum_squares(flow / u)
    limits = [_ring(6) @ flow == supply, flow <= np.where(draw(size=18) < 0.5, 1, big) * u]
    return cp.Problem(cp.Minimize(m * cost), limits), rows(flow)


@field
def multicommodity_flow(draw, u, v, m, big):
    flow, sent = cp.Variable((15, 4), nonneg=True), cp.Variable(4)
    ends = np.eye(5, 4) - np.roll(np.eye(5, 4), 3, axis=0)
    limits = [_ring(5) @ flow == ends @ cp.diag(sent), cp.sum(flow, axis=1) <= draw(1, 2, 15) * u]
    return cp.Problem(cp.Maximize(m * cp.sum(cp.log(sent))), limits), columns(flow, sent)


@field
def rate_control_in_loops(draw, u, v, m, big):
    rates = [cp.Variable() for _ in range(6)]
    routes = [(0, 1), (1, 2, 3), (3, 4), (0, 4, 5), (2, 5)]
    limits = [sum(rates[i] for i in route) <= draw(1, 3) * u for route in routes]
    limits += [sum(rates) <= big * u]
    welfare = sum(draw(1, 2) * m * cp.log(rate) for rate in rates)
    return cp.Problem(cp.Maximize(welfare), limits), listed(rates)


@field
def cloud_tenants(draw, u, v, m, big):
    cores, memory = cp.Variable(5, nonneg=True), cp.Variable(5, nonneg=True, name="v")
    jobs = cp.minimum(cores / (draw(1, 2, 5) * u), memory / (draw(1, 4, 5) * v), big)
    limits = [cp.sum(cores) <= 8 * u, cp.sum(memory) <= 12 * v]
    return cp.Problem(cp.Maximize(m * cp.sum(cp.sqrt(jobs))), limits), rows(cores, memory)


@field
def advertising(draw, u, v, m, big):
    spend, budget = cp.Variable(6, pos=True), cp.Parameter(nonneg=True, value=4 * u)
    reach = cp.Parameter(6, nonneg=True, value=draw(1, 5, 6) * m)
    customers = reach @ (1 - cp.exp(-cp.multiply(draw(0.5, 2, 6) / u, spend)))
    return cp.Problem(cp.Maximize(customers), [budget >= cp.sum(spend)]), rows(spend)


@field
def emission_cuts(draw, u, v, m, big):
    change = cp.Variable(7, nonpos=True)
    cost = draw(1, 3, 7) * m / u**1.5 @ cp.power(-change, 1.5, approx=False)
    limits = [cp.sum(change) <= -5 * u, change >= -np.r_[0.3, np.full(6, big)] * u]
    return cp.Problem(cp.Minimize(cost), limits), rows(change)


@field
def survey_sampling(draw, u, v, m, big):
    sampled = cp.Variable(6)
    variance = draw(1, 9, 6) * m * u @ cp.inv_pos(sampled)
    limits = [draw(1, 2, 6) * v / u @ sampled <= 10 * v, sampled <= big * u]
    return cp.Problem(cp.Minimize(variance), limits), rows(sampled)


@field
def inverters(draw, u, v, m, big):
    real, reactive = cp.Variable(5), cp.Variable(5)
    limits = [cp.SOC(cp.Constant(draw(1, 2, 5) * u), cp.vstack([real, reactive]), axis=0)]
    limits += [cp.sum(reactive) == 3 * u, cp.sum(real) <= big * u]
    return cp.Problem(cp.Maximize(draw(1, 2, 5) * m / u @ real), limits), rows(real, reactive)


@field
def irrigation_with_soft_needs(draw, u, v, m, big):
    water, short = cp.Variable((5, 3), nonneg=True), cp.Variable(5, nonneg=True)
    limits = [cp.sum(water, axis=1) + short >= draw(1, 2, 5) * u, cp.sum(water, axis=0) <= 3 * u]
    cost = cp.sum(cp.multiply(draw(1, 4, (5, 3)), water)) + min(big, 1e20) * cp.sum(short)
    return cp.Problem(cp.Minimize(m / u * cost), limits), rows(water, short)


@field
def tracking_with_a_hinge_penalty(draw, u, v, m, big):
    use = cp.Variable(6)
    overrun = min(big, 1e9) * cp.pos(cp.sum(use) - 5 * u) / u
    cost = cp.sum_squares(use - draw(1, 2, 6) * u) / u**2 + overrun
    return cp.Problem(cp.Minimize(m * cost)), rows(use)


@field
def market_clearing(draw, u, v, m, big):
    bought, made = cp.Variable(5, bounds=[0, big * u]), cp.Variable(3, bounds=[0, big * u])
    welfare = draw(2, 5, 5) @ cp.log1p(bought / u) - draw(0.2, 1, 3) @ cp.square(made) / u**2
    problem = cp.Problem(cp.Maximize(m * welfare), [cp.sum(bought) == cp.sum(made)])
    return problem, rows(bought) | {made: 5 + np.arange(3)}


@field
def dispatch_in_a_shortage(draw, u, v, m, big):
    output, shed = cp.Variable((3, 6), nonneg=True), cp.Variable(6, nonneg=True)
    limits = [cp.sum(output, axis=0) + shed >= draw(1, 2, 6) * u, cp.sum(output, axis=1) <= 2 * u]
    cost = cp.sum(cp.multiply(draw(1, 4, (3, 6)), output)) + 1e6 * draw(1, 2, 6) @ shed
    return cp.Problem(cp.Minimize(m / u * cost), limits), columns(output, shed)
