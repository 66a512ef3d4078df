"""Problems of many kinds beside Clarabel at its defaults, against `1.5 * its time + 50 ms`."""

import warnings
from functools import partial

import cvxpy as cp

import nummodel as nm
from tests.benchmarks import assorted, awkward, workloads
from tests.benchmarks.measuring import timed

AWKWARD = [
    "running_sum",
    "folded_maximum",
    "finish_times",
    "level_for_all",
    "one_job_cannot",
    "ellipse",
]


def allowance(seconds):
    return 1.5 * seconds + 0.05


def best_of(build, solve):
    """The least of up to three times, within about two seconds. Each has a fresh problem."""
    runs = [timed(solve, build())]
    while len(runs) < 3 and sum(seconds for seconds, _ in runs) < 2:
        runs.append(timed(solve, build()))
    return min(runs, key=lambda run: run[0])


def clarabel(problem):
    with warnings.catch_warnings(action="ignore"):
        problem.solve(solver="CLARABEL")
    return problem


def ours(problem):
    return nm.from_cvxpy(problem).solve()


def never_slower(scale, _network):
    rows = {
        f"{problem.__name__}({size:_})": partial(assorted.build, problem, size)
        for problem, size in assorted.ROWS
        if scale >= 1 or size <= 5000
    }
    rows |= {f"{name}()": getattr(awkward, name) for name in AWKWARD}
    for name in ("geo", "rates", "reservation"):
        ours(workloads.build(name, 3000))  # loads the kernels
    print("| Problem | Variables | Route | nummodel | Clarabel | Ratio | Of the allowance |")
    print("|---" * 7 + "|")
    worst = {}
    for title, build in rows.items():
        (mine, result), (theirs, problem) = best_of(build, ours), best_of(build, clarabel)
        agrees = result.status == problem.status and (
            result.status == cp.INFEASIBLE
            or abs(result.value - problem.value) <= 2e-4 * result.scale + 1e-6
        )
        route = "central" if result.algorithm == "reference" else f"`{result.algorithm}`"
        route = "infeasible" if result.status == cp.INFEASIBLE else route
        worst[title] = mine / theirs, mine / allowance(theirs)
        cells = [f"`{title}`", f"{sum(each.size for each in problem.variables()):,}"]
        cells += [
            route if agrees else f"DISAGREES: {result.status}",
            f"{mine:.2g} s",
            f"{theirs:.2g} s",
        ]
        print("|", " | ".join([*cells, "{:.2f} | {:.0%}".format(*worst[title])]), "|", flush=True)
    for index, what in enumerate(("ratio", "share of the allowance")):
        title = max(worst, key=lambda title: worst[title][index])
        print(f"\nThe worst {what} is {worst[title][index]:.2f}, on `{title}`.")


def solving_again(_scale, _network):
    """A Parameter changes by 1% in a model of 50 agents."""
    demand = cp.Parameter(50, nonneg=True)
    problem = workloads.geo(50, demand=demand)
    for title, how in (("Clarabel", {"solver": "CLARABEL"}), ("nummodel", {"method": "nummodel"})):
        times = []
        for step in range(21):
            demand.value = demand.value * 1.01 ** (-1) ** step
            times.append(timed(problem.solve, **how)[0])
        print(f"`geo(50)` again, by {title}: {1e3 * sorted(times)[10]:.1f} ms")
