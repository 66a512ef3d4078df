"""Running sums over time, the first axis. Row t of a result reads only the rows before t."""

import numpy as np
from scipy.signal import lfilter

from nummodel.arrays import Floats


def delayed(series: Floats, lag: int = 1) -> Floats:
    """The series `lag` periods earlier, and zero before it began."""
    earlier = np.zeros_like(series)
    earlier[lag:] = series[: max(len(series) - lag, 0)]
    return earlier


def past_sum(series: Floats, memory: float) -> Floats:
    """The sum of the earlier rows, each fading by a factor e in about `memory` periods."""
    return lfilter([0.0, 1.0], [1.0, 1 / memory - 1], series, axis=0)


def past_mean(series: Floats, counted: Floats, memory: float) -> Floats:
    """As `past_sum`, but a mean, of the entries at which `counted` is 1."""
    return ratio(past_sum(series * counted, memory), past_sum(counted, memory))


def ratio(above: Floats, below: Floats) -> Floats:
    """The quotient, and zero where there is nothing to divide by."""
    quotient = np.zeros(np.broadcast_shapes(np.shape(above), np.shape(below)))
    return np.divide(above, below, out=quotient, where=below > 1e-150)
