"""Affine maps as bare row-compressed arrays.

SciPy's matrices cost time in proportion to their width for every operation, which makes a
model written in a Python loop quadratic. These cost only their own entries.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from nummodel.arrays import (
    Floats,
    Ints,
    denoised,
    filled,
    gather_runs,
    is_filled,
    is_range,
    pointers,
    reduce_runs,
    run_of,
)

_LONG_ROW = 500


def _picked(values: Floats, index: Ints) -> Floats:
    return filled(values[0], len(index)) if is_filled(values) else values[index]


def _any(values: Floats) -> bool:
    return bool(values[0] if is_filled(values) else values.any())


def _mixed(values: Floats) -> bool:
    return len(values) > 0 and values.min() < 0 < values.max()


def _without_noise(matrix: sp.csr_array, gross: sp.csr_array) -> sp.csr_array:
    """Drop the entries that are only the rounding of terms whose sizes add up to `gross`."""
    if not matrix.nnz:
        return matrix
    matrix.data = denoised(matrix.data, gross[run_of(matrix.indptr), matrix.indices])
    matrix.eliminate_zeros()
    return matrix


def _product(values: Floats, factor: Any) -> Floats:
    if is_filled(values) and not np.ndim(factor):
        return filled(values[0] * factor, len(values))
    if is_filled(values) and values[0] in (0, 1):
        return factor if values[0] else values
    return values * factor


@dataclass(frozen=True, slots=True)
class Affine:
    """Row r is `offset[r]` plus `weights * z[columns]` over the r-th run of `starts`.

    `starts` is None when every row has exactly one entry. A column may repeat within a row.
    Fresh memory is the main cost at a million variables, so arrays are shared and never changed.
    """

    starts: Ints | None
    columns: Ints
    weights: Floats
    offset: Floats

    @staticmethod
    def unknowns(first: int, count: int) -> "Affine":
        return Affine(
            None,
            np.arange(first, first + count, dtype=np.int32),
            filled(1, count),
            filled(0, count),
        )

    @staticmethod
    def constant(values: object) -> "Affine":
        offset = np.asarray(values, dtype=float).ravel()
        starts = np.zeros(len(offset) + 1, dtype=np.int64)
        return Affine(starts, np.zeros(0, dtype=np.int32), np.zeros(0), offset)

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        if len(parts) <= 1:
            return parts[0] if parts else Affine.constant([])
        simple = all(part.starts is None for part in parts)
        return Affine(
            None if simple else pointers(np.concatenate([part.counts() for part in parts])),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    @staticmethod
    def interleave(parts: Sequence["Affine"]) -> "Affine":
        """The first row of each part, then the second row of each, and so on."""
        stacked = Affine.stack(parts)
        if len(parts) == 1 or len(parts[0]) == 1:
            return stacked
        return stacked[np.arange(len(stacked)).reshape(len(parts), -1).T.ravel()]

    @staticmethod
    def total(parts: Sequence["Affine"]) -> "Affine":
        offset = sum((part.offset for part in parts[1:]), parts[0].offset)
        if len(constants := [part.offset for part in parts if _any(part.offset)]) > 1:
            offset = denoised(offset, reduce(np.add, map(np.abs, constants)))
        varying = [part for part in parts if len(part.columns)] or [parts[0]]
        if len(varying) > 1 and all(part._is_regular() for part in varying):
            columns = np.hstack([part.columns.reshape(len(offset), -1) for part in varying])
            weights = np.hstack([part.weights.reshape(len(offset), -1) for part in varying])
            starts = np.arange(0, columns.size + 1, columns.shape[1])
            total = Affine(starts, columns.ravel(), weights.ravel(), offset)
        else:
            joined = Affine.interleave(varying)
            ends = joined.starts if len(varying) == 1 else joined.row_starts()[:: len(varying)]
            total = Affine(ends, joined.columns, joined.weights, offset)
        # A recursion that reads its own past twice would double the repeats at every step.
        if len(total.columns) > _LONG_ROW * len(total):
            low, high = int(total.columns.min()), int(total.columns.max())
            if len(total.columns) > 2 * (high - low + 1) * len(total):
                merged = total.matrix(high + 1)
                return Affine(merged.indptr, merged.indices, merged.data, offset)
        return total

    def _is_regular(self) -> bool:
        """Whether all rows have equally many entries."""
        if self.starts is None or len(self) == 1:
            return True
        return bool((np.diff(self.starts) == self.starts[1]).all())

    def __len__(self) -> int:
        return len(self.offset)

    def row_starts(self) -> Ints:
        return np.arange(len(self) + 1) if self.starts is None else self.starts

    def counts(self) -> Ints:
        return np.ones(len(self), dtype=np.int64) if self.starts is None else np.diff(self.starts)

    def __getitem__(self, rows: Ints) -> "Affine":
        if len(rows) == len(self) and is_range(rows):
            return self
        starts, entries = None, rows
        if self.starts is not None:
            entries, starts = gather_runs(self.starts, rows)
        return Affine(
            starts,
            self.columns[entries],
            _picked(self.weights, entries),
            _picked(self.offset, rows),
        )

    def __mul__(self, factor: Any) -> "Affine":
        each = factor
        if np.ndim(factor) and self.starts is not None:
            each = np.repeat(factor, self.counts())
        return Affine(
            self.starts, self.columns, _product(self.weights, each), _product(self.offset, factor)
        )

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __add__(self, other: Any) -> "Affine":
        if isinstance(other, Affine):
            return Affine.total([self, other])
        return Affine(self.starts, self.columns, self.weights, self.offset + other)

    def __sub__(self, other: Any) -> "Affine":
        return self + (-other)

    def sums(self, starts: Ints) -> "Affine":
        """Add up each run of rows."""
        if is_filled(self.offset) and self.offset[0] == 0:
            offset = filled(0, len(starts) - 1)
        else:
            offset = reduce_runs(np.add, self.offset, starts, 0.0)
            if _mixed(self.offset):
                offset = denoised(offset, reduce_runs(np.add, np.abs(self.offset), starts, 0.0))
        entries = starts if self.starts is None else self.starts[starts]
        return Affine(entries, self.columns, self.weights, offset)

    def summed(self) -> "Affine":
        return self.sums(np.array([0, len(self)]))

    def premultiplied(self, matrix: sp.csr_array) -> "Affine":
        if self.starts is None or matrix.nnz <= len(self):
            return (self[matrix.indices] * matrix.data).sums(matrix.indptr)
        # Rows are reused, so repeated columns must be merged or a chain of products explodes.
        used, local = np.unique(self.columns, return_inverse=True)
        own = sp.csr_array((self.weights, local, self.starts), shape=(len(self), len(used)))
        product = matrix @ own
        if _mixed(matrix.data) or _mixed(own.data):
            sizes = sp.csr_array((np.abs(self.weights), local, self.starts), shape=own.shape)
            gross = abs(matrix.copy()) @ sizes
            gross.sort_indices()
            product = _without_noise(product, gross)
        offset = matrix @ self.offset
        if _any(offset):
            offset = denoised(offset, abs(matrix.copy()) @ np.abs(self.offset))
        return Affine(product.indptr, used[product.indices], product.data, offset)

    def matrix(self, width: int, renumber: Ints | None = None, tidy: bool = True) -> sp.csr_array:
        """The linear part, with no zeros. Columns are sorted and distinct if it is `tidy`."""
        columns = self.columns if renumber is None else renumber[self.columns]
        kind = np.int32 if max(width, len(columns)) < 2**31 else np.int64
        data = (
            np.ascontiguousarray(self.weights),
            columns.astype(kind, copy=False),
            self.row_starts().astype(kind),
        )
        matrix = sp.csr_array(data, shape=(len(self), width))
        if (tidy and not matrix.has_canonical_format) or not matrix.data.all():
            matrix = matrix.copy()
            if tidy:
                matrix.sum_duplicates()
            if matrix.nnz < len(columns) and _mixed(data[0]):
                gross = sp.csr_array((np.abs(data[0]), *data[1:]), shape=matrix.shape, copy=True)
                gross.sum_duplicates()
                matrix.data = denoised(matrix.data, gross.data)
            matrix.eliminate_zeros()
        return matrix
