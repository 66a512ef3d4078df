"""Sparse products that run on all cores. SciPy's hold the interpreter's lock."""

import numpy as np

from nummodel.arrays import Floats, Ints
from nummodel.kernels.jit import hot, kernel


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


@kernel
def survey(
    starts: Ints, columns: Ints, data: Floats, owner: Ints, size: Floats, worth: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each row: its owners, its typical size, and its even share of its columns' worth."""
    readers, seen = (
        np.zeros(len(size), np.int32),
        np.full(owner.max() + 1 if len(owner) else 0, -1, np.int32),
    )
    for column in columns:
        readers[column] += 1
    users, quantity, shares = (
        np.zeros(len(starts) - 1),
        np.zeros(len(starts) - 1),
        np.zeros(len(starts) - 1),
    )
    for row in range(len(users)):
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            users[row] += seen[owner[column]] != row
            seen[owner[column]] = row
            quantity[row] += abs(data[entry]) * size[column]
            if abs(worth[column]) < np.inf:
                shares[row] += abs(worth[column]) / readers[column]
    return users, quantity, shares
