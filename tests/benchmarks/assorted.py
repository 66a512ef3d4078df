"""Convex problems from many fields, most of which gain nothing from being split.

Each takes a size and a seeded generator. `ROWS` lists the sizes at which they are timed.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def _grid(side):
    """The incidence matrix of a square grid, with a row for each edge."""
    step, same = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye(side)
    return sp.csr_array(sp.vstack([sp.kron(step, same), sp.kron(same, step)]))


def diet(foods, rng):
    content, x = rng.uniform(0, 1, (6, foods)), cp.Variable(foods, nonneg=True)
    rules = [content @ x >= rng.uniform(1, 3, 6), x <= 4]
    return cp.Problem(cp.Minimize(rng.uniform(1, 5, foods) @ x), rules)


def transport(depots, rng):
    x, demand = cp.Variable((depots, depots), nonneg=True), rng.uniform(10, 30, depots)
    rules = [cp.sum(x, axis=0) == demand, cp.sum(x, axis=1) <= 1.2 * demand.mean()]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(rng.uniform(1, 9, x.shape), x))), rules)


def markowitz(assets, rng):
    loadings = rng.normal(size=(assets, assets)) / assets**0.5
    w = cp.Variable(assets, nonneg=True)
    risk = cp.quad_form(w, cp.psd_wrap(loadings @ loadings.T + 0.05 * np.eye(assets)))
    return cp.Problem(cp.Maximize(rng.normal(0.05, 0.1, assets) @ w - risk), [cp.sum(w) == 1])


def value_at_risk(scenarios, rng):
    returns = rng.normal(0.01, 0.05, (scenarios, 30)) + rng.normal(0, 0.01, 30)
    w, level = cp.Variable(30, nonneg=True), cp.Variable()
    tail = level + cp.sum(cp.pos(-returns @ w - level)) / (0.05 * scenarios)
    return cp.Problem(cp.Minimize(tail), [cp.sum(w) == 1, returns.mean(axis=0) @ w >= 0.012])


def lasso(features, rng):
    data = rng.normal(size=(2 * features, features))
    seen = data @ (rng.normal(size=features) * (rng.random(features) < 0.1))
    x = cp.Variable(features)
    misfit = cp.sum_squares(data @ x - seen - rng.normal(size=len(seen)))
    return cp.Problem(cp.Minimize(misfit + 20 * cp.norm1(x)))


def _labelled(samples, features, rng):
    data = rng.normal(size=(samples, features))
    return data, np.sign(data @ rng.normal(size=features) + 2 * rng.normal(size=samples))


def support_vectors(samples, rng):
    (data, sign), w, offset = _labelled(samples, 30, rng), cp.Variable(30), cp.Variable()
    hinge = cp.sum(cp.pos(1 - cp.multiply(sign, data @ w + offset)))
    return cp.Problem(cp.Minimize(hinge + cp.sum_squares(w)))


def logistic_fit(samples, rng):
    (data, sign), w = _labelled(samples, 20, rng), cp.Variable(20)
    return cp.Problem(cp.Minimize(cp.sum(cp.logistic(-cp.multiply(sign, data @ w))) + cp.norm1(w)))


def huber_fit(samples, rng):
    data, w = rng.normal(size=(samples, 20)), cp.Variable(20)
    seen = data @ rng.normal(size=20) + rng.standard_t(2, samples)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(data @ w - seen))))


def isotonic(points, rng):
    x, seen = cp.Variable(points), np.linspace(0, 5, points) + rng.normal(size=points)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - seen)), [cp.diff(x) >= 0])


def trend(points, rng):
    x, seen = cp.Variable(points), np.cumsum(rng.normal(size=points))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - seen) + 50 * cp.norm1(cp.diff(x, 2))))


def denoising(side, rng):
    seen = np.kron(rng.random((5, 5)), np.ones((side // 5,) * 2))
    image = cp.Variable(seen.shape)
    misfit = cp.sum_squares(image - seen - rng.normal(0, 0.1, seen.shape))
    return cp.Problem(cp.Minimize(misfit + 0.2 * cp.tv(image)))


def control_in_loops(steps, rng):
    drift, push = np.eye(6) + 0.05 * rng.normal(size=(6, 6)), rng.normal(size=(6, 2))
    drift /= np.abs(np.linalg.eigvals(drift)).max()
    x, u = cp.Variable((steps + 1, 6)), cp.Variable((steps, 2))
    cost, rules = 0, [x[0] == 3 * rng.normal(size=6)]
    for t in range(steps):
        cost += cp.sum_squares(x[t + 1]) + 0.1 * cp.sum_squares(u[t])
        rules += [x[t + 1] == drift @ x[t] + push @ u[t], cp.norm_inf(u[t]) <= 0.5]
    return cp.Problem(cp.Minimize(cost), rules)


def landing(steps, rng):
    place, speed = cp.Variable((steps + 1, 3)), cp.Variable((steps + 1, 3))
    thrust, tick = cp.Variable((steps, 3)), 40 / steps
    rules = [
        speed[1:] == speed[:-1] + tick * (thrust - np.array([[0, 0, 3.7]])),
        place[1:] == place[:-1] + tick * (speed[1:] + speed[:-1]) / 2,
        place[0] == np.array([300, 200, 900]) * rng.uniform(0.9, 1.1, 3),
        speed[0] == [-10, 5, -30],
        place[-1] == 0,
        speed[-1] == 0,
        place[:, 2] >= 0,
        cp.norm(thrust, axis=1) <= 8,
    ]
    return cp.Problem(cp.Minimize(tick * cp.sum(cp.norm(thrust, axis=1))), rules)


def power_flow(side, rng):
    lines, buses = _grid(side), side**2
    angle, made = cp.Variable(buses), cp.Variable(buses, nonneg=True)
    flow = cp.multiply(rng.uniform(5, 20, lines.shape[0]), lines @ angle)
    rules = [made - rng.uniform(0, 50, buses) == lines.T @ flow, angle[0] == 0]
    rules += [cp.abs(flow) <= 40, made <= rng.uniform(30, 120, buses)]
    cost = rng.uniform(10, 50, buses) @ made + 0.05 * cp.sum_squares(made)
    return cp.Problem(cp.Minimize(cost), rules)


def cheapest_flow(side, rng):
    arcs = sp.vstack([_grid(side), -_grid(side)])
    supply, flow = rng.normal(size=side**2), cp.Variable(arcs.shape[0], bounds=[0, 4])
    cost = rng.uniform(1, 10, arcs.shape[0]) @ flow
    return cp.Problem(cp.Minimize(cost), [arcs.T @ flow == supply - supply.mean()])


def plants(weeks, rng):
    """Three large agents, each with stocks over time, share one material."""
    cost, used, rules = 0, 0, []
    for _ in range(3):
        made, stock = (cp.Variable((weeks, 20), nonneg=True) for _ in range(2))
        sold = rng.uniform(0, 10, (weeks, 20))
        rules += [stock[0] == 20 + made[0] - sold[0], made @ rng.uniform(0.5, 1.5, 20) <= 125]
        rules += [stock[1:] == stock[:-1] + made[1:] - sold[1:]]
        cost += cp.sum(cp.multiply(rng.uniform(1, 3, made.shape), made)) + 0.2 * cp.sum(stock)
        used += cp.sum(made, axis=1)
    return cp.Problem(cp.Minimize(cost), [*rules, used <= 330])


def reservoir(hours, rng):
    released = cp.Variable(hours, bounds=[0, 30])
    level = 500 + cp.cumsum(rng.uniform(0, 20, hours) - released)
    income = rng.uniform(20, 80, hours) @ released - 0.3 * cp.sum_squares(released)
    return cp.Problem(cp.Maximize(income), [level >= 100, level <= 900])


def most_entropy(outcomes, rng):
    p, moments = cp.Variable(outcomes), rng.normal(size=(15, outcomes))
    rules = [cp.sum(p) == 1, moments @ p == moments @ rng.dirichlet(np.ones(outcomes))]
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), rules)


def power_control(links, rng):
    """A geometric program in the logarithms of the powers."""
    gain, y = rng.uniform(0.001, 0.02, (links, links)), cp.Variable(links)
    heard = [cp.log_sum_exp(cp.hstack([np.log(gain[i]) + y, -3.0])) - y[i] for i in range(links)]
    return cp.Problem(cp.Minimize(cp.sum(cp.exp(y))), [each <= 0 for each in heard])


def filter_design(taps, rng):
    angle, h = np.linspace(0, np.pi, 10 * taps), cp.Variable(taps)
    response = np.cos(np.outer(angle, np.arange(taps)))
    edge = 1 + 6 / taps * rng.uniform(0.9, 1.1)
    ripple = cp.abs(response[angle < 1] @ h - 1) <= 0.05
    return cp.Problem(cp.Minimize(cp.norm_inf(response[angle > edge] @ h)), [ripple])


def largest_ball(sides, rng):
    normals, centre, radius = rng.normal(size=(sides, 10)), cp.Variable(10), cp.Variable()
    reach = normals @ centre + radius * np.linalg.norm(normals, axis=1)
    return cp.Problem(cp.Maximize(radius), [reach <= rng.uniform(1, 5, sides)])


def depot_in_loops(towns, rng):
    depot = cp.Variable(2)
    trips = (rng.uniform(1, 5) * cp.norm(depot - rng.uniform(0, 100, 2)) for _ in range(towns))
    return cp.Problem(cp.Minimize(sum(trips)))


def staffing_in_loops(people, rng):
    hours = {(i, d): cp.Variable(nonneg=True) for i in range(people) for d in range(7)}
    rules = [each <= 10 for each in hours.values()]
    rules += [sum(hours[i, d] for d in range(7)) <= 40 for i in range(people)]
    rules += [sum(hours[i, d] for i in range(people)) >= 4 * people for d in range(7)]
    return cp.Problem(cp.Minimize(sum(rng.uniform(15, 30) * h for h in hours.values())), rules)


def radiotherapy(voxels, rng):
    dose = sp.random_array((voxels, voxels // 10), density=200 / voxels, rng=rng, format="csr")
    beams, tumour = cp.Variable(voxels // 10, nonneg=True), voxels // 5
    harm = cp.sum_squares(cp.pos(dose[tumour:] @ beams - 20))
    return cp.Problem(cp.Minimize(harm + 10 * cp.sum_squares(dose[:tumour] @ beams - 60)))


def maximum_cut(nodes, rng):
    weights, x = np.triu(rng.random((nodes, nodes)) < 0.3, 1), cp.Variable((nodes,) * 2, PSD=True)
    return cp.Problem(cp.Maximize(cp.sum(cp.multiply(weights, 1 - x)) / 2), [cp.diag(x) == 1])


def lyapunov(states, rng):
    drift = rng.normal(size=(states, states)) / states**0.5 - 1.5 * np.eye(states)
    p = cp.Variable((states, states), symmetric=True)
    rules = [drift.T @ p + p @ drift << -np.eye(states), p >> 0]
    return cp.Problem(cp.Minimize(cp.trace(p)), rules)


def experiment_design(trials, rng):
    settings, share = rng.normal(size=(trials, 6)), cp.Variable(trials, nonneg=True)
    information = settings.T @ cp.diag(share) @ settings
    return cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(share) == 1])


def completion(side, rng):
    truth = rng.normal(size=(side, 2)) @ rng.normal(size=(2, side))
    seen, x = rng.random(truth.shape) < 0.6, cp.Variable(truth.shape)
    return cp.Problem(cp.Minimize(cp.normNuc(x)), [x[seen] == truth[seen]])


def covering(columns, rng):
    """A linear program whose factorization fills in."""
    covers = sp.random_array((columns // 2, columns), density=12 / columns, rng=rng, format="csr")
    x = cp.Variable(columns, nonneg=True)
    rules = [covers @ x >= covers.sum(axis=1) * rng.uniform(0.1, 0.5, columns // 2)]
    return cp.Problem(cp.Minimize(rng.uniform(1, 3, columns) @ x), rules)


def water_filling(channels, rng):
    power = cp.Variable(channels, nonneg=True)
    rate = cp.sum(cp.log(rng.uniform(0.1, 2, channels) + power))
    return cp.Problem(cp.Maximize(rate), [cp.sum(power) <= channels / 2])


def simplex_projection(entries, rng):
    x = cp.Variable(entries, nonneg=True)
    distance = cp.sum_squares(x - rng.normal(size=entries))
    return cp.Problem(cp.Minimize(distance), [cp.sum(x) == entries / 10])


def advertising(slots, rng):
    shown, value = cp.Variable((20, slots), nonneg=True), rng.uniform(0, 1, (20, slots))
    earned = cp.minimum(cp.sum(cp.multiply(value, shown), axis=1), rng.uniform(1, 8, 20) * slots)
    rules = [cp.sum(shown, axis=0) <= rng.uniform(50, 150, slots), cp.sum(shown, axis=1) >= slots]
    return cp.Problem(cp.Maximize(cp.sum(earned)), rules)


def overbooked(users, rng):
    """Infeasible: the sites hold nine tenths of the demand."""
    x, demand = cp.Variable((users, 5), nonneg=True), rng.uniform(1, 3, users)
    rules = [cp.sum(x, axis=1) == demand, cp.sum(x, axis=0) <= 0.18 * demand.sum()]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(rng.uniform(1, 9, x.shape), x))), rules)


def inseparable(samples, rng):
    """Infeasible: no plane has the two classes on its two sides."""
    (data, sign), w = _labelled(samples, 10, rng), cp.Variable(10)
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), [cp.multiply(sign, data @ w) >= 1])


ROWS = [
    (diet, 10),
    (water_filling, 10),
    (markowitz, 20),
    (transport, 5),
    (lyapunov, 4),
    (depot_in_loops, 300),
    (largest_ball, 5000),
    (inseparable, 5000),
    (huber_fit, 5000),
    (logistic_fit, 5000),
    (support_vectors, 5000),
    (value_at_risk, 5000),
    (power_control, 50),
    (filter_design, 100),
    (experiment_design, 200),
    (lasso, 400),
    (markowitz, 800),
    (lyapunov, 25),
    (completion, 20),
    (radiotherapy, 5000),
    (staffing_in_loops, 200),
    (control_in_loops, 200),
    (maximum_cut, 50),
    (covering, 5000),
    (landing, 1000),
    (most_entropy, 10_000),
    (denoising, 100),
    (reservoir, 20_000),
    (power_flow, 100),
    (plants, 200),
    (trend, 30_000),
    (cheapest_flow, 100),
    (advertising, 2000),
    (transport, 300),
    (isotonic, 100_000),
    (overbooked, 20_000),
    (water_filling, 100_000),
    (simplex_projection, 1_000_000),
]


def build(problem, size, seed=0):
    return problem(size, np.random.default_rng(seed))
