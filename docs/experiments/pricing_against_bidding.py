"""Niu and Li's choice of method: pricing suits concave utilities, and bidding linear ones."""

import itertools

import numpy as np
from matplotlib.figure import Figure
from reporting import main, panels, print_table, span

import nummodel as nm

SPECS = {"concave": "reservation", "linear": "reservation-linear"}
METHODS = list(itertools.product(["pricing", "bidding"], [1, 0.5]))
# Forced, since each method is refused on the utility that it does not suit.
RULES = {"price": "unpooled", "tol": 1e-9, "max_rounds": 40, "force": True, "record": True}


def experiment(quick: bool) -> Figure:
    tenants, draws = (30, 1) if quick else (468, 10)
    figure, axes = panels(*(f"{utility} utility, first draw" for utility in SPECS))
    rows = []
    for panel, (utility, spec) in zip(axes, SPECS.items(), strict=True):
        markets = [nm.load(spec, {"tenants": tenants, "seed": 1 + draw}) for draw in range(draws)]
        optimum = markets[0].reference()["portion"]
        for method, gamma in METHODS:
            runs = [market.solve(method, gamma=gamma, **RULES) for market in markets]
            rounds = [run.rounds for run in runs if run.status == "optimal"]
            rows.append(
                {
                    "Utility": utility,
                    "Method": method,
                    "Gamma": gamma,
                    "Certified": f"{len(rounds)} of {draws}",
                    "Rounds": span(rounds) if rounds else "",
                }
            )
            portions = np.array([iterate["portion"] for iterate in runs[0].trace.iterates])
            panel.semilogy(
                runs[0].trace.round,
                np.linalg.norm(portions - optimum, axis=1).clip(min=1e-6),
                ".-",
                label=f"{method}, gamma {gamma}",
            )
        panel.set(xlabel="round", ylabel="distance to the optimum (cut at 1e-6)", ylim=(5e-7, 30))
        panel.legend(fontsize=8, loc="lower right")
    print_table(rows)
    for check in nm.load("reservation", {"tenants": tenants}).diagnose():
        if "sampling" in check.name:
            print(f"{check.name}: {check.detail}")
    return figure


if __name__ == "__main__":
    main(experiment, "pricing-against-bidding", __doc__)
