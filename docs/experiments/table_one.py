"""Table I of Niu and Li: pricing, ADMM and consistency pricing on the reservation market."""

import numpy as np
from matplotlib.figure import Figure
from reporting import NEVER, main, panels, print_table, span

import nummodel as nm

QUIET = 0.01  # the paper's stop: a portion that moves less than this has settled
MOST_ROUNDS = 100
PAPER_RULE = {"stop": QUIET, "tol": NEVER, "max_rounds": MOST_ROUNDS}
# Method, parameter, and the paper's rounds and final welfare.
SETTINGS = [
    ("pricing", "gamma", 0.5, 9, 1378.9),
    ("pricing", "gamma", 0.75, 6, 1379.5),
    ("pricing", "gamma", 1, 5, 1379.5),
    ("consensus-admm", "rho", 0.5, 17, 1377.5),
    ("consensus-admm", "rho", 1, 12, 1378.3),
    ("consensus-admm", "rho", 10, 4, 1378.8),
    ("consensus-admm", "rho", 50, 3, 1378.7),
    ("consensus-admm", "rho", 100, 3, 1378.8),
    ("consistency-pricing", "step", 0.01, 27, 1344.1),
    ("consistency-pricing", "step", 0.02, 52, 1348.2),
]
PAPER_BEST = 1379.5


def run_to_quiet(market: nm.Model, tenants: int, method: str, **option: float):
    """The portions, welfare and seconds after each round, up to the paper's stop."""
    if method == "consensus-admm":
        # ADMM's own `stop` reads residuals, so the paper's rule is applied to its iterates.
        rules = {"start": {"portion": np.ones(tenants)}, "tol": NEVER, "max_rounds": MOST_ROUNDS}
    else:
        rules = {"price": "unpooled", "quit": True, **PAPER_RULE}
    trace = market.solve(method, record=True, **rules, **option).trace
    portions = np.array([iterate["portion"] for iterate in trace.iterates])
    quiet = np.flatnonzero(np.abs(np.diff(portions, axis=0)).max(axis=1) < QUIET)
    end = quiet[0] + 2 if len(quiet) else len(portions)
    return portions[:end], trace.value[:end], trace.seconds[:end]


def over_periods(tenants: int, periods: int) -> None:
    """Independent draws stand in for the trace's ten-minute periods."""
    methods = {
        "pricing, gamma 0.5": ("pricing", {"gamma": 0.5, "price": "unpooled", "quit": True}),
        "pricing, gamma 1": ("pricing", {"gamma": 1, "price": "unpooled", "quit": True}),
        "gradient, step 1": ("gradient", {"step": 1}),
    }
    rounds = {label: [] for label in methods}
    for seed in range(1, periods + 1):
        market = nm.load("reservation", {"tenants": tenants, "seed": seed})
        for label, (method, options) in methods.items():
            rounds[label].append(market.solve(method, **options, **PAPER_RULE).rounds)
    print_table(
        [
            {
                "Method": label,
                "Rounds": span(counts),
                "Mean": f"{np.mean(counts):.1f}",
                "Never stopped": f"{counts.count(MOST_ROUNDS)} of {periods}",
            }
            for label, counts in rounds.items()
        ]
    )


def experiment(quick: bool) -> Figure:
    tenants = 40 if quick else 468
    market = nm.load("reservation", {"tenants": tenants})
    optimum = market.reference()
    figure, axes = panels("pricing", "consensus-admm", "consistency-pricing")
    rows = []
    for method, parameter, value, paper_rounds, paper_welfare in SETTINGS:
        portions, welfare, seconds = run_to_quiet(market, tenants, method, **{parameter: value})
        loss = 1 - welfare / optimum.value
        rows.append(
            {
                "Method": method,
                "Setting": f"{parameter} {value}",
                "Paper: rounds": paper_rounds,
                "Paper: loss": f"{1 - paper_welfare / PAPER_BEST:.1e}".replace("0.0e+00", "0"),
                "Rounds": len(loss),
                "Loss": f"{loss[-1]:.1e}",
                "Worst portion": f"{np.abs(portions[-1] - optimum['portion']).max():.3f}",
                "Seconds": f"{seconds[-1]:.2f}",
            }
        )
        panel = next(each for each in axes if each.get_title() == method)
        panel.loglog(
            np.arange(1, len(loss) + 1), loss, "o-", markevery=[-1], label=rows[-1]["Setting"]
        )
    for panel in axes:
        panel.set(xlabel="round (a dot marks the stop)", xlim=(1, 120), ylim=(1e-10, 1))
        panel.legend(fontsize=8, loc="lower right")
    axes[0].set_ylabel("share of welfare lost")
    print(f"The optimal welfare is {optimum.value:.1f}.\n")
    print_table(rows)
    over_periods(tenants, periods=1 if quick else 81)
    return figure


if __name__ == "__main__":
    main(experiment, "table-one", __doc__)
