"""Methods for fixed capacities: mirror descent, the ellipsoid method, and selfish exchange."""

from nummodel.algorithms.networks.exchange import Exchange
from nummodel.algorithms.protocol import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {"exchange": Exchange}
