"""Methods for fixed capacities: mirror descent, the ellipsoid method, and selfish exchange."""

from nummodel.algorithms.networks.ellipsoid import Ellipsoid
from nummodel.algorithms.networks.exchange import Exchange
from nummodel.algorithms.networks.mirror_descent import AdaptiveMirrorDescent, MirrorDescent
from nummodel.algorithms.protocol import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {
    "mirror-descent": MirrorDescent,
    "adaptive-mirror-descent": AdaptiveMirrorDescent,
    "ellipsoid": Ellipsoid,
    "exchange": Exchange,
}
