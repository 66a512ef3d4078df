"""Where a cutting-plane method looks for an optimal price, and the next price to try."""

from typing import ClassVar

import numpy as np

from nummodel.algorithms.analytic_centre import Polytope
from nummodel.arrays import Floats

# The first box reaches this many times a typical price from the guess.
_REACH = 30.0
_NEAR_A_SIDE = 0.02
_WIDEST = 1e12


class PriceSearch:
    """An optimal price lies between `least` and `most`, which may be far out or infinite.

    So the search starts in a part of that box, whose sides give way as the centre nears them.
    The polytope is kept in coordinates in which that part is the unit cube.
    """

    __state__: ClassVar[tuple[str, ...]] = ("origin", "width", "least", "most", "polytope")

    def __init__(self, least: Floats, most: Floats, guess: Floats, typical: Floats) -> None:
        guess = np.clip(guess, least, most)
        reach = _REACH * np.maximum(np.abs(guess), typical)
        self.origin = np.maximum(least, guess - reach)
        self.width = np.minimum(most, guess + reach) - self.origin
        unit = np.where(self.width > 0, self.width, np.inf)
        self.least = np.clip((least - self.origin) / unit, -_WIDEST, 0.0)
        self.most = np.clip((most - self.origin) / unit, 1.0, _WIDEST)
        self.polytope = Polytope(len(guess))

    @property
    def price(self) -> Floats:
        return self.origin + self.width * self.polytope.centre

    def cut(self, surplus: Floats, rng: np.random.Generator | None) -> bool:
        """Cut at `price`, and move to the centre of gravity if given `rng`. False at the end."""
        polytope, normal = self.polytope, surplus * self.width
        if not (np.isfinite(normal).all() and normal.any()):
            return False
        if not polytope.cut(normal / np.abs(normal).max()):
            return False
        low, high, centre = polytope.low, polytope.high, polytope.centre
        span = high - low
        lower = np.where(centre - low < _NEAR_A_SIDE * span, low - 3 * span, low)
        higher = np.where(high - centre < _NEAR_A_SIDE * span, high + 3 * span, high)
        polytope.low, polytope.high = np.maximum(lower, self.least), np.minimum(higher, self.most)
        polytope.move_to_analytic_centre()
        if rng is not None:
            polytope.move_to_centre_of_gravity(rng)
        return True
