"""Feng, Xu and Li: ADMM against dual decomposition with a diminishing step."""

import numpy as np
from balancing import PAPER_UNIT, RHO, Balancing
from matplotlib.figure import Figure
from reporting import main, panels, print_table, span

import nummodel as nm

METHODS = {
    "admm, rho 1e-05": ("admm", {"rho": RHO}),
    **{
        f"dual, step {step:.0e} / sqrt(k)": (
            "dual-decomposition",
            {"step": step * PAPER_UNIT, "diminishing": True, "price": 0},
        )
        for step in (1e-5, 1e-6, 1e-7, 1e-8)
    },
    "dual, adaptive step": ("dual-decomposition", {"price": 0}),
}
COLUMNS = ["Cost error", "Overload", "Averaged: cost error", "Averaged: overload"]


def late_errors(case: Balancing, run: nm.Result) -> list[float]:
    """The worst of the last quarter of the rounds, and then the errors of that quarter's mean."""
    late = slice(3 * run.rounds // 4, None)
    mean = np.mean([iterate["x"] for iterate in run.trace.iterates[late]], axis=0)
    averaged = nm.verify(case.model, {"x": mean})
    return [
        case.cost_error(run)[late].max(),
        run.trace.violation[late].max(),
        abs(averaged.value / case.optimum.value - 1),
        averaged.violation,
    ]


def experiment(quick: bool) -> Figure:
    users, rounds, draws = (30, 100, 1) if quick else (100, 400, 5)
    cases = [Balancing(users, seed) for seed in range(draws)]
    figure, (costs, overloads) = panels("Cost error, last draw", "Overload, last draw")
    rows = []
    for label, (method, options) in METHODS.items():
        runs = [case.run(method, rounds, record=True, **options) for case in cases]
        errors = np.transpose(list(map(late_errors, cases, runs)))
        spans = {name: span(each, ".2%") for name, each in zip(COLUMNS, errors, strict=True)}
        rows.append({"Method": label, **spans})
        trace = runs[-1].trace
        # The worst of every ten rounds, since the raw curves swing too fast to read.
        for panel, series in (
            (costs, cases[-1].cost_error(runs[-1])),
            (overloads, trace.violation),
        ):
            tens = np.arange(0, len(series), 10)
            panel.semilogy(trace.round[tens], np.maximum.reduceat(series, tens), label=label)
            panel.set(xlabel="round", ylabel="worst of ten rounds", ylim=(1e-6, 1.5))
    print_table(rows)
    figure.legend(*costs.get_legend_handles_labels(), loc="outside right center", fontsize=8)
    return figure


if __name__ == "__main__":
    main(experiment, "dual-decomposition", __doc__)
