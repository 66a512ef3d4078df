"""Six seeded allocation problems, each a plain CVXPY problem with a row of x for each agent."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

import nummodel as nm

PATHS = 4
# What may stand in for a logarithm, to show that no utility is a special case.
UTILITIES = {
    "log": cp.log,
    "sqrt": cp.sqrt,
    "alpha 2": lambda u: nm.alpha_fair(u, 2),
    "capped": lambda u: cp.minimum(u, typical(u)),
    "log + sqrt": lambda u: cp.log(u) + cp.sqrt(u),
}


def typical(u):
    """About what an agent gets: a rate on the sparse network, or a job's speed."""
    return 0.04 if isinstance(u, cp.Variable) else 2.0


def geo(users, seed=0, demand=None):
    """Users split their demand among ten sites, and dislike the square of their mean latency."""
    draw = np.random.default_rng(seed)
    wanted, delay = draw.uniform(4.5, 13.5, users), draw.uniform(50, 100, (users, 10))
    room = draw.uniform(0.5, 1.5, 10)
    room *= 1.4 * wanted.sum() / room.sum()
    if demand is not None:
        demand.value = wanted
    x = cp.Variable(delay.shape, name="x", nonneg=True)
    served = cp.sum(x, axis=0)
    annoyance = (3e-3 * wanted) @ cp.square(cp.sum(cp.multiply(delay, x), axis=1) / wanted)
    energy = np.linspace(4.5, 9, 10) @ served
    rules = [cp.sum(x, axis=1) == (wanted if demand is None else demand), served <= room]
    return cp.Problem(cp.Maximize(-annoyance - energy), rules)


def scheduling(jobs, seed=0, utility=cp.log, most=None):
    """Jobs share their time among eight kinds of accelerator."""
    draw = np.random.default_rng(seed)
    pace = np.linspace(1, 4, 8) * draw.uniform(0.1, 1, (jobs, 8))
    stock = draw.dirichlet([5.0] * 8) * (0.6 * jobs)
    x = cp.Variable(pace.shape, name="x", nonneg=True)
    rules = [cp.sum(x, axis=1) <= 1, cp.sum(x, axis=0) <= stock]
    rules += [] if most is None else [x <= most]
    return cp.Problem(cp.Maximize(cp.sum(utility(cp.sum(cp.multiply(pace, x), axis=1)))), rules)


def rates(flows, seed=0, utility=cp.log, most=None):
    """Each flow crosses up to ten of twice as many links."""
    draw = np.random.default_rng(seed)
    crossed = draw.integers(2 * flows, size=10 * flows)
    parts = np.ones(len(crossed)), crossed, np.arange(0, len(crossed) + 1, 10)
    uses = sp.csc_array(parts, shape=(2 * flows, flows)).tocsr()
    uses.sum_duplicates()
    uses.data[:] = 1
    room, importance = draw.uniform(0.1, 1, 2 * flows), draw.uniform(0.5, 2, flows)
    x = cp.Variable(flows, name="x", nonneg=True)
    rules = [uses @ x <= room] + ([] if most is None else [x <= most])
    return cp.Problem(cp.Maximize(importance @ utility(x)), rules)


def reservation(tenants, seed=0):
    """Tenants choose a guaranteed portion of Gaussian demand, whose risk is pooled."""
    draw = np.random.default_rng(seed)
    mu = draw.lognormal(0, 1.6, tenants)
    mu = 10 * mu / mu.mean()
    sigma = draw.lognormal(0, 0.5, tenants) * 1.1 * mu**0.5
    # Of each variance, 15% is common to all, 68% lies in nine more factors, and 17% is its own.
    mix = draw.normal(size=(tenants, 9))
    mix *= np.sqrt(0.68 / np.square(mix).sum(axis=1, keepdims=True))
    factors = np.column_stack([np.full(tenants, np.sqrt(0.15)), mix]) * sigma[:, None]
    x = cp.Variable(tenants, name="x")
    unmet = cp.multiply(mu / 2, 1 - x) + cp.square(cp.multiply(sigma / 2, 1 - x)) / 2
    spread = cp.norm(cp.hstack([factors.T @ x, cp.multiply(np.sqrt(0.17) * sigma, x)]))
    reserve = mu @ x + 2.326348 * spread
    return cp.Problem(cp.Maximize(mu @ x - cp.sum(cp.exp(unmet)) - reserve / 2), [x >= 0, x <= 1])


def backbone(flows, seed=0, network=None):
    """Proportionally fair rates, each the sum over a flow's four paths."""
    uses, room, demand = _routed(flows, seed, network)
    x = cp.Variable((len(demand), PATHS), name="x", nonneg=True)
    fairness = demand @ cp.log(cp.sum(x, axis=1))
    return cp.Problem(cp.Maximize(fairness), [uses @ cp.vec(x, order="C") <= room])


def throughput(flows, seed=0, network=None):
    """The most total flow, when each flow would send three times its demand."""
    uses, room, demand = _routed(flows, seed, network)
    x = cp.Variable((len(demand), PATHS), name="x", nonneg=True)
    rules = [cp.sum(x, axis=1) <= 3 * demand, uses @ cp.vec(x, order="C") <= room]
    return cp.Problem(cp.Maximize(cp.sum(x)), rules)


def _synthetic(nodes=197, chords=46):
    """A ring with chords, and gravity demands: (tails, heads, capacities), (pairs, demands)."""
    draw, ring = np.random.default_rng(0), np.arange(nodes)
    starts = draw.choice(nodes, chords, replace=False)
    a, b = np.r_[ring, starts], np.r_[ring + 1, starts + draw.integers(5, 90, chords)] % nodes
    mass = draw.exponential(1, nodes)
    pairs = np.argwhere(~np.eye(nodes, dtype=bool))
    return (np.r_[a, b], np.r_[b, a], np.full(2 * len(a), 1e3)), (pairs, mass[pairs].prod(axis=1))


def _repetita(graph, demands):
    topology = nm.read_topology(Path(graph))
    number = {name: index for index, name in enumerate(topology.nodes)}
    tails, heads = np.array([[number[end] for end in link] for link in topology.links]).T
    rows = np.loadtxt(demands, skiprows=2, usecols=(1, 2, 3))
    rows = rows[rows[:, 2] > 0]
    return (tails, heads, topology.capacity / 1e3), (rows[:, :2].astype(int), rows[:, 2] / 1e3)


def _routed(flows, seed, network):
    """A sample of the flows, on shortest paths under four draws of the links' lengths."""
    (tails, heads, capacity), (pairs, demand) = _repetita(*network) if network else _synthetic()
    order, draw = np.lexsort((heads, tails)), np.random.default_rng(seed)
    tails, heads, capacity = tails[order], heads[order], capacity[order]
    sample = np.sort(draw.permutation(len(demand))[:flows])
    nodes = int(tails.max()) + 1
    link = sp.coo_array((np.arange(len(tails)), (tails, heads)), (nodes, nodes)).toarray()
    hops = []
    for path, noise in enumerate([1e-3] + [0.8] * (PATHS - 1)):
        lengths = sp.csr_array((draw.lognormal(0, noise, len(tails)), (tails, heads)))
        before = shortest_path(lengths, "D", return_predecessors=True)[1]
        flow, (origin, node) = np.arange(len(sample)), pairs[sample].T
        while len(flow):
            step = before[origin, node]
            hops.append([link[step, node], PATHS * flow + path])
            flow, origin, node = (each[step != origin] for each in (flow, origin, step))
    places = np.concatenate(hops, axis=1)
    uses = sp.csr_array((np.ones(places.shape[1]), places), (len(tails), PATHS * len(sample)))
    return uses, capacity * (len(sample) / len(demand)), demand[sample]


SIZES = {
    "geo": 100_000,
    "scheduling": 100_000,
    "throughput": 37_805,
    "backbone": 5_000,
    "reservation": 100_000,
    "rates": 5_000,
}


def build(name, size, seed=0, network=None, **variant):
    if name in ("backbone", "throughput"):
        variant["network"] = network
    return globals()[name](size, seed, **variant)
