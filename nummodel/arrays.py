"""Array types, and the few ragged-array operations that several layers need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)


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
    present = starts[:-1] < starts[1:]
    if present.all() and len(present):
        return ufunc.reduceat(values, starts[:-1])
    out = np.full(len(present), empty, dtype=values.dtype)
    if len(values):
        out[present] = ufunc.reduceat(values, starts[:-1][present])
    return out


def filled(value: float, length: int) -> Floats:
    """An array of one value, which takes no memory and must not be written to."""
    return np.ndarray((length,), float, np.array([value], dtype=float), strides=(0,))


def is_filled(array: NDArray[Any]) -> bool:
    return array.strides == (0,) and len(array) > 0


def is_range(index: Ints) -> bool:
    """Whether an index counts up in steps of one."""
    return (
        len(index) > 0
        and index[-1] - index[0] == len(index) - 1
        and bool((index[1:] > index[:-1]).all())
    )


def total_by(index: Ints, values: Floats, length: int) -> Floats:
    """Sum the values that share an index."""
    return np.bincount(index, values, minlength=length).astype(np.float64, copy=False)


def denoised(total: Floats, gross: Floats) -> Floats:
    """Sums, with zero for each that is only the rounding of terms whose sizes add up to `gross`."""
    return np.where(np.abs(total) < 4 * EPSILON * gross, 0.0, total)


def summed_by(index: Ints, coefficients: Floats, length: int) -> Floats:
    """As `total_by`, with zero where coefficients cancel but for rounding."""
    total = total_by(index, coefficients, length)
    if np.count_nonzero(total) == np.count_nonzero(coefficients):
        return total
    return denoised(total, total_by(index, np.abs(coefficients), length))


def product_range(matrix: Any, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The range of `matrix @ v`, for a sparse matrix and v between ends that may be infinite."""
    if matrix.data.min(initial=1) > 0:
        return matrix @ low, matrix @ high
    up, down = matrix.copy(), matrix.copy()
    up.data, down.data = np.maximum(up.data, 0), np.minimum(down.data, 0)
    # A stored zero times an infinite end would be NaN.
    up.eliminate_zeros()
    down.eliminate_zeros()
    return up @ low + down @ high, up @ high + down @ low
