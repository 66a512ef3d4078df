"""Methods in which the provider posts prices and moves them by a simple rule."""

from nummodel.algorithms.pricing.bidding import Bidding
from nummodel.algorithms.pricing.chaotic import ChaoticPricing
from nummodel.algorithms.pricing.consensus import ConsensusPricing
from nummodel.algorithms.pricing.cutting_plane import CuttingPlane
from nummodel.algorithms.pricing.dual_decomposition import ConsistencyPricing, DualDecomposition
from nummodel.algorithms.pricing.fixed_point import Pricing
from nummodel.algorithms.pricing.gradient import Gradient
from nummodel.algorithms.pricing.jacobi import Jacobi
from nummodel.algorithms.protocol import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {
    "pricing": Pricing,
    "bidding": Bidding,
    "chaotic-pricing": ChaoticPricing,
    "jacobi": Jacobi,
    "gradient": Gradient,
    "consistency-pricing": ConsistencyPricing,
    "dual-decomposition": DualDecomposition,
    "cutting-plane": CuttingPlane,
    "consensus-pricing": ConsensusPricing,
}
