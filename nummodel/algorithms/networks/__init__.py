"""Methods for fixed capacities: mirror descent, the ellipsoid method, and selfish exchange."""

from nummodel.algorithms.protocol import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {}
