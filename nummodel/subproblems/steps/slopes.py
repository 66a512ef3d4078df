"""Limits on a program's slopes over its box, by interval arithmetic."""

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import Floats, product_range
from nummodel.ir import functions as f
from nummodel.ir.program import Layer, Program

Interval = tuple[Floats, Floats]


def slope_range(program: Program, most_multipliers: Floats) -> Interval:
    """The range of the subgradients of the objective plus the priced rows.

    Each row's multiplier is at most its given size, which may be infinite.
    """
    with np.errstate(all="ignore"):
        least_multipliers = np.where(program.equal, -most_multipliers, 0.0)
        low, high = product_range(program.rows.T.tocsr(), least_multipliers, most_multipliers)
        low, high = low + program.cost, high + program.cost
        for layer, slopes in reversed(list(zip(program.layers, _slopes(program), strict=True))):
            more = _pulled_back(layer, slopes, low[layer.columns], high[layer.columns])
            low, high = low + more[0], high + more[1]
    return _widened(low[: program.count], high[: program.count])


def _widened(low: Floats, high: Floats) -> Interval:
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _pulled_back(layer: Layer, slopes: Interval, low: Floats, high: Floats) -> Interval:
    function = layer.function
    weights = function.broadcast(low), function.broadcast(high)
    if isinstance(function, f.Norm) and (function.parameter == 2).all():
        # The slopes fill a ball, which is much tighter than its box.
        arguments = np.arange(len(layer.offset))
        sums = sp.csr_array((np.ones(len(arguments)), arguments, function.runs))
        reach = (sums @ layer.matrix.copy().power(2)).sqrt().T @ np.maximum(-low, high)
        return -reach, reach
    ends = np.array([np.where((w == 0) | (s == 0), 0.0, w * s) for w in weights for s in slopes])
    return product_range(layer.matrix.T.tocsr(), ends.min(axis=0), ends.max(axis=0))


def _slopes(program: Program) -> list[Interval]:
    """For each layer, the range of each argument's slope."""
    low, high = np.full(program.width, -np.inf), np.full(program.width, np.inf)
    low[: program.count], high[: program.count] = program.lower, program.upper
    found = []
    for layer in program.layers:
        function, ones = layer.function, np.ones(len(layer.offset))
        least, most = (end + layer.offset for end in product_range(layer.matrix, low, high))
        if function.starts is None:
            values = function.value(least), function.value(most)
            slopes = _widened(
                function.subgradient(least, values[0]), function.subgradient(most, values[1])
            )
            turns = (slopes[0] < 0) & (slopes[1] > 0)
            values = np.where(turns, function.least, np.minimum(*values)), np.maximum(*values)
        elif isinstance(function, f.Max | f.LogSumExp):
            slopes, values = (0 * ones, ones), (function.value(least), function.value(most))
        elif isinstance(function, f.Norm):
            slopes = -ones, ones
            values = np.zeros(function.count), function.value(np.maximum(-least, most))
        else:
            slopes = -np.inf * ones, np.inf * ones
            values = np.full(function.count, -np.inf), np.full(function.count, np.inf)
        low[layer.columns], high[layer.columns] = _widened(*values)
        found.append(slopes)
    return found
