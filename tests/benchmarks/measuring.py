"""One measurement at a time, each in a process of its own so that its peak memory is its own."""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cvxpy as cp

import nummodel as nm
from tests.benchmarks import everyday, workloads

TOL = 1e-4
SIZES = everyday.SIZES | workloads.SIZES
# Each at our tolerance. HiGHS's interior point is quickest at its defaults.
PEERS = {
    "CLARABEL": dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], TOL),
    "PIQP": dict.fromkeys(
        ["eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"], TOL
    ),
    "SCS": {"eps_abs": TOL, "eps_rel": TOL},
    "HIGHS": {"highs_options": {"solver": "ipm"}},
}
# The quickest of those on each problem, where that is not Clarabel.
FASTEST = dict.fromkeys(["charging", "batteries", "max_min", "geo", "throughput"], "PIQP")
FASTEST |= {"commodities": "SCS", "matching": "HIGHS", "capped_rates": "HIGHS"}


def build(name, size, seed=0, network=None, **variant):
    if name in everyday.SIZES:
        return getattr(everyday, name)(size, seed)
    return workloads.build(name, size, seed, network, **variant)


def apart(function, *arguments, **keywords):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    outcome = function(*arguments, **keywords)
    return time.perf_counter() - started, outcome


def peak_gigabytes():
    # Linux counts in kilobytes, and macOS in bytes.
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def ours(name, size, seed, network=None, **variant):
    """From the CVXPY problem to the certified result, with the kernels already loaded."""
    if "utility" in variant:
        variant["utility"] = workloads.UTILITIES[variant["utility"]]
    small = min(size, SIZES[name] // 5)
    for how in ({}, {"max_rounds": 300}):
        nm.from_cvxpy(build(name, small, seed + 100, network, **variant)).solve(tol=TOL, **how)
    problem = build(name, size, seed, network, **variant)
    seconds, result = timed(lambda: nm.from_cvxpy(problem).solve(tol=TOL))
    fields = ("status", "algorithm", "rounds", "value", "bound", "scale")
    figures = {field: getattr(result, field) for field in fields}
    return figures | {"seconds": seconds, "memory": peak_gigabytes()}


def peer(name, size, seed, network, solver):
    """Through CVXPY. Its point is judged outside the timing."""
    problem = build(name, size, seed, network)
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(solver=solver, **PEERS[solver])
        except cp.SolverError:
            problem = None
        found = {"seconds": time.perf_counter() - started, "memory": peak_gigabytes()}
        if problem is None or problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return found
        worst = max((float(each.violation().max()) for each in problem.constraints), default=0.0)
        sign = 1 if isinstance(problem.objective, cp.Maximize) else -1
        return found | {"value": problem.value, "sign": sign, "violation": worst}
