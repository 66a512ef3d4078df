"""One measurement at a time, each in a process of its own so that its peak memory is its own."""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cvxpy as cp

import nummodel as nm
from tests.benchmarks.workloads import UTILITIES, build

TOL = 1e-4
LOOSE = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], TOL)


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
        variant["utility"] = UTILITIES[variant["utility"]]
    nm.from_cvxpy(build(name, min(size, 2000), seed + 100, network, **variant)).solve(tol=TOL)
    problem = build(name, size, seed, network, **variant)
    seconds, result = timed(lambda: nm.from_cvxpy(problem).solve(tol=TOL))
    fields = ("status", "algorithm", "rounds", "value", "bound", "scale")
    figures = {field: getattr(result, field) for field in fields}
    return figures | {"seconds": seconds, "memory": peak_gigabytes()}


def peer(name, size, seed, network=None, **settings):
    """Clarabel through CVXPY. Its point is judged outside the timing."""
    problem = build(name, size, seed, network)
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(solver="CLARABEL", **settings)
        except cp.SolverError:
            return {"status": "failed", "seconds": time.perf_counter() - started}
        found = {"seconds": time.perf_counter() - started, "memory": peak_gigabytes()}
        worst = max(float(constraint.violation().max()) for constraint in problem.constraints)
        return found | {"status": problem.status, "value": problem.value, "violation": worst}
