"""Array types, and the few ragged-array operations that several layers need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def pointers(counts: Ints) -> Ints:
    """Where each of several consecutive runs starts, and where the last one ends."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def run_of(starts: Ints) -> Ints:
    """For each position, the run that holds it."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def gather_runs(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The positions of the chosen runs, in order, and their new pointers."""
    first = starts[chosen]
    counts = starts[chosen + 1] - first
    new = pointers(counts)
    return np.repeat(first - new[:-1], counts) + np.arange(new[-1]), new


def reduce_runs(ufunc: np.ufunc, values: NDArray[Any], starts: Ints, empty: float) -> NDArray[Any]:
    """Reduce each run; unlike `reduceat`, an empty run gives `empty`."""
    filled = starts[:-1] < starts[1:]
    if filled.all() and len(filled):
        return ufunc.reduceat(values, starts[:-1])
    out = np.full(len(filled), empty, dtype=values.dtype)
    if len(values):
        out[filled] = ufunc.reduceat(values, starts[:-1][filled])
    return out


def total_by(index: Ints, values: Floats, length: int) -> Floats:
    """Sum the values that share an index."""
    return np.bincount(index, values, minlength=length).astype(np.float64, copy=False)
