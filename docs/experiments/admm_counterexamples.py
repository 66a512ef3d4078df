"""Three claims of Feng, Xu and Li that fail on small bundled problems."""

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure
from reporting import NEVER, main, panels, print_table

import nummodel as nm


def first_step() -> tuple[float, float]:
    """The paper's D and V at the start, in the reversed order. It claims D <= V."""
    model = nm.load("counterexample-admm-start")
    # A result carries its price: this one has x = (0.5, 0.5) at 3, which is also the optimal price.
    start = nm.load("counterexample-admm-start", {"weight": [1.5, 1.5]}).reference()
    trace = model.solve("admm-reversed", rho=1, start=start, max_rounds=1, record=True).trace
    step = trace.iterates[0]["x"] - start["x"]
    dual_steps = trace.prices[0] - 3 + step - step.mean()
    distance = start["x"] - model.reference()["x"]
    return step @ step + dual_steps @ dual_steps, distance @ distance


def squared_distances(rounds: int) -> np.ndarray:
    """From the optimum x = 0 after each round. The paper claims that they fall geometrically."""
    model = nm.load("counterexample-admm-rate")
    run = model.solve("admm", rho=1, start={"x": [1]}, tol=NEVER, max_rounds=rounds, record=True)
    return np.array([iterate["x"][0] ** 2 for iterate in run.trace.iterates])


def welfare_with_link_variables() -> float:
    """The bundled three-link network, with each path's rate read off its first link."""
    model = nm.Model()
    flows = model.agents("flows", 2)
    on_link = flows.variable("on_link", 3, lower=0)  # A to B, B to C, A to C
    first_links = np.array([[1, 0, 1], [0, 1, 0]])
    flows.utility(cp.log(cp.sum(cp.multiply(first_links, on_link), axis=1)))
    model.require(cp.sum(on_link, axis=0) <= [3, 2, 1])
    return model.reference().value


def experiment(quick: bool) -> Figure:
    rounds = 200 if quick else 2000
    progress, distance = first_step()
    squares = squared_distances(rounds)
    figures = [
        ("admm-start", "D of the first round", progress),
        ("admm-start", "V, its claimed bound", distance),
        ("admm-rate", f"k times the squared distance, at k = {rounds}", rounds * squares[-1]),
        ("link-variables", "welfare with link variables", welfare_with_link_variables()),
        ("link-variables", "true optimum", nm.load("counterexample-link-variables").solve().value),
    ]
    print_table([{"Problem": p, "Figure": what, "Value": f"{v:.4f}"} for p, what, v in figures])
    figure, axes = panels("A linear rate would be straight here", "The rate is 0.5 / k")
    k = np.arange(1, rounds + 1)
    for panel, scale in zip(axes, ("linear", "log"), strict=True):
        panel.semilogy(k, squares, label="admm")
        panel.semilogy(k, 0.5 / k, ":", label="0.5 / k")
        panel.set(xscale=scale, xlabel="round k", ylabel="squared distance")
        panel.legend(fontsize=8)
    return figure


if __name__ == "__main__":
    main(experiment, "admm-counterexamples", __doc__)
