"""Feng, Xu and Li: ADMM's rounds against the number of users, and against the penalty."""

import numpy as np
from balancing import PAPER_UNIT, RHO, Balancing
from matplotlib.figure import Figure
from reporting import main, panels, print_table

import nummodel as nm

# Users, and the rounds watched.
SIZES = {100: 600, 1000: 600, 10_000: 200, 100_000: 150}
QUICK_SIZES = {100: 60, 400: 60}


def settled(error: np.ndarray, level: float) -> str:
    """The round from which the error stays below the level."""
    above = np.flatnonzero(error > level)
    last = above[-1] + 1 if len(above) else 0
    return str(last + 1) if last < len(error) else f"over {len(error)}"


def summary(case: Balancing, run: nm.Result) -> dict[str, str]:
    error = case.error(run)
    return {
        "Rounds to 1%": settled(error, 1e-2),
        "Rounds to 0.1%": settled(error, 1e-3),
        "Error at round 50": f"{error[49]:.2%}",
    }


def experiment(quick: bool) -> Figure:
    figure, (by_size, by_penalty) = panels("By size, at rho 1e-05", "By penalty, with 100 users")
    rows = []
    sizes = QUICK_SIZES if quick else SIZES
    for users, rounds in sizes.items():
        case = Balancing(users)
        run = case.run("admm", rounds, rho=RHO)
        rows.append({"Users": f"{users:,}", **summary(case, run)})
        by_size.loglog(run.trace.round, case.error(run), label=f"{users:,} users")
    print_table(rows)

    case, rows = Balancing(100), []
    for rho in (1e-6, 1e-5, 1e-4, 1e-3, None):
        run = case.run("admm", sizes[100], rho=rho and rho * PAPER_UNIT)
        label = f"{rho:.0e}" if rho else "adaptive"
        rows.append({"Rho": label, **summary(case, run)})
        by_penalty.loglog(run.trace.round, case.error(run), label=f"rho {label}")
    print_table(rows)

    for panel in (by_size, by_penalty):
        panel.axvline(50, color="grey", linestyle=":")
        panel.set(xlabel="round", ylabel="cost error or overload", ylim=(1e-5, 1))
        panel.legend(fontsize=8, loc="lower left")
    return figure


if __name__ == "__main__":
    main(experiment, "admm-size", __doc__)
