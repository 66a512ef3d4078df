"""Methods in which the provider posts prices and moves them by a simple rule."""

from nummodel.algorithms.pricing.dual_decomposition import DualDecomposition
from nummodel.algorithms.pricing.fixed_point import Pricing
from nummodel.algorithms.protocol import Algorithm

ALGORITHMS: dict[str, type[Algorithm]] = {
    "pricing": Pricing,
    "dual-decomposition": DualDecomposition,
}
