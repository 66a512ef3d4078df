"""Feng, Xu and Li: ADMM when each user misses a round with some probability."""

import numpy as np
from balancing import RHO, Balancing
from matplotlib.figure import Figure
from reporting import main, panels, print_table

import nummodel as nm

ROUNDS = 100


def progress(run: nm.Result) -> np.ndarray:
    """The paper's D for each user, from the third round on."""
    x = np.array([iterate["x"] for iterate in run.trace.iterates])
    dual_step = np.diff(run.trace.prices, axis=0) / RHO
    z = x[1:] - dual_step[:, None]
    moved = np.square(np.diff(z, axis=0)).sum(axis=2).mean(axis=1)
    return moved + np.square(dual_step[1:]).sum(axis=1)


def experiment(quick: bool) -> Figure:
    figure, (strays, moves) = panels("Cost against the run with no failures", "Progress D a user")
    rows = []
    for users in [100] if quick else [100, 10_000]:
        case, line = Balancing(users), "-" if users == 100 else "--"
        for colour, drop in enumerate((0, 0.05, 0.1)):
            run = case.run("admm", ROUNDS, rho=RHO, network=nm.Network(drop=drop), record=True)
            if not drop:
                clean = run.trace.value
            stray, measure = run.trace.value / clean - 1, progress(run)
            rows.append(
                {
                    "Users": f"{users:,}",
                    "Failures": f"{drop:.0%}",
                    "Largest stray": f"{np.abs(stray).max():.2%}",
                    "At round 50": f"{abs(stray[49]):.2%}",
                    "At round 100": f"{abs(stray[-1]):.2%}",
                    "D at round 50": f"{measure[47]:.4f}",
                    "Rises of D": np.count_nonzero(np.diff(measure) > 0),
                }
            )
            style = {"color": f"C{colour}", "linestyle": line}
            strays.plot(run.trace.round, 100 * stray, **style)
            moves.semilogy(
                run.trace.round[2:], measure, label=f"{users:,} users, {drop:.0%} fail", **style
            )
    print_table(rows)
    strays.set(xlabel="round", ylabel="excess cost, %")
    moves.set(xlabel="round", ylabel="D / users")
    moves.legend(fontsize=8)
    return figure


if __name__ == "__main__":
    main(experiment, "admm-failures", __doc__)
