"""Matplotlib plots of runs. Each takes `ax=`, or else opens a figure, and returns the axes."""

from nummodel.report.plots.cobweb import cobweb
from nummodel.report.plots.convergence import convergence
from nummodel.report.plots.optimum import allocation, prices
from nummodel.report.plots.price_plane import price_plane
from nummodel.report.plots.topology import topology
from nummodel.report.plots.trading import pareto_front, utilities

__all__ = [
    "allocation",
    "cobweb",
    "convergence",
    "pareto_front",
    "price_plane",
    "prices",
    "topology",
    "utilities",
]
