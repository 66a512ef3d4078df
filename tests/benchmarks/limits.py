"""The measurements that need no peer."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxpy as cp
import numpy as np

import nummodel as nm
from nummodel.kernels.jit import thread_count
from tests.benchmarks.measuring import SIZES, apart, ours, timed
from tests.benchmarks.never_slower import never_slower, solving_again
from tests.benchmarks.workloads import UTILITIES, geo


def _line(title, run):
    return (
        f"{title}: {run['status']} by {run['algorithm']} in {run['rounds']} rounds, "
        f"{run['seconds']:.3g} s, {run['memory']:.2f} GB"
    )


def tenfold(scale, network):
    """Ten times the agents, on each problem that splits."""
    for name, size in SIZES.items():
        if name not in ("capped_rates", "throughput"):  # whose network has no more flows
            sizes = (round(size * scale * each) for each in (1, 10))
            small, large = (apart(ours, name, each, 0, network) for each in sizes)
            time, memory = (large[key] / small[key] for key in ("seconds", "memory"))
            line = _line(f"{name}({round(10 * size * scale):_})", large)
            print(f"{line}: {time:.1f} times the time, {memory:.1f} times the memory", flush=True)


def utilities(scale, network):
    """What it costs to leave the logarithm, or to add a private bound."""
    for name, size, most in (("scheduling", 100_000, 0.7), ("rates", 5_000, 0.05)):
        variants = {title: {"utility": title} for title in UTILITIES} | {"bound": {"most": most}}
        runs = {t: apart(ours, name, round(size * scale), 0, **v) for t, v in variants.items()}
        for title, run in runs.items():
            ratio = run["seconds"] / runs["log"]["seconds"]
            print(f"{_line(f'{name}, {title}', run)}, {ratio:.1f} times the logarithm", flush=True)


def _round_seconds(model, algorithm, first, last, **options):
    """The cost of the rounds between two, with the set-up and the certificate cancelled out."""
    model.solve(algorithm, max_rounds=2, **options)
    times = [
        timed(model.solve, algorithm, max_rounds=n, tol=1e-12, **options)[0] for n in (first, last)
    ]
    return (times[1] - times[0]) / (last - first)


def admm(scale, network):
    for users in (100, 1_000, 10_000, 100_000):
        model = nm.from_cvxpy(geo(max(round(users * scale), 10)))
        best = model.solve(tol=1e-6)
        trace = model.solve("admm", max_rounds=100, tol=1e-9, callback=lambda _: None).trace
        error = np.maximum(np.abs(trace.value - best.value) / best.scale, trace.violation)
        print(f"admm on geo({users * scale:_.0f}): within 1% from round", end=" ")
        print(trace.round[error > 0.01].max(initial=0) + 1, flush=True)
    each = _round_seconds(model, "admm", 20, 220) / (users * scale)
    print(f"admm: {each * 1e9:.0f} ns an agent a round")


def warm(scale, network):
    """A second solve, after every demand has moved by 2%."""
    users = round(100_000 * scale)
    for algorithm in ("auto", "admm"):
        nm.from_cvxpy(geo(2000)).solve(algorithm)
        demand = cp.Parameter(users, nonneg=True)
        problem = geo(users, demand=demand)
        analysed, model = timed(nm.from_cvxpy, problem)
        cold, first = timed(model.solve, algorithm)
        demand.value = demand.value * np.random.default_rng(1).choice([0.98, 1.02], users)
        again, second = timed(model.solve, algorithm, start=first)
        print(
            f"{algorithm}: first {analysed + cold:.2f} s in {first.rounds} rounds, then "
            f"{second.status} in {again:.2f} s and {second.rounds} rounds: "
            f"{again / (analysed + cold):.2f} of the time"
        )


def bandwidth(scale, network):
    """A round's traffic, counted from the arrays that it reads and writes, against a plain sum."""
    parts = [np.ones(50_000_000 // thread_count()) for _ in range(thread_count())]
    with ThreadPoolExecutor(len(parts)) as pool:
        seconds = min(timed(lambda: list(pool.map(np.max, parts)))[0] for _ in range(5))
    rate = sum(part.nbytes for part in parts) / seconds
    print(f"reading memory on {len(parts)} cores: {rate / 1e9:.1f} GB/s")
    users = round(100_000 * scale)
    model = nm.from_cvxpy(geo(users))
    # Doubles read or written for each variable: newton's four sweeps, and admm's prox and load.
    for algorithm, doubles, rounds in (("newton", 54, (3, 15)), ("admm", 22, (20, 120))):
        moved = 8 * doubles * 10 * users / _round_seconds(model, algorithm, *rounds)
        print(f"{algorithm} on geo: {moved / 1e9:.1f} GB/s, {moved / rate:.0%} of that")


def neighbours(scale, network):
    """A round of each method with no coordinator: scalar nodes on a ring, and ten resources."""
    nodes, rng = round(10_000 * scale), np.random.default_rng(0)
    shared, agreed = nm.Model(), nm.Model()
    flows = shared.agents("flows", nodes)
    rate = flows.variable("rate", lower=0)
    flows.utility(cp.log(rate))
    shared.require(rng.random((10, nodes)) @ rate <= nodes)
    errors = rng.normal(size=(nodes, 10)) @ agreed.variable("w", 10) - rng.normal(size=nodes)
    agreed.agents("sites", nodes).utility(-cp.square(errors))
    for name in ("tracking-admm", "dual-consensus", "gradient-tracking"):
        for faults in (None, nm.Network(drop=0.1)):
            model = agreed if name == "gradient-tracking" else shared
            each = _round_seconds(model, name, 20, 220, graph="ring", network=faults)
            print(f"{name}, {nodes:,} nodes{', lossy' * bool(faults)}: {1e3 * each:.1f} ms a round")


def startup(scale, network):
    """Whole processes, from an empty kernel cache."""
    with tempfile.TemporaryDirectory() as folder:
        novel = Path(folder, "novel.toml")
        novel.write_text(
            "format = 1\n[agents.a]\ncount = 3\nvariables.x = { lower = 0 }\n"
            'utility = "power(x + 1, 0.3) - exp(-3 * x)"\n[shared]\nconstraints.c = "sum(x) <= 1"\n'
        )
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
        runs = [("first run", "two-links"), ("later", "two-links"), ("a new formula", novel)]
        for title, spec in runs:
            command = [sys.executable, "-m", "nummodel.cli", "solve", spec]
            seconds, _ = timed(
                subprocess.run, command, env=environment, check=True, capture_output=True
            )
            print(f"nummodel solve, {title}: {seconds:.1f} s")


MEASURES = {
    each.__name__: each
    for each in (
        never_slower,
        solving_again,
        tenfold,
        utilities,
        admm,
        warm,
        bandwidth,
        neighbours,
        startup,
    )
}
