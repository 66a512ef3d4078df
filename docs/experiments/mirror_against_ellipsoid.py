"""Ivanova et al.: mirror descent against the ellipsoid method on dense random networks."""

import time

import numpy as np
from matplotlib.figure import Figure
from reporting import NEVER, main, panels, print_table

import nummodel as nm

METHODS = ["mirror-descent", "adaptive-mirror-descent", "ellipsoid"]
# Links and epsilon. The last is the paper's smallest case.
CASES = [(20, 2.4e-3), (40, 2.4e-3), (40, 1.2e-3), (100, 6e-4)]
QUICK_CASES = [(6, 2e-2), (6, 1e-2)]


def paper_options(method: str, optimum: nm.Result) -> dict[str, object]:
    """The paper finds its radii by trial. The optimum gives each method a tight one."""
    if method == "ellipsoid":
        return {"radius": np.linalg.norm(optimum.prices["links"]), "force": True}
    rate = optimum["rate"]
    return {"theta": np.linalg.norm(rate) / np.sqrt(2), "start": {"rate": np.zeros_like(rate)}}


def experiment(quick: bool) -> Figure:
    flows, cases = (20, QUICK_CASES) if quick else (50, CASES)
    # Numba compiles the step on first use, which is no part of a method's time.
    nm.load("rate-control-dense").solve("mirror-descent", max_rounds=10)
    rows = []
    for links, epsilon in cases:
        network = nm.load("rate-control-dense", {"flows": flows, "links": links})
        optimum, runs = network.reference(), {}
        for method in METHODS:
            options, started = paper_options(method, optimum), time.process_time()
            run = network.solve(method, epsilon=epsilon, tol=NEVER, max_rounds=10**8, **options)
            runs[method] = run
            rows.append(
                {
                    "Links": links,
                    "Epsilon": f"{epsilon:.1e}",
                    "Method": method,
                    "Rounds": f"{run.rounds:,}",
                    "CPU seconds": f"{time.process_time() - started:.2f}",
                    "Overload": f"{run.trace.violation[-1]:.1%}",
                    "Loss once feasible": f"{optimum.value - run.value:.1e}",
                }
            )
    print_table(rows)

    floor = nm.verify(network, {"rate": np.full(flows, flows * epsilon)})
    # A violation is the excess over the load.
    print(f"The paper's least rate loads a link {1 / (1 - floor.violation):.1f} times over.")

    title = f"{flows} flows, {links} links, epsilon {epsilon:.0e}"
    figure, (by_round, by_time) = panels(title, title)
    for method, run in runs.items():
        error = np.maximum(np.abs(run.trace.value / optimum.value - 1), run.trace.violation)
        best = np.minimum.accumulate(error).clip(min=1e-10)
        for panel, along in ((by_round, run.trace.round), (by_time, run.trace.seconds)):
            panel.loglog(along, best, "o-", markevery=[-1], label=method)
    by_round.set(xlabel="round", ylabel="welfare error or overload, best so far")
    by_time.set(xlabel="seconds")
    by_time.legend(fontsize=8, loc="lower left")
    return figure


if __name__ == "__main__":
    main(experiment, "mirror-against-ellipsoid", __doc__)
