"""Where ten selfish traders end, by seed and by who may trade with whom."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from reporting import main, panels, print_table, span

import nummodel as nm

GRAPHS = ["complete", "ring", "star"]
SHAPE = (10, 3)  # traders and goods; the first trader is the star's hub
# The mean ideal holding. The totals are zero, so at 2 nobody gets enough, and at 0 some do.
MARKETS = {"scarce": 2, "ample": 0}
ARTICLE_RULES = {"parallel": False, "epsilon": 1e-8, "max_rounds": 20_000, "record": True}


def trade(name: str, graphs: list[str], seeds: int, totals: Axes, firsts: Axes) -> None:
    draw = np.random.default_rng(0)
    ideal, curvature = draw.normal(MARKETS[name], size=SHAPE), draw.uniform(0.5, 2, SHAPE)
    market = nm.load("quota-exchange-quadratic", {"ideal": ideal, "curvature": curvature})
    nothing = {"x": np.zeros(SHAPE)}

    def losses(points: list) -> np.ndarray:
        """Minus each trader's utility, with a row for each point."""
        return np.array([(curvature * (each["x"] - ideal) ** 2).sum(axis=1) / 2 for each in points])

    rows = []
    for graph in graphs:
        runs = [
            market.solve("exchange", start=nothing, graph=graph, seed=seed, **ARTICLE_RULES)
            for seed in range(seeds)
        ]
        for run in runs:
            path = losses([nothing, *run.trace.iterates])
            style = {"color": f"C{GRAPHS.index(graph)}", "linewidth": 0.8, "markersize": 3}
            label = graph if run is runs[0] else None
            for panel, loss in ((totals, path.sum(axis=1)), (firsts, path[:, 0])):
                panel.plot(
                    1 + np.arange(len(path)), loss, "o-", markevery=[-1], label=label, **style
                )
        ends = losses(runs)
        rows.append(
            {
                "Market": name,
                "Graph": graph,
                "Rounds": span([run.rounds for run in runs]),
                "Total loss": span(ends.sum(axis=1), ".2f"),
                "First trader's loss": span(ends[:, 0], ".2f"),
                "Certified Pareto": f"{sum(run.status == 'pareto' for run in runs)} of {seeds}",
            }
        )
    least, start = -market.reference().value, losses([nothing])[0]
    print(f"The total loss starts at {start.sum():.2f}, the first trader's at {start[0]:.2f}.")
    print(f"The least total loss is {least:.2f}.\n")
    print_table(rows)
    totals.axhline(least, color="grey", linestyle=":", label="least total")


def experiment(quick: bool) -> Figure:
    titles = [f"{name} goods: {who}" for name in MARKETS for who in ("all", "the first trader")]
    figure, axes = panels(*titles)
    graphs, seeds = (["complete", "star"], 2) if quick else (GRAPHS, 10)
    trade("scarce", graphs, seeds, *axes[:2])
    trade("ample", graphs[1:] if quick else graphs, seeds, *axes[2:])
    for panel in axes:
        panel.set(xlabel="round + 1", xscale="log")
    axes[0].set_ylabel("loss")
    axes[0].legend(fontsize=8, loc=(0.04, 0.1))
    return figure


if __name__ == "__main__":
    main(experiment, "pareto-by-graph", __doc__)
