"""Sparse products that run on all cores. SciPy's hold the interpreter's lock."""

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.kernels.jit import hot


@hot
def times(
    first: int, last: int, starts: Ints, columns: Ints, data: Floats, x: Floats, out: Floats
) -> None:
    for row in range(first, last):
        # Two sums, so that each addition need not wait for the last.
        even, odd = 0.0, 0.0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            even, odd = odd, even + data[entry] * x[np.uint64(columns[entry])]
        out[row] = even + odd
